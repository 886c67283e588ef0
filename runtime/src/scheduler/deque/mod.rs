#![doc = include_str!("README.md")]

mod fence;
mod owner;
mod record;
mod spill;
mod stack;

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use crossbeam_utils::CachePadded;

pub(crate) use fence::Fence;
pub(crate) use owner::Owner;
pub(crate) use record::{MAX_VALUE, Pop, Value};

use super::task::{Arena, Task, TaskId};
use super::tuning::{KEPT_ROOM, MOST_SEARCHED, MOST_SHARED};
use crate::base::sync::{AtomicU64, AtomicUsize, Mutex, MutexGuard};
use owner::Own;
use stack::Stack;

/// The side of a deque that any thread may use.
pub(crate) struct Deque {
    ends: CachePadded<Ends>,
    own: CachePadded<Own>,
    /// A `Status`, written under the lock. Readers that must not miss a task are ordered by the
    /// fences in `Pool::notify` and `Pool::notify_if_work`.
    status: AtomicUsize,
    state: Mutex<State>,
}

/// What the owner touches on every push and pop. All are positions in the stack.
struct Ends {
    /// The end of the newest private task. Only the owner writes it.
    top: AtomicU64,
    /// A copy of the stack's head, which never goes down. Written under the lock.
    head: AtomicU64,
    wire: Tripwire,
    /// The wire of an owner that passes its own fences.
    second_wire: Tripwire,
}

/// Written under the lock. The fences of the module's documentation order the owner's reads.
struct Tripwire {
    /// A push trips if it takes `top` this far. When down, this is the stack's limit.
    limit: AtomicU64,
    /// A pop trips if it takes `top` below this. When down, this is the stack's floor.
    floor: AtomicU64,
}

struct State {
    shared: VecDeque<Task>,
    /// The owner writes a record before it raises `top`.
    stack: Stack,
    wire: Wire,
    owner_fences: bool,
    /// Whether the owner is to keep no task to itself, for good.
    is_public: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Wire {
    Down,
    Raised,
    Seen,
}

/// What a thief can tell without the lock.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Status {
    /// There is no task, and the next push trips.
    Empty = 0,
    /// A task can be taken.
    Stocked = 1,
    /// Nothing is shared, and the owner has not been asked.
    Private = 2,
    /// Nothing is shared, and the owner has yet to answer.
    Asked = 3,
}

impl Tripwire {
    const RAISED: (u64, u64) = (0, u64::MAX);

    fn raised() -> Self {
        Self {
            limit: AtomicU64::new(Self::RAISED.0),
            floor: AtomicU64::new(Self::RAISED.1),
        }
    }

    fn set(&self, (limit, floor): (u64, u64)) {
        self.limit.store(limit, Relaxed);
        self.floor.store(floor, Relaxed);
    }
}

impl Deque {
    /// An empty deque, whose first push trips. `edge` is what `Owner::peek` returns if the newest
    /// record is not at hand, and calls `Owner::refill`.
    pub(crate) fn new(fence: Arc<Fence>, edge: &'static Pop) -> Self {
        let stack = Stack::new(edge);
        Self {
            ends: CachePadded::new(Ends {
                top: AtomicU64::new(0),
                head: AtomicU64::new(0),
                wire: Tripwire::raised(),
                second_wire: Tripwire::raised(),
            }),
            own: CachePadded::new(Own::new(&stack, fence)),
            status: AtomicUsize::new(Status::Empty as usize),
            state: Mutex::new(State {
                shared: VecDeque::new(),
                stack,
                wire: Wire::Seen,
                owner_fences: false,
                is_public: false,
            }),
        }
    }

    #[inline]
    pub(crate) fn status(&self) -> Status {
        match self.status.load(Relaxed) {
            0 => Status::Empty,
            1 => Status::Stocked,
            2 => Status::Private,
            _ => Status::Asked,
        }
    }

    /// Whether there seem to be private tasks. Looking takes a cache line from the owner.
    pub(crate) fn seems_to_hide_tasks(&self) -> bool {
        self.ends.top.load(Relaxed) > self.ends.head.load(Relaxed)
    }

    pub(crate) fn try_lock(&self) -> Option<Locked<'_>> {
        let state = self.state.try_lock()?;
        Some(Locked { deque: self, state })
    }

    pub(crate) fn lock(&self) -> Locked<'_> {
        Locked {
            deque: self,
            state: self.state.lock(),
        }
    }
}

/// A deque under its lock. Dropping this brings its status up to date.
pub(crate) struct Locked<'d> {
    deque: &'d Deque,
    state: MutexGuard<'d, State>,
}

