//! Stands in for the global runtime, which would outlive the interleaving that started it.

use crate::builder::BuildError;
use crate::config::Config;
use crate::world::World;

const NONE: &str = "a model has no global runtime; use `Runtime::run`";

pub(crate) fn world() -> &'static World {
    panic!("{NONE}")
}

pub(crate) fn install(_: Config) -> Result<(), BuildError> {
    Err(BuildError::invalid(NONE.to_owned()))
}
