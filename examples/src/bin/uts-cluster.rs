//! Unbalanced Tree Search across the ranks of an MPI job, any of which but rank 0 may die.
//!
//! It differs from `uts` in how a piece travels: as a remote task, where that sends a closure.

use std::process::ExitCode;
use std::sync::OnceLock;
use std::time::Duration;

use async_finish::{FinishError, Place, RemoteTask, Runtime, Scope, call, join, places};
use clap::Parser;
use clap::builder::RangedU64ValueParser;
use examples::console;
use examples::uts::{Flags, Outcome, Piece, search};
use serde::{Deserialize, Serialize};

/// Counts the nodes of an unbalanced tree across the ranks of an MPI job, and checks the result
/// against the published figures. A rank that --kill names sends itself SIGKILL.
#[derive(Parser)]
#[command(name = "uts-cluster", allow_negative_numbers = true)]
#[command(
    after_help = "Example:\n  mpirun -n 4 --enable-recovery uts-cluster --protocol optimistic --kill 2"
)]
struct Cli {
    /// How many places share the search when no launcher has started the program
    #[arg(long, value_name = "N", default_value_t = 4)]
    #[arg(value_parser = RangedU64ValueParser::<usize>::new().range(1..=4096))]
    places: usize,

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

/// Set in the process that holds place 0, which a victim must not take with it.
static LEADS: OnceLock<()> = OnceLock::new();

#[derive(Serialize, Deserialize)]
struct Walk(Piece);

impl RemoteTask for Walk {
    type Output = Outcome;

    fn run(self, _: &Scope<'_>) -> Outcome {
        match LEADS.get() {
            Some(()) => self.0.walk(),
            // SAFETY: the call takes no pointer, and the signal runs no handler.
            None => self.0.walk_or(|| _ = unsafe { libc::raise(libc::SIGKILL) }),
        }
    }
}

fn main() -> ExitCode {
    console::conclude(run(Cli::parse()))
}

fn run(cli: Cli) -> console::Result {
    let mut flags = cli.flags;
    let mut builder = Runtime::builder()
        .places(cli.places)
        .protocol(flags.protocol)
        .rank_timeout(cli.timeout)
        .register::<Walk>();
    if let Some(workers) = flags.workers {
        builder = builder.workers_per_place(workers);
    }
    builder.launch(|runtime| {
        LEADS.get_or_init(|| ());
        // The launcher has decided how many places there are, and on which CPUs.
        flags.workers = Some((runtime.stats().threads / places().len()).max(1));
        let ledger = flags.ledger(places().len())?;
        search(runtime, flags.protocol, ledger, walk_all)
    })?
}

/// Walks every piece at its place, all at once, and returns their results in order.
///
/// Each call is a finish of its own, so a death fails only the piece that it cost. While one waits,
/// another thread makes the next. The first piece comes last, as it may be this place's own.
fn walk_all(round: &[(Place, Piece)]) -> Vec<Result<Outcome, FinishError>> {
    let Some(((place, piece), others)) = round.split_last() else {
        return Vec::new();
    };
    let (result, mut results) = join(|| call(*place, Walk(piece.clone())), || walk_all(others));
    results.push(result);
    results
}
