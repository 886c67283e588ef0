//! Unbalanced Tree Search: count the nodes of a tree that is generated as it is walked.
//!
//! Nobody knows how large a subtree is until it has been walked, so the work cannot be divided in
//! advance. [`search`] leaves that to the library's balancer, and so too the recovery from deaths.

mod counts;
mod flags;
mod node;
mod plan;
mod report;
mod search;
mod tree;

pub use counts::Counts;
pub use flags::Flags;
pub use node::Node;
pub use plan::{Death, Plan};
pub use search::search;
pub use tree::{ParseTreeError, Tree};
