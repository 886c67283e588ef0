//! Prints how async-finish compares with its peers, as a Markdown table.

use std::io::{self, Write};
use std::num::NonZero;
use std::thread;
use std::time::Duration;

use benches::{ROWS, Row, Side};
use clap::Parser;
use clap::builder::PossibleValuesParser;

/// Compares async-finish with its peers. The sides run in turn, so that noise hits them alike,
/// and each figure is a median over the rounds.
#[derive(Parser)]
struct Flags {
    /// The rows to run [default: all]
    #[arg(value_parser = PossibleValuesParser::new(ROWS.iter().map(|row| row.name)))]
    rows: Vec<String>,
    /// Threads on each side
    #[arg(long, default_value_t = 2, value_parser = clap::value_parser!(u16).range(1..=256))]
    threads: u16,
    /// Timed runs of each side
    #[arg(long, default_value = "15")]
    rounds: NonZero<usize>,
    /// Instead, show how our cost grows with tasks, places and workers
    #[arg(long, conflicts_with_all = ["rows", "threads"])]
    growth: bool,
}

fn main() -> io::Result<()> {
    let flags = Flags::parse();
    let out = &mut io::stdout();
    let printed = if flags.growth {
        print_growth(&flags, out)
    } else {
        print_ratios(&flags, out)
    };
    printed.or_else(|error| {
        if error.kind() == io::ErrorKind::BrokenPipe {
            Ok(())
        } else {
            Err(error)
        }
    })
}

fn print_ratios(flags: &Flags, out: &mut impl Write) -> io::Result<()> {
    writeln!(
        out,
        "| Workload | Peer | Ours, ns | Peer, ns | Times as fast (quartiles) | Target |"
    )?;
    writeln!(out, "|---|---|--:|--:|--:|---|")?;
    let chosen =
        |row: &&Row| flags.rows.is_empty() || flags.rows.iter().any(|name| name == row.name);
    for row in ROWS.iter().filter(chosen) {
        let sides = (row.sides)(flags.threads.into());
        let mut sides: Vec<_> = sides
            .into_iter()
            .map(|side| (side, row.operations))
            .collect();
        let times = take_turns(row, &mut sides, flags.rounds);
        let ours = quartiles(times[0].clone())[1];
        for ((peer, _), peer_times) in sides.iter().zip(&times).skip(1) {
            let theirs = quartiles(peer_times.clone())[1];
            let [low, ratio, high] = ratios(peer_times, &times[0]);
            let target = peer
                .target
                .map_or_else(String::new, |target| verdict(target, ratio >= target));
            writeln!(
                out,
                "| {} | {} | {} | {} | {ratio:.2} ({low:.2}-{high:.2}) | {target} |",
                row.name,
                peer.name,
                figure(ours),
                figure(theirs),
            )?;
        }
    }
    Ok(())
}

fn print_growth(flags: &Flags, out: &mut impl Write) -> io::Result<()> {
    writeln!(
        out,
        "| Growth | Before, ns | After, ns | Cost per operation | At most |"
    )?;
    writeln!(out, "|---|--:|--:|--:|---|")?;
    for growth in benches::growth() {
        let times = take_turns(growth.row, &mut (growth.sizes)(), flags.rounds);
        let [before, after] = [0, 1].map(|size| quartiles(times[size].clone())[1]);
        let ratio = ratios(&times[1], &times[0])[1];
        let limit = verdict(growth.limit, ratio <= growth.limit);
        writeln!(
            out,
            "| {} | {} | {} | {ratio:.2} | {limit} |",
            growth.name,
            figure(before),
            figure(after),
        )?;
    }
    Ok(())
}

/// Nanoseconds per operation, by side and then by round. One more round comes first, to warm up.
fn take_turns(row: &Row, sides: &mut [(Side, u64)], rounds: NonZero<usize>) -> Vec<Vec<f64>> {
    let mut times = vec![Vec::new(); sides.len()];
    for round in 0..=rounds.get() {
        for ((side, operations), times) in sides.iter_mut().zip(&mut times) {
            // Lets the threads of the side before go to sleep.
            thread::sleep(Duration::from_millis(10));
            let time = row.measure(side);
            if round > 0 {
                times.push(time.as_secs_f64() * 1e9 / *operations as f64);
            }
        }
    }
    times
}

/// The quartiles of the ratio within each round.
fn ratios(above: &[f64], below: &[f64]) -> [f64; 3] {
    quartiles(
        above
            .iter()
            .zip(below)
            .map(|(above, below)| above / below)
            .collect(),
    )
}

fn quartiles(mut values: Vec<f64>) -> [f64; 3] {
    values.sort_by(f64::total_cmp);
    [1, 2, 3].map(|quarter| values[values.len() * quarter / 4])
}

/// Three significant digits, or all those before the point.
fn figure(value: f64) -> String {
    let decimals = (2.0 - value.log10().floor()).clamp(0.0, 3.0) as usize;
    format!("{value:.decimals$}")
}

fn verdict(target: f64, met: bool) -> String {
    format!("{target}, {}", if met { "met" } else { "**missed**" })
}
