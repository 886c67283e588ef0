//! Short bursts of tasks, with gaps in which the pool goes to sleep.
//!
//! A scheduler that keeps tasks private could lose here: each burst must wake a thread, and the
//! owner is inside a task whenever that thread asks for one.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::thread;
use std::time::{Duration, Instant};

use async_finish::finish;

use crate::{OURS, Side, rayon_pool, runtime};

const BURSTS: u64 = 1000;
const TASKS_PER_BURST: u64 = 16;
pub(crate) const TASKS: u64 = BURSTS * TASKS_PER_BURST;
const TASK: Duration = Duration::from_micros(20);
/// Long enough for both pools to go to sleep. After a much longer one, a virtual CPU can take the
/// whole burst to wake, and neither side runs in parallel.
const GAP: Duration = Duration::from_micros(100);

fn task(ended: &AtomicU64) {
    let start = Instant::now();
    while start.elapsed() < TASK {}
    // Ordering: the end of the finish or scope orders this before the check.
    ended.fetch_add(1, Relaxed);
}

/// The time that the bursts take, without the gaps.
fn time(burst: impl Fn(&AtomicU64)) -> Duration {
    let ended = AtomicU64::new(0);
    let timed = |_| {
        thread::sleep(GAP);
        let start = Instant::now();
        burst(&ended);
        start.elapsed()
    };
    let total = (0..BURSTS).map(timed).sum();
    assert_eq!(ended.into_inner(), TASKS);
    total
}

pub(crate) fn bursts(threads: usize) -> Vec<Side> {
    let ours = |ended: &_| finish(|s| (0..TASKS_PER_BURST).for_each(|_| s.spawn(|_| task(ended))));
    let peer =
        |ended: &_| rayon::scope(|s| (0..TASKS_PER_BURST).for_each(|_| s.spawn(|_| task(ended))));
    let (runtime, pool) = (runtime(1, threads), rayon_pool(threads));
    vec![
        Side::timed(OURS, None, move || runtime.run(|| time(ours))),
        // From inside its pool, where a burst costs rayon least.
        Side::timed("rayon::scope", Some(0.9), move || {
            pool.install(|| time(peer))
        }),
    ]
}
