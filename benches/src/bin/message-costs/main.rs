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
use std::{env, iter};

use async_finish::Protocol;
use clap::Parser;
use examples::console::{self, Progress, Result};

const BARE: &str = "bare MPI";
const SIDES: [&str; 5] = [BARE, "default", "spmd", "place0", "optimistic"];
/// The most that a round trip and a streamed task may cost, as multiples of bare MPI's.
const TARGETS: [(&str, f64); 2] = [("round trip", 5.0), ("stream", 1.0)];
/// Set in a rank, to the side that it is to measure.
const SIDE: &str = "MESSAGE_COSTS_SIDE";
const BATCHES: usize = 9;

/// Compares remote tasks with bare MPI on two ranks. The sides run in turn, and each figure is a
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
    /// The command that starts a program on two ranks
    #[arg(last = true, required = true)]
    launcher: Vec<String>,
}

/// Nanoseconds for a round trip, for one item of a stream from rank 0, and for one of a stream to it.
type Costs = [f64; 3];

fn main() -> ExitCode {
    let flags = Flags::parse();
    console::conclude(match env::var(SIDE) {
        Ok(side) => take_part(&side, flags.batch.get()),
        Err(_) => compare(&flags),
    })
}

fn take_part(side: &str, batch: u64) -> Result {
    let costs = match side {
        BARE => bare::measure(batch)?,
        _ => Some(tasks::measure(side.parse::<Protocol>()?, batch)?),
    };
    costs.map_or(Ok(()), |[a, b, c]| console::print(format!("{a} {b} {c}\n")))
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
    let costs = samples.map(|jobs| [0, 1, 2].map(|i| median(jobs.iter().map(|costs| costs[i]))));

    let mut text =
        "| | Round trip, ns | Stream from rank 0, ns each | Stream to rank 0, ns each |\n\
                    |---|--:|--:|--:|\n"
            .to_owned();
    for (side, [trip, out, back]) in iter::zip(SIDES, costs) {
        writeln!(text, "| {side} | {trip:.0} | {out:.0} | {back:.0} |")?;
    }
    writeln!(text)?;
    for (i, (name, most)) in TARGETS.into_iter().enumerate() {
        let ratio = costs[1][i] / costs[0][i];
        let verdict = if ratio <= most { "met" } else { "MISSED" };
        writeln!(
            text,
            "{name}: {ratio:.2}x the time of bare MPI; the target of {most}x is {verdict}"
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
