//! A search from its first round to its report.

use std::time::Instant;

use async_finish::{FinishError, Place, Protocol, Runtime};

use super::{Ledger, Outcome, Piece, Report};
use crate::console::{self, Progress, grouped};

/// Searches at place 0 of `runtime`, and prints the report. `walk_all` walks every piece of a round
/// at its place, and returns their results in order.
///
/// # Errors
///
/// If a piece fails other than by a death, or the counts are not the published ones.
pub fn search(
    runtime: &Runtime,
    protocol: Protocol,
    mut ledger: Ledger,
    walk_all: impl Fn(&[(Place, Piece)]) -> Vec<Result<Outcome, FinishError>>,
) -> console::Result {
    let start = Instant::now();
    let mut progress = Progress::new(ledger.tree().published().nodes);
    while let Some(round) = ledger.deal() {
        let results = walk_all(&round);
        for ((place, piece), result) in round.into_iter().zip(results) {
            ledger.settle(place, piece, result)?;
        }
        let nodes = ledger.counts().nodes;
        progress.update(nodes, || match ledger.losses().len() {
            0 => format!("{} nodes", grouped(nodes)),
            dead => format!("{} nodes, {dead} dead", grouped(nodes)),
        });
    }
    drop(progress);

    let report = Report {
        ledger: &ledger,
        protocol,
        time: start.elapsed(),
        messages: runtime.stats().messages,
    };
    console::print(&report)?;
    Ok(report.check()?)
}
