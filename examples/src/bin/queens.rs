//! N-queens with a collecting finish: tasks at every place offer their counts to one sum.

use std::iter;
use std::ops::Add;

use async_finish::{BuildError, Reducer, Runtime, Scope, finish_reduce, places};
use clap::{Parser, value_parser};

/// Counts the ways to put N queens on an N by N board so that none attacks another.
#[derive(Parser)]
#[command(name = "queens", allow_negative_numbers = true)]
struct Cli {
    /// The length of the board's side
    #[arg(default_value_t = 12, value_parser = value_parser!(u32).range(1..=20))]
    n: u32,

    /// How many places share the search
    #[arg(long, value_name = "P", default_value_t = 2)]
    #[arg(value_parser = value_parser!(u16).range(1..=4096))]
    places: u16,
}

/// With this many rows to go, a search is too short to be worth sharing.
const SERIAL_ROWS: u32 = 8;

fn main() -> Result<(), BuildError> {
    let cli = Cli::parse();
    let runtime = Runtime::builder().places(cli.places.into()).build()?;
    println!("{}", runtime.run(|| count(cli.n)));
    Ok(())
}

fn count(n: u32) -> u64 {
    let empty = Board {
        free: (1 << n) - 1,
        left: 0,
        right: 0,
    };
    finish_reduce(0, u64::add, |s, sum| {
        for (board, place) in empty.moves().zip(places().cycle()) {
            s.async_at(place, move |s| search(s, sum, board));
        }
    })
}

fn search<'s>(s: &Scope<'s>, sum: &'s Reducer<'_, u64>, board: Board) {
    if board.free.count_ones() <= SERIAL_ROWS {
        return sum.offer(board.solutions());
    }
    for next in board.moves() {
        s.spawn(move |s| search(s, sum, next));
    }
}

/// The next row of a board that is filled from the top, with a bit for each column.
#[derive(Clone, Copy)]
struct Board {
    /// The columns with no queen.
    free: u32,
    /// The squares attacked along each of the two diagonals.
    left: u32,
    right: u32,
}

impl Board {
    /// The boards with one more queen.
    fn moves(self) -> impl Iterator<Item = Self> {
        let mut safe = self.free & !(self.left | self.right);
        iter::from_fn(move || {
            let queen = 1 << safe.checked_ilog2()?;
            safe ^= queen;
            Some(Self {
                free: self.free ^ queen,
                left: (self.left | queen) << 1,
                right: (self.right | queen) >> 1,
            })
        })
    }

    fn solutions(self) -> u64 {
        match self.free {
            0 => 1,
            _ => self.moves().map(Self::solutions).sum(),
        }
    }
}
