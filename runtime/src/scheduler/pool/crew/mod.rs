//! Who is doing what in a pool. Plain bookkeeping: the pool keeps it under a lock.

mod room;

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::mem;
use std::sync::Arc;

use crate::base::config::Config;
use crate::base::os::Probe;
use crate::base::sync::JoinHandle;
use crate::scheduler::deque::Status;
use crate::scheduler::inbox::Want;
use crate::scheduler::task::{Lane, Task};
use crate::scheduler::worker::{Key, Roster, Seat};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum State {
    /// No thread has the seat.
    Vacant,
    /// In the user's start hook, so it can be neither called nor counted on.
    Starting,
    /// Parked with nothing to do.
    Idle,
    /// Holds a turn: runs tasks, or looks for some.
    Running,
    /// Parked until a finish or a future has ended.
    Waiting(Wait),
    /// Inside `blocking`.
    Blocked,
    /// Seen by the monitor to be blocked in the user's code.
    Stuck(Party),
}

impl State {
    /// Whether a thread in this state is stood in for even if its pool is held back. A waiter for a
    /// finish is not, as it is woken for its own tasks.
    pub(super) fn leaves_pass(self) -> bool {
        match self {
            Self::Waiting(wait) => wait.is_for_one_task,
            state => state == Self::Blocked,
        }
    }
}

/// The stuck threads of one party count as one active thread.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Party {
    /// The thread in this seat.
    Alone(usize),
    /// Callers from outside, whose number is the user's choice.
    Guests,
    /// Those in the tasks of one finish with a limit, whose number is too.
    Limit(Lane),
    /// Those that have been blocked for long, and may stay so while the pool does other work.
    Lasting,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Wait {
    /// The cap is only passed for tasks that are at least this deep.
    pub(crate) depth: u32,
    /// The queued tasks that the waiter has a claim to.
    pub(crate) want: Option<Want>,
    /// Whether it can run those itself.
    pub(crate) has_stack: bool,
    pub(crate) is_for_one_task: bool,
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
    pub(crate) guest: bool,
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
    running: usize,
    waiting: usize,
    starting: usize,
    /// The stuck threads of each party that has any.
    stuck: BTreeMap<Party, usize>,
    /// The threads that are starting, and those that have got stuck in their hook.
    pub(super) in_hook: usize,
    /// The threads that are running a task for a waiter that cannot, each with that seat and its want.
    pub(super) deputies: BTreeMap<usize, (usize, Want)>,
    /// Pool threads in any state.
    threads: usize,
    turns: usize,
    cap: usize,
    is_eager: bool,
    /// How many threads may be called though the pool is held back.
    pub(crate) passes: usize,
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
    pub(super) fn new(config: &Config) -> Self {
        Self {
            members: BTreeMap::new(),
            vacant: Vec::new(),
            idle: Vec::new(),
            handles: Vec::new(),
            running: 0,
            waiting: 0,
            starting: 0,
            in_hook: 0,
            stuck: BTreeMap::new(),
            deputies: BTreeMap::new(),
            threads: 0,
            turns: config.workers,
            cap: config.max_threads,
            is_eager: config.eager_stand_ins,
            passes: 0,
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
        if !matches!(old, State::Running | State::Stuck(_)) {
            member.awake_since = now;
        }

        let recount = |total: &mut usize, counts: fn(State) -> bool| {
            *total = *total + usize::from(counts(new)) - usize::from(counts(old));
        };
        recount(&mut self.running, |state| state == State::Running);
        recount(&mut self.waiting, |state| {
            matches!(state, State::Waiting(_))
        });
        recount(&mut self.starting, |state| state == State::Starting);
        if let State::Stuck(party) = old
            && let Entry::Occupied(mut threads) = self.stuck.entry(party)
        {
            *threads.get_mut() -= 1;
            if *threads.get() == 0 {
                threads.remove();
            }
        }
        if let State::Stuck(party) = new {
            *self.stuck.entry(party).or_default() += 1;
        }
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
}
