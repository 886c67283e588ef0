//! Parallel loops.

mod items;
mod run;

use std::fmt;

pub use items::Items;

use super::live_places;
use crate::api::finish;
use items::{Chunks, Enumerate, Split};

/// Starts a parallel loop over a range of integers, or over a slice, vector or array.
///
/// The loop splits itself as workers become free, so uneven items need no tuning. It runs at the
/// caller's place unless it is sent [`across_places`](Parallel::across_places).
///
/// Every item is visited, even if some panic, and every panic is reported. Items that are next
/// to each other may run one after another, so they must not wait for each other.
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
        across_places: false,
    }
}

/// A loop that [`parallel`] has set up.
#[must_use = "a loop does nothing until `for_each` or `map_reduce` runs it"]
pub struct Parallel<I> {
    items: I,
    across_places: bool,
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
    pub fn across_places(self) -> Self {
        Self {
            across_places: true,
            ..self
        }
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
            across_places: self.across_places,
        }
    }

    /// Calls `f` on every item.
    ///
    /// # Panics
    ///
    /// As [`finish`] does, if any call panics or a place dies with its block. Also if a range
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
        self.map_reduce(f, |(), ()| ());
    }

    /// Maps every item and combines the results, or returns `None` if there are no items.
    ///
    /// The order of the items is kept, so `reduce` must be associative but need not commute.
    ///
    /// # Panics
    ///
    /// As [`finish`] does, if any call panics or a place dies with its block. Also if a range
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
        let (map, reduce) = (&map, &reduce);
        let mut rest = self.items.into_chunk();
        if !self.across_places {
            return run::here(rest, map, reduce);
        }
        let places = live_places();
        let mut results: Vec<Option<T>> = places.iter().map(|_| None).collect();
        finish(|s| {
            for (i, (&place, result)) in places.iter().zip(&mut results).enumerate() {
                let length = rest.length().div_ceil(places.len() - i);
                let block;
                (block, rest) = rest.split_at(length);
                if length > 0 {
                    s.async_at(place, move |_| *result = run::here(block, map, reduce));
                }
            }
        });
        results.into_iter().flatten().reduce(reduce)
    }
}

impl<I> fmt::Debug for Parallel<I> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Parallel")
            .field("across_places", &self.across_places)
            .finish_non_exhaustive()
    }
}
