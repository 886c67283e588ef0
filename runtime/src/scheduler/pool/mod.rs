//! A place's threads, and the queues that they share.
//!
//! # Turns
//!
//! A pool has `workers_per_place` turns, and a thread needs one to take tasks. A thread gives
//! its turn up when it runs out of work, waits or blocks, and takes one back without asking when
//! it resumes. If that makes too many, the next thread to finish a task retires. A thread is
//! only called, or started, when there is a free turn and a queued task.
//!
//! # Stand-ins
//!
//! A thread that is *stuck* has lost its turn, but still counts as *active*, and a pool with twice
//! as many active threads as turns is *held back*. Behind a slow lock, each further thread would
//! only start a task and block too. Such a pool calls a thread only for a *pass*. A thread that says
//! that it blocks leaves one, and the monitor rations them where the pool may be deadlocked. A thread
//! that ends the task in which it blocked retires if too many are active, so the passes don't add up.
//!
//! # No lost wake-up
//!
//! Two things can leave a task queued beside a free turn, and each looks for the other:
//!
//! - queue a task in the inbox, the mail or an empty deque, **fence**, read `signal`
//!   ([`Pool::notify`]);
//! - free a turn or stop searching, which writes `signal`, **fence**, read the queues
//!   ([`Pool::notify_if_work`]).
//!
//! One fence comes first, so at least one side sees the other and calls a thread. While a thread
//! is searching nobody else is called: it takes the second path when it stops. A push onto a deque
//! that is not [empty](super::deque) needs neither step, as the second path never passes one by.

mod alert;
mod call;
mod crew;
mod turn;

use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::{Arc, Weak};
use std::{io, mem};

use crossbeam_utils::CachePadded;

pub(super) use crew::{Call, Crew, Member, Party, State, Wait};

use super::deque::{Deque, Fence, Locked, Status};
use super::inbox::Inbox;
use super::task::Task;
use super::worker::{Roster, Seat};
use super::{Host, Monitor};
use crate::base::config::Config;
use crate::base::place::Place;
use crate::base::sync::{self, AtomicBool, AtomicUsize, JoinHandle, Mutex, MutexGuard, fence};

/// In `signal`: no thread can be called, and no waiter need be.
const CLOSED: usize = 1;
/// In `signal`: the unit in which searching threads are counted.
const SEARCHER: usize = 2;

pub(crate) struct Pool {
    /// Zero when a new task should call a thread. All accesses are relaxed: the two fences of the
    /// module's documentation order them.
    signal: CachePadded<AtomicUsize>,
    /// Whether the crew has a surplus. A hint, written under its lock.
    surplus: AtomicBool,
    /// The deaths and open cancellations: while there are any, each task needs a closer look.
    /// Raised before a task is given up, which then reaches its worker through locks.
    alerts: AtomicUsize,
    /// The open clean-ups. Raised before their first task is queued, which orders it.
    clean_ups: AtomicUsize,
    /// Set by the host, under a lock of its own. A thread that hasn't seen it yet is one that the
    /// death hasn't reached.
    dead: AtomicBool,
    pub(super) inbox: CachePadded<Inbox>,
    crew: CachePadded<Mutex<Crew>>,
    /// Replaced under the crew's lock, before a new seat's first push.
    roster: CachePadded<Mutex<Roster>>,
    pub(super) fence: Arc<Fence>,
    pub(crate) place: Place,
    pub(super) config: Config,
    pub(super) monitor: Arc<Monitor>,
    host: Weak<dyn Host>,
}

impl Pool {
    /// # Safety
    ///
    /// The pool becomes a part of `host`, and is not used before that is built.
    pub(crate) unsafe fn new(
        host: Weak<dyn Host>,
        place: Place,
        config: &Config,
        monitor: &Arc<Monitor>,
    ) -> Self {
        Self {
            signal: CachePadded::new(AtomicUsize::new(0)),
            surplus: AtomicBool::new(false),
            alerts: AtomicUsize::new(0),
            clean_ups: AtomicUsize::new(0),
            dead: AtomicBool::new(false),
            inbox: CachePadded::new(Inbox::new()),
            crew: CachePadded::new(Mutex::new(Crew::new(config))),
            roster: CachePadded::new(Mutex::new(Arc::new([]))),
            fence: Arc::new(Fence::new(config.process_fence)),
            place,
            config: config.clone(),
            monitor: Arc::clone(monitor),
            host,
        }
    }

    #[inline]
    pub(crate) fn host(&self) -> &dyn Host {
        // SAFETY: the pool is a part of its host, which is therefore alive.
        unsafe { &*self.host.as_ptr() }
    }

    /// Keeps the pool alive for a thread that is not its own. The caller is running in the pool.
    pub(super) fn share_host(&self) -> Arc<dyn Host> {
        self.host.upgrade().expect("a pool in use has its host")
    }

    /// Starts the workers.
    pub(crate) fn start(&self) -> io::Result<()> {
        self.update(|crew| (0..self.config.workers).try_for_each(|_| self.start_thread(crew)))
    }

