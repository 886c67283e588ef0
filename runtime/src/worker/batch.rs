//! Moving tiny tasks between threads in bulk.
//!
//! Each look at a queue takes a cache line from the thread that fills it, which costs more than
//! a tiny task is worth. So a consumer takes batches, and doesn't come back too soon. If it still
//! outruns its stealing, it asks the producer to hand tasks over, which costs neither a miss.
//!
//! A task in a batch from the inbox has left the queue that fairness watches. So a thread gives
//! the rest of its batch back once it spawns much, or loses its turn. If it does neither for long, the
//! monitor takes it.

use std::iter;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use super::Worker;
use crate::pool::Siblings;
use crate::sync::Spin;
use crate::task::{Task, TaskId};

/// How many tasks are stolen at once from a deque that has `LONG_DEQUE` or more.
const STEAL_BATCH: usize = 32;
const LONG_DEQUE: usize = 128;
/// The least time for each task of a batch, if that has `MIN_PACED_BATCH` or more.
const PACE: Duration = Duration::from_nanos(200);
const MIN_PACED_BATCH: usize = 4;
/// The most tasks that are handed over at once.
const MAX_HANDOUT: usize = 16 << 10;

impl Worker {
    /// Takes from the inbox. Siblings come along only into an empty deque, and bury nothing.
    pub(super) fn take_shared(
        &self,
        take: impl FnOnce(Siblings<'_>) -> Option<Task>,
    ) -> Option<Task> {
        if !self.deque.is_empty() {
            return take(None);
        }
        let mut batch = self.batch.borrow_mut();
        self.forget(&mut batch);
        let task = take(Some(&mut |sibling| {
            batch.push(sibling.id());
            self.deque.push(sibling);
        }))?;
        if !batch.is_empty() {
            self.seat.batch_age.store(1, Relaxed);
            self.pool().notify();
        }
        Some(task)
    }

    /// Returns what is left of the last batch to the inbox.
    pub(crate) fn give_batch_back(&self) {
        let mut batch = self.batch.borrow_mut();
        if batch.is_empty() {
            return;
        }
        // A deque cannot be peeked at, so all that was spawned since comes out too.
        let mut tasks = Vec::from_iter(iter::from_fn(|| self.deque.pop()));
        let above = tasks.iter().rposition(|task| !batch.contains(&task.id()));
        let rest = tasks.split_off(above.map_or(0, |last| last + 1));
        self.forget(&mut batch);
        self.pool().inbox.give_back(rest);
        tasks.into_iter().rev().for_each(|own| self.deque.push(own));
        self.pool().notify_if_work();
    }

    fn forget(&self, batch: &mut Vec<TaskId>) {
        if !batch.is_empty() {
            batch.clear();
            self.seat.batch_age.store(0, Relaxed);
        }
    }

    /// Steals a task, and some more with it if its deque is long.
    pub(super) fn steal_some(&self) -> Option<Task> {
        let task = self.steal()?;
        let victim = &self.victims.borrow()[self.last_victim.get()];
        if victim.stealer.len() >= LONG_DEQUE {
            let batch = iter::from_fn(|| victim.steal()).take(STEAL_BATCH);
            batch.for_each(|task| self.deque.push(task));
            self.set_pace();
        }
        Some(task)
    }

    /// Notes the batch that has just filled this thread's deque.
    pub(super) fn set_pace(&self) {
        let batch = self.deque.len();
        if batch >= MIN_PACED_BATCH {
            self.next_batch
                .set(Some(Instant::now() + PACE * batch as u32));
        }
    }

    /// Follows a batch that has run out: lets its producer get ahead, if it was quick.
    pub(super) fn keep_pace(&self) {
        let Some(due) = self.next_batch.take() else {
            return;
        };
        let is_early = || self.pool().inbox.is_empty() && Instant::now() < due;
        if !is_early() {
            return;
        }
        if let Some(victim) = self.victims.borrow().get(self.last_victim.get())
            && victim.stealer.len() >= LONG_DEQUE
        {
            victim.begged.store(true, Relaxed);
        }
        // It yields, as the producer may be waiting for this CPU.
        let mut spin = Spin::new(PACE * STEAL_BATCH as u32);
        while spin.pause() && is_early() {}
    }

    /// Moves the current group's newest tasks to the inbox, if a thief has asked for some.
    pub(super) fn answer_beggar(&self) {
        if !self.seat.begged.load(Relaxed) {
            return;
        }
        self.seat.begged.store(false, Relaxed);
        let count = self.deque.len().saturating_sub(LONG_DEQUE).min(MAX_HANDOUT);
        let mut handout = Vec::with_capacity(count);
        handout.extend(
            iter::from_fn(|| self.pop_if(|task| task.group_ptr() == self.current())).take(count),
        );
        self.pool().submit_all(handout.into_iter().rev());
    }
}
