//! The environment's variables.

use std::env;

use super::Runtime;
use super::builder::{DEFAULT_MAX_THREADS, MAX_PLACES};
use crate::base::build_error::BuildError;
use crate::base::config::Config;

/// Whether a runtime may use the process-wide fence. That is for the process's surroundings to say,
/// so every runtime asks.
pub(super) fn process_fence() -> Result<bool, BuildError> {
    let parse = |text: &str| match text.to_lowercase().as_str() {
        "on" => Some(true),
        "off" => Some(false),
        _ => None,
    };
    Ok(variable("ASYNC_FINISH_MEMBARRIER", "on or off", parse)?.unwrap_or(true))
}

/// The stack that std gives a new thread, if the user has chosen it. Like std, this ignores a bad value.
pub(super) fn min_stack() -> usize {
    let text = env::var("RUST_MIN_STACK").unwrap_or_default();
    text.parse().unwrap_or(0)
}

/// The settings of a global runtime that starts by itself.
pub(super) fn global_config() -> Result<Config, BuildError> {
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
