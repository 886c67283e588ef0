//! The runtime that is used when no other is named.

use std::sync::{Mutex, OnceLock, PoisonError};

use crate::api::{Runtime, variables};
use crate::base::build_error::BuildError;
use crate::base::config::Config;
use crate::base::os::Process;
use crate::places::{World, transport};

/// By the process's generation: a forked child needs a runtime of its own.
static SLOTS: [Slot; 64] = [const { Slot::new() }; 64];

struct Slot {
    runtime: OnceLock<Runtime>,
    /// Held from before a runtime's first thread starts until it is in the slot. So a hook that uses
    /// the global runtime waits for the one that it belongs to.
    starting: Mutex<()>,
}

impl Slot {
    const fn new() -> Self {
        Self {
            runtime: OnceLock::new(),
            starting: Mutex::new(()),
        }
    }

    fn current() -> Result<&'static Self, BuildError> {
        SLOTS.get(Process::current().generation()).ok_or_else(|| {
            BuildError::invalid(
                "this process descends from too many forks; use a `Runtime`".to_owned(),
            )
        })
    }

    fn await_start(&self) -> Option<&Runtime> {
        drop(self.starting.lock());
        self.runtime.get()
    }

    /// Starts a runtime unless the slot has one. Returns the slot's, and whether that is new.
    fn fill(&self, config: Config) -> Result<(&Runtime, bool), BuildError> {
        let transport = transport::in_process(&config);
        // Declared first, as dropping it waits for hooks, which may be waiting for the lock.
        let runtime = Runtime::unstarted(config, transport);
        let _starting = self.starting.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(earlier) = self.runtime.get() {
            return Ok((earlier, false));
        }
        runtime.world.start().map_err(BuildError::refused)?;
        Ok((self.runtime.get_or_init(|| runtime), true))
    }
}

/// The global runtime, if it has been started.
#[cfg(feature = "serde")]
pub(super) fn started() -> Option<&'static World> {
    Some(&Slot::current().ok()?.runtime.get()?.world)
}

/// The global runtime, which is started if it hasn't been.
#[track_caller]
pub(crate) fn world() -> &'static World {
    match get_or_start() {
        Ok(runtime) => &runtime.world,
        Err(error) => panic!("cannot start the global async-finish runtime: {error}"),
    }
}

fn get_or_start() -> Result<&'static Runtime, BuildError> {
    let slot = Slot::current()?;
    if let Some(runtime) = slot.runtime.get().or_else(|| slot.await_start()) {
        return Ok(runtime);
    }
    let config = match SLOTS.iter().rev().find_map(|slot| slot.runtime.get()) {
        Some(parents) => parents.world.config.clone(),
        None => variables::global_config()?,
    };
    Ok(slot.fill(config)?.0)
}

pub(crate) fn install(config: Config) -> Result<(), BuildError> {
    match Slot::current()?.fill(config)? {
        (_, true) => Ok(()),
        (_, false) => Err(BuildError::invalid(
            "the global runtime has already started; call `build_global` once, before any other use"
                .to_owned(),
        )),
    }
}
