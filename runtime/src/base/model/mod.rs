//! Threads, locks, time and the system, on a model checker.
//!
//! Under `--cfg loom` or `--cfg shuttle`, [`sync`] and [`os`] take the place of the real modules.
//! Both engines run all of a model's threads as coroutines of one real thread. So a real
//! thread-local is state that those share, and that the engine doesn't see.

mod lock;
pub(crate) mod os;
pub(crate) mod sleep;
pub(crate) mod sync;
pub(crate) mod thread;
pub(crate) mod unwinding;

#[cfg(loom)]
pub(crate) mod explore;
#[cfg(loom)]
pub(crate) mod on_loom;
#[cfg(shuttle)]
pub(crate) mod on_shuttle;

use std::cell::Cell;
use std::time::Duration;

#[cfg(loom)]
use on_loom as engine;
#[cfg(shuttle)]
use on_shuttle as engine;

/// The stack of the thread that runs a model's closure, as of a process's main thread.
pub(crate) const CALLER_STACK: usize = 8 << 20;

/// What the machine is like in one schedule.
#[derive(Clone, Copy)]
pub(crate) struct Conditions {
    /// The time between two readings of the clock.
    pub(crate) tick: Duration,
    /// How often a thread that polls looks again before it sleeps.
    pub(crate) spins: u32,
    pub(crate) has_process_fence: bool,
    /// Whether the model is a user's, and so has a thread that lets time pass and finds deadlocks.
    #[cfg(loom)]
    pub(crate) is_supervised: bool,
}

impl Conditions {
    /// Every item of a loop seems slow, so a loop is cut as finely as it can be. And a poll has one
    /// round: a round that finds nothing changes nothing, and a schedule can put it at any moment.
    pub(crate) const PLAIN: Self = Self {
        tick: Duration::from_millis(1),
        spins: 0,
        has_process_fence: true,
        #[cfg(loom)]
        is_supervised: true,
    };
}

std::thread_local! {
    static CONDITIONS: Cell<Option<Conditions>> = const { Cell::new(None) };
}

/// Starts a schedule, and forgets the last.
pub(crate) fn begin(conditions: Conditions) {
    CONDITIONS.set(Some(conditions));
    engine::reset();
    os::take_stderr();
    sleep::reset();
    thread::refuse_threads(false);
    unwinding::reset();
}

/// # Panics
///
/// Outside a model.
#[track_caller]
pub(crate) fn conditions() -> Conditions {
    CONDITIONS.get().expect(
        "this build of async-finish is for a model checker, and runs only inside `check::Model::run`",
    )
}
