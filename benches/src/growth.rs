//! How cost grows with the number of tasks, places and workers.

use async_finish::{finish, places};

use crate::nests;
use crate::remote::our_stream;
use crate::spawns::{our_loop, our_tree, tree_size};
use crate::tally::{Tally, checked};
use crate::{ROWS, Row, Side, runtime};

/// A workload at two sizes, of which the larger may cost only so much more per operation.
pub struct Growth {
    /// What grows.
    pub name: String,
    /// The most that the cost of an operation may be multiplied by.
    pub limit: f64,
    /// How to measure it.
    pub row: &'static Row,
    /// Sets up the small and the large size, each with the operations in one run.
    pub sizes: Box<dyn Fn() -> [(Side, u64); 2]>,
}

/// Every growth check.
pub fn growth() -> Vec<Growth> {
    let timed = &ROWS[0];
    let check = |name: &str, limit, sizes: fn() -> [(Side, u64); 2]| Growth {
        name: name.to_owned(),
        limit,
        row: timed,
        sizes: Box::new(sizes),
    };
    let mut all = vec![
        check("flat, 1 to 10 million tasks", 1.2, || {
            [1_000_000, 10_000_000].map(flat)
        }),
        check("stream, 1 to 10 million tasks", 1.2, || {
            [1_000_000, 10_000_000].map(stream)
        }),
        check("tree, 2 to 34 million tasks", 1.2, || [20, 24].map(tree)),
        check("fan-out, 16 to 256 places", 2.0, || [16, 256].map(fan_out)),
    ];
    all.extend(nests::ALL.map(|(name, work)| Growth {
        name: format!("{name}, 10 to 100 thousand"),
        limit: 3.0,
        row: timed,
        sizes: Box::new(move || [10_000, 100_000].map(|size| sized(work, size))),
    }));
    all.extend(ROWS.iter().map(|row| Growth {
        name: format!("{}, 2 to 8 workers", row.name),
        limit: 2.0,
        row,
        sizes: Box::new(|| [2, 8].map(|threads| ((row.sides)(threads).remove(0), row.operations))),
    }));
    all
}

fn sized(work: fn(u64), size: u64) -> (Side, u64) {
    let runtime = runtime(1, 2);
    (Side::ours(move || runtime.run(|| work(size))), size)
}

fn flat(tasks: u64) -> (Side, u64) {
    let runtime = runtime(1, 2);
    (
        Side::ours(checked!(tasks, |tally| our_loop(&runtime, tasks, tally))),
        tasks,
    )
}

fn stream(tasks: u64) -> (Side, u64) {
    let runtime = runtime(2, 1);
    (
        Side::ours(checked!(tasks, |tally| our_stream(&runtime, tasks, tally))),
        tasks,
    )
}

fn tree(levels: u32) -> (Side, u64) {
    let (runtime, tasks) = (runtime(1, 2), tree_size(levels));
    let run = checked!(tasks, |tally| runtime
        .run(|| finish(|s| our_tree(s, levels, tally))));
    (Side::ours(run), tasks)
}

/// Finishes that each send one task to every place.
fn fan_out(count: usize) -> (Side, u64) {
    const TASKS: usize = 8192;
    fn rounds(tally: impl Tally) {
        for _ in 0..TASKS / places().len() {
            finish(|s| places().for_each(|place| s.async_at(place, move |_| tally.mark())));
        }
    }
    let runtime = runtime(count, 1);
    (
        Side::ours(checked!(TASKS as u64, |tally| runtime.run(|| rounds(tally)))),
        TASKS as u64,
    )
}
