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
mod simulation;
mod timing;

// What to make of the rows.
mod chart;
mod compare;
mod curves;
mod export;
mod output;
mod summary;
mod svg;
mod table;

use std::process::ExitCode;

use clap::error::ErrorKind;
use clap::{CommandFactory, Parser};
use examples::console;

use compare::Comparison;
use flags::Flags;
use measure::Sampler;
use output::Outputs;
use plan::{Case, Plan};
use row::Row;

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
    let sampler = |setting, protocol, case| match case {
        Case::Pattern(pattern) => timing::sample(setting, protocol, pattern, plan.sample_time),
        Case::Recovery => recovery::sample(setting, protocol),
    };
    report(flags, plan, &sampler)
}

/// Carries the plan out as the flags say. `real` takes a sample of a real run.
fn report(flags: &Flags, plan: &Plan, real: Sampler<'_>) -> console::Result {
    let outputs = Outputs::open(flags)?;
    if flags.compare {
        let (real, simulated) = (&measure::run(plan, real)?, &simulate(flags, plan)?);
        return console::print(Comparison { real, simulated });
    }
    outputs.write(&match flags.simulate {
        true => simulate(flags, plan)?,
        false => measure::run(plan, real)?,
    })
}

fn simulate(flags: &Flags, plan: &Plan) -> console::Result<Vec<Row>> {
    let once = Plan {
        samples: 1,
        ..plan.clone()
    };
    let sampler =
        |setting, protocol, case| simulation::sample(flags.costs, setting, protocol, case);
    measure::run(&once, &sampler)
}
