//! The tasks that a finish's limit holds back, at all places.
//!
//! They wait in a *line* for each place, counted by their groups like any shared task. What a pool
//! queues is a *ticket*, and the thread that takes one starts the line's tasks for as long as it gets
//! a *permit*. So a permit is never kept for a place that is busy with other work.
//!
//! A line with tasks has a ticket queued, or is listed as waiting for one. Each step that leaves a
//! permit free sends tickets down that list, as far as the first place with a free turn. It is
//! followed by another step, when such a ticket is taken.
//!
//! # Other processes
//!
//! All the permits belong to the finish's home. Any other process has a limit that starts with none.
//! It [asks](Trade) for one as each task enters its line, and gives it back when the task ends, or
//! at once if no task needs it by then. At the home, the line of such a place only counts.

use std::collections::{BTreeMap, VecDeque};
use std::mem;

use smallvec::SmallVec;

use super::pool::Pool;
use super::queue::Queue;
use super::task::{Group, Task, TaskId};
use super::tuning::INBOX_PERIOD;
use crate::base::place::Place;
use crate::base::sync::{Mutex, Unparker};

pub(crate) struct Limit(Mutex<State>);

struct State {
    permits: usize,
    is_lifted: bool,
    /// Whether the permits are on loan from another process.
    is_borrower: bool,
    /// The tasks that have a permit.
    running: usize,
    /// Those that are in a line, or on their way to one.
    queued: usize,
    lines: BTreeMap<Place, Line>,
    /// The places whose lines are waiting for a ticket.
    waiting: VecDeque<Place>,
    /// The tasks on their way, and whether each has been lent a permit.
    travelling: BTreeMap<TaskId, bool>,
    /// The finish's body, while its spawn waits.
    body: Option<Unparker>,
}

#[derive(Default)]
struct Line {
    in_order: Queue,
    /// These go newest first, as in a deque, so that a tree of tasks is never queued whole.
    others: Vec<Task>,
    takes: u32,
    running: usize,
    /// Whether the line has a ticket, or is waiting for one.
    is_called: bool,
    /// In another process: the tasks that were sent there from here, and have yet to ask for a permit.
    sent: usize,
    /// And the tasks there that have asked.
    asking: usize,
}

/// What the processes of one finish tell each other of its permits.
#[derive(Clone, Copy)]
pub(crate) enum Trade {
    /// To the home.
    Ask,
    /// From the home.
    Grant(Place),
    /// To the home.
    GiveBack,
}

/// When a task is to start.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Order {
    /// After those that were queued this way before it.
    Oldest,
    Any,
}

/// What a thread is to do after a step.
#[must_use]
pub(super) struct Step {
    /// Run this, with a permit.
    pub(super) task: Option<Task>,
    pub(super) tickets: Tickets,
}

#[derive(Default)]
#[must_use]
pub(super) struct Tickets {
    /// Each is to be queued at its place, in its group, which has counted it.
    pub(super) local: SmallVec<[(Place, *const Group); 1]>,
    pub(super) trades: SmallVec<[Trade; 1]>,
}

impl Limit {
    /// That of a finish whose home is in another process.
    pub(crate) fn borrower() -> Self {
        let limit = Self::new(0);
        limit.0.lock().is_borrower = true;
        limit
    }

    pub(crate) fn new(permits: usize) -> Self {
        Self(Mutex::new(State {
            permits,
            is_lifted: false,
            is_borrower: false,
            running: 0,
            queued: 0,
            lines: BTreeMap::new(),
            waiting: VecDeque::new(),
            travelling: BTreeMap::new(),
            body: None,
        }))
    }

    pub(super) fn is_empty(&self) -> bool {
        self.0.lock().queued == 0
    }

    /// Whether the body's spawn is to wait.
    pub(super) fn is_full(&self) -> bool {
        let state = self.0.lock();
        state.queued >= state.permits
    }

    /// Whether the body's wait is over. If not, `body` is unparked when it is.
    pub(super) fn has_drained(&self, body: &Unparker) -> bool {
        let mut state = self.0.lock();
        state.body = (!state.has_drained()).then(|| body.clone());
        state.body.is_none()
    }

