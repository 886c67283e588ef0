//! Quicksort on a borrowed slice: one finish, whose tasks each own a part of it.

use std::cmp::Ordering;
use std::hash::{BuildHasher, RandomState};
use std::io::{self, BufRead, BufWriter, Write};
use std::process::ExitCode;

use async_finish::{Scope, finish};
use clap::Parser;

/// Sorts the lines of standard input by their bytes, as `LC_ALL=C sort` does.
#[derive(Parser)]
#[command(name = "quicksort")]
struct Cli;

/// A slice this short is not worth sharing.
const SERIAL_LENGTH: usize = 512;

fn main() -> ExitCode {
    Cli::parse();
    match sort_lines() {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => {
            eprintln!("quicksort: {error}");
            ExitCode::FAILURE
        }
        _ => ExitCode::SUCCESS,
    }
}

fn sort_lines() -> io::Result<()> {
    let mut lines: Vec<_> = io::stdin().lock().split(b'\n').collect::<Result<_, _>>()?;
    finish(|s| quicksort(s, &mut lines));

    let mut output = BufWriter::new(io::stdout().lock());
    for line in lines {
        output.write_all(&line)?;
        output.write_all(b"\n")?;
    }
    output.flush()
}

/// No task waits for another, so the stack stays flat however the pivots fall.
fn quicksort<'s, T: Ord + Send>(s: &Scope<'s>, mut values: &'s mut [T]) {
    while values.len() > SERIAL_LENGTH {
        let (less, greater) = partition(values);
        s.spawn(|s| quicksort(s, less));
        values = greater;
    }
    values.sort_unstable();
}

/// Returns the values below and above a random pivot. Those equal to it end up in between.
fn partition<T: Ord>(values: &mut [T]) -> (&mut [T], &mut [T]) {
    let random = RandomState::new().hash_one(()) as usize;
    values.swap(0, random % values.len());
    // All of `less..next` equals the pivot, and `next..greater` is yet to be seen.
    let (mut less, mut next, mut greater) = (0, 1, values.len());
    while next < greater {
        match values[next].cmp(&values[less]) {
            Ordering::Less => {
                values.swap(less, next);
                (less, next) = (less + 1, next + 1);
            }
            Ordering::Equal => next += 1,
            Ordering::Greater => {
                greater -= 1;
                values.swap(next, greater);
            }
        }
    }
    let (rest, above) = values.split_at_mut(greater);
    (&mut rest[..less], above)
}
