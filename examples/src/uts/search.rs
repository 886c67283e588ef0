//! The search itself: a bag of subtrees, for the balancer.

use std::collections::BTreeMap;
use std::time::Instant;

use async_finish::{Bag, Place, Protocol, Runtime, balance, here, remote};
use serde::{Deserialize, Serialize};

use super::report::Report;
use super::{Counts, Node, Plan};
use crate::console;

/// How many nodes a step walks: some microseconds' worth.
const STRIDE: u64 = 64;

/// What each place has counted.
pub(super) type Shares = BTreeMap<Place, Counts>;

/// The roots of the subtrees that are still to be walked.
#[derive(Clone, Serialize, Deserialize)]
struct Subtrees {
    plan: Plan,
    roots: Vec<Node>,
}

#[remote]
impl Bag for Subtrees {
    type Output = Shares;

    fn process(&mut self, shares: &mut Shares) -> bool {
        let counts = shares.entry(here()).or_default();
        let before = counts.nodes;
        *counts += self.plan.tree.walk(&mut self.roots, STRIDE);
        self.plan.pass(before..counts.nodes);
        !self.roots.is_empty()
    }

    /// Neighbours are alike in size, so every other root is about half of the work.
    fn split(&mut self) -> Option<Self> {
        let mut turns = [false, true].into_iter().cycle();
        let roots = Vec::from_iter(self.roots.extract_if(.., |_| turns.next() == Some(true)));
        let plan = || self.plan.clone();
        (!roots.is_empty()).then(|| Self {
            plan: plan(),
            roots,
        })
    }

    fn merge(&mut self, other: Self) {
        self.roots.extend(other.roots);
    }

    fn combine(mut left: Shares, right: Shares) -> Shares {
        for (place, counts) in right {
            *left.entry(place).or_default() += counts;
        }
        left
    }
}

/// Searches from place 0 of `runtime`, and prints the report.
///
/// # Errors
///
/// If a task fails other than by a death, or the counts are not the published ones.
pub fn search(runtime: &Runtime, protocol: Protocol, plan: Plan) -> console::Result {
    let (start, roots) = (Instant::now(), vec![plan.tree.root()]);
    let shares = plan.with_progress(|| {
        balance(Subtrees {
            plan: plan.clone(),
            roots,
        })
    })?;
    let report = Report::new(runtime, protocol, &plan, &shares, start.elapsed());
    console::print(&report)?;
    Ok(report.check()?)
}
