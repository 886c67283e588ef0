//! A set of places: their pools, the protocols that end a finish across them, and their deaths.

mod deaths;
pub(crate) mod driver;
mod jobs;
mod stats;
pub(crate) mod transport;
mod world;

pub use stats::Stats;
pub(crate) use world::{Site, World};
