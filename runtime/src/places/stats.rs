//! Counting what a runtime has done and holds.

use super::World;

/// A runtime's counters, from [`Runtime::stats`](crate::Runtime::stats).
///
/// # Examples
///
/// ```
/// use async_finish::{Place, Runtime, at};
///
/// let runtime = Runtime::builder().places(2).build()?;
/// runtime.run(|| at(Place::new(1), || ()));
/// assert_eq!(runtime.stats().messages, 2); // the task, and the report of its end
/// # Ok::<(), async_finish::BuildError>(())
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Stats {
    /// Task and protocol messages sent so far, those between place 0 and its own store included.
    pub messages: u64,
    /// Pool threads alive now, at all places.
    pub threads: usize,
    /// Protocol records held now, at all places and in the store.
    pub finish_records: usize,
}

impl Stats {
    /// The counters of the places that are in this process.
    pub(crate) fn of_process(world: &World) -> Self {
        let mut stats = Self::default();
        for site in world.local_sites() {
            let (messages, records) = site.driver.stats(world);
            stats.messages += messages;
            stats.finish_records += records;
            stats.threads += site.pool.threads();
        }
        stats
    }
}
