//! One pool of threads, and the tasks that it runs.
//!
//! | Module | Job |
//! |---|---|
//! | [`task`] | Erased closures, their memory, and the groups that count them |
//! | [`deque`] | A thread's queue, which is private until another thread asks |
//! | [`inbox`] | The pool's queue, for tasks that no deque can keep |
//! | [`limit`] | The tasks that a finish's limit holds back |
//! | [`queue`] | Tasks in order, of which any can be taken by its address |
//! | [`worker`] | A thread's own side: spawning, waiting and looking for work |
//! | [`pool`] | Which threads run, sleep or are added |
//! | [`monitor`] | All that depends on time |
//!
//! What lies above is reached through [`Host`], and never by a task that its own thread runs.

pub(crate) mod deque;
mod inbox;
mod limit;
#[cfg(all(test, loom))]
mod models;
pub(crate) mod monitor;
mod pool;
mod queue;
pub(crate) mod task;
mod tuning;
mod worker;

pub(crate) use limit::{Limit, Trade};
pub(crate) use monitor::Monitor;
pub(crate) use pool::Pool;
pub(crate) use task::{Arena, Count, Fate, Group, Header, Kind, Rules, Task, TaskId};
#[cfg(any(loom, shuttle))]
pub(crate) use tuning::LOOKS_TO_ACT;
pub(crate) use tuning::POLL;
pub(crate) use worker::{Deferred, Fork, Frame, Key, Outcome, Receipt, Worker, current};

use std::any::Any;

use crate::base::place::Place;

/// What owns a set of pools, and brings them work from elsewhere. It outlives their threads.
pub(crate) trait Host: Any + Send + Sync {
    /// # Panics
    ///
    /// If there is no such place.
    fn pool(&self, place: Place) -> &Pool;

    /// The pools that run in this process.
    fn pools(&self) -> Box<dyn Iterator<Item = &Pool> + '_>;

    /// Whether `place` has unread mail, which may hold tasks. Its sender notifies the pool.
    fn has_mail(&self, place: Place) -> bool;

    /// Reads that mail, if there is any, and queues its tasks in the pool's inbox. Returns the
    /// number of letters.
    fn read_mail(&self, place: Place) -> usize;

    /// A thread of `place` promises to read its mail until it calls `stop_listening`.
    fn listen(&self, place: Place);

    fn stop_listening(&self, place: Place);

    /// Fetches mail that cannot wake a thread by itself. Threads with nothing to do call this.
    fn poll(&self);

    /// A thread that may have been the last to `poll` is going to sleep.
    fn stop_polling(&self);

    /// That thread has woken.
    fn resume_polling(&self);

    /// `group`'s finish has been cancelled, which other processes have yet to hear.
    fn cancelled(&self, group: &Group);

    /// Passes on what the limit of `group`'s finish says to another process. It takes no lock of
    /// the place's.
    fn trade(&self, group: &Group, trade: Trade);

    /// Takes over a visit whose tasks have all ended.
    ///
    /// # Safety
    ///
    /// The host made `visit`, and the calling thread took its count to zero.
    unsafe fn end_visit(&self, place: Place, visit: *const Group);
}

#[cfg(test)]
#[cfg(not(any(loom, shuttle)))]
mod tests;
