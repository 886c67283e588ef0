//! Private records that have left their deque's buffer.
//!
//! A deep queue mostly comes from a loop, whose records differ only in their values. So a spill
//! keeps just those, which is a third of the memory for a task that captures one word.

use std::collections::VecDeque;

use super::record::{Shape, WORD, Word};
use crate::scheduler::task::{Arena, Task};

pub(super) struct Spill {
    /// The position after its newest record.
    pub(super) end: u64,
    /// Each shape with its number of records, oldest first. None of the numbers is zero.
    runs: VecDeque<(Shape, usize)>,
    /// The value of each record, after `taken` words of those that have been shared.
    values: Vec<Word>,
    taken: usize,
}

impl Spill {
    /// Packs the records that start in the `bytes` from `start`, whose position is `position`.
    /// `values` is empty.
    ///
    /// # Safety
    ///
    /// There are records there without a gap, and they are not used again.
    pub(super) unsafe fn pack(
        start: *const Word,
        position: u64,
        bytes: usize,
        mut values: Vec<Word>,
    ) -> Self {
        let mut runs = VecDeque::new();
        let (mut next, last) = (start, start.wrapping_byte_add(bytes));
        while next < last {
            // SAFETY: a record starts here.
            let (shape, mut count) = (unsafe { Shape::at(next) }, 0);
            // SAFETY: as above.
            while next < last && unsafe { shape.fits(next) } {
                // SAFETY: the record has this shape.
                unsafe { shape.value(next) }
                    .iter()
                    .for_each(|&word| values.push(word));
                next = next.wrapping_byte_add(shape.length());
                count += 1;
            }
            runs.push_back((shape, count));
        }
        values.shrink_to_fit();
        runs.shrink_to_fit();
        Self {
            end: position + (next.addr() - start.addr()) as u64,
            runs,
            values,
            taken: 0,
        }
    }

    /// Writes the records out again from `start`, and returns their length in bytes.
    ///
    /// # Safety
    ///
    /// There is as much room as they took before.
    pub(super) unsafe fn unpack(&self, start: *mut Word) -> usize {
        let (mut next, mut values) = (start, &self.values[self.taken..]);
        for &(shape, count) in &self.runs {
            for _ in 0..count {
                let value;
                (value, values) = values.split_at(shape.words);
                // SAFETY: there is room, and the value is one of this shape.
                unsafe { shape.write(next, value) };
                next = next.wrapping_add(shape.length() / WORD);
            }
        }
        next.addr() - start.addr()
    }

    /// Gives up the memory of a spill that has been unpacked.
    pub(super) fn into_spare(mut self) -> Vec<Word> {
        self.values.clear();
        self.values
    }

    /// Makes a task of the oldest record, and also returns that record's length.
    #[inline]
    pub(super) fn share_oldest(&mut self, arena: &Arena) -> (Task, usize) {
        let (shape, count) = &mut self.runs[0];
        let (shape, value) = (*shape, &self.values[self.taken..][..shape.words]);
        self.taken += shape.words;
        *count -= 1;
        if *count == 0 {
            self.runs.pop_front();
        }
        // SAFETY: the value is one of this shape, and has just been counted off.
        (unsafe { shape.share(value, arena) }, shape.length())
    }
}
