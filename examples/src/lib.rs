//! What the example programs share with each other and with the benchmarks.

pub mod console;
pub mod testing;
pub mod uts;
