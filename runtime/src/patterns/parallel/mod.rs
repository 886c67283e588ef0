//! Parallel loops.

mod adapt;
mod collect;
mod consume;
mod flow;
mod gait;
mod gather;
mod indexed;
mod items;
mod owned;
mod piece;
#[cfg(feature = "rayon")]
mod rayon;
mod run;
mod sinks;
mod split;
mod stages;
mod stop;
mod tree;

use std::fmt;

pub use items::Items;

use crate::api::Finish;
use items::IntoLoop;

/// Starts a parallel loop over a range of integers, a slice or a collection: any [`Items`].
///
/// With the `rayon` feature, it also takes any indexed parallel iterator of rayon's.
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
/// let squares: Vec<_> = parallel(values).filter(|n| n % 400 == 0).map(|n| n * n).collect();
/// assert_eq!(squares, [0, 160_000, 640_000]);
/// ```
// Only a plain parameter coerces its argument, as in `parallel::<&[u8]>(&vector)`.
pub fn parallel<#[cfg(not(feature = "rayon"))] I: Items, #[cfg(feature = "rayon")] I>(
    #[cfg(not(feature = "rayon"))] items: I,
    #[cfg(feature = "rayon")] items: impl IntoLoop<I>,
) -> Parallel<I> {
    items.into_loop()
}

/// A loop that [`parallel`] has set up.
///
/// Its adaptors and consumers give what those of [`Iterator`] do, order included. Its options may come
/// anywhere before the consumer.
///
/// # Panics
///
/// A consumer panics as [`finish`](crate::finish) does, if any closure panics or a place dies with its
/// block. Each item and each result is then dropped once. It also panics if a range has more than
/// `usize::MAX` items.
#[must_use = "a loop does nothing until a consumer, such as `for_each` or `collect`, runs it"]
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

impl Options {
    /// Those of two zipped loops. Where both set a number, the lower holds.
    fn and(mut self, other: Self) -> Self {
        let lower = |a: Option<usize>, b| a.into_iter().chain(b).min();
        self.finish.limit = lower(self.finish.limit, other.finish.limit);
        self.finish.fails_fast |= other.finish.fails_fast;
        self.across_places |= other.across_places;
        self.grain = lower(self.grain, other.grain);
        self
    }
}

impl<I> Parallel<I> {
    fn new(items: I, options: Options) -> Self {
        Self { items, options }
    }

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
