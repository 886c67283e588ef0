//! A place's threads, and the queues that they share.
//!
//! # Turns
//!
//! A place has `workers_per_place` turns, and a thread needs one to take tasks. A thread gives
//! its turn up when it runs out of work, waits or blocks, and takes one back without asking when
//! it resumes. If that makes too many, the next thread to finish a task retires. A thread is
//! only called, or started, when there is a free turn and a queued task.
//!
//! # No lost wake-up
//!
//! Two things can leave a task queued beside a free turn, and each looks for the other:
//!
//! - queue a task, **fence**, read `signal` ([`Pool::notify`]);
//! - free a turn or stop searching, which writes `signal`, **fence**, read the queues
//!   ([`Pool::notify_if_work`]).
//!
//! One fence comes first, so at least one side sees the other and calls a thread. While a thread
//! is searching nobody else is called: it takes the second path when it stops.

mod call;
mod choke;
mod crew;
mod inbox;
mod monitor;
mod seat;
mod turn;
mod watch;

use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::{Arc, Weak};
use std::{io, mem};

use crossbeam_utils::CachePadded;

pub(crate) use crew::{Call, Search, State, Wait};
pub(crate) use inbox::{Inbox, Siblings};
pub(crate) use monitor::Monitor;
pub(crate) use seat::{Seat, Seats};

use crate::config::Config;
use crate::place::Place;
use crate::sync::{AtomicBool, AtomicUsize, JoinHandle, Mutex, fence};
use crate::task::Task;
use crate::transport::Mailbox;
use crate::world::World;
use crew::Crew;

/// In `signal`: the crew is closed, so calling a thread is pointless.
const CLOSED: usize = 1;
/// In `signal`: the unit in which searching threads are counted.
const SEARCHER: usize = 2;

pub(crate) struct Pool {
    /// Zero when a new task should call a thread. Every spawn reads it. All accesses are
    /// relaxed: the two fences of the module's documentation order them.
    signal: CachePadded<AtomicUsize>,
    /// Whether the crew has a surplus, and its overtime. Hints, written under its lock.
    surplus: AtomicBool,
    overtime: AtomicUsize,
    pub(crate) seats: Seats,
    pub(crate) inbox: CachePadded<Inbox>,
    /// Messages count as work, since some carry tasks.
    pub(crate) mailbox: CachePadded<Mailbox>,
    crew: CachePadded<Mutex<Crew>>,
    pub(crate) place: Place,
    config: Config,
    monitor: Option<Arc<Monitor>>,
    world: Weak<World>,
}

impl Pool {
    pub(crate) fn new(
        world: Weak<World>,
        place: Place,
        config: &Config,
        monitor: Option<Arc<Monitor>>,
    ) -> Self {
        Self {
            signal: CachePadded::new(AtomicUsize::new(0)),
            surplus: AtomicBool::new(false),
            overtime: AtomicUsize::new(0),
            seats: Seats::new(),
            inbox: CachePadded::new(Inbox::new()),
            mailbox: CachePadded::new(Mailbox::new()),
            crew: CachePadded::new(Mutex::new(Crew::new(config.workers, config.max_threads))),
            place,
            config: config.clone(),
            monitor,
            world,
        }
    }

    /// Starts the place's workers, idle.
    pub(crate) fn start(&self) -> io::Result<()> {
        self.update(|crew| {
            (0..self.config.workers).try_for_each(|_| self.start_thread(crew).map(drop))
        })
    }

    /// Tells the threads to exit once they are idle, and returns them to be joined.
    pub(crate) fn shut_down(&self) -> Vec<JoinHandle<()>> {
        self.update(|crew| {
            crew.shut_down = true;
            for member in crew
                .members
                .iter()
                .filter(|member| member.state() == State::Idle)
            {
                member.seat.unparker.unpark();
            }
            mem::take(&mut crew.handles)
        })
    }

    pub(crate) fn threads(&self) -> usize {
        self.crew.lock().threads()
    }

    /// Whether no thread has a turn.
    #[cfg(feature = "mpi")]
    pub(crate) fn is_at_rest(&self) -> bool {
        self.crew.lock().running == 0
    }

    /// Queues a task for any thread of the place.
    #[cold]
    pub(crate) fn submit(&self, task: Task) {
        self.submit_all([task]);
    }

    pub(crate) fn submit_all(&self, tasks: impl IntoIterator<Item = Task>) {
        self.inbox.extend(tasks);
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

    /// Follows a change of `signal` that a concurrent `notify` may have missed, or a move of
    /// tasks between queues, which hid them for a moment.
    pub(crate) fn notify_if_work(&self) {
        // Ordering: pairs with the fence in `notify`.
        fence(SeqCst);
        if self.signal.load(Relaxed) == 0 && self.has_work() {
            self.wake();
        }
    }

    fn has_work(&self) -> bool {
        self.has_shared_work() || self.seats.all().iter().any(|seat| !seat.stealer.is_empty())
    }

    /// Whether there is work that is in no worker's deque.
    #[inline]
    pub(crate) fn has_shared_work(&self) -> bool {
        !self.inbox.is_empty() || !self.mailbox.is_empty()
    }

    /// Moves every deque's tasks to the inbox, where they can be picked by depth or by finish.
    pub(crate) fn sweep(&self) {
        let seats = self.seats.all();
        for seat in seats.iter().filter(|seat| !seat.stealer.is_empty()) {
            self.inbox.extend(seat.steal_all());
        }
    }

    /// Changes the crew, and then what lock-free readers see of it.
    fn update<R>(&self, change: impl FnOnce(&mut Crew) -> R) -> R {
        let mut crew = self.crew.lock();
        let result = change(&mut crew);

        let closed = crew.is_closed() && !self.is_choked_unwatched(&crew);
        if closed != (self.signal.load(Relaxed) & CLOSED != 0) {
            self.signal.fetch_xor(CLOSED, Relaxed);
        }
        if self.has_surplus() != crew.has_surplus() {
            self.surplus.store(crew.has_surplus(), Relaxed);
        }
        if self.overtime() != crew.overtime {
            self.overtime.store(crew.overtime, Relaxed);
        }
        if let Some(monitor) = &self.monitor
            && crew.needs_watching()
        {
            monitor.arm();
        }
        result
    }

    /// Like `update`, for a change that may free a turn.
    fn update_and_notify<R>(&self, change: impl FnOnce(&mut Crew) -> R) -> R {
        let result = self.update(change);
        self.notify_if_work();
        result
    }
}
