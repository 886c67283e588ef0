//! A thread's own side of the scheduler: its deque, and the loops that run tasks.

mod batch;
mod receipt;
mod serve;
mod share;
mod wait;

use std::cell::{Cell, RefCell};
use std::ptr;
use std::sync::Arc;
use std::time::{Duration, Instant};

pub(crate) use receipt::Receipt;
pub(crate) use serve::main;
pub(crate) use share::Share;

use crate::pool::{Pool, Seat, State};
use crate::sync::{Deque, Parker};
use crate::task::{Arena, Group, Task, TaskId};
use crate::unwind::Relayed;
use crate::world::{Site, World};

/// How many spawns pass between two checkpoints.
const CHECKPOINT: u32 = 128;

/// How long shared work may go untouched by a place that keeps spawning, before it gets an extra
/// turn. Further turns take much longer, so that a queue of long tasks doesn't get one for each.
fn starvation(extra_turns: usize) -> Duration {
    match extra_turns {
        0 => Duration::from_millis(20),
        _ => Duration::from_secs(1 << (extra_turns - 1).min(16)),
    }
}

/// The private side of a seat. One thread at a time has it: a pool thread, or a caller from
/// outside for the length of its outermost finish.
pub(crate) struct Worker {
    /// Tasks of the innermost finish are on top, as those of an outer one go to the inbox.
    deque: Deque<Task>,
    pub(crate) arena: Arena,
    /// The group of the innermost running task or finish body. Null between tasks, and inside
    /// `blocking`, so that a thread without a turn never pushes.
    current: Cell<*const Group>,
    /// Below this address the thread leaves its tasks to others.
    stack_floor: Cell<usize>,
    until_checkpoint: Cell<u32>,
    /// Whether the thread is inside a future of a finish further out than its waiter's.
    is_on_detour: Cell<bool>,
    /// The depth of the running task for which the thread may have passed the cap, or zero.
    rescue_depth: Cell<u32>,
    seat: Arc<Seat>,
    /// Both outlive the worker's use: a pool thread owns its world, and a caller borrows it.
    world: *const World,
    site: *const Site,
    parker: Parker,
    /// A copy of the place's seats, and the one that the last theft was from.
    victims: RefCell<Arc<[Arc<Seat>]>>,
    last_victim: Cell<usize>,
    /// The last batch from the inbox. What is left of it is at the bottom of the deque.
    batch: RefCell<Vec<TaskId>>,
    /// When a thread that took a batch of tasks may look for the next.
    next_batch: Cell<Option<Instant>>,
    /// The inbox's count of takes when shared work was first seen waiting, and the time.
    starving_since: Cell<Option<(usize, Instant)>>,
    pub(crate) relayed: Cell<Option<Box<Relayed>>>,
}

// SAFETY: a worker changes threads only between uses, when `current` is null. The arena's
// chunks belong to no thread, and the world and the site are `Sync`.
unsafe impl Send for Worker {}

impl Worker {
    /// Adds a seat to `pool`, which is a part of `world`.
    pub(crate) fn new(world: *const World, pool: &Pool) -> Self {
        // SAFETY: a pool is only used through its world, which is therefore built and alive.
        let site = unsafe { &*world }.site(pool.place);
        let (deque, parker) = (Deque::new_lifo(), Parker::new());
        Self {
            seat: pool.seats.add(deque.stealer(), parker.unparker()),
            deque,
            arena: Arena::new(),
            current: Cell::new(ptr::null()),
            stack_floor: Cell::new(0),
            until_checkpoint: Cell::new(CHECKPOINT),
            is_on_detour: Cell::new(false),
            rescue_depth: Cell::new(0),
            world,
            site,
            parker,
            victims: RefCell::new(Arc::new([])),
            last_victim: Cell::new(0),
            batch: RefCell::new(Vec::new()),
            next_batch: Cell::new(None),
            starving_since: Cell::new(None),
            relayed: Cell::new(None),
        }
    }

    #[inline]
    pub(crate) fn world(&self) -> &World {
        // SAFETY: see the field.
        unsafe { &*self.world }
    }

    #[inline]
    pub(crate) fn site(&self) -> &Site {
        // SAFETY: see the field.
        unsafe { &*self.site }
    }

    #[inline]
    pub(crate) fn pool(&self) -> &Pool {
        &self.site().pool
    }

    #[inline]
    pub(crate) fn seat(&self) -> &Arc<Seat> {
        &self.seat
    }

    /// The group of the innermost running task or finish body. It outlives that code.
    #[inline]
    pub(crate) fn current(&self) -> *const Group {
        self.current.get()
    }

