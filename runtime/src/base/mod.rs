//! What every layer shares: place ids, errors, settings, and the doors to threads and the system.

pub(crate) mod build_error;
pub(crate) mod config;
pub(crate) mod error;
pub(crate) mod os;
pub(crate) mod place;
pub(crate) mod prefetch;
pub(crate) mod sync;
pub(crate) mod trace;
pub(crate) mod unwind;
