//! Runs `uts` on ranks, and the `uts-cluster` program, as a user would.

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
        assert!(report.contains("place 2 died"), "{report}");
        assert!(notes.contains("rank 2 has not answered"), "{notes}");
    }
}

#[test]
fn uts_itself_runs_on_ranks_and_outlives_a_rank_with_its_keeper() {
    let flags = "--tree T3 --protocol optimistic --kill 2 --kill 5 --kill 6";
    let (report, _) = Run::of(job(
        "-n 8 --enable-recovery",
        env!("CARGO_BIN_EXE_uts"),
        flags,
    ))
    .outputs();
    for part in [
        "8 places",
        "nodes     4,112,897",
        "place 2 died",
        "place 5 died",
        "place 6 died",
    ] {
        assert!(report.contains(part), "{part:?} in {report}");
    }
}

#[test]
fn it_runs_unchanged_with_no_launcher() {
    let report = Run::of(command(PROGRAM, "--protocol optimistic --kill 2")).success();
    assert_counts_t1_on_4_places(&report);
    assert!(report.contains("place 2 died"), "{report}");
}

#[test]
fn bad_flags_are_explained() {
    let error = Run::of(command(PROGRAM, "--protocol place0 --kill 4")).failure(1);
    assert!(error.contains("--kill 4: the last place is 3"), "{error}");
    let error = Run::of(command(PROGRAM, "--timeout -1")).failure(2);
    assert!(error.contains("expected a number of seconds"), "{error}");
}
