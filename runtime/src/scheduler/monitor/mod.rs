//! The one thread of a runtime that acts on time. It sleeps while every pool has a free turn.

mod blocked;
mod ration;
mod standstill;
mod subject;
mod watch;

use std::io;
use std::sync::Arc;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;

pub(crate) use watch::Watch;

use super::Host;
use super::tuning::LOOK;
use crate::base::sync::{self, AtomicBool, JoinHandle, Mutex, Parker, Unparker};
use crate::base::unwind::AbortOnUnwind;

const STACK_SIZE: usize = 256 << 10;

pub(crate) struct Monitor {
    /// Whether the thread is making its rounds. Pools read it under their crew's lock, and the
    /// thread takes each of those locks after clearing it, which is all the ordering it needs.
    armed: AtomicBool,
    /// Read by the thread after each park, which `stop`'s unpark orders.
    stopped: AtomicBool,
    /// The looks since a blocked task last ended, or any thread computed, at any place. A hint, so it
    /// has no ordering, and is hidden from the models.
    looks_still: AtomicU32,
    unparker: Unparker,
    /// The thread's, until it starts.
    parker: Mutex<Option<Parker>>,
}

impl Monitor {
    pub(crate) fn new() -> Self {
        let parker = Parker::new();
        Self {
            armed: AtomicBool::new(false),
            stopped: AtomicBool::new(false),
            looks_still: AtomicU32::new(0),
            unparker: parker.unparker(),
            parker: Mutex::new(Some(parker)),
        }
    }

    pub(crate) fn start(self: &Arc<Self>, host: Arc<dyn Host>) -> io::Result<JoinHandle<()>> {
        let monitor = Arc::clone(self);
        let parker = self.parker.lock().take().expect("a monitor starts once");
        sync::spawn("finish-monitor".into(), STACK_SIZE, move || {
            let guard = AbortOnUnwind;
            monitor.run(&*host, &parker);
            guard.disarm();
        })
    }

    pub(crate) fn stop(&self) {
        self.stopped.store(true, Relaxed);
        self.unparker.unpark();
    }

    /// Called, under its crew's lock, by a pool that needs watching.
    pub(super) fn arm(&self) {
        if !self.armed.load(Relaxed) && !self.armed.swap(true, Relaxed) {
            self.unparker.unpark();
        }
    }

    /// Notes a sign that the runtime is not deadlocked.
    pub(super) fn note_progress(&self) {
        self.looks_still.store(0, Relaxed);
    }

    fn looks_still(&self) -> u32 {
        self.looks_still.load(Relaxed)
    }

    fn run(&self, host: &dyn Host, parker: &Parker) {
        let mut watches = Vec::new();
        while !self.stopped.load(Relaxed) {
            if !self.armed.load(Relaxed) {
                parker.park(None);
                continue;
            }
            self.look(host, &mut watches);
            let next_look = sync::now() + LOOK;
            while !parker.park(Some(next_look)) {
                if self.stopped.load(Relaxed) {
                    return;
                }
            }
            self.disarm_if_quiet(host, &mut watches);
        }
    }

    /// Takes one look at every pool. `watches` is empty before the first.
    pub(crate) fn look(&self, host: &dyn Host, watches: &mut Vec<Watch>) {
        self.looks_still.fetch_add(1, Relaxed);
        watches.resize_with(host.pools().count(), Watch::default);
        for (pool, watch) in host.pools().zip(watches) {
            watch.look(pool);
        }
    }

    fn disarm_if_quiet(&self, host: &dyn Host, watches: &mut [Watch]) {
        self.armed.store(false, Relaxed);
        if host.pools().any(|pool| pool.crew().needs_watching()) {
            self.armed.store(true, Relaxed);
        } else {
            watches.iter_mut().for_each(Watch::forget);
        }
    }
}

#[cfg(test)]
#[cfg(not(any(loom, shuttle)))]
mod tests;
