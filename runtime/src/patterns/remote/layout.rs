//! A row of items, cut into parts whose lengths differ by at most one.

use std::ops::Range;

use serde::{Deserialize, Serialize};

/// The first parts are the longer ones, so any that are empty come last.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) struct Layout {
    pub(super) len: usize,
    pub(super) parts: usize,
}

impl Layout {
    pub(super) fn range(self, part: usize) -> Range<usize> {
        self.start(part)..self.start(part + 1)
    }

    pub(super) fn part_of(self, index: usize) -> usize {
        let (short, longer) = (self.len / self.parts, self.len % self.parts);
        match index.checked_sub(self.start(longer)) {
            Some(beyond) => longer + beyond / short,
            None => index / (short + 1),
        }
    }

    fn start(self, part: usize) -> usize {
        part * (self.len / self.parts) + part.min(self.len % self.parts)
    }
}
