//! Runs `kmeans`, `wordcount` and `heat` on four ranks, and compares them with four places.

use examples::testing::{Run, command, job, result_line};

const HEAT: &str = env!("CARGO_BIN_EXE_heat");
const KMEANS: &str = env!("CARGO_BIN_EXE_kmeans");
const WORDCOUNT: &str = env!("CARGO_BIN_EXE_wordcount");

/// A job is slow to start, so the programs share the four protocols out.
#[track_caller]
fn assert_ranks_match_places(program: &str, flags: &str, protocols: [&str; 2]) {
    let expected = Run::of(command(program, flags)).success();
    for protocol in protocols {
        // The launcher overrides --places, which is more here than `heat` has cells.
        let flags = format!("{flags} --places 99 --protocol {protocol}");
        let (stdout, _) = Run::of(job("-n 4", program, &flags)).outputs();
        assert_eq!(result_line(&stdout), result_line(&expected), "{flags}");
    }
}

#[test]
fn kmeans_finds_the_same_centres() {
    assert_ranks_match_places(
        KMEANS,
        "--points 5000 --iterations 5",
        ["default", "place0"],
    );
}

#[test]
fn kmeans_outlives_a_rank() {
    let flags = "--points 10000 --iterations 12";
    let expected = Run::of(command(KMEANS, flags)).success();
    let flags = format!("{flags} --protocol optimistic --kill 2 --save-every 2");
    let (stdout, stderr) = Run::of(job("-n 4 --enable-recovery", KMEANS, &flags)).outputs();
    assert_eq!(result_line(&stdout), result_line(&expected));
    assert!(stderr.contains("killed place 2"), "{stderr}");
}

#[test]
fn wordcount_counts_the_same_words() {
    assert_ranks_match_places(WORDCOUNT, "src/wordcount", ["spmd", "optimistic"]);
}

#[test]
fn heat_reaches_the_same_temperature() {
    assert_ranks_match_places(HEAT, "--cells 23 --steps 40", ["spmd", "place0"]);
}

#[test]
fn bad_input_is_reported_once() {
    for (program, flags, status, complaint) in [
        (KMEANS, "--points 0", 2, "'0' for '--points"),
        (WORDCOUNT, "no-such-file", 1, "no-such-file"),
    ] {
        let (_, stderr) = Run::of(job("-n 4", program, flags)).exited(status);
        assert_eq!(stderr.matches(complaint).count(), 1, "{stderr}");
    }
}

#[test]
fn ranks_that_run_different_programs_refuse_to_start() {
    let mut job = job("-n 1", HEAT, ": -n 1");
    job.arg(KMEANS);
    let (stdout, stderr) = Run::of(job).exited(1);
    for part in [
        "not set up alike",
        "only rank 0 has",
        "heat::warm",
        "kmeans::KMeans",
    ] {
        assert!(
            stdout.is_empty() && stderr.contains(part),
            "{part:?} in {stderr}"
        );
    }
}
