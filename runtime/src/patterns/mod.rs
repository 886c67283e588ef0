//! What parallel programs are made of, built on `finish`. The core doesn't know of these.

mod after;
mod atomic;
mod awaited;
mod broadcast;
mod clock;
mod handle;
mod inputs;
mod job;
mod parallel;
mod pipeline;
mod promise;
mod reduce;
#[cfg(feature = "serde")]
pub(crate) mod remote;
mod resilient_map;
mod sort;

pub use atomic::Atomic;
pub use broadcast::{PlaceLocal, broadcast};
pub use clock::Clock;
pub use handle::TaskHandle;
pub use job::{Job, submit};
pub use parallel::{Items, Parallel, parallel};
pub use pipeline::{Pipeline, pipeline};
pub use reduce::{Reducer, finish_reduce};
pub use resilient_map::resilient_map;
pub use sort::{sort, sort_by, sort_by_key};

use crate::api::{context, here, places};
use crate::base::place::Place;

/// The places that are alive now. The caller's own is one, so that there always is one.
///
/// # Panics
///
/// If some are in other processes, since every caller is about to send them closures.
#[track_caller]
fn live_places() -> Vec<Place> {
    let here = here();
    assert!(
        context::with_world(|world| world.config.rank.is_none() || world.config.places == 1),
        "`broadcast`, `PlaceLocal`, `across_places` and `resilient_map` send closures, which \
         cannot reach a place in another process; use `everywhere`, `PlaceHandle` or `remote_map`"
    );
    context::with_world(|world| {
        let alive = |&place: &Place| place == here || !world.is_dead(place);
        places().filter(alive).collect()
    })
}
