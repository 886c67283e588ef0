//! What the example programs share with each other and with the benchmarks.

pub mod uts;
