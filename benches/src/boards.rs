//! Two ways to find the legal squares of a row, which differ tenfold in work.

use std::iter;

pub(crate) const QUEENS: usize = 12;

/// A board that is filled from the top.
pub(crate) trait Board: Copy + Send + Sync {
    const EMPTY: Self;

    fn is_full(self) -> bool;

    /// The boards with one more queen.
    fn moves(self) -> impl Iterator<Item = Self>;
}

/// The next row, with a bit for each column.
#[derive(Clone, Copy)]
pub(crate) struct Masks {
    /// The columns with no queen.
    free: u32,
    /// The squares attacked along each of the two diagonals.
    left: u32,
    right: u32,
}

impl Board for Masks {
    const EMPTY: Self = Self {
        free: (1 << QUEENS) - 1,
        left: 0,
        right: 0,
    };

    fn is_full(self) -> bool {
        self.free == 0
    }

    fn moves(self) -> impl Iterator<Item = Self> {
        let mut legal = self.free & !(self.left | self.right);
        iter::from_fn(move || {
            let queen = 1 << legal.checked_ilog2()?;
            legal ^= queen;
            Some(Self {
                free: self.free ^ queen,
                left: (self.left | queen) << 1,
                right: (self.right | queen) >> 1,
            })
        })
    }
}

/// The column of each queen so far. Each square is checked against them all.
#[derive(Clone, Copy)]
pub(crate) struct List {
    columns: [u8; QUEENS],
    rows: usize,
}

impl Board for List {
    const EMPTY: Self = Self {
        columns: [0; QUEENS],
        rows: 0,
    };

    fn is_full(self) -> bool {
        self.rows == QUEENS
    }

    fn moves(self) -> impl Iterator<Item = Self> {
        let is_legal = move |&column: &u8| {
            let mut above = self.columns[..self.rows].iter().rev().zip(1..);
            above.all(|(&other, rows)| other != column && other.abs_diff(column) != rows)
        };
        (0..QUEENS as u8).filter(is_legal).map(move |column| {
            let mut next = self;
            next.columns[next.rows] = column;
            next.rows += 1;
            next
        })
    }
}
