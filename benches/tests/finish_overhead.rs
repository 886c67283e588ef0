//! Runs the `finish-overhead` program as a user would. Nothing here depends on a timing.

use std::path::PathBuf;
use std::process::{self, Command};
use std::{fs, io};

use examples::testing::{Run, command};
use serde_json::Value;

/// The program, with as few runs of each pattern as will give a spread.
fn quick(flags: &str) -> Command {
    let flags = format!("--samples 2 --sample-time 0 {flags}");
    command(env!("CARGO_BIN_EXE_finish-overhead"), &flags)
}

fn rows(flags: &str) -> Vec<Value> {
    let json = Run::of(quick(&format!("--json - {flags}"))).success();
    serde_json::from_str(&json).unwrap()
}

fn scratch_file(name: &str) -> PathBuf {
    PathBuf::from(env!("CARGO_TARGET_TMPDIR")).join(format!("{}-{name}", process::id()))
}

#[test]
fn every_pattern_runs_under_every_protocol_that_can() {
    let rows = rows("--places 1,2,5 --latency 0,50us");
    // SPMD lacks two patterns. Two protocols recover, but not on one place.
    assert_eq!(rows.len(), 2 * (3 * (4 * 10 - 2) + 2 * 2));
    for row in &rows {
        let pattern = row["pattern"].as_str().unwrap();
        let is_local = row["places"] == 1 || ["empty", "local"].contains(&pattern);
        assert_eq!(row["messages"] == 0.0, is_local, "{row}");
        assert_eq!(row["vs_default"].is_null(), pattern == "recovery", "{row}");
    }
}

#[test]
fn a_fan_out_sends_what_its_protocol_allows() {
    let rows = rows("--places 5 --latency 100us --pattern fan-out");
    let n = 4.0;
    let allowed = [
        ("default", 2.0 * n..=2.0 * n),
        ("spmd", 2.0 * n..=2.0 * n),
        ("place0", 6.0 * n..=6.0 * n + 4.0),
        ("optimistic", 4.0 * n..=5.0 * n + 5.0),
    ];
    assert_eq!(rows.len(), allowed.len());
    for (row, (protocol, messages)) in rows.iter().zip(allowed) {
        assert_eq!(row["protocol"], protocol);
        assert!(
            messages.contains(&row["messages"].as_f64().unwrap()),
            "{row}"
        );
    }
}

#[test]
fn overhead_is_given_even_when_default_is_left_out() {
    let rows = rows("--places 2 --latency 0 --pattern 10,ring --protocol optimistic");
    assert_eq!(rows.len(), 1);
    assert_eq!(rows[0]["pattern"], "ring");
    assert!(rows[0]["vs_default"].is_f64());
}

#[test]
fn one_run_gives_the_table_the_csv_and_the_chart() {
    let files = ["out.csv", "out.svg"].map(scratch_file);
    let mut command = quick("--places 3 --latency 50us --pattern 4,recovery");
    command
        .arg("--csv")
        .arg(&files[0])
        .arg("--svg")
        .arg(&files[1]);
    let table = Run::of(command).success();
    for part in ["3 places, latency 50µs", "4 fan-out", "Under latency, "] {
        assert!(table.contains(part), "{table}");
    }

    let [csv, svg] = files.map(|file| {
        let text = fs::read_to_string(&file).unwrap();
        fs::remove_file(file).unwrap();
        text
    });
    let lines = Vec::from_iter(csv.lines());
    assert_eq!(lines.len(), 1 + 4 + 2);
    assert!(lines[0].starts_with("places,latency_ns,pattern,protocol,median_ns"));
    assert!(lines[6].starts_with("3,50000,recovery,optimistic,"));
    assert!(lines.iter().all(|line| line.split(',').count() == 9));
    // The background, the legend, and a bar for each row.
    assert_eq!(svg.matches("<rect").count(), 1 + 4 + 6);
    assert!(svg.ends_with("</svg>\n") && !svg.contains("NaN"));
}

#[test]
fn bad_flags_name_their_cause() {
    for (flags, code, cause) in [
        ("--places 2,0", 2, "0 is not in 1..=4096"),
        ("--latency 50", 2, "with its unit"),
        ("--latency -1ms", 2, "from 0 to an hour"),
        ("--latency 4000s", 2, "from 0 to an hour"),
        ("--pattern 11", 2, "from 1 to 10, or one of empty"),
        ("--protocol eager", 2, "expected one of default"),
        ("--pattern 5 --protocol spmd", 2, "spmd cannot run"),
        ("--pattern recovery --places 1", 2, "at least 2 places"),
        (
            "--svg no/such/folder.svg",
            1,
            "cannot write no/such/folder.svg",
        ),
        ("--csv - --json -", 1, "two outputs"),
    ] {
        let complaint = Run::of(quick(flags)).failure(code);
        assert!(complaint.contains(cause), "{flags}: {complaint}");
    }
}

#[test]
fn a_refused_run_leaves_an_old_file_alone() {
    let file = scratch_file("old.csv");
    fs::write(&file, "old results").unwrap();
    let mut command = quick("");
    command.arg("--csv").arg(&file).arg("--json").arg(&file);
    assert!(Run::of(command).failure(1).contains("two outputs"));
    assert_eq!(fs::read_to_string(&file).unwrap(), "old results");
    fs::remove_file(file).unwrap();
}

#[test]
fn a_closed_pipe_is_no_error() {
    let mut command = quick("--pattern empty");
    // The reading end is dropped at once.
    command.stdout(io::pipe().unwrap().1);
    assert_eq!(Run::of(command).success(), "");
}
