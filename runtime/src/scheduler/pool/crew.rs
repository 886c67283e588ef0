//! Who is doing what in a pool. Plain bookkeeping: the pool keeps it under a lock.

use std::collections::BTreeMap;
use std::mem;
use std::sync::Arc;

use crate::base::os::Probe;
use crate::base::sync::JoinHandle;
use crate::scheduler::deque::Status;
use crate::scheduler::inbox::Want;
use crate::scheduler::task::Task;
use crate::scheduler::worker::{Key, Roster, Seat};

#[derive(Clone, Copy, PartialEq, Eq)]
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

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Wait {
    /// The cap is only passed for tasks that are at least this deep.
    pub(crate) depth: u32,
    /// The queued tasks that the waiter has a claim to.
    pub(crate) want: Option<Want>,
    /// Whether it can run those itself.
    pub(crate) has_stack: bool,
}

/// Why an idle thread was given a turn.
pub(crate) enum Call {
    /// To look for work. It is already counted as searching.
    Search,
    /// To run this task, whatever the cap.
    Run(Task),
}

pub(crate) struct Member {
    pub(crate) seat: Arc<Seat>,
    /// While no thread has it.
    pub(super) key: Option<Key>,
    state: State,
    /// Whether the thread is a caller from outside, which the cap doesn't count.
    guest: bool,
    pub(super) call: Option<Call>,
    pub(crate) probe: Option<Probe>,
    /// The crew's `changes` when the state was last set.
    pub(crate) since: u64,
    /// The same, when the thread last came back from parking or from `blocking`.
    pub(crate) awake_since: u64,
}

impl Member {
    pub(crate) fn state(&self) -> State {
        self.state
    }
}

pub(crate) struct Crew {
    /// By seat index.
    members: BTreeMap<usize, Member>,
    vacant: Vec<usize>,
    /// The idle seats, most recent last. Calling those first lets the others time out.
    idle: Vec<usize>,
    pub(super) handles: Vec<JoinHandle<()>>,
    /// Threads with a turn, and those that are `Waiting`, guests included.
    pub(super) running: usize,
    waiting: usize,
    /// Pool threads in any state.
    threads: usize,
    turns: usize,
    cap: usize,
    /// Turns beyond the pool's own, while its inbox starves.
    pub(crate) extra_turns: usize,
    /// Whether the system has refused a thread since the monitor's last look.
    pub(crate) refused: bool,
    pub(super) shut_down: bool,
    pub(super) warned_of_refusal: bool,
    /// How many state changes there have been.
    pub(crate) changes: u64,
}

impl Crew {
    pub(super) fn new(turns: usize, cap: usize) -> Self {
        Self {
            members: BTreeMap::new(),
            vacant: Vec::new(),
            idle: Vec::new(),
            handles: Vec::new(),
            running: 0,
            waiting: 0,
            threads: 0,
            turns,
            cap,
            extra_turns: 0,
            refused: false,
            shut_down: false,
            warned_of_refusal: false,
            changes: 0,
        }
    }

    pub(crate) fn members(&self) -> impl Iterator<Item = &Member> {
        self.members.values()
    }

    pub(crate) fn get(&self, index: usize) -> Option<&Member> {
        self.members.get(&index)
    }

    pub(super) fn member(&mut self, index: usize) -> &mut Member {
        let member = self.members.get_mut(&index);
        member.expect("only a vacant seat is removed")
    }

    pub(super) fn roster(&self) -> Roster {
        self.members()
            .map(|member| Arc::clone(&member.seat))
            .collect()
    }

    /// Adds a vacant seat with the lowest index that is free, and returns that.
    pub(super) fn add_seat(&mut self, make: impl FnOnce(usize) -> Key) -> usize {
        let taken = self.members.keys().zip(0..);
        let index = taken.take_while(|&(&key, index)| key == index).count();
        let key = make(index);
        let member = Member {
            seat: key.share(),
            key: Some(key),
            state: State::Vacant,
            guest: false,
            call: None,
            probe: None,
            since: 0,
            awake_since: 0,
        };
        self.members.insert(index, member);
        self.vacant.push(index);
        index
    }

    /// Whether threads have left more behind than the next callers from outside will need.
    pub(super) fn has_leftovers(&self) -> bool {
        self.vacant.len() > self.turns || self.handles.len() > self.threads
    }

