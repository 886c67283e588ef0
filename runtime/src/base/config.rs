//! A runtime's settings, once they have been checked.

use std::any::Any;
use std::fmt;
use std::panic::AssertUnwindSafe;
use std::sync::Arc;
use std::time::Duration;

use finish_protocols::Protocol;

use crate::base::build_error::BuildError;
use crate::base::error::Failure;
use crate::base::place::Place;
use crate::base::sync;
use crate::base::unwind;

#[derive(Clone, Debug)]
pub(crate) struct Config {
    pub(crate) places: usize,
    pub(crate) workers: usize,
    pub(crate) max_threads: usize,
    pub(crate) protocol: Protocol,
    pub(crate) stack_size: usize,
    /// The stack that a caller from outside must have left to run a task.
    pub(crate) caller_stack: usize,
    pub(crate) latency: Duration,
    pub(crate) keep_alive: Duration,
    pub(crate) detect_blocking: bool,
    pub(crate) eager_stand_ins: bool,
    /// The CPUs that the thread which built the runtime could use. Empty if that is not known.
    pub(crate) cpus: Arc<[usize]>,
    pub(crate) pin_places: bool,
    pub(crate) on_thread_start: Hook,
    pub(crate) on_thread_exit: Hook,
    /// Whether threads may rely on the system's process-wide fence.
    pub(crate) process_fence: bool,
    /// This process's one place, if the others are in other processes.
    pub(crate) rank: Option<Place>,
    pub(crate) extension: Option<Arc<dyn Extension>>,
}

/// The settings of a higher layer, which those below only carry.
pub(crate) trait Extension: Any + fmt::Debug + Send + Sync {
    fn check(&self) -> Result<(), BuildError>;
}

impl Config {
    /// The CPUs of a place's threads. If they are pinned: its block of them, or one that it shares.
    pub(crate) fn cpus_of(&self, place: Place) -> &[usize] {
        if !self.pin_places {
            return &self.cpus;
        }
        let bound = |index: usize| index * self.cpus.len() / self.places;
        let start = bound(place.index());
        let end = bound(place.index() + 1).max(start + 1);
        self.cpus.get(start..end).unwrap_or_default()
    }
}

/// The user's code for the start or the end of a pool thread.
#[derive(Clone, Default)]
pub(crate) struct Hook(pub(crate) Option<Arc<dyn Fn(Place) + Send + Sync>>);

impl Hook {
    pub(crate) fn is_set(&self) -> bool {
        self.0.is_some()
    }

    /// A panic ends only the hook. The panic hook has printed it, and no finish owns it.
    pub(crate) fn call(&self, place: Place) {
        if let Some(hook) = &self.0
            && let Err(payload) = sync::catch_unwind(AssertUnwindSafe(|| hook(place)))
        {
            unwind::void(Failure::panic(place, payload).into());
        }
    }
}

impl fmt::Debug for Hook {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(if self.0.is_some() { "Some(..)" } else { "None" })
    }
}
