//! A loop's consumers.

use std::cmp::Ordering;
use std::iter::{self, Sum};
use std::ops::ControlFlow::{Break, Continue};

use super::Parallel;
use super::collect::Collect;
use super::flow::{Flow, Sink};
use super::run::Run;
use super::sinks::{ForEach, Reduce};
use super::stages::Then;
use super::stop::{Stop, Until};
use crate::api::Guarded;

impl<I: Flow> Parallel<I> {
    /// Calls `f` on every item.
    ///
    /// # Examples
    ///
    /// ```
    /// let mut values = [1, 2, 3];
    /// async_finish::parallel(&mut values).for_each(|value| *value *= 2);
    /// assert_eq!(values, [2, 4, 6]);
    /// ```
    #[track_caller]
    pub fn for_each(self, f: impl Fn(I::Element) + Sync) {
        self.consume(ForEach(Guarded::new(f)));
    }

    /// Maps every item and combines the results, or returns `None` if there are no items.
    ///
    /// The order of the items is kept, so `reduce` must be associative but need not commute.
    ///
    /// # Examples
    ///
    /// ```
    /// let digits = async_finish::parallel(0..10).map_reduce(|n| n.to_string(), |a, b| a + &b);
    /// assert_eq!(digits.unwrap(), "0123456789");
    /// ```
    #[track_caller]
    pub fn map_reduce<T: Send>(
        self,
        map: impl Fn(I::Element) -> T + Sync,
        reduce: impl Fn(T, T) -> T + Sync,
    ) -> Option<T> {
        self.map(map).reduce_with(reduce)
    }

    /// Combines the items, or returns `None` if there are none.
    ///
    /// Their order is kept, so `reduce` must be associative but need not commute.
    ///
    /// # Examples
    ///
    /// ```
    /// use async_finish::parallel;
    ///
    /// assert_eq!(parallel(1..=5).reduce_with(|a, b| a * b), Some(120));
    /// ```
    #[track_caller]
    pub fn reduce_with(
        self,
        reduce: impl Fn(I::Element, I::Element) -> I::Element + Sync,
    ) -> Option<I::Element>
    where
        I::Element: Send,
    {
        self.consume(Reduce(Guarded::new(reduce)))
            .map(Guarded::into_inner)
    }

    /// Builds a collection of the items, in order: one of std's, a `String`, or a boxed or counted slice.
    ///
    /// Items that are `Result`s or `Option`s can also make a `Result` or `Option` of such a collection. That
    /// gives the first error in the items' order, and stops as [`find_first`](Self::find_first) does.
    ///
    /// # Examples
    ///
    /// ```
    /// use async_finish::parallel;
    ///
    /// let parse = |words| parallel(words).map(str::parse::<u8>).collect::<Result<Vec<_>, _>>();
    /// assert_eq!(parse(["1", "2"]), Ok(vec![1, 2]));
    /// assert!(parse(["1", "two"]).is_err());
    /// ```
    #[track_caller]
    pub fn collect<C: Collect<I::Element>>(self) -> C {
        let stop = C::STOPS.then(|| Stop::new(true));
        let collection = Run::with(self.options, stop, |run| C::collect(run, self.items));
        collection.expect("the outermost collection keeps what has stopped the loop")
    }

    /// Adds the items up. For a floating-point sum that is the same in every run, set a
    /// [`grain`](Self::grain).
    ///
    /// # Examples
    ///
    /// ```
    /// use async_finish::parallel;
    ///
    /// assert_eq!(parallel(&[1, 2, 3]).sum::<i32>(), 6);
    /// ```
    #[track_caller]
    pub fn sum<S: Sum<I::Element> + Sum + Send>(self) -> S {
        let terms = self.map(|item| iter::once(item).sum::<S>());
        let sum = terms.reduce_with(|a, b| iter::once(a).chain(iter::once(b)).sum());
        sum.unwrap_or_else(|| iter::empty::<S>().sum())
    }

    /// Counts the items.
    ///
    /// # Examples
    ///
    /// ```
    /// use async_finish::parallel;
    ///
    /// assert_eq!(parallel(0..100).filter(|n| n % 2 == 0).count(), 50);
    /// ```
    #[track_caller]
    pub fn count(self) -> usize {
        self.map(|_| 1_usize).sum()
    }