    /// Removes those seats, once their tasks have been stolen. Returns whether there were any.
    pub(super) fn remove_spare_seats(&mut self) -> bool {
        let (spare, before) = (
            self.vacant.len().saturating_sub(self.turns),
            self.members.len(),
        );
        let members = &mut self.members;
        let is_empty = |index: &mut usize| members[index].seat.deque.status() == Status::Empty;
        let removed = Vec::from_iter(self.vacant.extract_if(..spare, is_empty));
        removed.iter().for_each(|index| _ = members.remove(index));
        members.len() != before
    }

    pub(super) fn occupy(&mut self, index: usize, guest: bool, state: State) {
        self.member(index).guest = guest;
        self.set(index, state);
    }

    pub(super) fn vacate(&mut self, key: Key) {
        let index = key.index();
        self.set(index, State::Vacant);
        let member = self.member(index);
        (member.key, member.probe) = (Some(key), None);
    }

    pub(crate) fn set(&mut self, index: usize, new: State) {
        self.changes += 1;
        let now = self.changes;
        let member = self.member(index);
        let (old, guest) = (mem::replace(&mut member.state, new), member.guest);
        member.since = now;
        if !matches!(old, State::Running | State::Stuck) {
            member.awake_since = now;
        }

        let recount = |total: &mut usize, counts: fn(State) -> bool| {
            *total = *total + usize::from(counts(new)) - usize::from(counts(old));
        };
        recount(&mut self.running, |state| state == State::Running);
        recount(&mut self.waiting, |state| {
            matches!(state, State::Waiting(_))
        });
        if !guest {
            recount(&mut self.threads, |state| state != State::Vacant);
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

    pub(super) fn last_vacant(&self) -> Option<usize> {
        self.vacant.last().copied()
    }

    pub(super) fn last_idle(&self) -> Option<usize> {
        self.idle.last().copied()
    }

    pub(super) fn threads(&self) -> usize {
        self.threads
    }

    /// Pool threads that are in use. This is what the cap limits.
    fn engaged(&self) -> usize {
        self.threads - self.idle.len()
    }

    pub(crate) fn is_at_cap(&self) -> bool {
        self.engaged() >= self.cap
    }

    fn can_call(&self) -> bool {
        !self.is_at_cap() && (!self.refused || !self.idle.is_empty()) && !self.shut_down
    }

    /// Whether queued work should get another thread.
    pub(super) fn has_room(&self) -> bool {
        self.running < self.turns + self.extra_turns && self.can_call()
    }

    /// Whether a thread should stop taking tasks.
    pub(super) fn has_surplus(&self) -> bool {
        self.running > self.turns + self.extra_turns || self.engaged() > self.cap
    }

    /// Whether nothing runs, and no thread can be called.
    pub(crate) fn is_stalled(&self) -> bool {
        self.running == 0 && !self.can_call()
    }

    /// Whether it is up to the waiters to get the pool moving.
    pub(super) fn needs_waiters(&self) -> bool {
        self.is_stalled() && self.waiting > 0
    }

    /// Whether the monitor has anything to do here.
    pub(crate) fn needs_watching(&self) -> bool {
        !self.has_room() || self.refused || self.extra_turns > 0 || self.has_leftovers()
    }

    /// The seat of each waiting thread, with its wait.
    pub(super) fn waits(&self) -> impl Iterator<Item = (usize, Wait)> {
        self.members
            .iter()
            .filter_map(|(&index, member)| match member.state {
                State::Waiting(wait) => Some((index, wait)),
                _ => None,
            })
    }

    /// The deepest wait of a pool thread, if most of those that are in use wait.
    pub(super) fn depth_of_waits(&self) -> Option<u32> {
        let waits = self.waits().filter(|(index, _)| !self.members[index].guest);
        let (count, depth) = waits.fold((0, 0), |(count, depth), (_, wait)| {
            (count + 1, wait.depth.max(depth))
        });
        (2 * count > self.engaged()).then_some(depth)
    }

    /// Makes room for one thread more than are in use now, whatever those go on to do.
    pub(super) fn widen(&mut self) {
        self.turns = self.turns.max(self.engaged() + 1);
        self.cap = self.cap.max(self.turns);
    }
}
