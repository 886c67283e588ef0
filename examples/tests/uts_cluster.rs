//! Runs the `uts-cluster` program as a user would.

use examples::testing::{Run, command, job};

const PROGRAM: &str = env!("CARGO_BIN_EXE_uts-cluster");

#[track_caller]
fn assert_counts_t1_on_4_places(report: &str) {
    for line in ["runtime   4 places", "nodes     4,130,071", "check     ok"] {
        assert_eq!(report.matches(line).count(), 1, "{line:?} in {report}");
    }
}

#[test]
fn four_ranks_count_t1_under_every_protocol() {
    for protocol in ["default", "spmd", "place0", "optimistic"] {
        let flags = format!("--places 2 --protocol {protocol}");
        let (report, _) = Run::of(job("-n 4", PROGRAM, &flags)).outputs();
        assert_counts_t1_on_4_places(&report);
        assert!(!report.contains("died"), "{report}");
    }
}

#[test]
fn the_count_survives_a_rank_that_gets_sigkill() {
    for protocol in ["place0", "optimistic"] {
        let flags = format!("--protocol {protocol} --kill 2");
        let (report, notes) = Run::of(job("-n 4 --enable-recovery", PROGRAM, &flags)).outputs();
        assert_counts_t1_on_4_places(&report);
        assert!(report.contains("place 2 died in round"), "{report}");
        assert!(notes.contains("rank 2 has not answered"), "{notes}");
    }
}

#[test]
fn it_runs_unchanged_with_no_launcher() {
    let report = Run::of(command(PROGRAM, "--protocol optimistic --kill 2")).success();
    assert_counts_t1_on_4_places(&report);
    assert!(report.contains("place 2 died in round"), "{report}");
}

#[test]
fn bad_flags_are_explained() {
    let error = Run::of(command(PROGRAM, "--protocol place0 --kill 4")).failure(1);
    assert!(error.contains("--kill 4: the last place is 3"), "{error}");
    let error = Run::of(command(PROGRAM, "--timeout -1")).failure(2);
    assert!(error.contains("expected a number of seconds"), "{error}");
}
