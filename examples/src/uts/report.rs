//! What a search prints at its end, and its check against the published figures.

use std::fmt;
use std::time::Duration;

use async_finish::{Place, Protocol, Runtime, places};

use super::search::Shares;
use super::{Counts, Plan, Tree};
use crate::console::{grouped, plural};

/// The results of a search.
#[derive(Debug)]
pub(super) struct Report {
    tree: Tree,
    counts: Counts,
    /// By place: the nodes that it counted, and whether it died.
    shares: Vec<(u64, bool)>,
    workers: usize,
    protocol: Protocol,
    time: Duration,
    /// How many task and protocol messages it sent.
    messages: u64,
}

impl Report {
    pub(super) fn new(
        runtime: &Runtime,
        protocol: Protocol,
        plan: &Plan,
        shares: &Shares,
        time: Duration,
    ) -> Self {
        let nodes = |place| shares.get(&place).map_or(0, |counts| counts.nodes);
        Self {
            tree: plan.tree,
            counts: shares.values().copied().sum(),
            shares: places()
                .map(|place| (nodes(place), place.is_dead()))
                .collect(),
            workers: plan.workers,
            protocol,
            time,
            messages: runtime.stats().messages,
        }
    }

    /// Compares the counts with the published ones.
    ///
    /// # Errors
    ///
    /// If any differs.
    pub(super) fn check(&self) -> Result<(), String> {
        let (tree, found, published) = (self.tree, self.counts, self.tree.published());
        if found == published {
            return Ok(());
        }
        let [found, published] = [found, published].map(describe);
        Err(format!("counted {found}, but {tree} has {published}"))
    }

    fn write_places(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let total = self.counts.nodes.max(1) as f64;
        writeln!(f, "\nnodes per place")?;
        for (place, &(nodes, died)) in (0..).map(Place::new).zip(&self.shares) {
            let percent = 100.0 * nodes as f64 / total;
            let note = if died { "  (died)" } else { "" };
            let nodes = grouped(nodes);
            writeln!(f, "  {place:<10} {nodes:>11} {percent:5.1}%{note}")?;
        }
        Ok(())
    }

    fn write_losses(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut dead = (0..)
            .zip(&self.shares)
            .filter(|(_, (_, died))| *died)
            .peekable();
        if dead.peek().is_some() {
            writeln!(f, "\nredone on the survivors")?;
        }
        dead.try_for_each(|(index, _)| {
            writeln!(f, "  place {index} died: all that it had not backed up")
        })
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let counts = self.counts;
        let places = plural(self.shares.len(), "place");
        let workers = plural(self.workers, "worker");
        let seconds = self.time.as_secs_f64();
        let rate = counts.nodes as f64 / seconds / 1e6;
        let check = match self.check() {
            Ok(()) => "ok, matches the published figures",
            Err(_) => "FAILED",
        };

        writeln!(f, "tree      {}", self.tree)?;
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

    #[test]
    fn an_unfinished_search_fails_the_check() {
        let report = Report {
            tree: Tree::T1,
            counts: Counts::default(),
            shares: vec![(0, false)],
            workers: 1,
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
