//! A place's shared queue: tasks from other places, and tasks that no deque can keep.

use std::collections::btree_map::Entry;
use std::collections::{BTreeMap, VecDeque};
use std::mem;
use std::ops::Bound::{Excluded, Unbounded};
use std::sync::atomic::Ordering::Relaxed;

use crate::sync::{AtomicBool, AtomicUsize, Deque, Mutex};
use crate::task::{Group, Task, TaskId};

/// The most tasks that a worker takes at once.
const BATCH: usize = 32;
/// The largest empty queue that is kept for reuse.
const SPARE_CAPACITY: usize = 1024;
/// The depth at which wanted tasks are queued.
const FOREMOST: u32 = u32::MAX;

/// Tasks by depth, first in first out within each.
///
/// Deep tasks are what threads are waiting for, so they go first. Every fourth take goes round
/// the depths instead, so that none starves.
pub(crate) struct Inbox {
    queues: Mutex<Queues>,
    /// Whether any task is queued. Written under the lock. Readers that must not miss a task
    /// are ordered by the fences in `Pool::notify` and `Pool::notify_if_work`.
    filled: AtomicBool,
    /// How often tasks were taken. Written under the lock, and read only as a hint.
    takes: AtomicUsize,
}

#[derive(Default)]
struct Queues {
    /// None of these is empty.
    by_depth: BTreeMap<u32, VecDeque<Task>>,
    spare: VecDeque<Task>,
    /// The depth that the round last served.
    cursor: u32,
    /// How many threads want each task. More than one may, if an address has been reused.
    wanted: BTreeMap<TaskId, usize>,
}

impl Queues {
    fn at_depth(&mut self, depth: u32) -> &mut VecDeque<Task> {
        let queue = self.by_depth.entry(depth);
        queue.or_insert_with(|| mem::take(&mut self.spare))
    }

    fn remove_if_empty(&mut self, depth: u32) {
        if let Entry::Occupied(queue) = self.by_depth.entry(depth)
            && queue.get().is_empty()
        {
            let emptied = queue.remove();
            if emptied.capacity() <= SPARE_CAPACITY {
                self.spare = emptied;
            }
        }
    }

    /// Looks from both ends, as an awaited task tends to be among the newest or the oldest.
    fn position(&self, id: TaskId, depth: u32) -> Option<usize> {
        let queue = self.by_depth.get(&depth)?;
        (0..queue.len().div_ceil(2))
            .flat_map(|step| [queue.len() - 1 - step, step])
            .find(|&index| queue[index].id() == id)
    }
}

/// Marks a task as one that a parked thread waits for, until it is dropped.
pub(crate) struct Wanted<'i>(&'i Inbox, TaskId);

impl Drop for Wanted<'_> {
    fn drop(&mut self) {
        if let Entry::Occupied(mut waiters) = self.0.queues.lock().wanted.entry(self.1) {
            *waiters.get_mut() -= 1;
            if *waiters.get() == 0 {
                waiters.remove();
            }
        }
    }
}

impl Inbox {
    pub(super) fn new() -> Self {
        Self {
            queues: Mutex::new(Queues::default()),
            filled: AtomicBool::new(false),
            takes: AtomicUsize::new(0),
        }
    }

    #[inline]
    pub(crate) fn is_empty(&self) -> bool {
        !self.filled.load(Relaxed)
    }

    pub(crate) fn takes(&self) -> usize {
        self.takes.load(Relaxed)
    }

    /// Queues tasks. The caller then notifies the pool.
    pub(crate) fn extend(&self, tasks: impl IntoIterator<Item = Task>) {
        let mut queues = self.queues.lock();
        let in_runs = queues.wanted.is_empty();
        let mut tasks = tasks.into_iter().peekable();
        while let Some(task) = tasks.next() {
            let group = task.group_ptr();
            let depth = if queues.wanted.contains_key(&task.id()) {
                FOREMOST
            } else {
                task.group().depth
            };
            let queue = queues.at_depth(depth);
            queue.push_back(task);
            while let Some(sibling) = tasks.next_if(|task| in_runs && task.group_ptr() == group) {
                queue.push_back(sibling);
            }
        }
        self.filled.store(!queues.by_depth.is_empty(), Relaxed);
    }

