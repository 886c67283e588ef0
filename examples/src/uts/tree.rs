//! The four sample trees.

use std::error::Error;
use std::fmt;
use std::str::FromStr;

use super::{Counts, Node};

/// One of the benchmark's sample trees.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub enum Tree {
    /// Bushy and shallow, with 4 million nodes.
    T1,
    /// Bushy and shallow, with 102 million nodes.
    T1L,
    /// Lopsided and deep, with 4 million nodes.
    T3,
    /// Lopsided and deep, with 111 million nodes.
    T3L,
}

impl Tree {
    /// Every tree.
    pub const ALL: [Self; 4] = [Self::T1, Self::T1L, Self::T3, Self::T3L];

    /// The node at depth 0.
    pub fn root(self) -> Node {
        Node::root(match self {
            Self::T1 => 19,
            Self::T1L => 29,
            Self::T3 => 42,
            Self::T3L => 7,
        })
    }

    /// How many children `node` has.
    #[inline]
    pub fn children(self, node: &Node) -> u32 {
        match self {
            Self::T1 => geometric(node, 4.0, 10),
            Self::T1L => geometric(node, 4.0, 13),
            Self::T3 => binomial(node, 2000, 0.124875, 8),
            Self::T3L => binomial(node, 2000, 0.200014, 5),
        }
    }

    /// The figures that the benchmark's authors give for this tree.
    pub fn published(self) -> Counts {
        let (nodes, depth, leaves) = match self {
            Self::T1 => (4_130_071, 10, 3_305_118),
            Self::T1L => (102_181_082, 13, 81_746_377),
            Self::T3 => (4_112_897, 1_572, 3_599_034),
            Self::T3L => (111_345_631, 17_844, 89_076_904),
        };
        Counts {
            nodes,
            depth,
            leaves,
        }
    }

    /// Counts the tree on the calling thread.
    pub fn walk_serial(self) -> Counts {
        self.walk(&mut vec![self.root()], u64::MAX)
    }

    /// Counts up to `limit` nodes, depth first. `stack` holds the roots of the subtrees that are
    /// still to be walked, both before and after.
    pub fn walk(self, stack: &mut Vec<Node>, limit: u64) -> Counts {
        let mut counts = Counts::default();
        while counts.nodes < limit
            && let Some(node) = stack.pop()
        {
            let children = self.children(&node);
            counts += Counts::of(&node, children);
            stack.extend((0..children).map(|i| node.child(i)));
        }
        counts
    }

    fn name(self) -> &'static str {
        match self {
            Self::T1 => "T1",
            Self::T1L => "T1L",
            Self::T3 => "T3",
            Self::T3L => "T3L",
        }
    }
}

/// Nodes above `max_depth` have `mean` children on average, and at most 100.
#[inline]
fn geometric(node: &Node, mean: f64, max_depth: u32) -> u32 {
    if node.depth() >= max_depth {
        return 0;
    }
    let p = 1.0 / (1.0 + mean);
    (((1.0 - node.uniform()).ln() / (1.0 - p).ln()) as u32).min(100)
}

/// The root has `of_root` children. Any other node has `of_others` with probability `q`.
#[inline]
fn binomial(node: &Node, of_root: u32, q: f64, of_others: u32) -> u32 {
    match node.depth() {
        0 => of_root,
        _ if node.uniform() < q => of_others,
        _ => 0,
    }
}

impl fmt::Display for Tree {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

impl FromStr for Tree {
    type Err = ParseTreeError;

    /// Case and surrounding spaces don't matter.
    fn from_str(text: &str) -> Result<Self, Self::Err> {
        Self::ALL
            .into_iter()
            .find(|tree| tree.name().eq_ignore_ascii_case(text.trim()))
            .ok_or_else(|| ParseTreeError(text.to_owned()))
    }
}

/// A name that no [`Tree`] has.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ParseTreeError(String);

impl fmt::Display for ParseTreeError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let names = Tree::ALL.map(Tree::name).join(", ");
        write!(f, "unknown tree {:?}: expected one of {names}", self.0)
    }
}

impl Error for ParseTreeError {}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_serial_walk_gives_the_published_counts() {
        for tree in [Tree::T1, Tree::T3] {
            assert_eq!(tree.walk_serial(), tree.published(), "{tree}");
        }
    }

    #[test]
    fn names_parse_in_any_case() {
        for tree in Tree::ALL {
            assert_eq!(tree.to_string().to_lowercase().parse(), Ok(tree));
        }
    }
}
