//! The life of a pool thread.

use std::time::Duration;

use super::Worker;
use crate::driver::{self, Listener};
use crate::place::Place;
use crate::pool::Call;
use crate::sync::Spin;
use crate::task::Task;
use crate::unwind::{self, AbortOnUnwind};
use crate::world::World;
use crate::{context, os};

/// How long a thread with nothing to do keeps looking before it parks.
const SEARCH: Duration = Duration::from_micros(12);
/// How many of its own tasks a thread runs before shared work gets a go.
const FAIRNESS: u32 = 16;
/// How many tasks a thread runs before it reads the mail, even if the inbox is never empty.
const MAIL_FAIRNESS: u32 = 16 * FAIRNESS;

/// The body of the pool thread that was started for seat `index` of `place`.
pub(crate) fn main(world: &World, place: Place, index: usize) {
    let guard = AbortOnUnwind;
    let pool = &world.site(place).pool;
    let mut worker = pool.claim(index);
    let cpus = world.config.cpus_of(place);
    if !cpus.is_empty()
        && let Err(error) = os::pin_to(cpus)
    {
        unwind::warn(format_args!(
            "cannot pin a thread of {place} to CPUs {cpus:?}: {error}"
        ));
    }
    world.config.on_thread_start.call(place);
    worker.set_stack_floor(os::stack_floor(world.config.stack_size));
    while let Some((called, call)) = pool.await_call(worker) {
        worker = called;
        context::with_worker(&worker, || worker.serve(call));
    }
    world.config.on_thread_exit.call(place);
    guard.disarm();
}

impl Worker {
    /// Works until the thread is idle again.
    fn serve(&self, call: Call) {
        if let Call::Rescue(task) = call {
            self.rescue_depth.set(task.group().depth);
            self.run_tasks(task, || None);
            self.rescue_depth.set(0);
            if !self.resume_search() {
                return;
            }
        }
        let mut streak = 0;
        while let Some(task) = self.search() {
            self.run_tasks(task, || self.next_task(&mut streak));
            if !self.resume_search() {
                return;
            }
        }
        self.pool().rest(&self.seat);
    }

    /// Counts the thread as searching again. Returns `false` if it has retired instead.
    fn resume_search(&self) -> bool {
        if self.must_check_in() {
            self.give_batch_back();
            if self.pool().retire(&self.seat) {
                return false;
            }
        }
        self.pool().start_searching();
        true
    }

    #[inline]
    fn must_check_in(&self) -> bool {
        self.pool().has_surplus() || self.seat.is_poked()
    }

    /// The task to run after one has ended, short of stealing.
    #[inline]
    fn next_task(&self, streak: &mut u32) -> Option<Task> {
        if self.must_check_in() {
            return None;
        }
        *streak = streak.wrapping_add(1);
        if streak.is_multiple_of(FAIRNESS) && self.pool().has_shared_work() {
            if streak.is_multiple_of(MAIL_FAIRNESS) {
                driver::read_mail(self.world(), self.site());
            }
            if let Some(task) = self.take_any_shared() {
                return Some(task);
            }
        }
        self.deque.pop().or_else(|| {
            self.keep_pace();
            self.take_any_shared()
        })
    }

    fn take_any_shared(&self) -> Option<Task> {
        let pool = self.pool();
        if pool.inbox.is_empty() {
            driver::read_mail(self.world(), self.site());
        }
        let has_room = self.deque.is_empty();
        let task = self.take_shared(|siblings| pool.inbox.take_any(siblings))?;
        if has_room {
            self.set_pace();
        }
        Some(task)
    }

    /// Looks for a task for a while. The thread counts as searching until it finds one.
    fn search(&self) -> Option<Task> {
        let pool = self.pool();
        let listener = Listener::new(self);
        let mut spin = Spin::new(self.world().patience(SEARCH));
        let task = loop {
            self.world().poll();
            if let Some(task) = self.take_any_shared().or_else(|| self.deque.pop()) {
                break task;
            }
            pool.end_overtime();
            if pool.has_surplus() {
                return None;
            }
            if let Some(task) = self.steal_some() {
                break task;
            }
            if !spin.pause() {
                return None;
            }
        };
        drop(listener);
        pool.stop_searching();
        Some(task)
    }
}
