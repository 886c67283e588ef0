//! A pool's own queue: tasks from other places, and tasks that no deque can keep.

use std::collections::BTreeMap;
use std::mem;
use std::ops::Bound::{Excluded, Unbounded};
use std::sync::atomic::Ordering::Relaxed;

use super::queue::Queue;
use super::task::{Lane, Task, TaskId};
use super::tuning::{KEPT_ROOM, ROUND_PERIOD};
use crate::base::sync::{AtomicBool, Mutex};

/// Tasks by finish, first in first out within each. They leave one at a time.
pub(crate) struct Inbox {
    queues: Mutex<Queues>,
    /// Whether any task is queued. Written under the lock. Readers that must not miss a task
    /// are ordered by the fences in `Pool::notify` and `Pool::notify_if_work`.
    filled: AtomicBool,
}

#[derive(Default)]
struct Queues {
    /// None of these is empty.
    lanes: BTreeMap<Lane, Queue>,
    spare: Queue,
    /// The lane that the round last served.
    cursor: Lane,
    /// How often a task was taken with no other passed over for good.
    served: usize,
}

/// Which tasks a thread has a use for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Want {
    Any,
    /// Those that the finish of this lane waits for.
    Under(Lane),
    /// Those of this very lane.
    Of(Lane),
    /// The one of this lane that has this address.
    Named(Lane, TaskId),
    /// The deepest, if it is at least this deep.
    Deepest(u32),
}

impl Inbox {
    pub(crate) fn new() -> Self {
        Self {
            queues: Mutex::new(Queues::default()),
            filled: AtomicBool::new(false),
        }
    }

    #[inline]
    pub(crate) fn is_empty(&self) -> bool {
        !self.filled.load(Relaxed)
    }

    /// Stays the same for as long as the queued tasks may be starving.
    pub(crate) fn served(&self) -> usize {
        self.queues.lock().served
    }

    /// Queues tasks that their groups count. The caller then notifies the pool.
    pub(crate) fn extend(&self, tasks: impl IntoIterator<Item = Task>) {
        let Queues { lanes, spare, .. } = &mut *self.queues.lock();
        let mut tasks = tasks.into_iter().peekable();
        while let Some(task) = tasks.next() {
            let group = task.group_ptr();
            let queue = lanes.entry(task.group().lane());
            let queue = queue.or_insert_with(|| mem::take(spare));
            queue.push(task);
            while let Some(task) = tasks.next_if(|task| task.group_ptr() == group) {
                queue.push(task);
            }
        }
        self.filled.store(!lanes.is_empty(), Relaxed);
    }

    pub(crate) fn has(&self, want: Want) -> bool {
        !self.is_empty() && self.queues.lock().find(want).is_some()
    }

    #[inline]
    pub(crate) fn take(&self, want: Want) -> Option<Task> {
        (!self.is_empty()).then(|| self.take_locked(want))?
    }

    fn take_locked(&self, want: Want) -> Option<Task> {
        let mut queues = self.queues.lock();
        let Queues { lanes, served, .. } = &mut *queues;
        // The usual case, which needs no search: a lone lane that stays.
        if lanes.len() == 1
            && let Some(queue) = lanes.values_mut().next()
            && queue.has_several()
            && queue.front().is_some_and(|task| want.covers(task))
        {
            *served = served.wrapping_add(1);
            return queue.pop();
        }
        let lane = queues.find(want)?;
        if want == Want::Any && queues.is_round() {
            queues.cursor = lane;
        }
        let is_next = |queue: &Queue| queue.front().is_some_and(|task| want.covers(task));
        if want == Want::Any || (queues.lanes.len() == 1 && queues.lanes.values().all(is_next)) {
            queues.served = queues.served.wrapping_add(1);
        }
        let queue = queues.lanes.get_mut(&lane)?;
        let task = match want {
            Want::Named(_, id) => queue.remove(id),
            _ => queue.pop(),
        };
        if queue.is_empty() {
            let emptied = queues.lanes.remove(&lane)?;
            if emptied.capacity() <= KEPT_ROOM {
                queues.spare = emptied;
            }
            self.filled.store(!queues.lanes.is_empty(), Relaxed);
        }
        task
    }
}

impl Queues {
    /// Deep tasks are what threads are waiting for, so they go first. But some takes go round the
    /// lanes, so that none starves.
    fn is_round(&self) -> bool {
        self.served.is_multiple_of(ROUND_PERIOD)
    }

    /// The lane of the task to take.
    fn find(&mut self, want: Want) -> Option<Lane> {
        let from = |depth| self.lanes.range(Lane { depth, root: 0 }..);
        let (&lane, _) = match want {
            Want::Any if self.is_round() => {
                let later = self.lanes.range((Excluded(self.cursor), Unbounded));
                later.chain(&self.lanes).next()?
            }
            Want::Any => self.lanes.last_key_value()?,
            Want::Deepest(depth) => from(depth).next_back()?,
            Want::Under(root) => from(root.depth)
                .find(|(_, tasks)| tasks.front().is_some_and(|task| want.covers(task)))?,
            Want::Of(lane) => self.lanes.get_key_value(&lane)?,
            Want::Named(lane, id) => {
                return self.lanes.get_mut(&lane)?.contains(id).then_some(lane);
            }
        };
        Some(lane)
    }
}

impl Want {
    /// Whether a task that is in a deque will do.
    #[inline]
    pub(crate) fn covers(self, task: &Task) -> bool {
        match self {
            Self::Any => true,
            Self::Under(root) => task.group().is_under(root),
            Self::Of(lane) => task.group().lane() == lane,
            Self::Named(_, id) => task.id() == id,
            Self::Deepest(depth) => task.group().depth() >= depth,
        }
    }
}