    /// Adds a task that was spawned in `pool`, and that its group counts.
    pub(super) fn push(&self, pool: &Pool, task: Task, order: Order) -> Step {
        let mut state = self.0.lock();
        state.queued += 1;
        state.line(pool.place).push(task, order);
        state.step(pool, None).asking(&state)
    }

    /// Counts a task that is being sent to another place, or was deferred until now.
    pub(super) fn send(&self, id: TaskId, has_permit: bool) {
        let mut state = self.0.lock();
        state.queued += 1;
        state.travelling.insert(id, has_permit);
    }

    /// Counts a task that is being sent to another process.
    pub(crate) fn send_abroad(&self, place: Place) {
        let mut state = self.0.lock();
        if !state.is_borrower && !state.is_lifted {
            state.queued += 1;
            state.line(place).sent += 1;
        }
    }

    /// Acts on what the process of `from` has said.
    pub(super) fn trade(&self, pool: &Pool, from: Place, trade: Trade) -> Tickets {
        let mut state = self.0.lock();
        match trade {
            _ if state.is_lifted => {}
            Trade::Ask => {
                let line = state.line(from);
                line.asking += 1;
                match line.sent.checked_sub(1) {
                    Some(sent) => line.sent = sent,
                    None => state.queued += 1,
                }
                state.call(from);
            }
            Trade::Grant(_) => state.permits += 1,
            Trade::GiveBack => {
                state.running -= 1;
                state.line(from).running -= 1;
            }
        }
        state.tickets(pool)
    }

    /// Takes back all that a dead process had, or was waiting for.
    pub(super) fn write_off(&self, pool: &Pool, place: Place) -> Tickets {
        let mut state = self.0.lock();
        state.running -= mem::take(&mut state.line(place).running);
        state.forget_abroad(place);
        state.tickets(pool)
    }

    /// Adds a task that was sent to `pool`, and that its group counts. An error gives the task back,
    /// to be consumed at once: it has been lent a permit, or `is_dropped` and so needs none.
    pub(super) fn arrive(&self, pool: &Pool, task: Task, is_dropped: bool) -> Result<Step, Task> {
        let mut state = self.0.lock();
        if state.travelling.remove(&task.id()) == Some(true) || is_dropped {
            state.count_off(1);
            return Err(task);
        }
        state.line(pool.place).push(task, Order::Oldest);
        let task = state.take(pool.place);
        Ok(state.step(pool, task).asking(&state))
    }

    /// A thread has taken the ticket of `pool`.
    pub(super) fn redeem(&self, pool: &Pool) -> Step {
        let (mut state, place) = (self.0.lock(), pool.place);
        state.line(place).is_called = false;
        let task = state.take(place);
        state.step(pool, task)
    }

    /// A task with a permit has ended in `pool`. Its thread goes on with the next, unless another
    /// place has a free turn and no permit at all.
    pub(super) fn release(&self, pool: &Pool) -> Step {
        let (mut state, place) = (self.0.lock(), pool.place);
        state.running -= 1;
        state.line(place).running -= 1;
        if state.is_borrower && !state.is_lifted {
            state.permits -= 1;
            let task = state.take(place);
            let mut step = state.step(pool, task);
            step.tickets.trades.push(Trade::GiveBack);
            return step;
        }
        let next = state.waiting.front().copied();
        let is_starved = |next| {
            let line = state.line(next);
            let can_start = || line.asking > 0 || (line.any().is_some() && is_open(pool, next));
            next != place && line.running == 0 && can_start()
        };
        if next.is_some_and(is_starved) {
            return state.step(pool, None);
        }
        if next.is_some() {
            state.waiting.rotate_left(1);
        }
        let task = state.take(place);
        state.step(pool, task)
    }

    /// Follows the finish's cancellation. Its tasks are only dropped from now on, which needs no permit.
    pub(super) fn lift(&self, pool: &Pool) -> Tickets {
        let mut state = self.0.lock();
        state.is_lifted = true;
        for place in Vec::from_iter(state.lines.keys().copied()) {
            state.forget_abroad(place);
        }
        state.tickets(pool)
    }

