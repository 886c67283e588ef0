//! The runtime that is used when no other is named.

use std::sync::OnceLock;

use crate::api::{Runtime, variables};
use crate::base::build_error::BuildError;
use crate::base::config::Config;
use crate::base::os::Process;
use crate::places::World;

/// By the process's generation: a forked child needs a runtime of its own.
static RUNTIMES: [OnceLock<Runtime>; 64] = [const { OnceLock::new() }; 64];

fn slot() -> Result<&'static OnceLock<Runtime>, BuildError> {
    RUNTIMES
        .get(Process::current().generation())
        .ok_or_else(|| {
            BuildError::invalid(
                "this process descends from too many forks; use a `Runtime`".to_owned(),
            )
        })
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
    let slot = slot()?;
    if let Some(runtime) = slot.get() {
        return Ok(runtime);
    }
    let config = match RUNTIMES.iter().rev().find_map(OnceLock::get) {
        Some(parents) => parents.world.config.clone(),
        None => variables::global_config()?,
    };
    // If another thread is faster, this one is dropped.
    let runtime = Runtime::start(config)?;
    Ok(slot.get_or_init(|| runtime))
}

pub(crate) fn install(config: Config) -> Result<(), BuildError> {
    let slot = slot()?;
    if slot.get().is_none() && slot.set(Runtime::start(config)?).is_ok() {
        return Ok(());
    }
    Err(BuildError::invalid(
        "the global runtime has already started; call `build_global` once, before any other use"
            .to_owned(),
    ))
}
