//! What the runtime's own loom models need beyond the API. It is no part of that.

use std::sync::Arc;

use crate::api::{Runtime, Scope, context, kill};
use crate::base::place::Place;
use crate::places::World;
use crate::scheduler::monitor::Watch;
use crate::scheduler::{Host, Rules};

pub use crate::base::model::explore::{
    Bound, end_race, explore, set_up, start_race, with_either_fence,
};
pub use crate::base::model::os::{take_stderr, use_up_stack};
pub use crate::base::model::sleep::{allow_time_outs, time_out, until_quiet};
pub use crate::base::model::thread::{JoinHandle, Parker, Unparker, join, refuse_threads, spawn};

/// A runtime's insides, which may outlive it.
pub struct Insides {
    world: Arc<World>,
    watch: Watch,
}

impl Insides {
    /// Those of `runtime`.
    pub fn of(runtime: &Runtime) -> Self {
        Self {
            world: Arc::clone(&runtime.world),
            watch: Watch::default(),
        }
    }

    /// Starts the workers and the monitor, as a real runtime does at once.
    pub fn start(&self) {
        self.world.start().expect("no thread is refused");
    }

    /// As the runtime's drop does.
    pub fn shut_down(&self) {
        self.world.shut_down();
    }

    /// As [`Runtime::run`].
    pub fn run<R>(&self, f: impl FnOnce() -> R) -> R {
        context::at_home(&self.world, f)
    }

    /// As [`Runtime::kill`].
    pub fn kill(&self, place: Place) {
        kill::kill_in(&self.world, place).expect("the place can die");
    }

    /// Takes one of the monitor's looks.
    pub fn look(&mut self, place: Place) {
        self.watch.look(self.world.pool(place));
    }

    /// As the monitor does for a place that is held back.
    pub fn grant_pass(&self, place: Place) {
        self.world.pool(place).grant_pass();
    }

    /// Listens for mail, and stops at once.
    pub fn listen_briefly(&self, place: Place) {
        self.world.listen(place);
        self.world.stop_listening(place);
    }

    /// How many threads a place's pool has.
    pub fn threads(&self, place: Place) -> usize {
        self.world.pool(place).threads()
    }

    /// Whether a place has a task in its inbox, or mail.
    pub fn has_shared_work(&self, place: Place) -> bool {
        self.world.pool(place).has_shared_work()
    }
}

/// Whether a scope's finish has tasks that other threads can take.
pub fn has_shared_tasks(scope: &Scope<'_>) -> bool {
    !scope.frame().group().count.is_zero()
}

/// Whether the pool of a scope's thread checks each task before it runs it.
pub fn is_alert(scope: &Scope<'_>) -> bool {
    scope.frame().worker().pool().is_alert()
}

/// Calls `f` with the scope's finish as a clean-up, which that of a thread that is unwinding is.
pub fn as_clean_up(scope: &Scope<'_>, f: impl FnOnce()) {
    scope.frame().group().set_rules(Rules {
        is_clean_up: true,
        ..Rules::default()
    });
    let _open = scope.frame().worker().pool().open_clean_up();
    f();
}
