//! What the example programs share with each other and with the benchmarks.

pub mod console;
pub mod kmeans;
pub mod launch;
pub mod testing;
pub mod uts;
pub mod wordcount;
