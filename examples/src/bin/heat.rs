//! A heat stencil in SPMD style: one task per place, its strip in a `PlaceLocal`, and a `Clock`
//! to keep them in step.

use std::error::Error;
use std::process::ExitCode;
use std::sync::Mutex;

use async_finish::{
    Clock, FinishError, Place, PlaceLocal, Protocol, Runtime, at, finish_with, here, places,
};
use clap::{Parser, value_parser};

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

    /// How many places share the rod
    #[arg(long, value_name = "N", default_value_t = 4)]
    places: usize,
}

/// The temperatures at which the two ends are held.
const HOT: f64 = 100.0;
const COLD: f64 = 0.0;

type Strips = PlaceLocal<Mutex<Vec<f64>>>;

fn main() -> ExitCode {
    if let Err(error) = run(Cli::parse()) {
        eprintln!("heat: {error}");
        return ExitCode::FAILURE;
    }
    ExitCode::SUCCESS
}

fn run(cli: Cli) -> Result<(), Box<dyn Error>> {
    let cells = cli.cells as usize;
    if cli.places > cells {
        return Err(format!("--places is {}, but --cells is only {cells}", cli.places).into());
    }
    let runtime = Runtime::builder().places(cli.places).build()?;
    let rod = runtime.run(|| simulate(cells, cli.steps))?;

    let mut serial = vec![COLD; cells];
    (0..cli.steps).for_each(|_| step(HOT, &mut serial, COLD));
    if rod != serial {
        return Err("the result differs from the serial run's".into());
    }
    let mean = rod.iter().sum::<f64>() / cells as f64;
    println!("mean temperature {mean:.6}; every cell equals the serial run's");
    Ok(())
}

fn simulate(cells: usize, steps: u32) -> Result<Vec<f64>, FinishError> {
    let strips = PlaceLocal::new(|| {
        let length = (cells + here().index()) / places().len();
        Mutex::new(vec![COLD; length])
    });
    finish_with(Protocol::Spmd, |s| {
        // Dropped when the body ends, so the tasks don't wait for it.
        let clock = Clock::new();
        for place in places() {
            let (strips, clock) = (&strips, clock.register());
            s.async_at(place, move |_| simulate_strip(strips, clock, steps));
        }
    })?;
    let strips = strips.into_values().map(|(_, strip)| strip);
    Ok(strips
        .flat_map(|strip| strip.into_inner().unwrap())
        .collect())
}

fn simulate_strip(strips: &Strips, mut clock: Clock, steps: u32) {
    let strip = || strips.get().lock().unwrap();
    let before = here().index().checked_sub(1).map(Place::new);
    let after = places().nth(here().index() + 1);
    for _ in 0..steps {
        // SPMD forbids this task to spawn elsewhere, but `at` is a finish of its own.
        let left = before.and_then(|place| at(place, || strip().last().copied()));
        let right = after.and_then(|place| at(place, || strip().first().copied()));
        clock.advance(); // Every place has read its neighbours' edges.
        step(left.unwrap_or(HOT), &mut strip(), right.unwrap_or(COLD));
        clock.advance(); // Every place has its new values.
    }
}

/// Moves `cells` one step on, given the temperatures just outside them.
fn step(mut left: f64, cells: &mut [f64], outside_right: f64) {
    for i in 0..cells.len() {
        let (old, right) = (cells[i], *cells.get(i + 1).unwrap_or(&outside_right));
        cells[i] = (left + 2.0 * old + right) / 4.0;
        left = old;
    }
}