    /// How many finishes enclose the running code.
    #[inline]
    pub(crate) fn depth(&self) -> u32 {
        // SAFETY: the current group outlives the code that the worker is running.
        unsafe { self.current().as_ref() }.map_or(0, |group| group.depth)
    }

    #[inline]
    pub(crate) fn set_current(&self, group: *const Group) {
        self.current.set(group);
    }

    pub(crate) fn set_stack_floor(&self, floor: usize) {
        self.stack_floor.set(floor);
    }

    /// Whether the frame that holds `local` has too little stack left to run tasks.
    #[inline]
    pub(crate) fn is_low_on_stack<T>(&self, local: &T) -> bool {
        ptr::from_ref(local).addr() < self.stack_floor.get()
    }

    pub(crate) fn park(&self, deadline: Option<Instant>) -> bool {
        #[cfg(feature = "mpi")]
        if let Some(cluster) = &self.world().cluster {
            cluster.hand_over();
        }
        self.parker.park(deadline)
    }

    /// Frees this thread's turn, as it is about to wait or block.
    pub(crate) fn step_aside(&self, state: State) {
        self.give_batch_back();
        self.pool().step_aside(&self.seat, state);
    }

    /// Queues a task where any thread of the place can steal it.
    #[inline]
    pub(crate) fn push(&self, task: Task) {
        self.deque.push(task);
        self.pool().notify();
        self.count_spawn();
    }

    /// Queues a new task in the inbox.
    #[cold]
    pub(crate) fn submit(&self, task: Task) {
        self.pool().submit(task);
        self.count_spawn();
    }

    /// Follows each spawn, here or elsewhere.
    #[inline]
    pub(crate) fn count_spawn(&self) {
        let left = self.until_checkpoint.get() - 1;
        self.until_checkpoint.set(left);
        if left == 0 {
            self.checkpoint();
        }
    }

    /// Takes the newest task back, if it passes `test`.
    #[inline]
    pub(crate) fn pop_if(&self, test: impl FnOnce(&Task) -> bool) -> Option<Task> {
        let task = self.deque.pop()?;
        if test(&task) {
            return Some(task);
        }
        self.put_back(task);
        None
    }

    /// Whether other workers would find nothing to steal here.
    #[inline]
    pub(crate) fn has_nothing_queued(&self) -> bool {
        self.deque.is_empty()
    }

    #[cold]
    fn put_back(&self, task: Task) {
        self.push(task);
    }

    /// What a thread owes its place even while it stays inside one finish.
    #[cold]
    fn checkpoint(&self) {
        self.until_checkpoint.set(CHECKPOINT);
        if self.current().is_null() {
            // Inside `blocking`, with no turn.
            return;
        }
        let pool = self.pool();
        if self.seat.is_poked() {
            pool.resume(&self.seat);
        }
        self.answer_beggar();
        self.give_batch_back();
        if !pool.has_shared_work() {
            self.starving_since.set(None);
            return;
        }
        // Isolation forbids this thread to run that work, so it may need another.
        let takes = pool.inbox.takes();
        match self.starving_since.get() {
            Some((seen, since)) if seen == takes => {
                let overtime = pool.overtime();
                if since.elapsed() >= starvation(overtime) {
                    pool.extend_overtime(overtime + 1);
                    self.starving_since.set(None);
                }
            }
            _ => self.starving_since.set(Some((takes, Instant::now()))),
        }
    }

    /// Takes the oldest task of another seat.
    fn steal(&self) -> Option<Task> {
        let seats = &self.pool().seats;
        let mut victims = self.victims.borrow_mut();
        if victims.len() != seats.len() {
            *victims = seats.all();
        }
        let (before, after) = victims.split_at(self.last_victim.get());
        after
            .iter()
            .chain(before)
            .filter(|victim| victim.index != self.seat.index && !victim.stealer.is_empty())
            .find_map(|victim| {
                self.last_victim.set(victim.index);
                victim.steal()
            })
    }

    /// Runs `first` and then all that `next` gives, settling with each group as it leaves it.
    #[inline]
    fn run_tasks(&self, first: Task, mut next: impl FnMut() -> Option<Task>) {
        let outer = self.current();
        let mut task = Some(first);
        while let Some(group) = task.as_ref().map(Task::group_ptr) {
            // SAFETY: the task in hand keeps the group alive, and then the credit for it does.
            let share = unsafe { Share::new(self, group, 0) };
            self.set_current(group);
            while let Some(sibling) = task.take_if(|task| task.group_ptr() == group) {
                share.run(sibling);
                task = next();
            }
            self.set_current(outer);
            share.settle();
        }
    }
}
