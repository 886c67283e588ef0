//! The thread that watches for undeclared blocking, and sleeps when there is nothing to watch.

use std::io;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use super::Pool;
use super::watch::Watch;
use crate::sync::{self, AtomicBool, JoinHandle, Mutex, Parker, Unparker};
use crate::unwind::AbortOnUnwind;
use crate::world::World;

/// The time between two looks. A blocked thread is replaced at the third.
const PERIOD: Duration = Duration::from_millis(4);
const STACK_SIZE: usize = 256 << 10;

pub(crate) struct Monitor {
    /// Whether the thread is making its rounds. Pools read it under their crew's lock, and the
    /// thread takes each of those locks after clearing it, which is all the ordering it needs.
    armed: AtomicBool,
    /// Read by the thread after each park, which `stop`'s unpark orders.
    stopped: AtomicBool,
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
            unparker: parker.unparker(),
            parker: Mutex::new(Some(parker)),
        }
    }

    pub(crate) fn start(self: &Arc<Self>, world: &Arc<World>) -> io::Result<JoinHandle<()>> {
        let (monitor, world) = (Arc::clone(self), Arc::clone(world));
        let parker = self.parker.lock().take().expect("a monitor starts once");
        sync::spawn("finish-monitor".into(), STACK_SIZE, move || {
            let guard = AbortOnUnwind;
            monitor.run(&world, &parker);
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

    fn run(&self, world: &World, parker: &Parker) {
        let mut watches: Vec<Watch> = world.pools().map(|_| Watch::default()).collect();
        while !self.stopped.load(Relaxed) {
            if !self.armed.load(Relaxed) {
                parker.park(None);
                continue;
            }
            let has_futures = world.pools().any(Pool::awaits_futures);
            for (pool, watch) in world.pools().zip(&mut watches) {
                pool.inspect(watch, has_futures);
            }
            let next_look = Instant::now() + PERIOD;
            while !parker.park(Some(next_look)) {
                if self.stopped.load(Relaxed) {
                    return;
                }
            }
            self.disarm_if_quiet(world, &mut watches);
        }
    }

    fn disarm_if_quiet(&self, world: &World, watches: &mut [Watch]) {
        self.armed.store(false, Relaxed);
        if world.pools().any(|pool| pool.needs_watching()) {
            self.armed.store(true, Relaxed);
        } else {
            watches.fill_with(Watch::default);
        }
    }
}
