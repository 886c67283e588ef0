//! The scheduler benchmarks: each workload once for async-finish, and once for each peer.
//!
//! The criterion benchmark and the `ratios` program both measure these [`ROWS`].

mod boards;
mod bursts;
mod fib;
mod growth;
mod iterators;
mod loops;
mod nests;
mod remote;
mod searches;
mod sorts;
mod spawns;
mod tally;
mod uts;

use std::time::{Duration, Instant};

use async_finish::Runtime;
use rayon::{ThreadPool, ThreadPoolBuilder};

use boards::{List, Masks};
pub use growth::{Growth, growth};

const OURS: &str = "async-finish";

/// One workload.
pub struct Row {
    /// What the tables call it.
    pub name: &'static str,
    /// The finishes, tasks or nodes in one run.
    pub operations: u64,
    /// Whether the process's CPU time is measured, rather than the time that passes.
    pub cpu_time: bool,
    /// Sets up every side, ours first, with this many threads for each.
    pub sides: fn(usize) -> Vec<Side>,
}

/// One implementation of a workload, with its pool started.
pub struct Side {
    /// What the tables call it.
    pub name: &'static str,
    /// How many times as fast as this peer async-finish means to be.
    pub target: Option<f64>,
    /// Returns the time that counts.
    run: Box<dyn FnMut() -> Duration>,
}

macro_rules! chain {
    ($name:literal, $sides:ident, $size:ident, $is_uneven:literal) => {
        Row::new(
            $name,
            iterators::ITEMS,
            iterators::$sides::<{ iterators::$size }, $is_uneven>,
        )
    };
}

/// Every workload.
pub const ROWS: &[Row] = &[
    Row::new("nested", fib::CALLS, fib::nested),
    Row::new("flat", spawns::FLAT, spawns::flat),
    Row::new("tree", spawns::TREE, spawns::tree),
    Row::new("join", fib::CALLS, fib::join),
    Row::new("skynet", searches::SKYNET_TASKS, searches::skynet),
    Row::new(
        "n-queens",
        searches::QUEENS_TASKS,
        searches::queens::<Masks>,
    ),
    Row::new(
        "n-queens-list",
        searches::QUEENS_TASKS,
        searches::queens::<List>,
    ),
    Row::new("bursts", bursts::TASKS, bursts::bursts),
    Row::new("entry", spawns::ENTRIES, spawns::entry),
    Row::new("stream", remote::STREAM, remote::stream),
    Row::new("round-trip", remote::TRIPS, remote::round_trip),
    Row::new("uts-T1", uts::T1_NODES, uts::t1),
    Row::new("uts-T3", uts::T3_NODES, uts::t3),
    chain!("map-collect-small", map_collect, SMALL, false),
    chain!("map-collect-small-uneven", map_collect, SMALL, true),
    chain!("map-collect-large", map_collect, LARGE, false),
    chain!("map-collect-large-uneven", map_collect, LARGE, true),
    chain!("filter-collect-small", filter_collect, SMALL, false),
    chain!("filter-collect-small-uneven", filter_collect, SMALL, true),
    chain!("filter-collect-large", filter_collect, LARGE, false),
    chain!("filter-collect-large-uneven", filter_collect, LARGE, true),
    chain!("zip-sum-small", zip_sum, SMALL, false),
    chain!("zip-sum-small-uneven", zip_sum, SMALL, true),
    chain!("zip-sum-large", zip_sum, LARGE, false),
    chain!("zip-sum-large-uneven", zip_sum, LARGE, true),
    chain!("histogram-small", histogram, SMALL, false),
    chain!("histogram-small-uneven", histogram, SMALL, true),
    chain!("histogram-large", histogram, LARGE, false),
    chain!("histogram-large-uneven", histogram, LARGE, true),
    chain!("find-small", find, SMALL, false),
    chain!("find-small-uneven", find, SMALL, true),
    chain!("find-large", find, LARGE, false),
    chain!("find-large-uneven", find, LARGE, true),
    Row::new("loop-sum", loops::SUMMED, loops::sum),
    Row::new("loop-uneven", loops::UNEVEN, loops::uneven),
    Row::new("sort-u64-small", sorts::NUMBERS, sorts::numbers::<10_000>),
    Row::new(
        "sort-u64-small-uneven",
        sorts::NUMBERS,
        sorts::uneven_numbers::<10_000>,
    ),
    Row::new(
        "sort-u64-large",
        sorts::NUMBERS,
        sorts::numbers::<1_000_000>,
    ),
    Row::new(
        "sort-u64-large-uneven",
        sorts::NUMBERS,
        sorts::uneven_numbers::<1_000_000>,
    ),
    Row::new("sort-string-small", sorts::STRINGS, sorts::strings::<5_000>),
    Row::new(
        "sort-string-small-uneven",
        sorts::STRINGS,
        sorts::uneven_strings::<5_000>,
    ),
    Row::new(
        "sort-string-large",
        sorts::STRINGS,
        sorts::strings::<200_000>,
    ),
    Row::new(
        "sort-string-large-uneven",
        sorts::STRINGS,
        sorts::uneven_strings::<200_000>,
    ),
    Row {
        cpu_time: true,
        ..Row::new("trickle", spawns::DROPS, spawns::trickle)
    },
];

impl Row {
    const fn new(name: &'static str, operations: u64, sides: fn(usize) -> Vec<Side>) -> Self {
        Self {
            name,
            operations,
            cpu_time: false,
            sides,
        }
    }

    /// Runs one side once, and returns the time that this row is about.
    ///
    /// # Panics
    ///
    /// If the side gets a wrong result.
    pub fn measure(&self, side: &mut Side) -> Duration {
        let cpu_start = cpu_time();
        let time = (side.run)();
        if self.cpu_time {
            cpu_time() - cpu_start
        } else {
            time
        }
    }
}

impl Side {
    fn ours(run: impl FnMut() + 'static) -> Self {
        Self::peer(OURS, None, run)
    }

    fn peer(name: &'static str, target: Option<f64>, mut run: impl FnMut() + 'static) -> Self {
        Self::timed(name, target, move || {
            let start = Instant::now();
            run();
            start.elapsed()
        })
    }

    /// A side of which only a part counts, and which says how long that took.
    fn timed(
        name: &'static str,
        target: Option<f64>,
        run: impl FnMut() -> Duration + 'static,
    ) -> Self {
        Self {
            name,
            target,
            run: Box::new(run),
        }
    }
}

fn runtime(places: usize, workers: usize) -> Runtime {
    let builder = Runtime::builder().places(places).workers_per_place(workers);
    builder.build().expect("the runtime starts")
}

fn rayon_pool(threads: usize) -> ThreadPool {
    ThreadPoolBuilder::new()
        .num_threads(threads)
        .build()
        .expect("the pool starts")
}

/// The CPU time of all this process's threads.
fn cpu_time() -> Duration {
    cpu_time::ProcessTime::now().as_duration()
}
