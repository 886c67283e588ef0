//! Mapping a stream in parallel: a future for each item, and a window that keeps their order.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::convert::{self, Infallible};
use std::fmt;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use super::TaskHandle;
use crate::api::context;
use crate::api::{Finish, Guarded, Scope, pass_up, raise_unless_fatal, shelter};
use crate::base::sync::{AtomicBool, AtomicU64};

/// The default limit, per worker. The spare items keep the workers busy behind an uneven one.
const ITEMS_PER_WORKER: usize = 4;

/// Maps the items of any iterator in parallel, and consumes the results in order.
///
/// The source and the consumer run on the calling thread, so neither has to be `Send`. Only a
/// [limited](Pipeline::limit) number of items lie between them, so the source may be endless.
///
/// # Examples
///
/// ```
/// let mut lengths = Vec::new();
/// async_finish::pipeline("finish async at".split(' '))
///     .map(str::len)
///     .for_each(|length| lengths.push(length));
/// assert_eq!(lengths, [6, 5, 2]);
/// ```
pub fn pipeline<T, S: IntoIterator<Item = T>>(source: S) -> Pipeline<S::IntoIter, fn(T) -> T> {
    Pipeline {
        source: source.into_iter(),
        map: convert::identity,
        limit: None,
    }
}

/// A source, and the function that [`pipeline`] is to apply to its items.
///
/// # Examples
///
/// ```
/// let squares = async_finish::pipeline(1..=3).map(|n| n * n);
/// let mut text = String::new();
/// squares.for_each(|square| text += &square.to_string());
/// assert_eq!(text, "149");
/// ```
#[must_use = "a pipeline does nothing until `for_each` or `try_for_each` runs it"]
pub struct Pipeline<I, F> {
    source: I,
    map: F,
    limit: Option<usize>,
}

impl<I: Iterator<Item: Send>, U, F: Fn(I::Item) -> U + Sync> Pipeline<I, F> {
    /// Keeps at most `items` in flight. The default is four for each worker of a place.
    ///
    /// An item counts from when it is read until the consumer has returned for it. If the limit
    /// exceeds the workers, items that block get stand-ins at once up to it.
    ///
    /// # Panics
    ///
    /// If `items` is zero.
    ///
    /// # Examples
    ///
    /// ```
    /// let in_flight = std::cell::Cell::new(0);
    /// let source = (0..100).inspect(|_| in_flight.set(in_flight.get() + 1));
    /// async_finish::pipeline(source).limit(3).map(|n| n + 1).for_each(|_| {
    ///     assert!(in_flight.replace(in_flight.get() - 1) <= 3);
    /// });
    /// ```
    #[track_caller]
    pub fn limit(mut self, items: usize) -> Self {
        assert!(items > 0, "the limit is 0, but must be at least 1");
        self.limit = Some(items);
        self
    }

    /// Applies `f` to each item, in parallel. Several maps run as one task for each item.
    ///
    /// # Examples
    ///
    /// ```
    /// let (names, mut initials) = (["ada", "grace"], String::new());
    /// async_finish::pipeline([1, 0])
    ///     .map(|i| names[i])
    ///     .map(|name| name[..1].to_uppercase())
    ///     .for_each(|initial| initials += &initial);
    /// assert_eq!(initials, "GA");
    /// ```
    pub fn map<V>(self, f: impl Fn(U) -> V + Sync) -> Pipeline<I, impl Fn(I::Item) -> V + Sync> {
        let (first, second) = (Guarded::new(self.map), Guarded::new(f));
        Pipeline {
            source: self.source,
            map: move |item| second(first(item)),
            limit: self.limit,
        }
    }

    /// Runs the pipeline, and calls `consume` with each result in the source's order.
    ///
    /// Results that are ready are consumed before the next item is read. None is consumed while
    /// the source blocks.
    ///
    /// # Panics
    ///
    /// As [`finish`](crate::finish) does, if the source, a map or `consume` panics. Reading stops
    /// then, and `consume` gets the results before the failed item and no others.
    ///
    /// # Examples
    ///
    /// ```
    /// let mut digits = 0;
    /// async_finish::pipeline(1..=4).map(|n| 2 * n).for_each(|n| digits = 10 * digits + n);
    /// assert_eq!(digits, 2468);
    /// ```
    #[track_caller]
    pub fn for_each(self, mut consume: impl FnMut(U))
    where
        U: Send,
    {
        let Ok(()) = self.try_for_each(move |result| {
            consume(result);
            Ok::<(), Infallible>(())
        });
    }

