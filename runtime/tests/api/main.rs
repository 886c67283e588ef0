//! The runtime, tested through its public API. Each module names the guarantees that it covers.

#[path = "../common/mod.rs"]
mod common;

mod bad_input;
mod blocking;
mod cap;
mod clean_up;
mod compile_fail;
mod depth;
mod early_exit;
mod failures;
mod fairness;
#[cfg(target_os = "linux")]
mod fork;
mod global;
mod growth;
mod isolation;
mod kill;
mod layers;
mod life_cycle;
mod limits;
mod orphans;
mod pressure;
mod protocols;
mod random;
mod stealing;
mod surroundings;
mod termination;
