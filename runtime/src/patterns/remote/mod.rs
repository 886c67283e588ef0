//! Patterns of remote tasks, which work alike on places in one process and on the ranks of a job.
//!
//! A rank can run only what is in its registry, and generic code cannot register itself. So most of
//! what these patterns send is not generic: it carries the user's tasks and values encoded. The generic
//! tasks of `balance` and `iterate` are registered by the `#[remote]` on the user's `impl`.

mod array;
mod balance;
mod checkpoint;
mod collect;
mod everywhere;
mod future;
mod handle;
mod iterate;
mod layout;
mod map;
mod owner;
mod round;
mod store;
mod team;

pub use array::{BlockArray, LocalBlock};
pub use balance::{Bag, balance};
pub use checkpoint::CheckpointFault;
pub use collect::{Collector, finish_collect};
pub use everywhere::{Everywhere, everywhere};
pub use future::RemoteFuture;
pub use handle::PlaceHandle;
pub use iterate::{Iterate, IterateError, Iterative, Progress, iterate};
pub use map::remote_map;
pub use owner::Owner;
pub use store::ResilientStore;
pub use team::{Team, team};

use crate::api::{context, here};
use crate::base::error::FinishError;
use crate::base::sync;
use crate::cluster::{Members, Settings};

fn alive() -> Members {
    context::with_world(|world| Members::alive(world, here()))
}

fn with_settings<R>(f: impl FnOnce(&Settings) -> R) -> R {
    context::with_world(|world| f(Settings::of(&world.config)))
}

/// Ends the calling task with these failures.
fn fail(error: FinishError) -> ! {
    sync::resume_unwind(Box::new(error))
}

/// Calls `f` with the live places, and again for as long as it fails only because more have died.
fn on_survivors<R>(
    mut f: impl FnMut(&Members) -> Result<R, FinishError>,
) -> Result<R, FinishError> {
    let mut members = alive();
    loop {
        let error = match f(&members) {
            Ok(value) => return Ok(value),
            Err(error) => error,
        };
        let survivors = alive();
        if !error.is_only_deaths() || survivors == members {
            return Err(error);
        }
        members = survivors;
    }
}
