//! Killing a place.

use std::error::Error;
use std::fmt;

use crate::api::context;
use crate::base::place::Place;
use crate::places::World;

/// Kills a place of the calling thread's runtime, which may be the caller's own.
///
/// The place is fenced off, and the call returns at once. The place sends and receives nothing
/// more, and drops its queued tasks unrun. Its running tasks go on until they return or unwind
/// out of their next wait, and their results are void. Each finish that loses a task by this
/// reports [`DeadPlace`](crate::FailureKind::DeadPlace). Killing a dead place does nothing.
///
/// In an MPI job the place's process exits, so `kill(here())` does not return.
///
/// # Errors
///
/// If the runtime's protocol is not a resilient one, or `place` is place 0 or out of range.
///
/// # Panics
///
/// If this starts the global runtime, and that fails or one of its variables is bad. Also if the
/// process has forked since the runtime was built, and this is the child.
///
/// # Examples
///
/// ```
/// use async_finish::{Place, Protocol, Runtime, here, kill, try_at};
///
/// Runtime::builder().places(2).protocol(Protocol::Place0).build()?.run(|| {
///     let victim = Place::new(1);
///     assert!(try_at(victim, || kill(here())).is_err());
///     assert!(victim.is_dead());
/// });
/// # Ok::<(), async_finish::BuildError>(())
/// ```
#[track_caller]
pub fn kill(place: Place) -> Result<(), KillError> {
    context::with_world(|world| kill_in(world, place))
}

pub(crate) fn kill_in(world: &World, place: Place) -> Result<(), KillError> {
    world.assert_not_forked();
    let reason = if place.index() >= world.config.places {
        place.describe_out_of_range(world.config.places)
    } else if !world.is_resilient() {
        let protocol = world.config.protocol;
        format!(
            "the runtime's protocol is {protocol}, and only place0 and optimistic survive a death"
        )
    } else if place.index() == 0 {
        "it holds the store, so only the other places may die".to_owned()
    } else {
        world.transport.kill(world, place);
        return Ok(());
    };
    Err(KillError { place, reason })
}

/// Why a place could not be killed.
///
/// # Examples
///
/// ```
/// use async_finish::{Place, Runtime};
///
/// let error = Runtime::builder().places(2).build()?.kill(Place::new(1)).unwrap_err();
/// assert!(error.to_string().contains("protocol is default"));
/// # Ok::<(), async_finish::BuildError>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct KillError {
    place: Place,
    reason: String,
}

impl fmt::Display for KillError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "cannot kill {}: {}", self.place, self.reason)
    }
}

impl Error for KillError {}
