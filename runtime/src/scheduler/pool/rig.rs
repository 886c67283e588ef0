//! For tests: pools whose seats are held by *puppets*, which have a state but no thread. So a test
//! makes every step itself, and sees whom the pool has called.

#[path = "../../../tests/unit/config.rs"]
mod config;

use std::cell::Cell;
use std::hint::black_box;
use std::panic::AssertUnwindSafe;
use std::ptr::NonNull;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Weak};

pub(crate) use config::config;

use super::{Call, Party, Pool, State, Wait};
use crate::base::config::Config;
use crate::base::place::Place;
use crate::base::sync::{self, AtomicUsize, Mutex};
use crate::scheduler::inbox::Want;
use crate::scheduler::task::{Group, TaskId};
use crate::scheduler::worker::{Seat, Worker, current};
use crate::scheduler::{Host, Monitor, Trade};

/// Three places, whose monitor is never started.
pub(crate) struct Rig {
    pub(crate) pools: [Pool; 3],
    /// The unread letters of place 0. They hold no task.
    pub(crate) mail: AtomicUsize,
    pub(crate) listeners: AtomicUsize,
    pub(crate) cancellations: AtomicUsize,
    pub(crate) trades: Mutex<Vec<Trade>>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Event {
    Poll,
    Park,
}

type Others = &'static mut dyn FnMut(Event);

thread_local!(static OTHERS: Cell<Option<NonNull<Others>>> = const { Cell::new(None) });

impl Rig {
    /// Place 0 gets a puppet in each of `states`, in seats from 0 on. A pool that runs out of idle
    /// puppets starts real threads.
    pub(crate) fn new(config: &Config, states: &[State]) -> Arc<Self> {
        let monitor = Arc::new(Monitor::new());
        let rig = Arc::new_cyclic(|host: &Weak<Self>| Self {
            pools: [0, 1, 2].map(|index| {
                // SAFETY: the pool is a field of the host.
                unsafe { Pool::new(host.clone(), Place::new(index), config, &monitor) }
            }),
            mail: AtomicUsize::new(0),
            listeners: AtomicUsize::new(0),
            cancellations: AtomicUsize::new(0),
            trades: Mutex::new(Vec::new()),
        });
        for &state in states {
            rig.pools[0].add_puppet(state, false);
        }
        rig
    }

    /// Calls `code`, and has `others` stand for the other threads whenever that polls or is about to park.
    pub(crate) fn beside(mut others: impl FnMut(Event), code: impl FnOnce()) {
        let mut others: &mut dyn FnMut(Event) = &mut others;
        OTHERS.set(Some(NonNull::from(&mut others).cast()));
        let result = sync::catch_unwind(AssertUnwindSafe(code));
        OTHERS.set(None);
        result.unwrap_or_else(|payload| sync::resume_unwind(payload));
    }

    fn tell(event: Event) {
        if let Some(mut others) = OTHERS.take() {
            // SAFETY: `beside` keeps it alive while it is set, and it has been taken for this call.
            unsafe { others.as_mut()(event) };
            OTHERS.set(Some(others));
        }
    }
}

impl Pool {
    pub(crate) fn add_puppet(&self, state: State, is_guest: bool) -> Arc<Seat> {
        self.update(|crew| {
            let index = self.vacant_seat(crew);
            crew.occupy(index, is_guest, state);
            Arc::clone(&crew.member(index).seat)
        })
    }

    pub(crate) fn put(&self, index: usize, state: State) {
        self.update(|crew| crew.set(index, state));
    }

    pub(crate) fn state_of(&self, index: usize) -> State {
        self.crew().member(index).state()
    }

    /// Takes the calls that puppets have had: the task to run, or `None` to search.
    pub(crate) fn take_calls(&self) -> Vec<Option<TaskId>> {
        let mut crew = self.crew();
        let seats = Vec::from_iter(crew.members().map(|member| member.seat.index));
        let calls = (seats.into_iter()).filter_map(|index| crew.member(index).call.take());
        Vec::from_iter(calls.map(|call| match call {
            Call::Search => None,
            Call::Run(task) => Some(task.id()),
        }))
    }

    /// Calls `code` as a caller from outside.
    pub(crate) fn as_guest<R>(&self, code: impl FnOnce(&Worker) -> R) -> R {
        let key = self.admit();
        // SAFETY: a guest has a turn, and the key is kept until `clear`.
        unsafe { key.begin(0) };
        let result = code(&key);
        current::clear();
        self.dismiss(key);
        result
    }
}

pub(crate) fn stuck(index: usize) -> State {
    State::Stuck(Party::Alone(index))
}

/// The state of a thread that waits for the finish of `root`.
pub(crate) fn waiting(root: &Group, has_stack: bool) -> State {
    State::Waiting(Wait {
        depth: root.depth(),
        want: Some(Want::Under(root.lane())),
        has_stack,
        is_for_one_task: false,
    })
}

impl Host for Rig {
    fn pool(&self, place: Place) -> &Pool {
        &self.pools[place.index()]
    }

    fn pools(&self) -> Box<dyn Iterator<Item = &Pool> + '_> {
        // The monitor's thread calls this. It must have stack to spare for a user's allocator.
        black_box(&mut [0_u8; 64 << 10]);
        Box::new(self.pools.iter())
    }

    fn has_mail(&self, place: Place) -> bool {
        place.index() == 0 && self.mail.load(Relaxed) > 0
    }

    fn read_mail(&self, place: Place) -> usize {
        match place.index() {
            0 => self.mail.swap(0, Relaxed),
            _ => 0,
        }
    }

    fn listen(&self, _: Place) {
        self.listeners.fetch_add(1, Relaxed);
    }

    fn stop_listening(&self, _: Place) {
        self.listeners.fetch_sub(1, Relaxed);
    }

    fn poll(&self) {
        Self::tell(Event::Poll);
    }

    fn stop_polling(&self) {
        Self::tell(Event::Park);
    }

    fn resume_polling(&self) {}

    fn cancelled(&self, _: &Group) {
        self.cancellations.fetch_add(1, Relaxed);
    }

    fn trade(&self, _: &Group, trade: Trade) {
        self.trades.lock().push(trade);
    }

    unsafe fn end_visit(&self, _: Place, _: *const Group) {
        unreachable!("no visit runs here");
    }
}
