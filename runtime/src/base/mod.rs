//! What every layer shares: place ids, errors, settings, and the doors to threads and the system.

pub(crate) mod build_error;
pub(crate) mod config;
pub(crate) mod error;
pub(crate) mod place;
pub(crate) mod prefetch;
pub(crate) mod trace;
pub(crate) mod unwind;

#[cfg(not(any(loom, shuttle)))]
pub(crate) mod os;
#[cfg(not(any(loom, shuttle)))]
pub(crate) mod sync;

#[cfg(any(loom, shuttle))]
pub(crate) mod model;
#[cfg(any(loom, shuttle))]
pub(crate) use model::{os, sync};