impl Locked<'_> {
    /// Raises the wire, if it is down.
    pub(crate) fn ask(&mut self) {
        if self.state.wire == Wire::Down {
            self.state.wire = Wire::Raised;
            self.live_wire().set(Tripwire::RAISED);
        }
    }

    /// Has the owner share every task from now on, even one that it is popping.
    pub(crate) fn make_public(&mut self) {
        self.state.is_public = true;
        self.ask();
    }

    pub(crate) fn has_task(&self) -> bool {
        !self.state.shared.is_empty() || self.reach() > self.state.stack.head()
    }

    /// Takes the oldest task, if it passes `test`. Asks for more if that leaves none.
    pub(crate) fn steal(
        &mut self,
        test: impl FnOnce(&Task) -> bool,
        arena: &Arena,
    ) -> Option<Task> {
        self.restock(arena);
        let shared = &mut self.state.shared;
        let task = shared.front().is_some_and(test).then(|| shared.pop_front());
        if !self.has_task() {
            self.ask();
        }
        task.flatten()
    }

    /// Takes the task with this address, if it is in reach and near either end, as an awaited task
    /// tends to be.
    pub(crate) fn take_named(&mut self, id: TaskId, arena: &Arena) -> Option<Task> {
        self.share_all(arena);
        let shared = &mut self.state.shared;
        let index = (0..shared.len().min(MOST_SEARCHED).div_ceil(2))
            .flat_map(|step| [shared.len() - 1 - step, step])
            .find(|&index| shared[index].id() == id)?;
        shared.remove(index)
    }

    /// Whether `take_named` leaves some tasks out of its search.
    pub(crate) fn is_long(&self) -> bool {
        self.state.shared.len() > MOST_SEARCHED
    }

    /// Takes every task that is in reach, oldest first.
    pub(crate) fn take_all(&mut self, arena: &Arena) -> impl Iterator<Item = Task> {
        self.share_all(arena);
        self.state.shared.drain(..)
    }

    fn live_wire(&self) -> &Tripwire {
        match self.state.owner_fences {
            true => &self.deque.ends.second_wire,
            false => &self.deque.ends.wire,
        }
    }

    /// The position up to which the owner takes the lock before it pops.
    fn reach(&self) -> u64 {
        let floor = self.state.stack.floor();
        match self.state.wire {
            // A pop that has tripped can leave `top` below the floor until it has the lock.
            // Ordering: pairs with the owner's stores, which release its records.
            Wire::Seen => self.deque.ends.top.load(Acquire).max(floor),
            Wire::Down | Wire::Raised => floor,
        }
    }

    /// Shares the older half of the tasks in reach, if none is shared.
    fn restock(&mut self, arena: &Arena) {
        if self.state.shared.is_empty() {
            let head = self.state.stack.head();
            let half = (self.reach() - head).div_ceil(2);
            self.share(head + half, MOST_SHARED, arena);
        }
    }

    fn share_all(&mut self, arena: &Arena) {
        self.share(self.reach(), usize::MAX, arena);
    }

    /// Shares up to `most` tasks that start before `end`, which is in reach, and has their groups
    /// count them.
    fn share(&mut self, end: u64, most: usize, arena: &Arena) {
        let State { shared, stack, .. } = &mut *self.state;
        if stack.head() >= end {
            return;
        }
        // The tasks from here on are siblings that have not been counted.
        let mut run = shared.len();
        let count_run = |shared: &VecDeque<Task>, run: usize| {
            shared[run].group().count.add((shared.len() - run) as u64);
        };
        let full = most.saturating_add(shared.len());
        while stack.head() < end && shared.len() < full {
            // SAFETY: a record starts at the head, and is in reach.
            let task = unsafe { stack.share_oldest(arena) };
            if shared
                .get(run)
                .is_some_and(|first| first.group_ptr() != task.group_ptr())
            {
                count_run(shared, run);
                run = shared.len();
            }
            shared.push_back(task);
        }
        count_run(shared, run);
        // Ordering: pairs with `Owner::has_private`, whose caller goes on to read the counts.
        self.deque.ends.head.store(stack.head(), Release);
    }
}

impl Drop for Locked<'_> {
    fn drop(&mut self) {
        if self.state.shared.is_empty() && self.state.shared.capacity() > 2 * KEPT_ROOM {
            self.state.shared = VecDeque::new();
        }
        let status = match self.state.wire {
            _ if self.has_task() => Status::Stocked,
            Wire::Down => Status::Private,
            Wire::Raised => Status::Asked,
            Wire::Seen => Status::Empty,
        };
        if status != self.deque.status() {
            self.deque.status.store(status as usize, Relaxed);
        }
    }
}

#[cfg(test)]
#[cfg(not(any(loom, shuttle)))]
mod tests;
