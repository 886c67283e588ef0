//! Which of a model's threads are asleep, and the passing of time.
//!
//! No deadline passes by itself. That is an event, like any other step of a schedule.

use std::cell::RefCell;
use std::sync::LazyLock;
use std::time::{Duration, Instant};

use super::conditions;
use super::engine::{self, Thread, ThreadId};

/// What a sleeper waits for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Until {
    Unparked,
    UnparkedOr(Instant),
    /// The lock at this address is free.
    Unlocked(usize),
    /// All other threads are asleep or gone.
    Quiet,
}

#[derive(Default)]
struct Threads {
    /// How many are alive, besides the model's first.
    spawned: usize,
    sleepers: Vec<(Thread, Until)>,
    /// Those that a deadline woke, until they run.
    timed_out: Vec<ThreadId>,
    allowed_time_outs: u32,
    /// How often a thread has been started or unparked.
    stirs: u64,
    elapsed: Duration,
}

std::thread_local! {
    static THREADS: RefCell<Threads> = RefCell::default();
}

static START: LazyLock<Instant> = LazyLock::new(Instant::now);

pub(super) fn reset() {
    THREADS.take();
}

/// Reads the model's clock, which moves it on.
pub(crate) fn now() -> Instant {
    THREADS.with_borrow_mut(|threads| {
        threads.elapsed += conditions().tick;
        *START + threads.elapsed
    })
}

/// Returns whether it was a deadline that ended the sleep.
pub(super) fn sleep(until: Until) -> bool {
    let me = engine::current();
    let id = me.id();
    THREADS.with_borrow_mut(|threads| threads.sleepers.push((me, until)));
    go_on_if_quiet();
    engine::park();
    // The token may have been one for the user's own code.
    while is_asleep(id) {
        engine::park();
    }
    THREADS.with_borrow_mut(|threads| threads.timed_out.extract_if(.., |t| *t == id).count() > 0)
}

/// Wakes the sleepers that are `chosen`, and returns how many there were.
pub(super) fn wake(chosen: impl Fn(ThreadId, Until) -> bool) -> usize {
    let woken = THREADS.with_borrow_mut(|threads| {
        let is_chosen = |(thread, until): &mut (Thread, Until)| chosen(thread.id(), *until);
        Vec::from_iter(threads.sleepers.extract_if(.., is_chosen))
    });
    // This may switch threads, so nothing is borrowed.
    woken.iter().for_each(|(thread, _)| thread.unpark());
    woken.len()
}

/// Wakes a thread that is parked, and no other.
pub(super) fn unpark(id: ThreadId) {
    THREADS.with_borrow_mut(|threads| threads.stirs += 1);
    wake(|thread, until| thread == id && matches!(until, Until::Unparked | Until::UnparkedOr(_)));
}

pub(super) fn is_asleep(id: ThreadId) -> bool {
    THREADS.with_borrow(|threads| threads.sleepers.iter().any(|(thread, _)| thread.id() == id))
}

fn deadlines() -> Vec<(ThreadId, Instant)> {
    let deadline = |(thread, until): &(Thread, Until)| match *until {
        Until::UnparkedOr(deadline) => Some((thread.id(), deadline)),
        _ => None,
    };
    THREADS.with_borrow(|threads| threads.sleepers.iter().filter_map(deadline).collect())
}

fn expire(deadlines: &[(ThreadId, Instant)]) -> usize {
    THREADS.with_borrow_mut(|threads| {
        for &(thread, deadline) in deadlines {
            threads.elapsed = threads.elapsed.max(deadline - *START);
            threads.timed_out.push(thread);
        }
    });
    wake(|thread, _| deadlines.iter().any(|&(due, _)| due == thread))
}

/// Lets the earliest deadline pass, if there is one.
#[cfg(shuttle)]
pub(crate) fn time_out_first() {
    let first = deadlines().into_iter().min_by_key(|&(_, due)| due);
    expire(first.as_slice());
}

/// Lets the deadline of every sleeper pass now. Returns how many had one.
pub fn time_out() -> usize {
    expire(&deadlines())
}

/// Lets all deadlines pass on the next `times` occasions that every thread is asleep.
pub fn allow_time_outs(times: u32) {
    THREADS.with_borrow_mut(|threads| threads.allowed_time_outs = times);
}

/// Waits until every other thread is asleep or gone.
#[cfg(loom)]
pub fn until_quiet() {
    sleep(Until::Quiet);
}

fn go_on_if_quiet() {
    let is_quiet = THREADS.with_borrow(|threads| threads.sleepers.len() > threads.spawned);
    if is_quiet
        && wake(|_, until| until == Until::Quiet) == 0
        && let left @ 1.. = THREADS.with_borrow(|threads| threads.allowed_time_outs)
    {
        allow_time_outs(left - 1);
        time_out();
    }
}

pub(super) fn thread_started() {
    THREADS.with_borrow_mut(|threads| {
        threads.spawned += 1;
        threads.stirs += 1;
    });
}

pub(super) fn thread_ended() {
    THREADS.with_borrow_mut(|threads| threads.spawned -= 1);
    go_on_if_quiet();
}

/// How many threads are alive, besides the model's first.
pub(crate) fn spawned() -> usize {
    THREADS.with_borrow(|threads| threads.spawned)
}

/// A count that moves whenever one thread gives another something to do.
pub(crate) fn stirs() -> u64 {
    THREADS.with_borrow(|threads| threads.stirs)
}
