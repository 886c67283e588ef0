//! What a program calls: `finish`, `join` and `at`, and the runtime that they run on.

mod at;
mod blocking;
mod builder;
mod cancel;
pub(crate) mod context;
mod finish;
mod global;
mod guarded;
mod join;
pub(crate) mod kill;
#[cfg(any(loom, shuttle))]
pub(crate) mod modelled;
mod options;
mod place;
mod runtime;
mod scope;
pub(crate) mod signal;
mod variables;
mod verdict;

pub use at::{at, try_at};
pub use blocking::blocking;
pub use builder::Builder;
pub use cancel::is_cancelled;
pub use finish::{finish, finish_with, try_finish};
pub use join::join;
pub use kill::{KillError, kill};
pub use options::Finish;
pub use place::{here, places};
pub use runtime::Runtime;
pub use scope::Scope;

pub(crate) use guarded::{Guarded, shelter};
pub(crate) use verdict::{Verdict, may_halt, pass_up, raise_unless_fatal};
