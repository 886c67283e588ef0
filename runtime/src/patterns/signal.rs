//! State that tasks wait on, with a stand-in, and without sleeping through a death.

use std::mem;
use std::time::Duration;

use crate::api::{blocking, context, may_halt};
use crate::base::error::Failures;
use crate::base::sync::{Mutex, Parker, Spin, Unparker};
use crate::base::unwind;
use crate::places::World;
use crate::scheduler::Worker;

/// How long a waiter polls before it gives up its turn.
const PATIENCE: Duration = Duration::from_micros(10);

/// Its waits end when `ready` gives a value, and ask again after each update and each death.
/// Like every wait, they unwind at a dead place, unless that is unwinding already.
pub(super) struct Signal<T>(Mutex<Inner<T>>);

struct Inner<T> {
    state: T,
    waiters: Vec<Unparker>,
    /// How often `waiters` has been emptied.
    round: u64,
}

impl<T> Signal<T> {
    pub(super) fn new(state: T) -> Self {
        Self(Mutex::new(Inner {
            state,
            waiters: Vec::new(),
            round: 0,
        }))
    }

    /// Uses the state in a way that no waiter needs to hear of.
    pub(super) fn with<R>(&self, f: impl FnOnce(&mut T) -> R) -> R {
        f(&mut self.0.lock().state)
    }

    /// Changes the state. If `change` returns `true`, the waiters look at it again.
    pub(super) fn update(&self, change: impl FnOnce(&mut T) -> bool) {
        let mut inner = self.0.lock();
        if !change(&mut inner.state) {
            return;
        }
        inner.round += 1;
        let woken = mem::take(&mut inner.waiters);
        drop(inner);
        woken.iter().for_each(Unparker::unpark);
    }

    /// Polls, and then sleeps inside `blocking`.
    pub(super) fn wait<R>(&self, mut ready: impl FnMut(&mut T) -> Option<R>) -> R {
        context::with_seated(|worker| {
            self.poll(worker, &mut ready).unwrap_or_else(|| {
                let parker = Parker::new();
                let park = || _ = parker.park(None);
                blocking(|| self.sleep(worker, &parker.unparker(), park, ready))
            })
        })
    }

    /// Waits for a moment, without parking.
    pub(super) fn poll<R>(
        &self,
        worker: Option<&Worker>,
        mut ready: impl FnMut(&mut T) -> Option<R>,
    ) -> Option<R> {
        let mut spin = Spin::new(PATIENCE);
        loop {
            halt_if_dead(worker);
            let value = self.with(&mut ready);
            if value.is_some() || !spin.pause() {
                return value;
            }
        }
    }

    /// Waits in `park`, which returns after `unparker` is used, if not before.
    pub(super) fn sleep<R>(
        &self,
        worker: Option<&Worker>,
        unparker: &Unparker,
        mut park: impl FnMut(),
        mut ready: impl FnMut(&mut T) -> Option<R>,
    ) -> R {
        let _vigil = worker.map(|worker| World::of(worker).deaths.watch(unparker.clone()));
        let mut listed_in = None;
        loop {
            halt_if_dead(worker);
            let mut inner = self.0.lock();
            if let Some(value) = ready(&mut inner.state) {
                return value;
            }
            if listed_in.replace(inner.round) != Some(inner.round) {
                inner.waiters.push(unparker.clone());
            }
            drop(inner);
            park();
        }
    }
}

/// Whether a wait is to unwind, as its place is dead.
pub(super) fn must_halt(worker: Option<&Worker>) -> bool {
    worker.is_some_and(|worker| worker.pool().is_dead()) && may_halt()
}

fn halt_if_dead(worker: Option<&Worker>) {
    if must_halt(worker) {
        unwind::halt(Failures::default());
    }
}
