//! loom models of single parts, which no other crate can name. Those of the whole runtime are in
//! `loom-tests`, which also runs these.

mod deque;
mod memory;
