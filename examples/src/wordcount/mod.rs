//! From files to counts of words, with nothing about places.

mod corpus;
mod counts;
mod decode;
mod pieces;
mod words;

pub use corpus::Corpus;
pub use counts::{Counts, Summary};