    /// Has a named task go ahead on the permit of a task that waits for it. If it is in its line, it
    /// is returned to be sent again.
    ///
    /// `is_queued` tells whether the address is still that task's.
    pub(super) fn lend(
        &self,
        place: Place,
        id: TaskId,
        is_queued: impl Fn() -> bool,
    ) -> Option<Task> {
        let mut state = self.0.lock();
        if !is_queued() {
            return None;
        }
        let task = state.line(place).in_order.remove(id);
        if task.is_some() || state.travelling.contains_key(&id) {
            state.travelling.insert(id, true);
        }
        task
    }
}

impl State {
    fn line(&mut self, place: Place) -> &mut Line {
        self.lines.entry(place).or_default()
    }

    fn has_permit(&self) -> bool {
        self.running < self.permits || self.is_lifted
    }

    /// At half, so that the body isn't woken for each task.
    fn has_drained(&self) -> bool {
        self.queued <= self.permits / 2
    }

    /// Stops counting the tasks that wait at `place`, if that is in another process.
    fn forget_abroad(&mut self, place: Place) {
        let line = self.line(place);
        let waiting = mem::take(&mut line.sent) + mem::take(&mut line.asking);
        self.count_off(waiting);
    }

    fn count_off(&mut self, tasks: usize) {
        self.queued -= tasks;
        if self.has_drained() {
            self.body.take().inspect(Unparker::unpark);
        }
    }

    /// The next task of `place`, if there is a permit for it.
    fn take(&mut self, place: Place) -> Option<Task> {
        let task = self.has_permit().then(|| self.line(place).pop())??;
        self.start(place);
        Some(task)
    }

    fn start(&mut self, place: Place) {
        self.running += 1;
        self.line(place).running += 1;
        self.count_off(1);
    }

    /// Lists the line of `place` as waiting for a ticket, if it needs one.
    fn call(&mut self, place: Place) {
        let line = self.line(place);
        if (line.any().is_some() || line.asking > 0) && !mem::replace(&mut line.is_called, true) {
            self.waiting.push_back(place);
        }
    }

    /// Ends a step that has changed the line of `pool`.
    fn step(&mut self, pool: &Pool, task: Option<Task>) -> Step {
        self.call(pool.place);
        let tickets = self.tickets(pool);
        Step { task, tickets }
    }

    fn tickets(&mut self, pool: &Pool) -> Tickets {
        let mut tickets = Tickets::default();
        while self.has_permit()
            && let Some(place) = self.waiting.pop_front()
        {
            let line = self.line(place);
            let Some(task) = line.any() else {
                line.is_called = false;
                if line.asking > 0 {
                    line.asking -= 1;
                    self.start(place);
                    self.call(place);
                    tickets.trades.push(Trade::Grant(place));
                }
                continue;
            };
            // The task's own unit keeps the count above zero.
            task.group().count.add(1);
            tickets.local.push((place, task.group_ptr()));
            if is_open(pool, place) {
                break;
            }
        }
        while self.is_borrower && self.permits > self.running + self.line(pool.place).len() {
            self.permits -= 1;
            tickets.trades.push(Trade::GiveBack);
        }
        tickets
    }
}

impl Step {
    /// Ends a step in which a task has entered a line.
    fn asking(mut self, state: &State) -> Self {
        if state.is_borrower && !state.is_lifted {
            self.tickets.trades.push(Trade::Ask);
        }
        self
    }
}

fn is_open(any: &Pool, place: Place) -> bool {
    any.host().pool(place).seems_open()
}

impl Line {
    fn any(&self) -> Option<&Task> {
        self.others.last().or(self.in_order.front())
    }

    fn len(&self) -> usize {
        self.others.len() + self.in_order.len()
    }

    fn push(&mut self, task: Task, order: Order) {
        match order {
            Order::Oldest => self.in_order.push(task),
            Order::Any => self.others.push(task),
        }
    }

    fn pop(&mut self) -> Option<Task> {
        self.takes = self.takes.wrapping_add(1);
        let is_due = self.takes.is_multiple_of(INBOX_PERIOD);
        (is_due.then(|| self.in_order.pop()).flatten())
            .or_else(|| self.others.pop())
            .or_else(|| self.in_order.pop())
    }
}