    /// Marks a task of this depth, which need not be here. The caller then notifies the pool.
    pub(super) fn want(&self, id: TaskId, depth: u32) -> Wanted<'_> {
        let mut queues = self.queues.lock();
        *queues.wanted.entry(id).or_default() += 1;
        if let Some(index) = queues.position(id, depth) {
            let task = queues.at_depth(depth).remove(index);
            queues.remove_if_empty(depth);
            queues.at_depth(FOREMOST).extend(task);
        }
        Wanted(self, id)
    }

    /// Takes the task whose turn it is. Siblings that follow it move to `siblings`, if given.
    pub(crate) fn take_any(&self, siblings: Option<&Deque<Task>>) -> Option<Task> {
        self.take(siblings, |queues| {
            let (&deepest, _) = queues.by_depth.last_key_value()?;
            if !self.takes().is_multiple_of(4) {
                return Some((deepest, 0));
            }
            let later = queues.by_depth.range((Excluded(queues.cursor), Unbounded));
            queues.cursor = *later.chain(&queues.by_depth).next()?.0;
            Some((queues.cursor, 0))
        })
    }

    /// Takes a task that `root` waits for, if one is among the first `reach` looked at.
    pub(crate) fn take_under(
        &self,
        root: &Group,
        reach: usize,
        siblings: &Deque<Task>,
    ) -> Option<Task> {
        self.take(Some(siblings), |queues| {
            queues
                .by_depth
                .range(root.depth..)
                .flat_map(|(&depth, queue)| {
                    queue.iter().enumerate().map(move |entry| (depth, entry))
                })
                .take(reach)
                .find(|(_, (_, task))| task.group().is_under(root))
                .map(|(depth, (index, _))| (depth, index))
        })
    }

    /// Takes the task that has this address, if it is of this depth or wanted.
    pub(crate) fn take_named(&self, id: TaskId, depth: u32) -> Option<Task> {
        self.take(None, |queues| {
            [FOREMOST, depth]
                .into_iter()
                .find_map(|depth| Some((depth, queues.position(id, depth)?)))
        })
    }

    /// Takes the deepest task, if it is at least `depth` deep.
    pub(super) fn take_deepest(&self, depth: u32) -> Option<Task> {
        self.take(None, |queues| {
            let (&deepest, _) = queues.by_depth.range(depth..).next_back()?;
            Some((deepest, 0))
        })
    }

    /// Takes the task at the depth and index that `choose` gives.
    fn take(
        &self,
        siblings: Option<&Deque<Task>>,
        choose: impl FnOnce(&mut Queues) -> Option<(u32, usize)>,
    ) -> Option<Task> {
        if self.is_empty() {
            return None;
        }
        let mut queues = self.queues.lock();
        let (depth, index) = choose(&mut queues)?;
        let queue = queues.by_depth.get_mut(&depth)?;
        let task = queue.remove(index)?;
        if let Some(deque) = siblings {
            let run = queue.range(index..).take(BATCH - 1);
            let run = run
                .take_while(|next| next.group_ptr() == task.group_ptr())
                .count();
            // Reversed, so that the deque's owner pops them oldest first.
            queue
                .drain(index..index + run)
                .rev()
                .for_each(|sibling| deque.push(sibling));
        }
        if queue.is_empty() {
            queues.remove_if_empty(depth);
            self.filled.store(!queues.by_depth.is_empty(), Relaxed);
        }
        self.takes.store(self.takes().wrapping_add(1), Relaxed);
        Some(task)
    }
}
