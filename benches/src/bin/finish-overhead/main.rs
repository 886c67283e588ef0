//! Measures what a finish costs under each protocol, and how long it takes to recover from a death.

// What to measure.
mod flags;
mod pattern;
mod plan;

// How.
mod measure;
#[cfg(feature = "mpi")]
mod ranks;
mod recovery;
mod row;
mod timing;

// What to make of the rows.
mod chart;
mod export;
mod output;
mod summary;
mod svg;
mod table;

use std::process::ExitCode;

use clap::error::ErrorKind;
use clap::{CommandFactory, Parser};
use examples::console;

use flags::Flags;
use output::Outputs;
use plan::Plan;

fn main() -> ExitCode {
    let flags = Flags::parse();
    match flags.plan() {
        Ok(plan) => console::conclude(run(&flags, &plan)),
        Err(problem) => Flags::command()
            .error(ErrorKind::ArgumentConflict, problem)
            .exit(),
    }
}

fn run(flags: &Flags, plan: &Plan) -> console::Result {
    if flags.ranks {
        #[cfg(feature = "mpi")]
        return ranks::run(flags, plan);
        #[cfg(not(feature = "mpi"))]
        return Err("--ranks needs a build with `--features mpi`".into());
    }
    let outputs = Outputs::open(flags)?;
    let sampler =
        |setting, protocol, pattern| timing::sample(setting, protocol, pattern, plan.sample_time);
    outputs.write(&measure::run(plan, &sampler)?)
}
