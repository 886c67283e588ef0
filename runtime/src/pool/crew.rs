//! Who is doing what at a place. Plain bookkeeping: the pool keeps it under a lock.

use std::mem;
use std::sync::Arc;

use super::Seat;
use crate::os::Probe;
use crate::sync::JoinHandle;
use crate::task::Task;
use crate::worker::Worker;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum State {
    /// No thread has the seat.
    Vacant,
    /// Parked with nothing to do.
    Idle,
    /// Holds a turn: runs tasks, or looks for some.
    Running,
    /// Parked until a finish or a future has ended.
    Waiting(Wait),
    /// Inside `blocking`.
    Blocked,
    /// Seen by the monitor to be blocked in the user's code.
    Stuck,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Wait {
    /// The cap is only passed for tasks that are at least this deep.
    pub(crate) depth: u32,
    /// Through a future, a deep task can depend on a shallow one. That rule may then fail, at
    /// any place.
    pub(crate) involves_future: bool,
    pub(crate) search: Search,
}

/// How well a waiter has looked through the inbox for tasks that it could run.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Search {
    /// It has no use for any.
    Needless,
    Partial,
    /// Through all of it, when it had seen this many [`puts`](super::Inbox::puts).
    Full(u64),
}

/// Why a parked thread was given a turn.
pub(crate) enum Call {
    /// To look for work. It is already counted as searching.
    Search,
    /// To run this task, which a waiter needs and cannot run.
    Rescue(Task),
}

pub(super) struct Member {
    pub(super) seat: Arc<Seat>,
    /// The seat's private side, while no thread has it.
    pub(super) worker: Option<Box<Worker>>,
    state: State,
    /// Whether the thread is a caller from outside, which the cap doesn't count.
    guest: bool,
    /// Whether the thread has been blocked for so long that the place no longer waits for it.
    is_written_off: bool,
    pub(super) call: Option<Call>,
    pub(super) probe: Option<Probe>,
    /// The crew's `changes` when the state was last set.
    pub(super) since: u64,
    /// The same, when the thread last came back from parking or from `blocking`.
    pub(super) awake_since: u64,
}

impl Member {
    pub(super) fn state(&self) -> State {
        self.state
    }

    pub(super) fn wait(&self) -> Option<Wait> {
        match self.state {
            State::Waiting(wait) => Some(wait),
            _ => None,
        }
    }
}

pub(super) struct Crew {
    /// By seat index.
    pub(super) members: Vec<Member>,
    vacant: Vec<usize>,
    pub(super) handles: Vec<JoinHandle<()>>,
    /// The idle seats, most recent last. Calling those first lets the others time out.
    idle: Vec<usize>,
    /// Threads with a turn, guests included.
    pub(super) running: usize,
    /// Pool threads in any state, and those of them that are `Waiting` and written off.
    threads: usize,
    waiting: usize,
    written_off: usize,
    /// Waits that involve a future, those of guests included.
    pub(super) awaiting: usize,
    turns: usize,
    cap: usize,
    /// Extra turns for now, for tasks that were starving in the inbox.
    pub(super) overtime: usize,
    /// Whether the system refused the last thread that was asked for.
    pub(super) refused: bool,
    pub(super) shut_down: bool,
    pub(super) warned_of_cap: bool,
    pub(super) warned_of_refusal: bool,
    /// How many state changes there have been.
    pub(super) changes: u64,
}

impl Crew {
    pub(super) fn new(turns: usize, cap: usize) -> Self {
        Self {
            members: Vec::new(),
            vacant: Vec::new(),
            handles: Vec::new(),
            idle: Vec::new(),
            running: 0,
            threads: 0,
            waiting: 0,
            written_off: 0,
            awaiting: 0,
            turns,
            cap,
            overtime: 0,
            refused: false,
            shut_down: false,
            warned_of_cap: false,
            warned_of_refusal: false,
            changes: 0,
        }
    }

    /// Adds a vacant seat, and returns its index.
    pub(super) fn add_seat(&mut self, worker: Worker) -> usize {
        let index = self.members.len();
        self.members.push(Member {
            seat: Arc::clone(worker.seat()),
            worker: Some(Box::new(worker)),
            state: State::Vacant,
            guest: false,
            is_written_off: false,
            call: None,
            probe: None,
            since: 0,
            awake_since: 0,
        });
        self.vacant.push(index);
        index
    }

    pub(super) fn occupy(&mut self, index: usize, guest: bool, state: State) {
        self.members[index].guest = guest;
        self.set(index, state);
    }

    pub(super) fn vacate(&mut self, worker: Box<Worker>) {
        let index = worker.seat().index;
        self.set(index, State::Vacant);
        self.members[index].worker = Some(worker);
        self.members[index].probe = None;
    }

