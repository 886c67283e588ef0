//! A place's shared queue: tasks from other places, and tasks that no deque can keep.

use std::collections::{BTreeMap, VecDeque};
use std::ops::Bound::{Excluded, Unbounded};
use std::sync::atomic::Ordering::Relaxed;

use crate::sync::{AtomicBool, AtomicUsize, Mutex};
use crate::task::{Group, Task, TaskId};

/// The most tasks that a worker takes at once.
const BATCH: usize = 32;
/// The largest empty queue that is kept for reuse.
const SPARE_CAPACITY: usize = 1024;

/// Receives the tasks that come along with one that is taken, newest first.
pub(crate) type Siblings<'a> = Option<&'a mut dyn FnMut(Task)>;

/// Tasks by depth, first in first out within each.
///
/// Deep tasks are what threads are waiting for, so they go first. Every fourth take goes round
/// the depths instead, so that none starves.
pub(crate) struct Inbox {
    queues: Mutex<Queues>,
    /// Whether any task is queued. Written under the lock. Readers that must not miss a task
    /// are ordered by the fences in `Pool::notify` and `Pool::notify_if_work`.
    filled: AtomicBool,
    /// How often a task was taken in its turn. Written under the lock, and read only as a hint.
    takes: AtomicUsize,
}

/// Whether a taker would have had any task, or may pass over some for ever.
#[derive(PartialEq)]
enum Pick {
    InTurn,
    Filtered,
}

#[derive(Default)]
struct Queues {
    /// None of these is empty.
    by_depth: BTreeMap<u32, VecDeque<Task>>,
    spare: VecDeque<Task>,
    /// The depth that the round last served.
    cursor: u32,
    puts: u64,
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

    /// How often tasks have been queued. A search that starts after this call sees all of those.
    pub(crate) fn puts(&self) -> u64 {
        self.queues.lock().puts
    }

    /// Queues tasks. The caller then notifies the pool.
    pub(crate) fn extend(&self, tasks: impl IntoIterator<Item = Task>) {
        let mut queues = self.queues.lock();
        queues.puts += 1;
        let Queues {
            by_depth, spare, ..
        } = &mut *queues;
        let mut tasks = tasks.into_iter().peekable();
        while let Some(task) = tasks.next() {
            let group = task.group_ptr();
            let queue = by_depth
                .entry(task.group().depth)
                .or_insert_with(|| std::mem::take(spare));
            queue.push_back(task);
            while let Some(sibling) = tasks.next_if(|task| task.group_ptr() == group) {
                queue.push_back(sibling);
            }
        }
        self.filled.store(!by_depth.is_empty(), Relaxed);
    }

    /// Queues tasks again, ahead of the others and in this order. The caller then notifies the pool.
    pub(crate) fn give_back(&self, tasks: Vec<Task>) {
        let mut queues = self.queues.lock();
        queues.puts += 1;
        for task in tasks.into_iter().rev() {
            let queue = queues.by_depth.entry(task.group().depth).or_default();
            queue.push_front(task);
        }
        self.filled.store(!queues.by_depth.is_empty(), Relaxed);
    }

    /// Takes the task whose turn it is.
    pub(crate) fn take_any(&self, siblings: Siblings<'_>) -> Option<Task> {
        self.take(Pick::InTurn, siblings, |queues| {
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
        siblings: Siblings<'_>,
    ) -> Option<Task> {
        self.take(Pick::Filtered, siblings, |queues| {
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

    /// Takes the task of this depth that has this address.
    pub(crate) fn take_named(&self, id: TaskId, depth: u32) -> Option<Task> {
        self.take(Pick::Filtered, None, |queues| {
            let queue = queues.by_depth.get(&depth)?;
            // From both ends, as an awaited task tends to be among the newest or the oldest.
            (0..queue.len().div_ceil(2))
                .flat_map(|step| [queue.len() - 1 - step, step])
                .find(|&index| queue[index].id() == id)
                .map(|index| (depth, index))
        })
    }

    /// Takes the deepest task, if it is at least `depth` deep.
    pub(super) fn take_deepest(&self, depth: u32) -> Option<Task> {
        self.take(Pick::Filtered, None, |queues| {
            let (&deepest, _) = queues.by_depth.range(depth..).next_back()?;
            Some((deepest, 0))
        })
    }

    /// Takes the task at the depth and index that `choose` gives.
    fn take(
        &self,
        pick: Pick,
        siblings: Siblings<'_>,
        choose: impl FnOnce(&mut Queues) -> Option<(u32, usize)>,
    ) -> Option<Task> {
        if self.is_empty() {
            return None;
        }
        let mut queues = self.queues.lock();
        let (depth, index) = choose(&mut queues)?;
        if pick == Pick::InTurn || (index == 0 && queues.by_depth.len() == 1) {
            self.takes.store(self.takes().wrapping_add(1), Relaxed);
        }
        let queue = queues.by_depth.get_mut(&depth)?;
        let task = queue.remove(index)?;
        if let Some(receive) = siblings
            && index < queue.len()
            && !task.group().keeps_order()
        {
            let run = queue.range(index..).take(BATCH - 1);
            let run = run
                .take_while(|next| next.group_ptr() == task.group_ptr())
                .count();
            queue.drain(index..index + run).rev().for_each(receive);
        }
        if queue.is_empty() {
            let emptied = queues.by_depth.remove(&depth).unwrap_or_default();
            if emptied.capacity() <= SPARE_CAPACITY {
                queues.spare = emptied;
            }
            self.filled.store(!queues.by_depth.is_empty(), Relaxed);
        }
        Some(task)
    }
}
