//! The tasks that no finish waits for. Their runtime does, before it shuts down.

use std::time::Instant;

use super::{World, driver};
use crate::base::os;
use crate::base::place::Place;
use crate::base::sync::{Mutex, Parker, Unparker};
use crate::scheduler::{Frame, Host, Pool, Receipt};

pub(crate) struct Jobs(Mutex<State>);

#[derive(Default)]
struct State {
    open: usize,
    /// Whether the runtime is being dropped. It takes no more jobs once none is open.
    is_closing: bool,
    /// Whether the last job is to shut the runtime down.
    is_abandoned: bool,
    /// The runtime's owner, while it waits.
    owner: Option<Unparker>,
}

impl Jobs {
    pub(super) fn new() -> Self {
        Self(Mutex::new(State::default()))
    }

    /// Refuses jobs from when none is open. Returns whether that is now.
    pub(crate) fn close(&self) -> bool {
        let mut state = self.0.lock();
        state.is_closing = true;
        state.open == 0
    }

    /// Has the runtime's owner wait until no job is open. Returns `false` if `deadline` passes first.
    pub(crate) fn wait(&self, deadline: Option<Instant>) -> bool {
        let parker = Parker::new();
        loop {
            let mut state = self.0.lock();
            if state.open == 0 {
                return true;
            }
            state.owner = Some(parker.unparker());
            drop(state);
            if parker.park(deadline) {
                return false;
            }
        }
    }

    /// Counts a job, unless it is refused.
    fn begin(&self) -> bool {
        let mut state = self.0.lock();
        let is_taken = !state.is_closing || state.open > 0;
        state.open += usize::from(is_taken);
        is_taken
    }

    /// Returns whether the caller is to shut the runtime down.
    fn end(&self) -> bool {
        let mut state = self.0.lock();
        state.open -= 1;
        if state.open > 0 {
            return false;
        }
        state.owner.take().inspect(Unparker::unpark);
        state.is_abandoned
    }
}

impl World {
    /// Queues `job` at place 0, or at this rank's. Drops it instead if the runtime has shut down.
    pub(crate) fn submit(&self, job: impl FnOnce(&Frame) + Send + 'static) -> Option<Receipt> {
        if !self.jobs.begin() {
            return None;
        }
        let task = driver::lone_task(move |frame| {
            frame.catch(|| job(frame));
            let world = World::of(frame.worker());
            if world.jobs.end() {
                world.shut_down();
            }
        });
        let place = self.job_place();
        let receipt = Receipt::for_task(&task, place);
        self.pool(place).submit(task);
        Some(receipt)
    }

    /// The task is never dropped unrun there: place 0 cannot die, and a rank that has died exits.
    pub(crate) fn job_place(&self) -> Place {
        self.config.rank.unwrap_or(Place::new(0))
    }

    /// Has the last job shut the runtime down, if any is open and the caller cannot wait for them:
    /// it is one of the runtime's threads, or keeps those from starting. Returns whether that is so.
    pub(crate) fn leave_shut_down_to_jobs(&self) -> bool {
        let cannot_wait = self.pools().any(Pool::owns_caller) || os::holds_loader_lock();
        let mut state = self.jobs.0.lock();
        state.is_abandoned = cannot_wait && state.open > 0;
        state.is_abandoned
    }
}
