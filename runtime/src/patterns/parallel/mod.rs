//! Parallel loops.

mod items;
mod piece;
mod run;
mod tree;

use std::fmt;

pub use items::Items;

use crate::api::Finish;
use items::{Chunks, Enumerate};
use tree::Link;

/// Starts a parallel loop over a range of integers, or over a slice, vector or array.
///
/// The loop splits itself as workers become free, so uneven items need no tuning. It runs at the
/// caller's place unless it is sent [`across_places`](Parallel::across_places).
///
/// Every item is visited, even if some panic, and every panic is reported. Items that are next
/// to each other may run one after another, so they must not wait for each other unless the
/// [`grain`](Parallel::grain) is 1.
///
/// # Examples
///
/// ```
/// use async_finish::parallel;
///
/// let mut values = vec![0; 1000];
/// parallel(&mut values).enumerate().for_each(|(i, value)| *value = i);
///
/// let sum = parallel(&values).map_reduce(|&value| value, |a, b| a + b);
/// assert_eq!(sum, Some(499_500));
/// ```
pub fn parallel<I: Items>(items: I) -> Parallel<I> {
    Parallel {
        items,
        options: Options::default(),
    }
}

/// A loop that [`parallel`] has set up.
#[must_use = "a loop does nothing until `for_each` or `map_reduce` runs it"]
pub struct Parallel<I> {
    items: I,
    options: Options,
}

#[derive(Debug, Default)]
struct Options {
    finish: Finish,
    across_places: bool,
    grain: Option<usize>,
}

impl<I: Items> Parallel<I> {
    /// Gives each live place one block of the items, in order, to split among its workers.
    ///
    /// The loop then panics if any place is in another process.
    ///
    /// # Examples
    ///
    /// ```
    /// use async_finish::{Runtime, here, parallel};
    ///
    /// let mut owners = [0; 6];
    /// Runtime::builder().places(3).build()?.run(|| {
    ///     parallel(&mut owners).across_places().for_each(|owner| *owner = here().index());
    /// });
    /// assert_eq!(owners, [0, 0, 1, 1, 2, 2]);
    /// # Ok::<(), async_finish::BuildError>(())
    /// ```
    pub fn across_places(mut self) -> Self {
        self.options.across_places = true;
        self
    }

    /// Keeps at most `items` under way at once, at all places, blocked or not.
    ///
    /// Items that block get stand-ins at once up to the limit, which may therefore exceed the workers.
    ///
    /// # Panics
    ///
    /// If `items` is zero.
    ///
    /// # Examples
    ///
    /// ```
    /// # let request = |_| std::thread::sleep(std::time::Duration::from_millis(10));
    /// // Twenty requests at a time, however many CPUs there are.
    /// async_finish::parallel(0..100).limit(20).for_each(request);
    /// ```
    #[track_caller]
    pub fn limit(mut self, items: usize) -> Self {
        self.options.finish = self.options.finish.limit(items);
        self
    }

    /// Cuts the loop into pieces of at most `items`, each of which another worker can take.
    ///
    /// Their results are combined in a tree that depends only on the loop's length and `items`. So a
    /// floating-point sum is the same in every run, on any number of workers and places.
    ///
    /// # Panics
    ///
    /// If `items` is zero.
    ///
    /// # Examples
    ///
    /// ```
    /// let term = |n| 1.0 / f64::from(n);
    /// let sum = || async_finish::parallel(1..100_000).grain(1000).map_reduce(term, |a, b| a + b);
    /// assert_eq!(sum(), sum());
    /// ```
    #[track_caller]
    pub fn grain(mut self, items: usize) -> Self {
        assert!(items > 0, "the grain is 0, but must be at least 1");
        self.options.grain = Some(items);
        self
    }

    /// Starts no item after the first failure. Items that are under way go on, and can ask
    /// [`is_cancelled`](crate::is_cancelled). Every failure that does happen is still reported.
    ///
    /// # Examples
    ///
    /// ```
    /// use async_finish::{parallel, try_finish};
    ///
    /// let all = parallel(0..u64::from(u32::MAX)).fail_fast();
    /// assert!(try_finish(|_| all.for_each(|n| assert!(n < 1000))).is_err());
    /// ```
    pub fn fail_fast(mut self) -> Self {
        self.options.finish = self.options.finish.fail_fast();
        self
    }

    /// Pairs each item with its position.
    ///
    /// # Examples
    ///
    /// ```
    /// async_finish::parallel(10..20).enumerate().for_each(|(i, n)| assert_eq!(n, 10 + i));
    /// ```
    pub fn enumerate(self) -> Parallel<impl Items<Item = (usize, I::Item)>> {
        self.adapt(Enumerate::new)
    }

    /// Loops over pieces of `size` items: subslices, mutable if the slice is, or subranges. The
    /// last may be shorter.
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
    pub fn chunks(self, size: usize) -> Parallel<impl Items<Item = I::Chunk>> {
        assert!(size > 0, "the chunk size is 0, but must be at least 1");
        self.adapt(|whole| Chunks::new(whole, size))
    }

    fn adapt<J>(self, adaptor: impl FnOnce(I::Chunk) -> J) -> Parallel<J> {
        Parallel {
            items: adaptor(self.items.into_chunk()),
            options: self.options,
        }
    }

    /// Calls `f` on every item.
    ///
    /// # Panics
    ///
    /// As [`finish`](crate::finish) does, if any call panics or a place dies with its block. Also if a range
    /// has more than `usize::MAX` items.
    ///
    /// # Examples
    ///
    /// ```
    /// let mut values = [1, 2, 3];
    /// async_finish::parallel(&mut values).for_each(|value| *value *= 2);
    /// assert_eq!(values, [2, 4, 6]);
    /// ```
    #[track_caller]
    pub fn for_each(self, f: impl Fn(I::Item) + Sync) {
        run::run(
            self.items.into_chunk(),
            &self.options,
            f,
            |(), ()| (),
            Link::Nowhere,
        );
    }

    /// Maps every item and combines the results, or returns `None` if there are no items.
    ///
    /// The order of the items is kept, so `reduce` must be associative but need not commute.
    ///
    /// # Panics
    ///
    /// As [`finish`](crate::finish) does, if any call panics or a place dies with its block. Also if a range
    /// has more than `usize::MAX` items.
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
        map: impl Fn(I::Item) -> T + Sync,
        reduce: impl Fn(T, T) -> T + Sync,
    ) -> Option<T> {
        run::run(
            self.items.into_chunk(),
            &self.options,
            map,
            reduce,
            Link::Top,
        )
    }
}

impl<I> fmt::Debug for Parallel<I> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Parallel")
            .field("across_places", &self.options.across_places)
            .field("limit", &self.options.finish.limit)
            .field("grain", &self.options.grain)
            .field("fail_fast", &self.options.finish.fails_fast)
            .finish_non_exhaustive()
    }
}
