//! k-means across places: the points stay in a `PlaceHandle`, and only centres and sums travel.
//!
//! This file divides the work. `examples::kmeans` has the mathematics.

use std::process::ExitCode;

use async_finish::{PlaceHandle, everywhere, here, parallel, places, remote};
use clap::Parser;
use clap::builder::RangedU64ValueParser;
use examples::kmeans::{Cloud, MAX_POINTS, Point, Sums, digest};
use examples::{console, launch};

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

    #[command(flatten)]
    runtime: launch::Flags,
}

/// Each place's share of the points.
type Shares = PlaceHandle<Vec<Point>>;

/// How many points a worker sums at a time.
const CHUNK: usize = 4096;

fn main() -> ExitCode {
    console::conclude(run(launch::parse()))
}

fn run(cli: Cli) -> console::Result {
    cli.runtime.builder().launch(|_| cluster(&cli))?
}

fn cluster(cli: &Cli) -> console::Result {
    let (cloud, shares) = (Cloud { seed: cli.seed }, Shares::new());
    everywhere(make_share::task(*shares, cloud, cli.points)).run()?;

    let mut centres: Vec<_> = (0..cli.clusters).map(|i| cloud.point(i)).collect();
    let mut iterations = 0;
    let inertia = loop {
        let sums = everywhere(sum_share::task(*shares, centres.clone())).reduce::<merge>()?;
        // Under a resilient protocol, `everywhere` goes on without the dead.
        if sums.points() != cli.points {
            return Err("a place has died, and its points are lost".into());
        }
        let moved = sums.recentre(&centres);
        if moved == centres || iterations == cli.iterations {
            break sums.inertia();
        }
        centres = moved;
        iterations += 1;
    };

    for [x, y, z] in &centres {
        console::print(format_args!("centre {x:5} {y:5} {z:5}\n"))?;
    }
    console::print(format_args!(
        "result iterations={iterations} inertia={inertia} centres={}\n",
        digest(&centres)
    ))
}

#[remote]
fn make_share(shares: Shares, cloud: Cloud, points: usize) {
    let length = points.div_ceil(places().len());
    let start = points.min(here().index() * length);
    let own = start..points.min(start + length);
    shares.get_or_init(|| parallel(own).map(|i| cloud.point(i)).collect());
}

#[remote]
fn sum_share(shares: Shares, centres: &[Point]) -> Sums {
    let share = shares.get().expect("every place has made its share");
    parallel(&share[..])
        .chunks(CHUNK)
        .map_reduce(|points| Sums::of(points, centres), Sums::merge)
        .unwrap_or_else(|| Sums::of(&[], centres))
}

#[remote]
fn merge(left: Sums, right: Sums) -> Sums {
    left.merge(right)
}
