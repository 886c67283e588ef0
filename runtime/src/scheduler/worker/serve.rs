//! The life of a pool thread.

use std::cell::Cell;

use super::find::{Claim, Silence};
use super::progress::Laps;
use super::{Roster, Worker, current};
use crate::base::config::Config;
use crate::base::os;
use crate::base::place::Place;
use crate::base::unwind::{self, AbortOnUnwind};
use crate::scheduler::inbox::Want;
use crate::scheduler::pool::{Call, Pool};
use crate::scheduler::tuning::{INBOX_PERIOD, SEARCH};

/// The body of the pool thread that was started for seat `index`.
pub(crate) fn main(pool: &Pool, index: usize) {
    let guard = AbortOnUnwind;
    let (config, place) = (&pool.config, pool.place);
    let mut worker = pool.claim(index);
    adopt_cpus(config, place);
    if config.on_thread_start.is_set() {
        config.on_thread_start.call(place);
        pool.report_ready(&worker.seat);
    }
    let stack_floor = os::stack_floor(config.stack_size, 0);
    while let Some((called, call)) = pool.await_call(worker) {
        worker = called;
        // SAFETY: the call came with a turn, and the key is kept until `clear`.
        unsafe { worker.begin(stack_floor) };
        worker.serve(call);
        current::clear();
    }
    config.on_thread_exit.call(place);
    guard.disarm();
}

/// A new thread has the CPUs of whichever thread started it, which may be another runtime's.
fn adopt_cpus(config: &Config, place: Place) {
    let cpus = config.cpus_of(place);
    if cpus != os::allowed_cpus()
        && let Err(error) = os::pin_to(cpus)
        && config.pin_places
    {
        unwind::warn(format_args!(
            "cannot pin a thread of {place} to CPUs {cpus:?}: {error}"
        ));
    }
}

impl Worker {
    /// Works until the thread is idle again.
    fn serve(&self, call: Call) {
        if let Call::Run(task) = call {
            let laps = self.start_laps();
            self.own().rescue_depth.set(task.group().depth());
            self.run_claims(self.claim(task), || false, || None);
            self.own().rescue_depth.set(0);
            if !self.resume_search(laps, true) {
                return;
            }
        }
        while let Some((claim, roster)) = self.search() {
            let laps = self.start_laps();
            self.work(claim, &roster, &laps);
            if !self.resume_search(laps, self.pool().has_surplus()) {
                return;
            }
        }
        self.pool().rest(&self.seat);
    }

    /// Runs tasks for as long as they come without waiting.
    fn work(&self, first: Claim, roster: &Roster, laps: &Laps) {
        let pool = self.pool();
        let must_check_in = || pool.has_surplus() || self.has_paused(laps);
        let streak = Cell::new(0);
        let is_inbox_due = || {
            if streak.get() >= INBOX_PERIOD && !pool.has_shared_work() {
                streak.set(0);
            }
            streak.replace(streak.get() + 1) >= INBOX_PERIOD
        };
        let from_inbox = || {
            streak.set(0);
            self.take_from_inbox(Want::Any)
        };
        let next = || {
            if must_check_in() {
                return None;
            }
            (is_inbox_due().then(from_inbox).flatten())
                .or_else(|| self.reclaim(Want::Any))
                .or_else(from_inbox)
                .or_else(|| self.steal(roster, Want::Any, Silence::Respect))
        };
        self.run_claims(first, || !must_check_in() && !is_inbox_due(), next);
    }

    /// Counts the thread as searching again. Returns `false` if it has retired instead.
    fn resume_search(&self, mut laps: Laps, must_check_in: bool) -> bool {
        self.deque().seal();
        let has_paused = self.lap(&mut laps);
        if (must_check_in || has_paused) && self.pool().retire(&self.seat, has_paused) {
            return false;
        }
        self.pool().start_searching();
        true
    }

    /// Looks for a task for a while. The thread counts as searching until it finds one.
    fn search(&self) -> Option<(Claim, Roster)> {
        let (pool, roster) = (self.pool(), self.pool().roster());
        let (mut spin, listener) = self.start_polling(SEARCH);
        let claim = loop {
            pool.host().poll();
            if let Some(claim) = self.take_from_inbox(Want::Any) {
                break claim;
            }
            if pool.has_surplus() {
                return None;
            }
            let steal = || self.steal(&roster, Want::Any, Silence::after(&spin));
            if let Some(claim) = self.reclaim(Want::Any).or_else(steal) {
                break claim;
            }
            if !spin.pause() {
                return None;
            }
        };
        drop(listener);
        pool.stop_searching();
        Some((claim, roster))
    }
}
