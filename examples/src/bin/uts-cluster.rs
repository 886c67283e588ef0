//! `uts` with real deaths: a victim gets `SIGKILL`, and the others must find it silent.

use std::process::ExitCode;
use std::time::Duration;

use clap::Parser;
use examples::uts::{Death, Flags, search};
use examples::{console, launch};

/// Counts the nodes of an unbalanced tree across the ranks of an MPI job, and checks the result
/// against the published figures. A rank that --kill names sends itself SIGKILL.
#[derive(Parser)]
#[command(name = "uts-cluster", allow_negative_numbers = true)]
#[command(
    after_help = "Example:\n  mpirun -n 4 --enable-recovery uts-cluster --protocol optimistic --kill 2"
)]
struct Cli {
    /// How long a rank may be silent before it is declared dead
    #[arg(long, value_name = "SECONDS", default_value = "2", value_parser = seconds)]
    timeout: Duration,

    #[command(flatten)]
    flags: Flags,
}

fn seconds(text: &str) -> Result<Duration, &'static str> {
    let time = text.parse().ok().map(Duration::try_from_secs_f64);
    time.and_then(Result::ok)
        .ok_or("expected a number of seconds, such as 0.5")
}

fn main() -> ExitCode {
    console::conclude(run(launch::parse()))
}

fn run(Cli { timeout, flags }: Cli) -> console::Result {
    let builder = flags.builder().rank_timeout(timeout);
    builder
        .launch(|runtime| search(runtime, flags.protocol, flags.plan(runtime, Death::Sudden)?))?
}
