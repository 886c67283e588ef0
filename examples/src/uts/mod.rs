//! Unbalanced Tree Search: count the nodes of a tree that is generated as it is walked.

mod counts;
mod node;
mod tree;

pub use counts::Counts;
pub use node::Node;
pub use tree::{ParseTreeError, Tree};
