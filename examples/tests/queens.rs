//! Runs the `queens` program as a user would.

use examples::testing::{Run, command};

/// The number of solutions for boards of side 1, 2, 3 and so on.
const KNOWN: [u64; 12] = [1, 0, 0, 2, 10, 4, 40, 92, 352, 724, 2680, 14_200];

fn queens(flags: &str) -> Run {
    Run::of(command(env!("CARGO_BIN_EXE_queens"), flags))
}

#[test]
fn the_counts_are_the_known_ones() {
    for (n, count) in (1..).zip(KNOWN) {
        for places in [1, 3, 16] {
            let text = queens(&format!("{n} --places {places}")).success();
            assert_eq!(text, format!("{count}\n"), "{n} queens, {places} places");
        }
    }
}

#[test]
fn bad_arguments_are_named() {
    for (flags, complaint) in [
        ("0", "0 is not in 1..=20"),
        ("21", "21 is not in 1..=20"),
        ("eight", "'eight' for '[N]'"),
        ("8 --places 0", "'0' for '--places"),
    ] {
        let error = queens(flags).failure(2);
        assert!(error.contains(complaint), "{error}");
    }
}
