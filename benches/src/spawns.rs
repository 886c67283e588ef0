//! Empty tasks at one place.

use std::thread;
use std::time::Duration;

use async_finish::{Runtime, finish};

use crate::tally::{Tally, checked};
use crate::{Side, rayon_pool, runtime};

pub(crate) const FLAT: u64 = 1_000_000;
const LEVELS: u32 = 20;
pub(crate) const TREE: u64 = tree_size(LEVELS);
pub(crate) const ENTRIES: u64 = 5_000;
pub(crate) const DROPS: u64 = 200;

/// One finish over a loop of spawns.
pub(crate) fn our_loop(runtime: &Runtime, tasks: u64, tally: impl Tally) {
    runtime.run(|| finish(|s| (0..tasks).for_each(|_| s.spawn(move |_| tally.mark()))));
}

pub(crate) fn rayon_loop<'s>(scope: &rayon::Scope<'s>, tasks: u64, tally: impl Tally + 's) {
    (0..tasks).for_each(|_| scope.spawn(move |_| tally.mark()));
}

pub(crate) fn flat(threads: usize) -> Vec<Side> {
    let (runtime, pool) = (runtime(1, threads), rayon_pool(threads));
    let peer = checked!(FLAT, |tally| pool.scope(|s| rayon_loop(s, FLAT, tally)));
    vec![
        Side::ours(checked!(FLAT, |tally| our_loop(&runtime, FLAT, tally))),
        Side::peer("rayon::scope", Some(7.0), peer),
    ]
}

pub(crate) const fn tree_size(levels: u32) -> u64 {
    (2 << levels) - 2
}

/// One finish in which every task spawns two.
pub(crate) fn our_tree<'s>(scope: &async_finish::Scope<'s>, levels: u32, tally: impl Tally + 's) {
    for _ in 0..if levels > 0 { 2 } else { 0 } {
        scope.spawn(move |s| {
            tally.mark();
            our_tree(s, levels - 1, tally);
        });
    }
}

fn rayon_tree<'s>(scope: &rayon::Scope<'s>, levels: u32, tally: impl Tally + 's) {
    for _ in 0..if levels > 0 { 2 } else { 0 } {
        scope.spawn(move |s| {
            tally.mark();
            rayon_tree(s, levels - 1, tally);
        });
    }
}

pub(crate) fn tree(threads: usize) -> Vec<Side> {
    let (runtime, pool) = (runtime(1, threads), rayon_pool(threads));
    let ours = checked!(TREE, |tally| runtime
        .run(|| finish(|s| our_tree(s, LEVELS, tally))));
    let peer = checked!(TREE, |tally| pool.scope(|s| rayon_tree(s, LEVELS, tally)));
    vec![
        Side::ours(ours),
        Side::peer("rayon::scope", Some(12.0), peer),
    ]
}

pub(crate) fn entry(threads: usize) -> Vec<Side> {
    from_outside(threads, ENTRIES, 1, Duration::ZERO, 15.0)
}

pub(crate) fn trickle(threads: usize) -> Vec<Side> {
    from_outside(threads, DROPS, 4, Duration::from_millis(1), 1.0)
}

/// `finishes` in a row from outside the pool, each over a few tasks, with a pause after each.
fn from_outside(
    threads: usize,
    finishes: u64,
    tasks: u64,
    pause: Duration,
    target: f64,
) -> Vec<Side> {
    let repeat = move |one: &dyn Fn()| {
        for _ in 0..finishes {
            one();
            thread::sleep(pause);
        }
    };
    let total = finishes * tasks;
    let runtime = runtime(1, threads);
    let (injected, in_place) = (rayon_pool(threads), rayon_pool(threads));
    vec![
        Side::ours(checked!(total, |tally| repeat(&|| our_loop(
            &runtime, tasks, tally
        )))),
        Side::peer(
            "rayon::scope",
            Some(target),
            checked!(total, |tally| repeat(
                &|| injected.scope(|s| rayon_loop(s, tasks, tally))
            )),
        ),
        Side::peer(
            "rayon::in_place_scope",
            Some(target),
            checked!(total, |tally| repeat(
                &|| in_place.in_place_scope(|s| rayon_loop(s, tasks, tally))
            )),
        ),
    ]
}
