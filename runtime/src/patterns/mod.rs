//! What parallel programs are made of, built on `finish`. The core doesn't know of these.

mod broadcast;
mod clock;
mod handle;
mod parallel;
mod reduce;
mod resilient_map;
mod signal;

pub use broadcast::{PlaceLocal, broadcast};
pub use clock::Clock;
pub use handle::TaskHandle;
pub use parallel::{Items, Parallel, parallel};
pub use reduce::{Reducer, finish_reduce};
pub use resilient_map::resilient_map;

use crate::context;
use crate::place::Place;

/// The places that are alive now. The caller's own is one, so that there always is one.
fn live_places() -> Vec<Place> {
    let here = crate::here();
    context::with_world(|world| {
        let alive = |&place: &Place| place == here || !world.site(place).is_dead();
        crate::places().filter(alive).collect()
    })
}
