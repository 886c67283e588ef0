//! What tasks share data through: the engine's types in a build for one, and otherwise std's.
//!
//! An engine doesn't see std's own, so it may miss a race on them, and it hangs at a lock that is held.

#[cfg(loom)]
use loom::sync as source;
#[cfg(shuttle)]
use shuttle::sync as source;
#[cfg(not(any(loom, shuttle)))]
use std::sync as source;

#[doc(no_inline)]
pub use source::{
    Arc, Condvar, Mutex, MutexGuard, RwLock, RwLockReadGuard, RwLockWriteGuard, atomic, mpsc,
};
