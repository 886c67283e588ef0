//! What the programs are built from.

use std::time::Duration;

use async_finish::check::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use async_finish::check::sync::{Condvar, Mutex};
use async_finish::{Builder, Protocol, Runtime};
use fastrand::Rng;

pub(super) const RESILIENT: [Protocol; 2] = [Protocol::Place0, Protocol::Optimistic];

/// One to three workers a place. Spare threads leave soon, or stay so that no time-out covers for a lost call.
pub(super) fn builder(rng: &mut Rng) -> Builder {
    let keep_alive = [Duration::from_millis(1), Duration::MAX][rng.usize(..2)];
    let builder = Runtime::builder().workers_per_place(rng.usize(1..=3));
    builder.keep_alive(keep_alive)
}

/// Under any protocol that lets a remote task spawn elsewhere.
pub(super) fn several_places(rng: &mut Rng) -> Builder {
    let protocol = [Protocol::Default, Protocol::Place0, Protocol::Optimistic][rng.usize(..3)];
    builder(rng).places(rng.usize(2..=4)).protocol(protocol)
}

pub(super) fn mortal_places(rng: &mut Rng) -> Builder {
    several_places(rng).protocol(RESILIENT[rng.usize(..2)])
}

pub(super) fn run<R>(builder: Builder, program: impl FnOnce() -> R) -> R {
    builder.build().unwrap().run(program)
}

/// A count that the engine sees, so each use is a point for a switch.
#[derive(Default)]
pub(super) struct Count(AtomicUsize);

impl Count {
    /// Returns the new count.
    pub(super) fn add(&self) -> usize {
        self.0.fetch_add(1, SeqCst) + 1
    }

    pub(super) fn get(&self) -> usize {
        self.0.load(SeqCst)
    }

    /// Counts one more, until the result is dropped.
    pub(super) fn hold(&self) -> Hold<'_> {
        Hold(self, self.add())
    }
}

/// With the count that it made.
pub(super) struct Hold<'c>(&'c Count, pub(super) usize);

impl Drop for Hold<'_> {
    fn drop(&mut self) {
        self.0.0.fetch_sub(1, SeqCst);
    }
}

/// Blocks threads, without telling the runtime, until it has been counted down.
pub(super) struct Latch {
    left: Mutex<usize>,
    is_open: Condvar,
}

impl Latch {
    pub(super) fn new(count: usize) -> Self {
        Self {
            left: Mutex::new(count),
            is_open: Condvar::new(),
        }
    }

    pub(super) fn count_down(&self) {
        let mut left = self.left.lock().unwrap();
        *left -= 1;
        if *left == 0 {
            self.is_open.notify_all();
        }
    }

    pub(super) fn wait(&self) {
        let left = self.left.lock().unwrap();
        drop(self.is_open.wait_while(left, |left| *left > 0));
    }

    pub(super) fn meet(&self) {
        self.count_down();
        self.wait();
    }
}
