//! The collecting finish.

use std::cell::Cell;
use std::marker::PhantomData;
use std::panic::AssertUnwindSafe;
use std::sync::OnceLock;
use std::sync::atomic::Ordering::Relaxed;
use std::{fmt, iter};

use crossbeam_utils::CachePadded;

use crate::api::{Guarded, Scope, context, finish, shelter};
use crate::base::sync::{self, AtomicBool, Mutex};
use crate::places::World;

/// A [`finish`] whose tasks, at any place, offer values. Returns them combined with `initial`.
///
/// Each worker combines its own offers as they come, with no lock. When the finish ends, the
/// workers' values are combined place by place, and then the places'. The order is not fixed,
/// so `combine` should be associative and commutative. `initial` is used once.
///
/// An offer cannot be taken back. Work that is redone after a death should return its value from
/// [`try_at`](crate::try_at), for the caller to offer.
///
/// # Panics
///
/// As [`finish`] does. Also if `combine` does, even where a task catches that, since the values
/// that it was given are lost. To get an error instead, call this in the body of a
/// [`try_finish`](crate::try_finish).
///
/// # Examples
///
/// ```
/// let sum = async_finish::finish_reduce(0, |a, b| a + b, |s, sum| {
///     for n in 1..=100 {
///         s.spawn(move |_| sum.offer(n));
///     }
/// });
/// assert_eq!(sum, 5050);
/// ```
#[track_caller]
pub fn finish_reduce<'env, T: Send + 'env>(
    initial: T,
    combine: impl Fn(T, T) -> T + Sync + 'env,
    body: impl for<'s> FnOnce(&Scope<'s>, &'s Reducer<'env, T>),
) -> T {
    let reducer = context::with_world(|world| Reducer {
        combine: Box::new(combine),
        world: world.address(),
        places: (0..world.config.places).map(|_| Shelf::default()).collect(),
        strays: Mutex::new(Vec::new()),
        spoiled: AtomicBool::new(false),
        invariant: PhantomData,
    });
    let (initial, reducer) = shelter(|| {
        let (initial, reducer) = (Guarded::new(initial), reducer);
        finish(|s| body(s, &reducer));
        (initial, reducer)
    });
    assert!(
        !reducer.spoiled.load(Relaxed),
        "the combining function panicked, so offers are missing from the result"
    );

    let Reducer {
        combine,
        places,
        strays,
        ..
    } = reducer;
    let by_place = places
        .iter()
        .filter_map(|shelf| shelf.take_all().reduce(&combine));
    let strays = strays.into_inner().into_iter().map(Guarded::into_inner);
    by_place.chain(strays).fold(initial.into_inner(), &combine)
}

/// Takes the values that the tasks of a [`finish_reduce`] offer.
///
/// `'env` is the lifetime of what those tasks borrow from the caller.
///
/// # Examples
///
/// ```
/// use async_finish::{Reducer, Scope, finish_reduce};
///
/// fn count_leaves<'s>(s: &Scope<'s>, leaves: &'s Reducer<'_, u64>, depth: u32) {
///     match depth {
///         0 => leaves.offer(1),
///         _ => (0..2).for_each(|_| s.spawn(move |s| count_leaves(s, leaves, depth - 1))),
///     }
/// }
/// assert_eq!(finish_reduce(0, |a, b| a + b, |s, leaves| count_leaves(s, leaves, 10)), 1024);
/// ```
pub struct Reducer<'env, T> {
    combine: Box<dyn Fn(T, T) -> T + Sync + 'env>,
    /// The address of the finish's runtime, whose seats the shelves stand for.
    world: usize,
    places: Box<[Shelf<T>]>,
    /// Offers from threads with no seat in that runtime: at most one value for each at a time.
    strays: Mutex<Vec<Guarded<T>>>,
    /// Whether `combine` has unwound. The end of the finish orders the read after every write.
    spoiled: AtomicBool,
    invariant: PhantomData<fn(&'env ()) -> &'env ()>,
}

impl<T> Reducer<'_, T> {
    /// Adds `value` to the finish's result.
    ///
    /// # Panics
    ///
    /// If the combining function does.
    ///
    /// # Examples
    ///
    /// ```
    /// let largest = async_finish::finish_reduce(0, u32::max, |s, largest| {
    ///     largest.offer(3);
    ///     s.spawn(|_| largest.offer(8));
    /// });
    /// assert_eq!(largest, 8);
    /// ```
    #[inline]
    pub fn offer(&self, mut value: T) {
        let slot = context::with_seated(|worker| {
            let worker = worker.filter(|worker| World::of(worker).address() == self.world)?;
            Some(self.places[worker.place().index()].slot(worker.index()))
        });
        let Some(Slot(slot)) = slot else {
            return self.offer_stray(value);
        };
        // A loop, in case `combine` makes an offer of its own.
        while let Some(earlier) = slot.take() {
            value = self.merge(earlier.into_inner(), value);
        }
        slot.set(Some(Guarded::new(value)));
    }

    #[cold]
    fn offer_stray(&self, value: T) {
        let earlier = self.strays.lock().pop();
        let earlier = earlier.map(Guarded::into_inner);
        let value = earlier.into_iter().fold(value, |a, b| self.merge(a, b));
        self.strays.lock().push(Guarded::new(value));
    }

    #[inline]
    fn merge(&self, a: T, b: T) -> T {
        sync::catch_unwind(AssertUnwindSafe(|| (self.combine)(a, b))).unwrap_or_else(|payload| {
            self.spoiled.store(true, Relaxed);
            sync::resume_unwind(payload)
        })
    }
}

impl<T> fmt::Debug for Reducer<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Reducer").finish_non_exhaustive()
    }
}

/// What one seat has been offered so far.
struct Slot<T>(Cell<Option<Guarded<T>>>);

// SAFETY: while the finish runs, only the thread in a seat uses that seat's slot, and the pool's
// lock orders one such thread after another. Afterwards only the finish's caller has the slots.
unsafe impl<T: Send> Sync for Slot<T> {}

/// The slots of one place, by seat: a list of rows, each twice as long as the one before.
struct Shelf<T>(OnceLock<Box<Row<T>>>);

struct Row<T> {
    slots: Box<[CachePadded<Slot<T>>]>,
    rest: Shelf<T>,
}

impl<T> Default for Shelf<T> {
    fn default() -> Self {
        Self(OnceLock::new())
    }
}

impl<T> Shelf<T> {
    #[inline]
    fn slot(&self, mut seat: usize) -> &Slot<T> {
        let (mut shelf, mut length) = (self, 4);
        loop {
            let row = shelf.0.get_or_init(|| {
                let slots = (0..length).map(|_| CachePadded::new(Slot(Cell::new(None))));
                Box::new(Row {
                    slots: slots.collect(),
                    rest: Self::default(),
                })
            });
            if let Some(slot) = row.slots.get(seat) {
                return slot;
            }
            (shelf, seat, length) = (&row.rest, seat - length, length * 2);
        }
    }

    fn take_all(&self) -> impl Iterator<Item = T> {
        let rows = iter::successors(self.0.get(), |row| row.rest.0.get());
        rows.flat_map(|row| &row.slots)
            .filter_map(|slot| slot.0.take().map(Guarded::into_inner))
    }
}