    /// Tells the threads to exit once they are idle, and returns them to be joined.
    pub(crate) fn shut_down(&self) -> Vec<JoinHandle<()>> {
        self.update(|crew| {
            crew.shut_down = true;
            let idle = crew
                .members()
                .filter(|member| member.state() == State::Idle);
            idle.for_each(|member| member.seat.unparker.unpark());
            mem::take(&mut crew.handles)
        })
    }

    pub(crate) fn threads(&self) -> usize {
        self.crew.lock().threads()
    }

    /// Whether the pool started the calling thread.
    pub(crate) fn owns_caller(&self) -> bool {
        self.crew.lock().handles.iter().any(sync::is_current)
    }

    /// Whether no thread has a turn.
    pub(crate) fn is_at_rest(&self) -> bool {
        !self.crew.lock().is_busy()
    }

    /// Whether a task that is queued now would be likely to start soon.
    pub(super) fn seems_open(&self) -> bool {
        self.signal.load(Relaxed) != CLOSED
    }

    /// Whether mail comes from other processes, and so must be polled for.
    #[inline]
    pub(super) fn is_polled(&self) -> bool {
        self.config.rank.is_some()
    }

    pub(super) fn roster(&self) -> Roster {
        Arc::clone(&self.roster.lock())
    }

    pub(super) fn seat(&self, index: usize) -> Option<Arc<Seat>> {
        Some(Arc::clone(&self.crew.lock().get(index)?.seat))
    }

    /// Queues tasks that their groups count. The caller then calls `notify`.
    pub(crate) fn queue(&self, tasks: impl IntoIterator<Item = Task>) {
        self.inbox.extend(tasks);
    }

    pub(crate) fn submit(&self, task: Task) {
        self.queue([task]);
        self.notify();
    }

    /// Follows the queueing of work: sees to it that a thread will find it.
    #[inline]
    pub(crate) fn notify(&self) {
        // Ordering: pairs with the fence in `notify_if_work`.
        fence(SeqCst);
        if self.signal.load(Relaxed) == 0 {
            self.wake();
        }
    }

    /// Follows a change of `signal` that a concurrent `notify` may have missed.
    fn notify_if_work(&self) {
        // Ordering: pairs with the fence in `notify`.
        fence(SeqCst);
        if self.signal.load(Relaxed) == 0 && self.has_work() {
            self.wake();
        }
    }

    /// If this is `false`, the next task to be queued will be followed by `notify`.
    pub(crate) fn has_work(&self) -> bool {
        if self.has_shared_work() {
            return true;
        }
        let roster = self.roster();
        // A searcher can seize these, so there is no need to do it here.
        let can_seize = self.fence.is_process_wide();
        let is_worth_a_search = |deque: &Deque| {
            deque.status() == Status::Stocked || (can_seize && deque.seems_to_hide_tasks())
        };
        if in_use(&roster).any(is_worth_a_search) {
            return true;
        }
        let seized = self.fence.seize(in_use(&roster));
        seized.iter().any(Locked::has_task)
    }

    /// Whether there is work that is in no deque.
    #[inline]
    pub(crate) fn has_shared_work(&self) -> bool {
        !self.inbox.is_empty() || self.host().has_mail(self.place)
    }

    /// For a look. Changes go through `update`.
    pub(super) fn crew(&self) -> MutexGuard<'_, Crew> {
        self.crew.lock()
    }

    /// Changes the crew, and then what lock-free readers see of it.
    fn update<R>(&self, change: impl FnOnce(&mut Crew) -> R) -> R {
        let mut crew = self.crew.lock();
        let result = change(&mut crew);

        let closed = !crew.has_room() && !crew.needs_waiters();
        if closed != (self.signal.load(Relaxed) & CLOSED != 0) {
            self.signal.fetch_xor(CLOSED, Relaxed);
        }
        if self.has_surplus() != crew.has_surplus() {
            self.surplus.store(crew.has_surplus(), Relaxed);
        }
        if crew.needs_watching() {
            self.monitor.arm();
        }
        result
    }

    /// Like `update`, for a change that may free a turn.
    pub(super) fn update_and_notify<R>(&self, change: impl FnOnce(&mut Crew) -> R) -> R {
        let result = self.update(change);
        self.notify_if_work();
        result
    }

    /// Frees what threads that are gone have left behind.
    pub(super) fn tidy(&self) {
        let mut crew = self.crew.lock();
        if crew.has_leftovers() {
            crew.handles.retain(|handle| !sync::has_ended(handle));
            if crew.remove_spare_seats() {
                *self.roster.lock() = crew.roster();
            }
        }
    }
}

/// The deques that are not known to be empty.
fn in_use(roster: &Roster) -> impl Iterator<Item = &Deque> {
    let deques = roster.iter().map(|seat| &seat.deque);
    deques.filter(|deque| deque.status() != Status::Empty)
}

#[cfg(test)]
#[cfg(not(any(loom, shuttle)))]
pub(super) mod rig;
#[cfg(test)]
#[cfg(not(any(loom, shuttle)))]
mod tests;
