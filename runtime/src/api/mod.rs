//! What a program calls: `finish`, `join` and `at`, and the runtime that they run on.

mod at;
mod blocking;
mod builder;
pub(crate) mod context;
mod finish;
mod global;
mod join;
pub(crate) mod kill;
mod place;
mod runtime;
mod scope;
mod variables;
pub(crate) mod verdict;

pub use at::{at, try_at};
pub use blocking::blocking;
pub use builder::Builder;
pub use finish::{finish, finish_with, try_finish};
pub use join::join;
pub use kill::{KillError, kill};
pub use place::{here, places};
pub use runtime::Runtime;
pub use scope::Scope;
