//! What a search prints at its end, and its check against the published figures.

use std::fmt;
use std::time::Duration;

use async_finish::{Place, Protocol};

use super::{Counts, Ledger};
use crate::console::{grouped, plural};

/// The results of a search.
#[derive(Debug)]
pub struct Report<'a> {
    /// The books, after the last round.
    pub ledger: &'a Ledger,
    /// The protocol of its finishes.
    pub protocol: Protocol,
    /// How long it took.
    pub time: Duration,
    /// How many task and protocol messages it sent.
    pub messages: u64,
}

impl Report<'_> {
    /// Compares the counts with the published ones.
    ///
    /// # Errors
    ///
    /// If any differs.
    pub fn check(&self) -> Result<(), String> {
        let tree = self.ledger.tree();
        let (found, published) = (self.ledger.counts(), tree.published());
        if found == published {
            return Ok(());
        }
        let [found, published] = [found, published].map(describe);
        Err(format!("counted {found}, but {tree} has {published}"))
    }

    fn write_places(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let total = self.ledger.counts().nodes.max(1) as f64;
        writeln!(f, "\nnodes per place")?;
        for (index, &nodes) in self.ledger.nodes_per_place().iter().enumerate() {
            let place = Place::new(index);
            let percent = 100.0 * nodes as f64 / total;
            let died = self.ledger.losses().iter().any(|loss| loss.place == place);
            let note = if died { "  (died)" } else { "" };
            let nodes = grouped(nodes);
            writeln!(f, "  {place:<10} {nodes:>11} {percent:5.1}%{note}")?;
        }
        Ok(())
    }

    fn write_losses(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if !self.ledger.losses().is_empty() {
            writeln!(f, "\nredone on the survivors")?;
        }
        for loss in self.ledger.losses() {
            writeln!(
                f,
                "  {} died in round {}: its piece of that round, {}",
                loss.place,
                loss.round,
                plural(loss.subtrees, "subtree")
            )?;
        }
        Ok(())
    }
}

impl fmt::Display for Report<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (ledger, counts) = (self.ledger, self.ledger.counts());
        let places = plural(ledger.nodes_per_place().len(), "place");
        let workers = plural(ledger.workers(), "worker");
        let seconds = self.time.as_secs_f64();
        let rate = counts.nodes as f64 / seconds / 1e6;
        let check = match self.check() {
            Ok(()) => "ok, matches the published figures",
            Err(_) => "FAILED",
        };

        writeln!(f, "tree      {}", ledger.tree())?;
        writeln!(
            f,
            "runtime   {places} of {workers}, {} protocol",
            self.protocol
        )?;
        writeln!(f, "nodes     {}", grouped(counts.nodes))?;
        writeln!(f, "depth     {}", grouped(counts.depth.into()))?;
        writeln!(f, "leaves    {}", grouped(counts.leaves))?;
        writeln!(f, "check     {check}")?;
        writeln!(f, "time      {seconds:.3} s ({rate:.1} million nodes/s)")?;
        writeln!(f, "rounds    {}", grouped(ledger.rounds()))?;
        writeln!(f, "messages  {}", grouped(self.messages))?;
        self.write_places(f)?;
        self.write_losses(f)
    }
}

fn describe(counts: Counts) -> String {
    let [nodes, depth, leaves] = [counts.nodes, counts.depth.into(), counts.leaves].map(grouped);
    format!("{nodes} nodes, depth {depth} and {leaves} leaves")
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::uts::Tree;

    #[test]
    fn an_unfinished_search_fails_the_check() {
        let report = Report {
            ledger: &Ledger::new(Tree::T1, 1, 1, &[]),
            protocol: Protocol::Default,
            time: Duration::from_secs(1),
            messages: 0,
        };
        assert!(report.to_string().contains("check     FAILED"));
        assert!(
            report
                .check()
                .unwrap_err()
                .contains("T1 has 4,130,071 nodes")
        );
    }
}
