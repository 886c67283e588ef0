//! Combining summaries in an order that depends only on the number of blocks.
//!
//! The blocks are the leaves of a binary tree. A run of them is kept as the largest whole subtrees
//! that it has, and those are the same however the run was put together.

use serde::{Deserialize, Serialize};

/// The summaries of a run of blocks, from left to right.
#[derive(Serialize, Deserialize)]
pub(super) struct Forest<S>(Vec<Tree<S>>);

/// `len` is a power of two, and divides `start`.
#[derive(Serialize, Deserialize)]
struct Tree<S> {
    start: usize,
    len: usize,
    summary: S,
}

impl<S> Forest<S> {
    pub(super) fn empty() -> Self {
        Self(Vec::new())
    }

    pub(super) fn leaf(index: usize, summary: S) -> Self {
        Self(vec![Tree {
            start: index,
            len: 1,
            summary,
        }])
    }

    /// Appends the run that follows this one.
    pub(super) fn merge(mut self, next: Self, combine: impl Fn(S, S) -> S) -> Self {
        for mut right in next.0 {
            while let Some(left) = self.0.pop_if(|left| left.is_left_sibling_of(&right)) {
                right = Tree {
                    start: left.start,
                    len: 2 * left.len,
                    summary: combine(left.summary, right.summary),
                };
            }
            self.0.push(right);
        }
        self
    }

    /// The summary of all its blocks, if it has any.
    pub(super) fn total(self, combine: impl Fn(S, S) -> S) -> Option<S> {
        let summaries = self.0.into_iter().map(|tree| tree.summary);
        summaries.rev().reduce(|right, left| combine(left, right))
    }
}

impl<S> Tree<S> {
    fn is_left_sibling_of(&self, next: &Self) -> bool {
        self.len == next.len && self.start.is_multiple_of(2 * self.len)
    }
}

#[cfg(test)]
mod tests {
    use std::ops::Range;

    use super::*;

    fn pair(left: String, right: String) -> String {
        format!("({left} {right})")
    }

    fn run(blocks: Range<usize>) -> Forest<String> {
        let leaves = blocks.map(|index| Forest::leaf(index, index.to_string()));
        leaves.fold(Forest::empty(), |run, leaf| run.merge(leaf, pair))
    }

    #[test]
    fn the_tree_is_the_same_wherever_the_blocks_are_cut() {
        assert_eq!(run(0..7).total(pair).unwrap(), "(((0 1) (2 3)) ((4 5) 6))");
        for len in 1..20 {
            for (a, b) in (0..=len).flat_map(|a| (a..=len).map(move |b| (a, b))) {
                let cut = run(0..a).merge(run(a..b).merge(run(b..len), pair), pair);
                assert_eq!(cut.total(pair), run(0..len).total(pair));
            }
        }
    }
}