    /// Like [`for_each`](Self::for_each), but stops at the first error.
    ///
    /// The items and results that are in flight then are dropped. The call waits for the maps that
    /// are running, which can ask [`is_cancelled`](crate::is_cancelled).
    ///
    /// # Errors
    ///
    /// The error that `consume` returned.
    ///
    /// # Panics
    ///
    /// As `for_each` does, even if `consume` has returned an error too.
    ///
    /// # Examples
    ///
    /// ```
    /// let squares = async_finish::pipeline(1_u64..).map(|n| n * n);
    /// assert_eq!(squares.try_for_each(|n| if n < 50 { Ok(()) } else { Err(n) }), Err(64));
    /// ```
    #[track_caller]
    pub fn try_for_each<E>(self, consume: impl FnMut(U) -> Result<(), E>) -> Result<(), E>
    where
        U: Send,
    {
        let workers = context::with_world(|world| world.config.workers);
        let limit = self.limit.unwrap_or(workers * ITEMS_PER_WORKER);
        // A finish's limit brings prompt stand-ins, but keeps the caller from running items itself.
        let finish = match self.limit {
            Some(limit) if limit > workers => Finish::new().limit(limit),
            _ => Finish::new(),
        };
        let outcome = shelter(|| {
            let source = Guarded::new(RefCell::new(self.source));
            let consume = Guarded::new(RefCell::new(consume));
            let (map, first_failed) = (Guarded::new(self.map), AtomicU64::new(NONE));
            let outcome = finish.run(|scope| {
                let window = Window {
                    scope,
                    map: &*map,
                    first_failed: &first_failed,
                    flights: VecDeque::new(),
                    read: 0,
                };
                window.slide(limit, &mut *source.borrow_mut(), &mut *consume.borrow_mut())
            });
            outcome.map_err(raise_unless_fatal)
        });
        outcome.unwrap_or_else(|deaths| {
            pass_up(deaths);
            Ok(())
        })
    }
}

impl<I, F> fmt::Debug for Pipeline<I, F> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Pipeline")
            .field("limit", &self.limit)
            .finish_non_exhaustive()
    }
}

/// As `first_failed`: no item has.
const NONE: u64 = u64::MAX;

/// The items in flight, oldest first. Its atomics are only hints: results go through the handles.
struct Window<'w, 's, F, U> {
    scope: &'w Scope<'s>,
    map: &'s F,
    /// The lowest index whose map has panicked. Earlier items still run, which rules out `fail_fast`.
    first_failed: &'s AtomicU64,
    flights: VecDeque<Flight<U>>,
    read: u64,
}

struct Flight<U> {
    /// Gives `None` if this item or an earlier one has failed.
    handle: TaskHandle<Option<Guarded<U>>>,
    is_ready: Arc<AtomicBool>,
}

impl<'s, F: Sync, U: Send + 's> Window<'_, 's, F, U> {
    /// Moves over the whole source, or as far as the first failure or error.
    fn slide<T: Send + 's, E>(
        mut self,
        limit: usize,
        source: &mut impl Iterator<Item = T>,
        consume: &mut impl FnMut(U) -> Result<(), E>,
    ) -> Result<(), E>
    where
        F: Fn(T) -> U,
    {
        let mut has_more = true;
        loop {
            while has_more && self.wants_item(limit) {
                let item = catch(self.scope, || source.next()).flatten();
                has_more = item.map(|item| self.start(item)).is_some();
            }
            let Some(oldest) = self.flights.pop_front() else {
                return Ok(());
            };
            let result = oldest.handle.wait().ok().flatten();
            match result.and_then(|result| catch(self.scope, || consume(result.into_inner()))) {
                Some(Ok(())) => {}
                outcome => {
                    self.scope.cancel();
                    return outcome.unwrap_or(Ok(()));
                }
            }
        }
    }

    fn wants_item(&self, limit: usize) -> bool {
        let is_ready = |flight: &Flight<U>| flight.is_ready.load(Relaxed);
        self.flights.len() < limit
            && !self.flights.front().is_some_and(is_ready)
            && self.first_failed.load(Relaxed) == NONE
    }

    fn start<T: Send + 's>(&mut self, item: T)
    where
        F: Fn(T) -> U,
    {
        let (map, first_failed, index) = (self.map, self.first_failed, self.read);
        let (item, is_ready) = (Guarded::new(item), Arc::new(AtomicBool::new(false)));
        let flag = Arc::clone(&is_ready);
        let handle = self.scope.future(move |scope| {
            if first_failed.load(Relaxed) < index {
                return None;
            }
            let result = catch(scope, || Guarded::new(map(item.into_inner())));
            match result {
                Some(_) => flag.store(true, Relaxed),
                None => _ = first_failed.fetch_min(index, Relaxed),
            }
            result
        });
        self.flights.push_back(Flight { handle, is_ready });
        self.read += 1;
    }
}

/// Calls the user's code, and leaves its panic to the finish.
fn catch<R>(scope: &Scope<'_>, code: impl FnOnce() -> R) -> Option<R> {
    let mut value = None;
    scope.frame().catch(|| value = Some(code()));
    value
}
