//! The state of a search: what is counted, what is left, and who is there to do it.

use std::collections::{BTreeMap, BTreeSet};

use async_finish::{FailureKind, FinishError, Place};

use super::{Counts, Node, Outcome, Piece, Tree};

/// Nodes per worker in a round: enough to hide the round's messages, and little to lose.
const BUDGET: u64 = 1 << 16;
/// Subtrees per worker in a piece. Most are leaves, so it takes many to last a budget.
const SUBTREES: usize = 2048;
/// Pieces in a round. Each has a finish open at place 0, which takes stack.
const PIECES: usize = 512;

/// A piece that was lost with its place, and dealt again.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Loss {
    /// The place that died.
    pub place: Place,
    /// The round in which it did, from 1.
    pub round: u64,
    /// How many subtrees the piece had.
    pub subtrees: usize,
}

/// The books of a search, kept at place 0.
///
/// Every node of the tree is counted, or in a pending subtree, or in a piece that is out. So the
/// counts are exact once nothing is pending or out, whichever places died on the way.
#[derive(Debug)]
pub struct Ledger {
    tree: Tree,
    workers: usize,
    pending: Vec<Node>,
    counts: Counts,
    nodes_per_place: Vec<u64>,
    live: BTreeSet<Place>,
    /// The places to kill, each with the number of counted nodes at which its time comes.
    victims: BTreeMap<Place, u64>,
    losses: Vec<Loss>,
    rounds: u64,
}

impl Ledger {
    /// A search of `tree` by `places` places of `workers` workers each. The `victims` die in the
    /// order given, at even steps through the first half of the search.
    pub fn new(tree: Tree, places: usize, workers: usize, victims: &[Place]) -> Self {
        let step = tree.published().nodes / 2 / victims.len().max(1) as u64;
        let marks = (1..).map(|i| i * step);
        Self {
            tree,
            workers,
            pending: vec![tree.root()],
            counts: Counts::default(),
            nodes_per_place: vec![0; places],
            live: (0..places).map(Place::new).collect(),
            victims: victims.iter().copied().zip(marks).collect(),
            losses: Vec::new(),
            rounds: 0,
        }
    }

    /// The pieces of the next round in order of place, or `None` when the search is over. Each
    /// must be [settled](Self::settle) before the next call.
    pub fn deal(&mut self) -> Option<Vec<(Place, Piece)>> {
        if self.pending.is_empty() {
            return None;
        }
        self.rounds += 1;
        let hands = self.live.len().min(self.pending.len()).min(PIECES);
        let budget = BUDGET * self.workers as u64;
        let reach = self.counts.nodes + hands as u64 * budget;
        let doomed = |place: &Place| self.victims.get(place).is_some_and(|&mark| mark <= reach);

        // A victim needs a piece to lose. After that, the places that have done least come first.
        let mut places = Vec::from_iter(self.live.iter().copied());
        places.sort_by_key(|place| (!doomed(place), self.nodes_per_place[place.index()]));

        // Neighbours are alike in size, so they are dealt like cards.
        let kept = (self.pending.len()).saturating_sub(hands * self.workers * SUBTREES);
        let deck = self.pending.split_off(kept);
        let mut round = Vec::from_iter((0..hands).zip(places).map(|(hand, place)| {
            let piece = Piece {
                tree: self.tree,
                subtrees: deck[hand..].iter().step_by(hands).copied().collect(),
                budget,
                doomed: doomed(&place),
            };
            (place, piece)
        }));
        round.sort_by_key(|&(place, _)| place);
        Some(round)
    }

    /// Enters the result of the finish that covered `piece`. If `place` died, the piece will be
    /// dealt again to the survivors.
    ///
    /// # Errors
    ///
    /// If the finish failed in any other way, which doing the piece again would not mend.
    pub fn settle(
        &mut self,
        place: Place,
        piece: Piece,
        result: Result<Outcome, FinishError>,
    ) -> Result<(), FinishError> {
        match result {
            Ok(outcome) => {
                self.counts += outcome.counts;
                self.nodes_per_place[place.index()] += outcome.counts.nodes;
                self.pending.extend(outcome.rest);
            }
            Err(error) if is_death_of(place, &error) => {
                self.live.remove(&place);
                self.losses.push(Loss {
                    place,
                    round: self.rounds,
                    subtrees: piece.subtrees.len(),
                });
                self.pending.extend(piece.subtrees);
            }
            Err(error) => return Err(error),
        }
        Ok(())
    }

    /// The tree that is searched.
    pub fn tree(&self) -> Tree {
        self.tree
    }

    /// How many workers each place has.
    pub fn workers(&self) -> usize {
        self.workers
    }

    /// What has been counted so far.
    pub fn counts(&self) -> Counts {
        self.counts
    }

    /// How many of the counted nodes each place walked.
    pub fn nodes_per_place(&self) -> &[u64] {
        &self.nodes_per_place
    }

    /// The pieces that were lost, earliest first.
    pub fn losses(&self) -> &[Loss] {
        &self.losses
    }

    /// How many rounds have been dealt.
    pub fn rounds(&self) -> u64 {
        self.rounds
    }
}

fn is_death_of(place: Place, error: &FinishError) -> bool {
    matches!(error.failures(), [failure]
        if failure.kind() == FailureKind::DeadPlace && failure.place() == place)
}

#[cfg(test)]
mod tests {
    use async_finish::try_finish;

    use super::*;

    #[test]
    fn a_panic_is_passed_on_and_not_taken_for_a_death() {
        let mut ledger = Ledger::new(Tree::T1, 2, 1, &[]);
        let (place, piece) = ledger.deal().unwrap().remove(0);
        let result = try_finish(|_| panic!("a bug"));
        let error = ledger.settle(place, piece, result).unwrap_err();
        assert_eq!(error.failures()[0].message(), Some("a bug"));
        assert_eq!(ledger.losses(), []);
    }
}
