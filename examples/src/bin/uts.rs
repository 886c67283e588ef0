//! Unbalanced Tree Search across places, any of which but place 0 may die.
//!
//! This file sends the work and collects the results. `examples::uts` divides it.

use std::process::ExitCode;

use async_finish::{FinishError, Place, Runtime, try_finish};
use clap::builder::RangedU64ValueParser;
use clap::error::ErrorKind;
use clap::{CommandFactory, Parser};
use examples::console;
use examples::uts::{Flags, Ledger, Outcome, Piece, search};

/// Counts the nodes of an unbalanced tree across several places, and checks the result against
/// the published figures.
#[derive(Parser)]
#[command(name = "uts", allow_negative_numbers = true)]
#[command(after_help = "Example:\n  uts --tree T3L --protocol optimistic --kill 1 --kill 3")]
struct Cli {
    /// How many places share the search
    #[arg(long, value_name = "N", default_value_t = 4)]
    #[arg(value_parser = RangedU64ValueParser::<usize>::new().range(1..=4096))]
    places: usize,

    #[command(flatten)]
    flags: Flags,
}

fn main() -> ExitCode {
    let cli = Cli::parse();
    match cli.flags.ledger(cli.places) {
        Ok(ledger) => console::conclude(run(&cli, ledger)),
        Err(problem) => Cli::command()
            .error(ErrorKind::InvalidValue, problem)
            .exit(),
    }
}

fn run(cli: &Cli, ledger: Ledger) -> console::Result {
    let runtime = Runtime::builder()
        .places(cli.places)
        .workers_per_place(ledger.workers())
        .protocol(cli.flags.protocol)
        .build()?;

    runtime.run(|| search(&runtime, cli.flags.protocol, ledger, walk_all))
}

/// Walks every piece at its place, all at once, and returns their results in order.
///
/// Each piece has a finish of its own, so a death fails only the piece that it cost. The finishes
/// nest, so that one thread sends every piece before it waits for any. The innermost has the
/// first piece, which is that thread's own if place 0 has one.
fn walk_all(round: &[(Place, Piece)]) -> Vec<Result<Outcome, FinishError>> {
    let Some(((place, piece), others)) = round.split_last() else {
        return Vec::new();
    };
    let mut outcome = Outcome::default();
    let mut results = Vec::new();
    let verdict = try_finish(|s| {
        s.async_at(*place, |_| outcome = piece.walk());
        results = walk_all(others);
    });
    // A dead place's thread may have written an outcome. Only the finish knows if it counts.
    results.push(verdict.map(|()| outcome));
    results
}
