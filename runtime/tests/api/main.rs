//! The runtime, tested through its public API. Each module names the guarantees that it covers.

#[path = "../common/mod.rs"]
mod common;

mod bad_input;
mod blocking;
mod cap;
mod compile_fail;
mod depth;
mod failures;
mod fairness;
#[cfg(target_os = "linux")]
mod fork;
mod global;
mod isolation;
mod kill;
mod layers;
mod life_cycle;
mod orphans;
mod protocols;
mod random;
mod stealing;
mod termination;
