//! One place's work for one round, which its workers share by stealing.

use std::sync::Mutex;

use async_finish::{Scope, finish, here, kill};

use super::{Counts, Node, Tree};

/// How many nodes a task walks between two looks at anything shared.
const STRIDE: u64 = 1024;

/// Some subtrees, and how far to walk them.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "mpi", derive(serde::Serialize, serde::Deserialize))]
pub struct Piece {
    /// The tree that they are part of.
    pub tree: Tree,
    /// The roots of the subtrees.
    pub subtrees: Vec<Node>,
    /// The walk stops soon after this many nodes.
    pub budget: u64,
    /// Whether the place is to kill itself partway.
    pub doomed: bool,
}

/// What came of a [`Piece`].
#[derive(Clone, Debug, Default)]
#[cfg_attr(feature = "mpi", derive(serde::Serialize, serde::Deserialize))]
pub struct Outcome {
    /// The nodes that were walked.
    pub counts: Counts,
    /// The roots of the subtrees that were not.
    pub rest: Vec<Node>,
}

impl Piece {
    /// Walks the piece at this place.
    ///
    /// # Panics
    ///
    /// If the piece is doomed and this place cannot be killed.
    pub fn walk(&self) -> Outcome {
        self.walk_or(|| kill(here()).expect("only a place that may die is doomed"))
    }

    /// Walks the piece at this place, and calls `die` partway if it is doomed.
    pub fn walk_or(&self, die: impl FnOnce()) -> Outcome {
        let outcome = Mutex::default();
        finish(|s| {
            self.explore(s, self.subtrees.clone(), &outcome);
            if self.doomed {
                die();
            }
        });
        outcome.into_inner().expect("no task panicked")
    }

    /// Walks `stack` until it is empty or the budget is spent. After each stride it spawns half of
    /// what is left, for an idle worker to steal.
    fn explore<'s>(&'s self, s: &Scope<'s>, mut stack: Vec<Node>, outcome: &'s Mutex<Outcome>) {
        let mut counts = Counts::default();
        loop {
            {
                let mut outcome = outcome.lock().expect("no task panicked");
                outcome.counts += counts;
                if stack.is_empty() || outcome.counts.nodes >= self.budget {
                    return outcome.rest.append(&mut stack);
                }
            }
            counts = self.tree.walk(&mut stack, STRIDE);
            if stack.len() > 1 {
                // The bottom half is nearer the root, so it is the more worth stealing.
                let half = stack.drain(..stack.len() / 2).collect();
                s.spawn(move |s| self.explore(s, half, outcome));
            }
        }
    }
}
