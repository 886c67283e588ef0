//! State that tasks wait on, with a stand-in, and without sleeping through a death.

use std::time::Duration;
use std::{mem, thread};

use crate::sync::{Mutex, Parker, Spin, Unparker};
use crate::worker::Worker;
use crate::{blocking, context, unwind};

/// How long a waiter polls before it gives up its turn.
const PATIENCE: Duration = Duration::from_micros(10);

pub(super) struct Signal<T>(Mutex<(T, Vec<Unparker>)>);

impl<T> Signal<T> {
    pub(super) fn new(state: T) -> Self {
        Self(Mutex::new((state, Vec::new())))
    }

    /// Uses the state in a way that no waiter needs to hear of.
    pub(super) fn with<R>(&self, f: impl FnOnce(&mut T) -> R) -> R {
        f(&mut self.0.lock().0)
    }

    /// Changes the state. If `change` returns `true`, the waiters look at it again.
    pub(super) fn update(&self, change: impl FnOnce(&mut T) -> bool) {
        let mut guard = self.0.lock();
        let (state, waiters) = &mut *guard;
        let woken = if change(state) {
            mem::take(waiters)
        } else {
            Vec::new()
        };
        drop(guard);
        woken.iter().for_each(Unparker::unpark);
    }

    /// Waits until `ready` gives a value. It is asked again after each update and each death.
    ///
    /// Like every wait, this unwinds at a dead place, unless that is unwinding already.
    pub(super) fn wait<R>(&self, mut ready: impl FnMut(&mut T) -> Option<R>) -> R {
        context::with_seated(|worker| {
            let mut look = |waiter: Option<&Parker>| {
                if worker.is_some_and(|worker| worker.site().is_dead()) && !thread::panicking() {
                    unwind::halt(Vec::new());
                }
                let (state, waiters) = &mut *self.0.lock();
                let value = ready(state);
                waiters.extend(waiter.filter(|_| value.is_none()).map(Parker::unparker));
                value
            };

            let mut spin = Spin::new(PATIENCE);
            loop {
                if let Some(value) = look(None) {
                    return value;
                }
                if !spin.pause() {
                    break;
                }
            }
            let parker = Parker::new();
            let _vigil = worker
                .map(Worker::world)
                .map(|world| world.deaths.watch(parker.unparker()));
            blocking(|| {
                loop {
                    match look(Some(&parker)) {
                        Some(value) => return value,
                        None => parker.park(None),
                    };
                }
            })
        })
    }
}
