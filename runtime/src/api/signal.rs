//! State that tasks wait on, with a stand-in, and without sleeping through a death.

use std::mem;
use std::time::Duration;

use super::{blocking, context, may_halt};
use crate::base::error::Failures;
use crate::base::sync::{Mutex, Parker, Spin, Unparker};
use crate::base::unwind;
use crate::places::World;
use crate::scheduler::{POLL, Worker};

/// How long a waiter polls before it gives up its turn.
const PATIENCE: Duration = Duration::from_micros(10);

/// Its waits end when `ready` gives a value, and ask again after each update and each death.
/// Like every wait, they unwind at a dead place, unless that is unwinding already.
pub(crate) struct Signal<T>(Mutex<Inner<T>>);

struct Inner<T> {
    state: T,
    waiters: Vec<Unparker>,
    /// How often `waiters` has been emptied.
    round: u64,
}

impl<T> Signal<T> {
    pub(crate) fn new(state: T) -> Self {
        Self(Mutex::new(Inner {
            state,
            waiters: Vec::new(),
            round: 0,
        }))
    }

    /// Uses the state in a way that no waiter needs to hear of.
    pub(crate) fn with<R>(&self, f: impl FnOnce(&mut T) -> R) -> R {
        f(&mut self.0.lock().state)
    }

    /// Changes the state. If `change` returns `true`, the waiters look at it again.
    pub(crate) fn update(&self, change: impl FnOnce(&mut T) -> bool) {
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
    pub(crate) fn wait<R>(&self, mut ready: impl FnMut(&mut T) -> Option<R>) -> R {
        context::with_seated(|worker| {
            (self.poll(worker, &mut ready)).unwrap_or_else(|| self.sleep_blocked(worker, ready))
        })
    }

    /// Like `wait`, for what another place will bring about, perhaps only once a task here has run. So the
    /// pool may pass its cap meanwhile. A value from `give_up`, which is asked before each sleep, ends it too.
    #[cfg(feature = "serde")]
    pub(crate) fn wait_for_elsewhere<R>(
        &self,
        mut ready: impl FnMut(&mut T) -> Option<R>,
        give_up: impl Fn(&T) -> Option<R>,
    ) -> R {
        context::with_seated(|worker| {
            self.poll(worker, &mut ready).unwrap_or_else(|| {
                let ready = |state: &mut T| ready(state).or_else(|| give_up(state));
                match worker.filter(|worker| worker.has_turn()) {
                    Some(own) => {
                        self.sleep(worker, own.unparker(), || own.park_for_elsewhere(), ready)
                    }
                    None => self.sleep_blocked(worker, ready),
                }
            })
        })
    }

    fn sleep_blocked<R>(
        &self,
        worker: Option<&Worker>,
        ready: impl FnMut(&mut T) -> Option<R>,
    ) -> R {
        let (parker, transport) = (
            Parker::new(),
            worker.map(|worker| &World::of(worker).transport),
        );
        let park = || {
            transport.inspect(|transport| transport.stop_polling());
            parker.park(None);
            transport.inspect(|transport| transport.resume_polling());
        };
        blocking(|| self.sleep(worker, &parker.unparker(), park, ready))
    }

    /// Waits for a moment, without parking.
    pub(crate) fn poll<R>(
        &self,
        worker: Option<&Worker>,
        mut ready: impl FnMut(&mut T) -> Option<R>,
    ) -> Option<R> {
        let abroad = worker.filter(|worker| World::of(worker).config.rank.is_some());
        let mut spin = Spin::new(abroad.map_or(PATIENCE, |_| POLL));
        loop {
            halt_if_dead(worker);
            let value = self.with(&mut ready);
            let is_in_the_way = abroad.is_some_and(|worker| worker.pool().has_shared_work());
            if value.is_some() || is_in_the_way || !spin.pause() {
                return value;
            }
            abroad.inspect(|worker| worker.pool().host().poll());
        }
    }

    /// Waits in `park`, which returns after `unparker` is used, if not before.
    pub(crate) fn sleep<R>(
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
pub(crate) fn must_halt(worker: Option<&Worker>) -> bool {
    worker.is_some_and(|worker| worker.pool().is_dead()) && may_halt()
}

fn halt_if_dead(worker: Option<&Worker>) {
    if must_halt(worker) {
        unwind::halt(Failures::default());
    }
}
