//! Loops, reductions, futures, clocks and the like, tested through the public API.

#[path = "../common/mod.rs"]
mod common;

mod atomic;
mod broadcast;
mod cancel;
mod clock;
#[cfg(target_os = "linux")]
mod footprint;
mod future_after;
mod future_graphs;
mod futures;
mod hooks;
mod iterators;
mod jobs;
mod loop_options;
mod loops;
mod pipeline;
mod reduce;
mod resilient_map;
mod sort;
#[cfg(feature = "tracing")]
mod spans;

use std::time::Duration;

use async_finish::{Builder, here, kill};

/// Places with one worker each, between which a message is in transit for some time.
fn distant(places: usize) -> Builder {
    common::pool(places, 1).latency(Duration::from_millis(5))
}

/// Places with one worker each and no stand-ins, so that a task holds up those behind it.
fn single_file(places: usize) -> Builder {
    common::pool(places, 1).detect_blocking(false)
}

/// Kills the caller's place if it is `victim`.
fn die_at(victim: async_finish::Place) {
    if here() == victim {
        kill(victim).unwrap();
    }
}
