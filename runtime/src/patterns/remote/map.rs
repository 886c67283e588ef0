//! A map of remote tasks that outlives the places it runs on.

use std::{iter, mem};

use finish_protocols::Protocol;

use super::future::Outcome;
use super::{on_survivors, with_settings};
use crate::api::{Guarded, context, finish_with};
use crate::base::error::FinishError;
use crate::cluster::{Body, Encoded, Members, RemoteTask, attempt, codec};

/// Runs `task(item)` for each item across the live places, and redoes on the survivors what a death
/// loses. It is [`resilient_map`](crate::resilient_map) for remote tasks, and so works on ranks.
///
/// The items are dealt out in turn, and the results are in their order. A result counts once it has
/// reached the caller's place, so a task may run more than once. On a runtime that is not resilient
/// this is a plain parallel map, under the default protocol. All the tasks are encoded before the first
/// is sent, so give it a long stream in batches.
///
/// # Errors
///
/// If a task panics or is [`Undeliverable`](crate::FailureKind::Undeliverable), with every such
/// failure. A death is an error only if a task itself keeps running into it.
///
/// # Panics
///
/// If this starts the global runtime, and that fails or one of its variables is bad.
///
/// # Examples
///
/// ```
/// use async_finish::{Place, Protocol, Runtime, here, kill, remote, remote_map};
///
/// #[remote]
/// fn square(n: u32) -> u32 {
///     if here() == Place::new(2) {
///         kill(here()).unwrap();
///     }
///     n * n
/// }
///
/// let builder = Runtime::builder().places(3).protocol(Protocol::Optimistic);
/// let squares = builder.launch(|_| remote_map(0..100, square::task))??;
/// assert!(squares.into_iter().eq((0..100).map(|n| n * n)));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[track_caller]
pub fn remote_map<I: IntoIterator, T: RemoteTask>(
    items: I,
    mut task: impl FnMut(I::Item) -> T,
) -> Result<Vec<T::Output>, FinishError> {
    let encode = |item| with_settings(|it| Encoded::of(it, task(item))).map(Item::Due);
    let mut items: Vec<_> = attempt(|| items.into_iter().map(encode).collect())?;
    on_survivors(|members| run_round(&mut items, members))?;
    let decode = |item| match item {
        Item::Done(value) => codec::decode(value).map(Guarded::new),
        Item::Due(_) => unreachable!("the last round has left no item"),
    };
    let values: Vec<_> = attempt(|| items.into_iter().map(decode).collect())?;
    Ok(values.into_iter().map(Guarded::into_inner).collect())
}

enum Item {
    Due(Encoded),
    Done(Body),
}

/// Runs the items that are due. It succeeds if none is left, and nothing failed but places.
fn run_round(items: &mut [Item], members: &Members) -> Result<(), FinishError> {
    let may_redo = context::with_world(|world| world.is_resilient());
    let mut outcomes = Vec::new();
    // Not the runtime's protocol, which could be SPMD and forbid the tasks to send others.
    let verdict = finish_with(Protocol::Default, |s| {
        let mut turns = iter::repeat_with(|| members.iter()).flatten();
        for (index, item) in items.iter_mut().enumerate() {
            if let Item::Due(task) = item
                && let Some(place) = turns.next()
            {
                let task = if may_redo {
                    task.clone()
                } else {
                    mem::take(task)
                };
                outcomes.push((index, Outcome::of(s, place, task)));
            }
        }
    });
    let mut missing = None;
    for (index, outcome) in outcomes {
        match outcome.wait() {
            Ok(value) => items[index] = Item::Done(value),
            Err(error) => missing = Some(error),
        }
    }
    match (verdict, missing) {
        (Err(error), None) if error.is_only_deaths() => Ok(()),
        (Err(error), _) | (Ok(()), Some(error)) => Err(error),
        (Ok(()), None) => Ok(()),
    }
}