    /// The first of the items with the least key.
    ///
    /// # Examples
    ///
    /// ```
    /// use async_finish::parallel;
    ///
    /// assert_eq!(parallel(["one", "three", "two"]).min_by_key(|word| word.len()), Some("one"));
    /// ```
    #[track_caller]
    pub fn min_by_key<K: Ord + Send>(
        self,
        key: impl Fn(&I::Element) -> K + Sync,
    ) -> Option<I::Element>
    where
        I::Element: Send,
    {
        self.best_by_key(key, Ordering::is_gt)
    }

    /// The last of the items with the greatest key.
    ///
    /// # Examples
    ///
    /// ```
    /// use async_finish::parallel;
    ///
    /// assert_eq!(parallel(["one", "a", "two"]).max_by_key(|word| word.len()), Some("two"));
    /// ```
    #[track_caller]
    pub fn max_by_key<K: Ord + Send>(
        self,
        key: impl Fn(&I::Element) -> K + Sync,
    ) -> Option<I::Element>
    where
        I::Element: Send,
    {
        self.best_by_key(key, Ordering::is_le)
    }

    /// The first item that passes `test`.
    ///
    /// Once an item has passed, no later one starts, and [`is_cancelled`](crate::is_cancelled) tells those that
    /// are under way. Some may have run by then.
    ///
    /// # Examples
    ///
    /// ```
    /// use async_finish::parallel;
    ///
    /// assert_eq!(parallel(0..u32::MAX).find_first(|n| *n > 33), Some(34));
    /// ```
    #[track_caller]
    pub fn find_first(self, test: impl Fn(&I::Element) -> bool + Sync) -> Option<I::Element>
    where
        I::Element: Send,
    {
        self.search(true, move |item| test(&item).then_some(item))
    }

    /// Whether some item passes `test`. The first that does stops all the others.
    ///
    /// # Examples
    ///
    /// ```
    /// use async_finish::parallel;
    ///
    /// assert!(parallel(0..u32::MAX).any(|n| n == 1000));
    /// ```
    #[track_caller]
    pub fn any(self, test: impl Fn(I::Element) -> bool + Sync) -> bool {
        self.search(false, move |item| test(item).then_some(()))
            .is_some()
    }

    /// Whether every item passes `test`. The first that doesn't stops all the others.
    ///
    /// # Examples
    ///
    /// ```
    /// use async_finish::parallel;
    ///
    /// assert!(parallel(0..1000).all(|n| n < 1000));
    /// ```
    #[track_caller]
    pub fn all(self, test: impl Fn(I::Element) -> bool + Sync) -> bool {
        !self.any(move |item| !test(item))
    }

    /// Calls `f`, which returns a `Result<(), E>` or an `Option<()>`, on the items until it fails.
    ///
    /// That gives the first error in the items' order, and stops as [`find_first`](Self::find_first) does.
    ///
    /// # Examples
    ///
    /// ```
    /// use async_finish::parallel;
    ///
    /// let check = |n| if n % 7 == 6 { Err(n) } else { Ok(()) };
    /// assert_eq!(parallel(0..1000).try_for_each(check), Err(6));
    /// ```
    #[track_caller]
    pub fn try_for_each<R: Collect<R>>(self, f: impl Fn(I::Element) -> R + Sync) -> R {
        self.map(f).collect()
    }

    #[track_caller]
    fn consume<K: Sink<I::Element>>(self, sink: K) -> K::Part {
        Run::with(self.options, None, |run| self.items.drive(run, sink))
    }

    #[track_caller]
    fn best_by_key<K: Ord + Send>(
        self,
        key: impl Fn(&I::Element) -> K + Sync,
        loses_to_later: impl Fn(Ordering) -> bool + Sync,
    ) -> Option<I::Element>
    where
        I::Element: Send,
    {
        let keyed = self.map(move |item| (key(&item), item));
        let best = keyed.reduce_with(|a, b| if loses_to_later(a.0.cmp(&b.0)) { b } else { a });
        best.map(|(_, item)| item)
    }

    #[track_caller]
    fn search<B: Send>(
        self,
        is_ordered: bool,
        test: impl Fn(I::Element) -> Option<B> + Sync,
    ) -> Option<B> {
        Run::with(self.options, Some(Stop::new(is_ordered)), |run| {
            let until = Until::new(run.stop(), move |item| {
                test(item).map_or(Continue(()), Break)
            });
            Then(self.items, &until).drive(run, ForEach(Guarded::new(drop)));
            until.into_break().map(Guarded::into_inner)
        })
    }
}
