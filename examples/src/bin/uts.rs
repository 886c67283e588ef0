//! Unbalanced Tree Search on places in one process or on the ranks of an MPI job, any of which but
//! place 0 may die. The search itself is in `examples::uts`.

use std::process::ExitCode;

use clap::error::ErrorKind;
use clap::{CommandFactory, Parser};
use examples::uts::{Death, Flags, search};
use examples::{console, launch};

/// Counts the nodes of an unbalanced tree across several places, and checks the result against
/// the published figures.
#[derive(Parser)]
#[command(name = "uts", allow_negative_numbers = true)]
#[command(
    after_help = "Examples:\n  uts --tree T3L --protocol optimistic --kill 1 --kill 3\n  \
                        mpirun -n 8 --enable-recovery uts --protocol optimistic --kill 2"
)]
struct Cli {
    #[command(flatten)]
    flags: Flags,
}

fn main() -> ExitCode {
    let Cli { flags } = launch::parse();
    let outcome = flags.builder().launch(|runtime| {
        let plan = flags.plan(runtime, Death::Announced);
        plan.map(|plan| search(runtime, flags.protocol, plan))
    });
    match outcome {
        Ok(Ok(result)) => console::conclude(result),
        Ok(Err(problem)) => Cli::command()
            .error(ErrorKind::InvalidValue, problem)
            .exit(),
        Err(error) => console::conclude(Err(error.into())),
    }
}
