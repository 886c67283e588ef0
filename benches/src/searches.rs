//! Recursions that open a finish for every call, over several tasks.

use std::hint::black_box;

use crate::boards::{Board, QUEENS};
use crate::{Side, rayon_pool, runtime};

const FAN_OUT: usize = 10;
const LEAVES: u64 = 10_u64.pow(7);
/// Every node but the root.
pub(crate) const SKYNET_TASKS: u64 = 11_111_110;

const SOLUTIONS: u64 = 14_200;
/// The ways to put queens safely on the first rows of the board, for any number of rows.
pub(crate) const QUEENS_TASKS: u64 = 856_188;

/// Writes the same recursions for `finish` and for `rayon::scope`.
macro_rules! recursions {
    ($module:ident, $finish:path) => {
        mod $module {
            use super::{Board, FAN_OUT, QUEENS};

            /// The sum of the `leaves` numbers from `first` on.
            pub(super) fn skynet(first: u64, leaves: u64) -> u64 {
                if leaves == 1 {
                    return first;
                }
                let (mut sums, share) = ([0; FAN_OUT], leaves / FAN_OUT as u64);
                $finish(|s| {
                    for (sum, child) in sums.iter_mut().zip(0..) {
                        s.spawn(move |_| *sum = skynet(first + child * share, share));
                    }
                });
                sums.iter().sum()
            }

            /// The ways to complete `board`.
            pub(super) fn queens(board: impl Board) -> u64 {
                if board.is_full() {
                    return 1;
                }
                let mut ways = [0; QUEENS];
                $finish(|s| {
                    for (next, ways) in board.moves().zip(&mut ways) {
                        s.spawn(move |_| *ways = queens(next));
                    }
                });
                ways.iter().sum()
            }
        }
    };
}

recursions!(ours, async_finish::finish);
recursions!(peer, rayon::scope);

fn sides(
    threads: usize,
    ours: fn() -> u64,
    peer: fn() -> u64,
    result: u64,
    target: f64,
) -> Vec<Side> {
    let (runtime, pool) = (runtime(1, threads), rayon_pool(threads));
    vec![
        Side::ours(move || assert_eq!(runtime.run(ours), result)),
        Side::peer("rayon::scope", Some(target), move || {
            assert_eq!(pool.install(peer), result)
        }),
    ]
}

pub(crate) fn skynet(threads: usize) -> Vec<Side> {
    let ours = || ours::skynet(0, black_box(LEAVES));
    let peer = || peer::skynet(0, black_box(LEAVES));
    sides(threads, ours, peer, LEAVES * (LEAVES - 1) / 2, 4.5)
}

pub(crate) fn queens<B: Board>(threads: usize) -> Vec<Side> {
    fn serial(board: impl Board) -> u64 {
        u64::from(board.is_full()) + board.moves().map(serial).sum::<u64>()
    }

    let ours = || ours::queens(black_box(B::EMPTY));
    let peer = || peer::queens(black_box(B::EMPTY));
    let mut sides = sides(threads, ours, peer, SOLUTIONS, 2.3);
    let alone: fn() -> u64 = || serial(black_box(B::EMPTY));
    sides.push(Side::peer("serial", None, move || {
        assert_eq!(alone(), SOLUTIONS)
    }));
    sides
}

#[test]
fn the_rows_count_their_tasks() {
    use crate::boards::{List, Masks};

    fn placements(board: impl Board) -> u64 {
        board.moves().map(|next| 1 + placements(next)).sum()
    }
    assert_eq!(placements(Masks::EMPTY), QUEENS_TASKS);
    assert_eq!(placements(List::EMPTY), QUEENS_TASKS);
    assert_eq!(
        (1..=7).map(|level| 10_u64.pow(level)).sum::<u64>(),
        SKYNET_TASKS
    );
}
