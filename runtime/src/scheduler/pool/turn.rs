//! The steps by which a thread takes a turn and gives it up.

use std::sync::atomic::Ordering::Relaxed;

use super::crew::{Call, Crew, State};
use super::{Pool, SEARCHER};
use crate::base::os::Probe;
use crate::base::sync;
use crate::scheduler::worker::{Key, Seat};

impl Pool {
    /// Seats a caller from outside. It has a turn at once, whether or not one was free.
    pub(crate) fn admit(&self) -> Key {
        self.update(|crew| {
            let index = self.vacant_seat(crew);
            crew.occupy(index, true, State::Running);
            Self::hand_over(crew, index)
        })
    }

    /// Gives a new pool thread the key of the seat that it was started for.
    pub(crate) fn claim(&self, index: usize) -> Key {
        Self::hand_over(&mut self.crew.lock(), index)
    }

    fn hand_over(crew: &mut Crew, index: usize) -> Key {
        let member = crew.member(index);
        member.probe = Probe::current();
        member.seat.clear_poke();
        member.seat.clear_looks_blocked();
        member.key.take().expect("a seat has one thread at a time")
    }

    /// Makes a thread idle that has called its start hook.
    pub(crate) fn report_ready(&self, seat: &Seat) {
        seat.clear_looks_blocked();
        self.update_and_notify(|crew| {
            crew.in_hook -= 1;
            crew.set(seat.index, State::Idle);
        });
    }

    /// Takes a seat back from a caller that is done.
    pub(crate) fn dismiss(&self, worker: Key) {
        worker.seal();
        self.update_and_notify(|crew| crew.vacate(worker));
    }

    /// Parks an idle thread until it is called. Returns `None` if it is to exit instead.
    pub(crate) fn await_call(&self, worker: Key) -> Option<(Key, Call)> {
        let (mut deadline, mut timed_out) = (None, false);
        loop {
            let mut crew = self.crew.lock();
            if let Some(call) = crew.member(worker.index()).call.take() {
                return Some((worker, call));
            }
            let is_spare = crew.threads() > self.config.workers;
            if crew.shut_down || (is_spare && timed_out) {
                // No `update`: at worst `signal` stays open, and `wake` looks under the lock.
                crew.vacate(worker);
                self.monitor.arm();
                return None;
            }
            drop(crew);
            // A thread that is no spare now never becomes one while it sleeps: threads are
            // only added when none is idle.
            deadline = if is_spare {
                deadline.or_else(|| sync::now().checked_add(self.config.keep_alive))
            } else {
                None
            };
            timed_out = worker.park(deadline);
        }
    }

    pub(crate) fn start_searching(&self) {
        self.signal.fetch_add(SEARCHER, Relaxed);
    }

    /// Ends a search that found a task.
    pub(crate) fn stop_searching(&self) {
        self.signal.fetch_sub(SEARCHER, Relaxed);
        self.notify_if_work();
    }

    /// Ends a search that found nothing, and makes the thread idle.
    pub(crate) fn rest(&self, seat: &Seat) {
        self.update_and_notify(|crew| {
            self.signal.fetch_sub(SEARCHER, Relaxed);
            crew.set(seat.index, State::Idle);
        });
    }

    #[inline]
    pub(crate) fn has_surplus(&self) -> bool {
        self.surplus.load(Relaxed)
    }

    /// Makes a thread that is between tasks idle, if too many are running. Returns whether it did.
    pub(crate) fn retire(&self, seat: &Seat, has_blocked: bool) -> bool {
        self.update_and_notify(|crew| {
            // It may have been stuck, and so not counted.
            Self::mark_running(crew, seat);
            crew.deputies.remove(&seat.index);
            let retire = crew.has_surplus() || (has_blocked && crew.is_crowded());
            if retire {
                crew.set(seat.index, State::Idle);
            }
            retire
        })
    }

    /// Frees the turn of a thread that is about to wait or block.
    pub(crate) fn step_aside(&self, seat: &Seat, state: State) {
        self.update_and_notify(|crew| {
            crew.set(seat.index, state);
            if state.leaves_pass() && crew.is_held_back() {
                crew.passes += 1;
            }
        });
    }

    /// Gives a thread its turn back, whether or not one is free.
    pub(crate) fn resume(&self, seat: &Seat) {
        self.update(|crew| {
            if crew.member(seat.index).state().leaves_pass() {
                crew.passes = crew.passes.saturating_sub(1);
            }
            Self::mark_running(crew, seat);
        });
    }

    fn mark_running(crew: &mut Crew, seat: &Seat) {
        seat.clear_poke();
        crew.set(seat.index, State::Running);
    }

    /// Whether a waiter is to stay parked, as opposed to having been given a turn.
    pub(crate) fn is_waiting(&self, seat: &Seat) -> bool {
        let state = self.crew.lock().member(seat.index).state();
        matches!(state, State::Waiting(_))
    }
}
