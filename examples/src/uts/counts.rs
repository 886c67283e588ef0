//! What a walk finds.

use std::iter::Sum;
use std::ops::{Add, AddAssign};

use super::Node;

/// The size of a tree, or of a part of one. Adding merges two parts that share no node.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub struct Counts {
    /// How many nodes there are, leaves included.
    pub nodes: u64,
    /// The depth of the deepest node.
    pub depth: u32,
    /// How many nodes have no children.
    pub leaves: u64,
}

impl Counts {
    /// The counts of `node` alone, given how many children it has.
    #[inline]
    pub fn of(node: &Node, children: u32) -> Self {
        Self {
            nodes: 1,
            depth: node.depth(),
            leaves: u64::from(children == 0),
        }
    }
}

impl Add for Counts {
    type Output = Self;

    #[inline]
    fn add(self, other: Self) -> Self {
        Self {
            nodes: self.nodes + other.nodes,
            depth: self.depth.max(other.depth),
            leaves: self.leaves + other.leaves,
        }
    }
}

impl AddAssign for Counts {
    #[inline]
    fn add_assign(&mut self, other: Self) {
        *self = *self + other;
    }
}

impl Sum for Counts {
    fn sum<I: Iterator<Item = Self>>(parts: I) -> Self {
        parts.fold(Self::default(), Add::add)
    }
}
