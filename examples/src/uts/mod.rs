//! Unbalanced Tree Search: count the nodes of a tree that is generated as it is walked.
//!
//! Nobody knows how large a subtree is until it has been walked, so the work cannot be divided in
//! advance. A search goes in rounds instead:
//!
//! 1. The [`Ledger`] at place 0 deals the subtrees that are still to be walked into one [`Piece`]
//!    for each place.
//! 2. Each place walks its piece with all its workers, up to a budget of nodes. Its [`Outcome`] is
//!    what it counted and the subtrees that it did not get to.
//! 3. The ledger enters each outcome. If a place died instead, it takes the piece back.
//!
//! A place keeps nothing between rounds, so its death costs one piece. Pieces and outcomes are
//! plain data, and how they travel is up to the program.

mod counts;
mod flags;
mod ledger;
mod node;
mod piece;
mod report;
mod search;
mod tree;

pub use counts::Counts;
pub use flags::Flags;
pub use ledger::{Ledger, Loss};
pub use node::Node;
pub use piece::{Outcome, Piece};
pub use report::Report;
pub use search::search;
pub use tree::{ParseTreeError, Tree};
