//! Which of a model's threads are asleep, and the passing of time.
//!
//! No deadline passes by itself. A model makes that happen with [`time_out`] or [`allow_time_outs`],
//! so a timer never covers for a lost wake-up. If all threads sleep, loom reports a deadlock.

use std::cell::RefCell;

use loom::thread::{self, Thread, ThreadId};

/// What a sleeper waits for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Until {
    Unparked,
    UnparkedOrDeadline,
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
}

std::thread_local! {
    /// A model's threads all run on its test's thread, so they share this, unseen by loom.
    static THREADS: RefCell<Threads> = RefCell::default();
}

impl Threads {
    /// Returns the threads that it woke.
    fn wake(&mut self, chosen: impl Fn(ThreadId, Until) -> bool) -> Vec<ThreadId> {
        self.sleepers
            .extract_if(.., |(thread, until)| chosen(thread.id(), *until))
            .inspect(|(thread, _)| thread.unpark())
            .map(|(thread, _)| thread.id())
            .collect()
    }

    fn time_out(&mut self) -> usize {
        let woken = self.wake(|_, until| until == Until::UnparkedOrDeadline);
        self.timed_out.extend(&woken);
        woken.len()
    }

    fn go_on_if_quiet(&mut self) {
        if self.sleepers.len() > self.spawned
            && self.wake(|_, until| until == Until::Quiet).is_empty()
            && self.allowed_time_outs > 0
        {
            self.allowed_time_outs -= 1;
            self.time_out();
        }
    }
}

/// Forgets the last interleaving.
pub(crate) fn reset() {
    THREADS.take();
}

/// Waits until every other thread is asleep or gone.
pub(crate) fn until_quiet() {
    sleep(Until::Quiet);
}

/// Lets the deadline of every sleeper pass now. Returns how many had one.
pub(crate) fn time_out() -> usize {
    THREADS.with_borrow_mut(Threads::time_out)
}

/// Lets all deadlines pass on the next `times` occasions that every thread is asleep.
pub(crate) fn allow_time_outs(times: u32) {
    THREADS.with_borrow_mut(|threads| threads.allowed_time_outs = times);
}

pub(crate) fn is_asleep(id: ThreadId) -> bool {
    THREADS.with_borrow(|threads| threads.sleepers.iter().any(|(thread, _)| thread.id() == id))
}

/// Returns whether it was a deadline that ended the sleep.
pub(super) fn sleep(until: Until) -> bool {
    let id = thread::current().id();
    THREADS.with_borrow_mut(|threads| {
        threads.sleepers.push((thread::current(), until));
        threads.go_on_if_quiet();
    });
    thread::park();
    THREADS.with_borrow_mut(|threads| threads.timed_out.extract_if(.., |t| *t == id).count() > 0)
}

/// Wakes a thread, if it is asleep.
pub(super) fn wake(id: ThreadId) {
    THREADS.with_borrow_mut(|threads| threads.wake(|thread, _| thread == id));
}

pub(super) fn thread_started() {
    THREADS.with_borrow_mut(|threads| threads.spawned += 1);
}

pub(super) fn thread_ended() {
    THREADS.with_borrow_mut(|threads| {
        threads.spawned -= 1;
        threads.go_on_if_quiet();
    });
}
