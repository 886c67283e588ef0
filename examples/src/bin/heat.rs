//! A heat stencil in SPMD style: the rod is a `BlockArray`, and a `Team` of one task per place
//! trades the edges of its blocks.

use std::process::ExitCode;

use async_finish::{BlockArray, FinishError, Team, call, everywhere, places, remote};
use clap::{Parser, value_parser};
use examples::{console, launch};

/// Warms a cold rod from one end, across several places, and checks it against a serial run.
#[derive(Parser)]
#[command(name = "heat", allow_negative_numbers = true)]
struct Cli {
    /// How many cells the rod has
    #[arg(long, value_name = "N", default_value_t = 100_000)]
    #[arg(value_parser = value_parser!(u32).range(1..=100_000_000))]
    cells: u32,

    /// How many time steps to take
    #[arg(long, value_name = "N", default_value_t = 1000)]
    steps: u32,

    #[command(flatten)]
    runtime: launch::Flags,
}

/// The temperatures at which the two ends are held.
const HOT: f64 = 100.0;
const COLD: f64 = 0.0;

/// The most cells that travel at once. A whole block may be over the limit on a value's size.
const PIECE: usize = 1 << 20;

fn main() -> ExitCode {
    if let Err(error) = run(launch::parse()) {
        console::notify(&format!("heat: {error}\n"));
        return ExitCode::FAILURE;
    }
    ExitCode::SUCCESS
}

fn run(cli: Cli) -> console::Result {
    let (cells, steps) = (cli.cells as usize, cli.steps);
    let mean = cli.runtime.builder().launch(|_| simulate(cells, steps))??;
    console::print(format_args!(
        "mean temperature {mean:.6}; every cell equals the serial run's\n\
         result cells={cells} steps={steps} mean={mean}\n"
    ))
}

/// Returns the rod's mean temperature at the end.
fn simulate(cells: usize, steps: u32) -> console::Result<f64> {
    let places = places().len();
    if places > cells {
        return Err(format!("--places is {places}, but --cells is only {cells}").into());
    }
    let rod = BlockArray::new(cells);
    everywhere(warm::task(*rod, steps)).over(&rod).run()?;

    let mut serial = vec![COLD; cells];
    (0..steps).for_each(|_| step(HOT, &mut serial, COLD));
    if !equals(*rod, &serial)? {
        return Err("the result differs from the serial run's".into());
    }
    Ok(serial.iter().sum::<f64>() / cells as f64)
}

/// Takes this place's block through every step. It waits only for its two neighbours.
#[remote]
fn warm(team: &mut Team, rod: BlockArray<f64>, steps: u32) -> Result<(), FinishError> {
    let mut block = rod.block();
    block.fill(COLD);
    for _ in 0..steps {
        let (before, after) = block.exchange_halos(team, 1)?;
        let left = before.first().copied().unwrap_or(HOT);
        let right = after.first().copied().unwrap_or(COLD);
        step(left, &mut block, right);
    }
    Ok(())
}

/// Moves `cells` one step on, given the temperatures just outside them.
fn step(mut left: f64, cells: &mut [f64], outside_right: f64) {
    for i in 0..cells.len() {
        let (old, right) = (cells[i], *cells.get(i + 1).unwrap_or(&outside_right));
        cells[i] = (left + 2.0 * old + right) / 4.0;
        left = old;
    }
}

/// Compares every cell, fetching the rod a piece at a time.
fn equals(rod: BlockArray<f64>, expected: &[f64]) -> Result<bool, FinishError> {
    let mut start = 0;
    while start < rod.len() {
        let piece = call(rod.place_of(start), piece_from::task(rod, start))?;
        if !expected[start..].starts_with(&piece) {
            return Ok(false);
        }
        start += piece.len();
    }
    Ok(true)
}

#[remote]
fn piece_from(rod: BlockArray<f64>, start: usize) -> Vec<f64> {
    let block = rod.block();
    let rest = &block[start - block.range().start..];
    rest[..rest.len().min(PIECE)].to_vec()
}
