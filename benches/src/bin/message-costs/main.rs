//! Measures what a remote task costs between two ranks, beside bare MPI.
//!
//! A process can start MPI only once, so each side is a job of its own: this program again, under
//! the launcher that it was given.

mod bare;
mod tasks;

use std::fmt::Write;
use std::num::NonZero;
use std::process::{Command, ExitCode, Stdio};
use std::time::Instant;
use std::{array, env, mem};

use async_finish::Protocol;
use clap::Parser;
use examples::console::{self, Progress, Result};

const BARE: &str = "bare MPI";
const SIDES: [&str; 5] = [BARE, "default", "spmd", "place0", "optimistic"];
/// What is measured, with the most that it may cost as a multiple of bare MPI's time.
const ROWS: [(&str, f64); 7] = [
    ("round trip", 4.0),
    ("stream from rank 0", 1.0),
    ("stream to rank 0", 1.0),
    ("long `Vec<f64>`", 2.0),
    ("long `Vec<f64>` in a struct", 2.0),
    ("all-reduce of 1 KiB", 5.0),
    ("long all-reduce", 2.5),
];
const NUMBERS_PER_KIB: usize = 1024 / size_of::<f64>();
/// A batch of long messages is this many times smaller than one of short ones.
const LONG_SHARE: u64 = 1000;
/// Set in a rank, to the side that it is to measure.
const SIDE: &str = "MESSAGE_COSTS_SIDE";
const BATCHES: usize = 9;

/// Compares remote tasks and collectives with bare MPI on two ranks. The sides run in turn, and each figure is a
/// median over the rounds.
#[derive(Parser)]
#[command(name = "message-costs")]
#[command(after_help = "Example:\n  message-costs -- mpirun -n 2")]
struct Flags {
    /// Jobs of each side
    #[arg(long, default_value = "9")]
    rounds: NonZero<usize>,
    /// Round trips, or tasks of a stream, in each of a job's timed batches
    #[arg(long, default_value = "5000")]
    batch: NonZero<u64>,
    /// The size of a long message, in KiB
    #[arg(long, value_name = "KIB", default_value = "8192")]
    long: NonZero<usize>,
    /// The command that starts a program on two ranks
    #[arg(last = true, required = true)]
    launcher: Vec<String>,
}

/// Nanoseconds for one operation of each of the rows.
type Costs = [f64; ROWS.len()];

fn main() -> ExitCode {
    let flags = Flags::parse();
    console::conclude(match env::var(SIDE) {
        Ok(side) => take_part(&side, flags.batch.get(), flags.long.get()),
        Err(_) => compare(&flags),
    })
}

fn take_part(side: &str, batch: u64, kib: usize) -> Result {
    let costs = match side {
        BARE => bare::measure(batch, kib)?,
        _ => Some(tasks::measure(side.parse::<Protocol>()?, batch, kib)?),
    };
    let line = |costs: Costs| costs.map(|cost| cost.to_string()).join(" ") + "\n";
    costs.map(line).map_or(Ok(()), console::print)
}

fn compare(flags: &Flags) -> Result {
    let mut progress = Progress::new((flags.rounds.get() * SIDES.len()) as u64);
    let mut samples = SIDES.map(|_| Vec::new());
    for (job, index) in (0..flags.rounds.get())
        .flat_map(|_| 0..SIDES.len())
        .enumerate()
    {
        progress.update(job as u64, || SIDES[index].to_owned());
        samples[index].push(run_job(flags, SIDES[index])?);
    }
    drop(progress);
    let costs: [Costs; SIDES.len()] =
        samples.map(|jobs| array::from_fn(|row| median(jobs.iter().map(|costs| costs[row]))));

    let mut text = format!(
        "| ns | {} | default / bare | Target |\n|---|{}---|\n",
        SIDES.join(" | "),
        "--:|".repeat(SIDES.len() + 1)
    );
    for (row, (name, most)) in ROWS.into_iter().enumerate() {
        let times = costs
            .map(|side| console::grouped(side[row] as u64))
            .join(" | ");
        let ratio = costs[1][row] / costs[0][row];
        let verdict = if ratio <= most { "met" } else { "MISSED" };
        writeln!(
            text,
            "| {name} | {times} | {ratio:.2} | {most}, {verdict} |"
        )?;
    }
    console::print(text)
}

fn run_job(flags: &Flags, side: &str) -> Result<Costs> {
    let launcher = &flags.launcher[0];
    let output = Command::new(launcher)
        .args(&flags.launcher[1..])
        .arg(env::current_exe()?)
        .args(env::args_os().skip(1))
        .env(SIDE, side)
        .stderr(Stdio::inherit())
        .output()
        .map_err(|error| format!("cannot run {launcher}: {error}"))?;
    let text = String::from_utf8_lossy(&output.stdout);
    let figures = Vec::from_iter(text.split_whitespace().map_while(|word| word.parse().ok()));
    match figures.try_into() {
        Ok(costs) if output.status.success() => Ok(costs),
        _ => Err(format!("the job for {side} gave no figures ({})", output.status).into()),
    }
}

/// The median time of a batch, per item. One more batch comes first, to warm up.
fn time(items: u64, mut batch: impl FnMut()) -> f64 {
    batch();
    median((0..BATCHES).map(|_| {
        let start = Instant::now();
        batch();
        start.elapsed().as_nanos() as f64 / items as f64
    }))
}

/// The median time of an all-reduce of each length, given one that returns its last sum.
fn time_all_reduces(batch: u64, kib: usize, mut all_reduce: impl FnMut(&[f64]) -> f64) -> [f64; 2] {
    [(1, batch), (kib, batch.div_ceil(LONG_SHARE))].map(|(kib, batch)| {
        let ones = vec![1.0; kib * NUMBERS_PER_KIB];
        time(batch, || {
            (0..batch).for_each(|_| assert_eq!(all_reduce(&ones), 2.0))
        })
    })
}

/// The median time that `kib` of numbers take one way, which `echo` sends there and back.
fn time_echoes(batch: u64, kib: usize, mut echo: impl FnMut(Vec<f64>) -> Vec<f64>) -> f64 {
    let batch = batch.div_ceil(LONG_SHARE);
    let count = (0..kib * NUMBERS_PER_KIB).map(|n| n as f64);
    let mut numbers = Vec::from_iter(count.clone());
    let cost = time(2 * batch, || {
        (0..batch).for_each(|_| numbers = echo(mem::take(&mut numbers)))
    });
    assert!(numbers.into_iter().eq(count));
    cost
}

fn median(values: impl Iterator<Item = f64>) -> f64 {
    let mut values = Vec::from_iter(values);
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}

fn require_two(ranks: usize) -> Result {
    match ranks {
        2 => Ok(()),
        _ => Err(format!("the launcher must start 2 ranks, not {ranks}").into()),
    }
}