    pub(super) fn set(&mut self, index: usize, new: State) {
        self.changes += 1;
        let member = &mut self.members[index];
        member.since = self.changes;
        self.written_off -= usize::from(mem::take(&mut member.is_written_off));
        let old = mem::replace(&mut member.state, new);
        if !matches!(old, State::Running | State::Stuck) {
            member.awake_since = self.changes;
        }

        let recount = |total: &mut usize, counts: fn(State) -> bool| {
            *total = *total + usize::from(counts(new)) - usize::from(counts(old));
        };
        recount(&mut self.running, |state| state == State::Running);
        recount(
            &mut self.awaiting,
            |state| matches!(state, State::Waiting(wait) if wait.involves_future),
        );
        if !member.guest {
            recount(&mut self.threads, |state| state != State::Vacant);
            recount(&mut self.waiting, |state| {
                matches!(state, State::Waiting(_))
            });
        }
        for (list, state) in [
            (&mut self.idle, State::Idle),
            (&mut self.vacant, State::Vacant),
        ] {
            if old == state
                && let Some(position) = list.iter().rposition(|&listed| listed == index)
            {
                list.remove(position);
            }
            if new == state {
                list.push(index);
            }
        }
    }

    /// Gives a turn to each waiter that is `chosen`, and unparks it. Returns whether there was any.
    pub(super) fn rouse(&mut self, chosen: impl Fn(Wait) -> bool) -> bool {
        let before = self.changes;
        for index in 0..self.members.len() {
            if self.members[index].wait().is_some_and(&chosen) {
                self.set(index, State::Running);
                self.members[index].seat.unparker.unpark();
            }
        }
        self.changes != before
    }

    pub(super) fn last_vacant(&self) -> Option<usize> {
        self.vacant.last().copied()
    }

    pub(super) fn threads(&self) -> usize {
        self.threads
    }

    pub(super) fn last_idle(&self) -> Option<usize> {
        self.idle.last().copied()
    }

    /// Pool threads that are in use. This is what the cap limits.
    fn engaged(&self) -> usize {
        self.threads - self.idle.len()
    }

    fn limit(&self) -> usize {
        self.turns + self.overtime
    }

    /// Whether queued work should get another thread.
    pub(super) fn has_room(&self) -> bool {
        self.running < self.limit() && self.engaged() < self.cap && !self.shut_down
    }

    /// Whether a thread should stop taking tasks.
    pub(super) fn has_surplus(&self) -> bool {
        self.running > self.limit() || self.engaged() > self.cap
    }

    /// Whether nothing runs, and no thread may be added.
    pub(super) fn is_stalled(&self) -> bool {
        self.running == 0 && self.engaged() >= self.cap
    }

    /// Whether the cap is filled by waits, which may form a cycle.
    pub(super) fn is_jammed(&self) -> bool {
        self.is_stalled() && self.waiting + self.written_off == self.engaged()
    }

    /// Stops counting on the blocked threads to resume, if they are fewer than the waiting ones:
    /// a logger that sleeps in a task doesn't make a cycle any less of one. Returns whether that
    /// has jammed the place.
    pub(super) fn write_off_blocked(&mut self) -> bool {
        if self.is_jammed() || self.waiting * 2 <= self.engaged() {
            return false;
        }
        for member in self.members.iter_mut().filter(|member| !member.guest) {
            member.is_written_off = matches!(member.state, State::Blocked | State::Stuck);
        }
        self.written_off = self.engaged() - self.waiting;
        true
    }

    /// Whether the cap is filled with the help of the user's own blocking, or of futures. A place
    /// can be jammed and choked at once.
    pub(super) fn is_choked(&self) -> bool {
        self.is_stalled() && (self.waiting < self.engaged() || self.awaiting > 0)
    }

    /// Whether a new task can do nothing but wait in its queue.
    pub(super) fn is_closed(&self) -> bool {
        let can_call = !self.refused || !self.idle.is_empty();
        !(can_call && (self.has_room() || self.is_jammed()))
    }

    /// Whether blocking could strand a task here, or a wait for a future could do so anywhere.
    pub(super) fn needs_watching(&self) -> bool {
        self.is_closed() || self.is_choked() || self.awaiting > 0
    }

    /// The seat and depth of the pool thread that waits deepest.
    pub(super) fn deepest_waiter(&self) -> Option<(usize, u32)> {
        let pool = self.members.iter().filter(|member| !member.guest);
        pool.filter_map(|member| Some((member.seat.index, member.wait()?.depth)))
            .max_by_key(|&(_, depth)| depth)
    }

    /// Makes room for one thread more than are in use now, whatever those go on to do.
    pub(super) fn widen(&mut self) {
        self.turns = self.turns.max(self.engaged() + 1);
        self.cap = self.cap.max(self.turns);
    }
}
