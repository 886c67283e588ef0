//! A global load balancer.
//!
//! | Module | Job |
//! |---|---|
//! | [`lifelines`] | Who steals from whom |
//! | [`handover`] | How each piece of work counts once, whoever dies |
//! | [`depot`] | One place's state, and its answer to each event |
//! | [`tasks`] | The workers and the messages, which are all tasks of one finish |
//! | [`report`] | Gathering the result |
//!
//! An idle place has no task, so that finish ends when no place has work and no message is on its way.
//! That is a *round*. Only after a death is there work left for another.

mod depot;
mod lifelines;
mod report;
mod tasks;

use std::marker::PhantomData;
use std::mem;

use finish_protocols::{Protocol, handover};
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::{Owner, everywhere, on_survivors};
use crate::api::{context, finish_with};
use crate::base::error::FinishError;
use crate::cluster::{Entry, Members, attempt};
use depot::Work;
use report::{Inquiry, Merge};
use tasks::{Delivery, Station};

/// Work that can be done a little at a time, split and merged, for [`balance`] to spread over the places.
///
/// Put [`#[remote]`](crate::remote) on the `impl`, which lets other processes run it. A piece of work
/// may be processed again after a death, so its only effect should be on the output.
///
/// # Examples
///
/// ```
/// use async_finish::{Bag, Runtime, balance, remote};
///
/// /// The numbers that are still to be tested.
/// #[derive(Clone, serde::Serialize, serde::Deserialize)]
/// struct Candidates(Vec<u32>);
///
/// #[remote]
/// impl Bag for Candidates {
///     type Output = u32;
///
///     fn process(&mut self, primes: &mut u32) -> bool {
///         let Some(n) = self.0.pop() else { return false };
///         *primes += u32::from((2..=n.isqrt()).all(|divisor| n % divisor != 0));
///         true
///     }
///
///     fn split(&mut self) -> Option<Self> {
///         (self.0.len() > 1).then(|| Self(self.0.split_off(self.0.len() / 2)))
///     }
///
///     fn merge(&mut self, other: Self) {
///         self.0.extend(other.0);
///     }
///
///     fn combine(left: u32, right: u32) -> u32 {
///         left + right
///     }
/// }
///
/// let candidates = Candidates((2..10_000).collect());
/// assert_eq!(Runtime::builder().places(4).launch(|_| balance(candidates))??, 1229);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub trait Bag: Clone + Serialize + DeserializeOwned + Send + 'static {
    /// What the work yields. Its default is that of no work.
    type Output: Clone + Default + Serialize + DeserializeOwned + Send + 'static;

    /// Does a little work, which may add more to the bag, and adds what it yields to `output`.
    ///
    /// Returns `false` if the bag is empty, and may be dropped. Thieves wait until a call returns,
    /// so some microseconds is a good length, and less does no harm.
    fn process(&mut self, output: &mut Self::Output) -> bool;

    /// Takes about half of the work out, unless there is too little to be worth sharing.
    fn split(&mut self) -> Option<Self>;

    /// Takes in all the work of `other`.
    fn merge(&mut self, other: Self);

    /// Merges the outputs of two parts of the work. It should be associative and commutative.
    fn combine(left: Self::Output, right: Self::Output) -> Self::Output;

    /// A hash of the `impl`'s text. It is named for the error that its absence gives.
    #[doc(hidden)]
    const PUT_THE_REMOTE_ATTRIBUTE_ON_THIS_IMPL: u64;

    #[doc(hidden)]
    const __TASKS: &'static [Entry] = &[
        Entry::of_type::<Delivery<Self>>(Self::PUT_THE_REMOTE_ATTRIBUTE_ON_THIS_IMPL),
        Entry::of_type::<Inquiry<Self>>(0),
        Entry::of_type::<Merge<Self>>(0),
    ];
}

/// Processes `bag` with all the workers of all the live places, and returns its output.
///
/// A place that runs out steals from others at random, and then waits on a few *lifelines* until they
/// have work to spare. Work goes straight from place to place, and one finish detects the end.
///
/// On a resilient runtime the output is exact whichever other places die, and whenever. A death costs
/// what the place has done since its last backup, which is some 20 ms. If a place dies with the one that
/// keeps its backup, the survivors start again from `bag`, or from what was left at the last recovery.
///
/// # Errors
///
/// If a method of the bag panics, which stops the rest, or a bag or an output is
/// [`Undeliverable`](crate::FailureKind::Undeliverable).
///
/// # Panics
///
/// If this starts the global runtime, and that fails or one of its variables is bad.
///
/// # Examples
///
/// See [`Bag`].
#[track_caller]
pub fn balance<B: Bag>(bag: B) -> Result<B::Output, FinishError> {
    let is_resilient = context::with_world(|world| world.is_resilient());
    let (mut bags, mut total) = (vec![bag], B::Output::default());
    while !bags.is_empty() {
        let input = match is_resilient {
            true => attempt(|| Ok(bags.clone()))?,
            false => mem::take(&mut bags),
        };
        if let Some(work) = run_round(input)? {
            total = attempt(|| Ok(work.outputs.into_iter().fold(total, B::combine)))?;
            bags = work.bags;
        }
    }
    Ok(total)
}

/// Returns the round's outputs and the bags that deaths have left over, or `None` if they took too much.
fn run_round<B: Bag>(bags: Vec<B>) -> Result<Option<Work<B>>, FinishError> {
    let owner = Owner::try_open(|_, _| ())?;
    let (key, members) = (owner.key, &owner.members);
    // Not the runtime's protocol, which could be SPMD and forbid a thief to ask.
    let verdict = finish_with(Protocol::Default, |s| {
        Station::of(key).update(s, |depot| bags.into_iter().for_each(|bag| depot.add(bag)));
    });
    let deaths = match verdict {
        Err(error) if !error.is_only_deaths() => return Err(error),
        verdict => verdict.err(),
    };

    let report = on_survivors(|survivors: &Members| {
        let inquiry = Inquiry::<B> {
            key,
            survivors: survivors.clone(),
            bag: PhantomData,
        };
        everywhere(inquiry).at(survivors).reduce_by::<Merge<B>>()
    })?;
    if let Some(error) = deaths.filter(|_| report.is_spoiled) {
        // The user's own code has run into a death.
        return Err(error);
    }
    if report.is_cut_short {
        // A failure cancelled the round, and then died with its place.
        return Ok(None);
    }
    let mut work = Work {
        bags: Vec::new(),
        outputs: vec![report.output],
    };
    if report.accounts.is_empty() {
        return Ok(Some(work));
    }
    let ring = context::with_world(|world| tasks::ring(world, key, members));
    Ok(
        handover::recover(ring, report.accounts).map(|(of_the_dead, lost)| {
            for part in of_the_dead {
                work.bags.extend(part.bags);
                work.outputs.extend(part.outputs);
            }
            work.bags.extend(lost);
            work
        }),
    )
}
