//! A loop's adaptors.

use super::Parallel;
use super::flow::{Flow, Indexed};
use super::indexed::{Enumerate, Zip};
use super::items::{IntoLoop, Items};
use super::split::Chunks;
use super::stages::{FilterMap, FlatMap, Map, MapInit, Then};
use crate::api::Guarded;

impl<I: Flow> Parallel<I> {
    /// Pairs each item with that of `more` at the same position, until either has run out.
    ///
    /// `more` is whatever [`parallel`](super::parallel) takes, or another loop, whose options then hold too.
    ///
    /// # Examples
    ///
    /// ```
    /// use async_finish::parallel;
    ///
    /// let (a, b) = ([1, 2, 3], vec![4, 5, 6, 7]);
    /// assert_eq!(parallel(&a).zip(b).map(|(a, b)| a * b).sum::<i32>(), 32);
    /// ```
    pub fn zip<J: Indexed>(self, more: impl IntoLoop<J>) -> Parallel<Zip<I, J>>
    where
        I: Indexed,
    {
        let more = more.into_loop();
        Parallel::new(Zip(self.items, more.items), self.options.and(more.options))
    }

    /// Pairs each item with its position.
    ///
    /// # Examples
    ///
    /// ```
    /// async_finish::parallel(10..20).enumerate().for_each(|(i, n)| assert_eq!(n, 10 + i));
    /// ```
    pub fn enumerate(self) -> Parallel<Enumerate<I>>
    where
        I: Indexed,
    {
        Parallel::new(Enumerate(self.items), self.options)
    }

    /// Loops over pieces of `size` items: subslices, mutable if the slice is, or subranges. The
    /// last may be shorter. It comes before `map` and the like.
    ///
    /// # Panics
    ///
    /// If `size` is zero.
    ///
    /// # Examples
    ///
    /// ```
    /// let mut rows = [3, 1, 2, 6, 5, 4];
    /// async_finish::parallel(&mut rows).chunks(3).for_each(|row| row.sort());
    /// assert_eq!(rows, [1, 2, 3, 4, 5, 6]);
    /// ```
    #[track_caller]
    pub fn chunks(self, size: usize) -> Parallel<impl Items<Item = I::Chunk>>
    where
        I: Items,
    {
        assert!(size > 0, "the chunk size is 0, but must be at least 1");
        Parallel::new(Chunks::new(self.items.into_chunk(), size), self.options)
    }

    /// Replaces each item with what `f` makes of it.
    ///
    /// # Examples
    ///
    /// ```
    /// use async_finish::parallel;
    ///
    /// assert_eq!(parallel(1..=3).map(|n| n * n).collect::<Vec<_>>(), [1, 4, 9]);
    /// ```
    pub fn map<U, F: Fn(I::Element) -> U + Sync>(self, f: F) -> Parallel<Then<I, Map<F>>> {
        self.then(Map(f))
    }

    /// Like `map`, with a value that `f` may use and change, such as a buffer.
    ///
    /// Each task of the loop calls `init` once. There are some tasks for each worker, and one for each piece
    /// of a [`grain`](Self::grain). Without a [`limit`](Self::limit), an item that blocks ends its task.
    ///
    /// # Examples
    ///
    /// ```
    /// use async_finish::parallel;
    ///
    /// let digits = |text: &mut String, n: u32| {
    ///     text.clear();
    ///     std::fmt::write(text, format_args!("{n}")).unwrap();
    ///     text.len()
    /// };
    /// assert_eq!(parallel(0..100).map_init(String::new, digits).sum::<usize>(), 190);
    /// ```
    pub fn map_init<S, U>(
        self,
        init: impl Fn() -> S + Sync,
        f: impl Fn(&mut S, I::Element) -> U + Sync,
    ) -> Parallel<impl Flow<Element = U>> {
        self.then(MapInit(Guarded::new(init), f))
    }

    /// Keeps the items that pass `test`.
    ///
    /// # Examples
    ///
    /// ```
    /// use async_finish::parallel;
    ///
    /// assert_eq!(parallel(0..10).filter(|n| n % 3 == 0).count(), 4);
    /// ```
    pub fn filter(
        self,
        test: impl Fn(&I::Element) -> bool + Sync,
    ) -> Parallel<impl Flow<Element = I::Element>> {
        self.filter_map(move |item| test(&item).then_some(item))
    }

    /// Replaces each item with what `f` makes of it, if anything.
    ///
    /// # Examples
    ///
    /// ```
    /// use async_finish::parallel;
    ///
    /// let numbers = parallel(["1", "two", "3"]).filter_map(|word| word.parse::<u32>().ok());
    /// assert_eq!(numbers.sum::<u32>(), 4);
    /// ```
    pub fn filter_map<U>(
        self,
        f: impl Fn(I::Element) -> Option<U> + Sync,
    ) -> Parallel<impl Flow<Element = U>> {
        self.then(FilterMap(f))
    }

    /// Replaces each item with those of an ordinary iterator, which run one after another.
    ///
    /// # Examples
    ///
    /// ```
    /// use async_finish::parallel;
    ///
    /// assert_eq!(parallel(["ab", "c"]).flat_map(str::chars).collect::<String>(), "abc");
    /// ```
    pub fn flat_map<U: IntoIterator>(
        self,
        f: impl Fn(I::Element) -> U + Sync,
    ) -> Parallel<impl Flow<Element = U::Item>> {
        self.then(FlatMap(f))
    }

    fn then<G>(self, stage: G) -> Parallel<Then<I, G>> {
        Parallel::new(Then(self.items, stage), self.options)
    }
}
