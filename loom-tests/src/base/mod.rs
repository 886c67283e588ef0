//! The runtime's lowest layer, with stand-ins for its doors to threads and the system.

pub(crate) mod os;
pub(crate) mod sync;

#[path = "../../../runtime/src/base/build_error.rs"]
pub(crate) mod build_error;
#[path = "../../../runtime/src/base/config.rs"]
pub(crate) mod config;
#[path = "../../../runtime/src/base/error/mod.rs"]
pub(crate) mod error;
#[path = "../../../runtime/src/base/place.rs"]
pub(crate) mod place;
#[path = "../../../runtime/src/base/prefetch.rs"]
pub(crate) mod prefetch;
#[path = "../../../runtime/src/base/trace.rs"]
pub(crate) mod trace;
#[path = "../../../runtime/src/base/unwind.rs"]
pub(crate) mod unwind;
