//! A map that outlives the places it runs on.

use std::mem;

use finish_protocols::Protocol;

use super::{live_places, parallel};
use crate::api::{Guarded, Scope, context, finish_with, here, pass_up, try_finish};
use crate::base::error::FinishError;
use crate::base::place::Place;

/// How many batches each worker gets in a round. A death costs the batches that were under way.
const BATCHES_PER_WORKER: usize = 8;

/// Maps `f` over `items` across the live places, and redoes on the survivors what a death loses.
///
/// The results are in the order of the items. A result counts once it has reached the caller's
/// place, so `f` may be called more than once for an item. On a runtime that is not resilient
/// this is a plain parallel map.
///
/// # Errors
///
/// If `f` panics, with every panic. A death is an error only if `f` itself keeps running into it.
///
/// # Panics
///
/// If this starts the global runtime, and that fails or one of its variables is bad. Also if any
/// place is in another process.
///
/// # Examples
///
/// ```
/// use async_finish::{Place, Protocol, Runtime, here, kill, resilient_map};
///
/// let runtime = Runtime::builder().places(3).protocol(Protocol::Optimistic).build()?;
/// let items: Vec<u32> = (0..100).collect();
/// let squares = runtime.run(|| {
///     resilient_map(&items, |n| {
///         if here() == Place::new(2) {
///             kill(here()).unwrap();
///         }
///         n * n
///     })
/// })?;
/// assert!(squares.into_iter().eq(items.iter().map(|n| n * n)));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[track_caller]
pub fn resilient_map<'a, T: Sync, R: Send>(
    items: &'a [T],
    f: impl Fn(&'a T) -> R + Sync,
) -> Result<Vec<R>, FinishError> {
    let places = live_places();
    // This finish takes the panics of the destructors, if the results are dropped.
    let outcome = try_finish(|_| {
        let f = Guarded::new(f);
        map_in_rounds(items, places, &*f).unwrap_or_else(|error| {
            pass_up(error);
            Vec::new()
        })
    });
    Ok(outcome?.into_iter().map(Guarded::into_inner).collect())
}

fn map_in_rounds<'a, T: Sync, R: Send>(
    items: &'a [T],
    mut places: Vec<Place>,
    f: &(impl Fn(&'a T) -> R + Sync),
) -> Result<Vec<Guarded<R>>, FinishError> {
    let workers = context::with_world(|world| world.config.workers);
    let mut results: Vec<Option<Guarded<R>>> = items.iter().map(|_| None).collect();
    loop {
        let mut missing: Vec<_> = items
            .iter()
            .zip(&mut results)
            .filter(|(_, slot)| slot.is_none())
            .collect();
        let size = missing
            .len()
            .div_ceil(places.len() * workers * BATCHES_PER_WORKER)
            .max(1);

        // Not the runtime's protocol, which could be SPMD and forbid the way home.
        let round = finish_with(Protocol::Default, |s| {
            for (batch, &place) in missing.chunks_mut(size).zip(places.iter().cycle()) {
                send_batch(s, place, batch, f);
            }
        });
        let Err(error) = round else {
            return Ok(results.into_iter().flatten().collect());
        };
        let before = mem::replace(&mut places, live_places());
        if !error.is_only_deaths() || before.len() == places.len() {
            return Err(error);
        }
    }
}

/// Maps a batch at `place`, which then sends the results to their slots here.
fn send_batch<'a, 's, T: Sync, R: Send>(
    scope: &Scope<'s>,
    place: Place,
    batch: &'s mut [(&'a T, &mut Option<Guarded<R>>)],
    f: &'s (impl Fn(&'a T) -> R + Sync),
) {
    let home = here();
    scope.async_at(place, move |s| {
        let mut work: Vec<_> = batch.iter().map(|&(item, _)| (item, None)).collect();
        parallel(&mut work).for_each(|(item, result)| *result = Some(Guarded::new(f(item))));
        s.async_at(home, move |_| {
            for ((_, slot), (_, result)) in batch.iter_mut().zip(work) {
                **slot = result;
            }
        });
    });
}
