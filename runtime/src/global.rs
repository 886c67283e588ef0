//! The runtime that is used when no other is named, and the variables that set it up.

use std::env;
use std::sync::OnceLock;

use crate::builder::{BuildError, DEFAULT_MAX_THREADS, MAX_PLACES};
use crate::config::Config;
use crate::os::Process;
use crate::runtime::Runtime;
use crate::world::World;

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
        None => config_from_env()?,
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

fn config_from_env() -> Result<Config, BuildError> {
    let count = |name, max: usize| {
        let parse = |text: &str| text.parse().ok().filter(|count| (1..=max).contains(count));
        variable(name, &format!("a whole number from 1 to {max}"), parse)
    };
    let mut builder = Runtime::builder();
    if let Some(places) = count("ASYNC_FINISH_PLACES", MAX_PLACES)? {
        builder = builder.places(places);
    }
    if let Some(workers) = count("ASYNC_FINISH_WORKERS", DEFAULT_MAX_THREADS)? {
        builder = builder.workers_per_place(workers);
    }
    let protocols = "default, spmd, place0 or optimistic";
    if let Some(protocol) = variable("ASYNC_FINISH_PROTOCOL", protocols, |text| text.parse().ok())?
    {
        builder = builder.protocol(protocol);
    }
    builder.check()
}

/// Reads a variable. One that is blank counts as unset.
fn variable<T>(
    name: &str,
    allowed: &str,
    parse: impl FnOnce(&str) -> Option<T>,
) -> Result<Option<T>, BuildError> {
    let value = env::var_os(name).unwrap_or_default();
    let value = value.to_string_lossy();
    if value.trim().is_empty() {
        return Ok(None);
    }
    parse(value.trim())
        .map(Some)
        .ok_or_else(|| BuildError::invalid(format!("{name} is {value:?}, but must be {allowed}")))
}
