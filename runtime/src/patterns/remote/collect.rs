//! The collecting finish, for tasks in any process.

use std::marker::PhantomData;
use std::mem;
use std::panic::AssertUnwindSafe;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use serde::{Deserialize, Serialize};

use super::Owner;
use super::everywhere::kind_of;
use super::owner::{self, handle_traits};
use super::round::{Job, Round};
use crate::api::{Guarded, Scope, try_finish};
use crate::base::error::FinishError;
use crate::base::sync::{self, Mutex};
use crate::cluster::desk::{Key, Stored};
use crate::cluster::{Body, Combine, Fallible, attempt, codec};

/// A [`try_finish`] whose tasks, in any process, offer values. Returns them merged with `initial` by
/// the function `C`. It is [`finish_reduce`](crate::finish_reduce) for remote tasks.
///
/// Each place merges its own offers as they come, and a tree merges the places' at the end. The
/// order is not fixed, so `C` should be associative and commutative. `initial` is used once.
///
/// # Errors
///
/// If the body or any task failed, or `C` panicked. Also if any place dies meanwhile, as its offers
/// would be missing.
///
/// # Panics
///
/// If this starts the global runtime, and that fails or one of its variables is bad.
///
/// # Examples
///
/// ```
/// use async_finish::{Collector, Runtime, Scope, finish_collect, places, remote};
///
/// #[remote]
/// fn add(a: u64, b: u64) -> u64 {
///     a + b
/// }
///
/// #[remote]
/// fn count_leaves(s: &Scope<'_>, leaves: Collector<add>, depth: u32) {
///     match depth {
///         0 => leaves.offer(1),
///         _ => places().for_each(|place| s.send(place, count_leaves::task(leaves, depth - 1))),
///     }
/// }
///
/// let builder = Runtime::builder().places(3);
/// let leaves = builder.launch(|_| finish_collect::<add>(0, |s, all| count_leaves(s, all, 4)))??;
/// assert_eq!(leaves, 81);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[track_caller]
pub fn finish_collect<'s, C: Combine>(
    initial: C::Value,
    body: impl FnOnce(&Scope<'s>, Collector<C>),
) -> Result<C::Value, FinishError> {
    let (initial, combine) = (Guarded::new(initial), Some(kind_of::<C::Task>()?));
    let owner = Owner::try_open(|_, _| ())?;
    let (key, members) = (owner.key, owner.members.clone());
    let collector = Collector {
        key,
        combine: PhantomData,
    };
    try_finish(|s| {
        collector.offer(initial.into_inner());
        body(s, collector);
    })?;
    let job = Job::Export(key);
    let total = Round {
        members,
        job,
        combine,
    }
    .run(Body::default())?;
    attempt(|| codec::decode(total))
}

/// Takes the values that the tasks of a [`finish_collect`] offer. It can be copied, and sent in a task.
///
/// # Examples
///
/// ```
/// #[async_finish::remote]
/// fn larger(a: u32, b: u32) -> u32 {
///     a.max(b)
/// }
///
/// let largest = async_finish::finish_collect::<larger>(0, |s, largest| {
///     [3, 8, 5].into_iter().for_each(|n| s.spawn(move |_| largest.offer(n)));
/// });
/// assert_eq!(largest.unwrap(), 8);
/// ```
#[derive(Serialize, Deserialize)]
#[serde(bound = "")]
pub struct Collector<C> {
    key: Key,
    combine: PhantomData<fn() -> C>,
}

handle_traits!(Collector);

impl<C: Combine> Collector<C> {
    /// Adds `value` to the finish's result. It sends nothing.
    ///
    /// # Panics
    ///
    /// If `C` does, or the finish is over.
    ///
    /// # Examples
    ///
    /// ```
    /// #[async_finish::remote]
    /// fn add(a: u32, b: u32) -> u32 {
    ///     a + b
    /// }
    ///
    /// assert_eq!(async_finish::finish_collect::<add>(1, |_, sum| sum.offer(2)).unwrap(), 3);
    /// ```
    #[track_caller]
    pub fn offer(&self, value: C::Value) {
        let slot = owner::slot(self.key);
        let offers = owner::value(&slot, || Offers::<C> {
            values: Mutex::new(Vec::new()),
            spoiled: AtomicBool::new(false),
        });
        let earlier = offers.values.lock().pop().map(Guarded::into_inner);
        let merge = || {
            earlier
                .into_iter()
                .fold(value, |new, old| C::combine(old, new))
        };
        match sync::catch_unwind(AssertUnwindSafe(merge)) {
            Ok(value) => offers.values.lock().push(Guarded::new(value)),
            Err(payload) => {
                offers.spoiled.store(true, Relaxed);
                sync::resume_unwind(payload)
            }
        }
    }
}

/// What one place has been offered.
struct Offers<C: Combine> {
    /// One is out while it is being merged, so there are at most as many as threads that offer.
    values: Mutex<Vec<Guarded<C::Value>>>,
    /// Whether `C` has unwound. The end of the finish orders the read after every write.
    spoiled: AtomicBool,
}

impl<C: Combine> Stored for Offers<C> {
    fn export(&self, limit: usize) -> Fallible<Body> {
        assert!(
            !self.spoiled.load(Relaxed),
            "the combining function panicked, so offers are missing from the result"
        );
        let values = mem::take(&mut *self.values.lock());
        let total = values
            .into_iter()
            .map(Guarded::into_inner)
            .reduce(C::combine);
        total.map_or(Ok(Body::default()), |total| codec::encode(total, limit))
    }
}
