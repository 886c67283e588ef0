//! k-means across places: each has some blocks of points, and `iterate` keeps them safe from deaths.
//!
//! This file divides the work. `examples::kmeans` has the mathematics.

use std::ops::ControlFlow;
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Instant;

use async_finish::{Iterative, iterate, kill, remote};
use clap::Parser;
use clap::builder::RangedU64ValueParser;
use examples::kmeans::{Cloud, MAX_POINTS, Point, Sums, digest};
use examples::{console, launch};
use serde::{Deserialize, Serialize};

/// The iteration after which victims die. It is early, as nobody knows when the centres will settle.
const KILL_AT: u32 = 5;

/// Makes points in three dimensions from a seed, and sorts them into clusters across several places.
#[derive(Parser)]
#[command(name = "kmeans", allow_negative_numbers = true)]
struct Cli {
    /// The number that decides the points
    #[arg(long, value_name = "N", default_value_t = 1)]
    seed: u64,

    /// How many points to make
    #[arg(long, value_name = "N", default_value_t = 150_000)]
    #[arg(value_parser = RangedU64ValueParser::<usize>::new().range(1..=MAX_POINTS))]
    points: usize,

    /// How many clusters to find
    #[arg(long, value_name = "N", default_value_t = 16)]
    #[arg(value_parser = RangedU64ValueParser::<usize>::new().range(1..=100_000))]
    clusters: usize,

    /// The most times to move the centres; it stops sooner if they stay where they are
    #[arg(long, value_name = "N", default_value_t = 100)]
    iterations: u32,

    /// Kill this place mid-run; may be repeated; needs --protocol place0 or optimistic
    #[arg(long, value_name = "PLACE", value_delimiter = ',')]
    kill: Vec<usize>,

    /// Keep a checkpoint in this folder, and resume from the one that is there
    #[arg(long, value_name = "DIR")]
    checkpoint: Option<PathBuf>,

    /// Save after every N iterations [default: as often as a fortieth of the time allows]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u64).range(1..))]
    save_every: Option<u64>,

    #[command(flatten)]
    runtime: launch::Flags,
}

/// The job's parameters and its global state. Its blocks are runs of points.
#[derive(Clone, Serialize, Deserialize)]
struct KMeans {
    cloud: Cloud,
    points: usize,
    limit: u32,
    centres: Vec<Point>,
    iterations: u32,
    inertia: u64,
}

#[remote]
impl Iterative for KMeans {
    const NAME: &str = "kmeans";
    type Block = Vec<Point>;
    type Summary = Sums;

    /// Enough to keep many workers busy, unless they would be too small to be worth a task.
    fn blocks(&self) -> usize {
        self.points.div_ceil(2048).min(256)
    }

    fn make_block(&self, index: usize) -> Vec<Point> {
        let length = self.points.div_ceil(self.blocks());
        let own = index * length..self.points.min((index + 1) * length);
        own.map(|i| self.cloud.point(i)).collect()
    }

    fn step(&self, _: usize, points: &mut Vec<Point>) -> Sums {
        Sums::of(points, &self.centres)
    }

    fn combine(left: Sums, right: Sums) -> Sums {
        left.merge(right)
    }

    fn advance(&mut self, sums: Sums) -> ControlFlow<()> {
        let moved = sums.recentre(&self.centres);
        self.inertia = sums.inertia();
        if moved == self.centres || self.iterations == self.limit {
            return ControlFlow::Break(());
        }
        (self.centres, self.iterations) = (moved, self.iterations + 1);
        ControlFlow::Continue(())
    }
}

fn main() -> ExitCode {
    console::conclude(run(launch::parse()))
}

fn run(cli: Cli) -> console::Result {
    cli.runtime.builder().launch(|_| cluster(&cli))?
}

fn cluster(cli: &Cli) -> console::Result {
    let (cloud, start) = (Cloud { seed: cli.seed }, Instant::now());
    let mut victims = cli.runtime.victims(&cli.kill)?.into_iter();
    let mut job = iterate(KMeans {
        cloud,
        points: cli.points,
        limit: cli.iterations,
        centres: (0..cli.clusters).map(|i| cloud.point(i)).collect(),
        iterations: 0,
        inertia: 0,
    })
    .before_step(|now| {
        let done = now.state.iterations;
        if now.resumed_from == Some(now.steps) {
            console::notify(&format!(
                "resumed from the checkpoint of iteration {done}\n"
            ));
        }
        if done >= KILL_AT.min(cli.iterations / 2)
            && let Some(victim) = victims.next()
        {
            kill(victim).expect("the victims have been checked");
            console::notify(&format!("killed {victim} after iteration {done}\n"));
        }
    });
    if let Some(folder) = &cli.checkpoint {
        job = job.checkpoint(folder);
    }
    if let Some(iterations) = cli.save_every {
        job = job.save_every(iterations);
    }
    let end = job.run()?;

    if cli.checkpoint.is_some() {
        let (saves, saving) = (console::plural(end.saves as usize, "save"), end.saving_time);
        console::notify(&format!(
            "{saves} took {saving:.1?} of {:.1?}\n",
            start.elapsed()
        ));
    }
    let KMeans {
        centres,
        iterations,
        inertia,
        ..
    } = end.state;
    for [x, y, z] in &centres {
        console::print(format_args!("centre {x:5} {y:5} {z:5}\n"))?;
    }
    console::print(format_args!(
        "result iterations={iterations} inertia={inertia} centres={}\n",
        digest(&centres)
    ))
}
