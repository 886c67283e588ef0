//! Tasks at another place, against rayon's nearest thing: a second pool.
//!
//! The threads are split between the two places or pools.

use std::hint::black_box;

use async_finish::{Place, Runtime, at, finish};

use crate::spawns::rayon_loop;
use crate::tally::{Tally, checked};
use crate::{Side, rayon_pool, runtime};

pub(crate) const STREAM: u64 = 1_000_000;
pub(crate) const TRIPS: u64 = 20_000;
const THERE: Place = Place::new(1);

pub(crate) fn our_stream(runtime: &Runtime, tasks: u64, tally: impl Tally) {
    runtime.run(|| finish(|s| (0..tasks).for_each(|_| s.async_at(THERE, move |_| tally.mark()))));
}

pub(crate) fn stream(threads: usize) -> Vec<Side> {
    let each = threads.div_ceil(2);
    let (runtime, near, far) = (runtime(2, each), rayon_pool(each), rayon_pool(each));
    let peer = checked!(STREAM, |tally| {
        near.install(|| far.in_place_scope(|s| rayon_loop(s, STREAM, tally)))
    });
    vec![
        Side::ours(checked!(STREAM, |tally| our_stream(
            &runtime, STREAM, tally
        ))),
        Side::peer("rayon::in_place_scope", Some(3.0), peer),
    ]
}

pub(crate) fn round_trip(threads: usize) -> Vec<Side> {
    fn count(trip: impl Fn(u64) -> u64) {
        assert_eq!((0..TRIPS).fold(0, |sum, _| trip(black_box(sum))), TRIPS);
    }

    let each = threads.div_ceil(2);
    let (runtime, near, far) = (runtime(2, each), rayon_pool(each), rayon_pool(each));
    // Both sides travel from inside their first pool.
    let ours = move || runtime.run(|| finish(|_| count(|sum| at(THERE, move || sum + 1))));
    let peer = move || near.install(|| count(|sum| far.install(move || sum + 1)));
    vec![
        Side::ours(ours),
        Side::peer("ThreadPool::install", Some(0.8), peer),
    ]
}
