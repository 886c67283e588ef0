//! Runs the benchmarks that span ranks as a user would. Nothing here depends on a timing.

use examples::testing::{LAUNCHER, Run, command, job};
use serde_json::Value;

const OVERHEAD: &str = env!("CARGO_BIN_EXE_finish-overhead");

#[test]
fn every_pattern_runs_across_ranks_under_every_protocol_that_can() {
    let flags = "--ranks --samples 2 --sample-time 0 --json -";
    let (json, _) = Run::of(job("-n 3", OVERHEAD, flags)).outputs();
    let rows: Vec<Value> = serde_json::from_str(&json).unwrap();
    assert_eq!(rows.len(), 4 * 10 - 2);
    assert!(rows.iter().all(|row| row["places"] == 3));

    let fan_outs = rows.iter().filter(|row| row["pattern"] == "fan-out");
    let messages = Vec::from_iter(fan_outs.map(|row| row["messages"].as_f64().unwrap()));
    assert_eq!(messages[..3], [4.0, 4.0, 14.0]);
}

#[test]
fn the_home_may_be_any_rank() {
    let flags = "--ranks --samples 1 --sample-time 0 --pattern fan-out --home 2 --json -";
    let (json, _) = Run::of(job("-n 3", OVERHEAD, flags)).outputs();
    let rows: Vec<Value> = serde_json::from_str(&json).unwrap();
    let cell = |row: &Value| [&row["home"], &row["messages"]].map(|cell| cell.as_f64().unwrap());
    let cells = Vec::from_iter(rows.iter().map(cell));
    assert_eq!(cells, [[2.0, 4.0], [2.0, 4.0], [2.0, 14.0], [2.0, 12.0]]);
}

#[test]
fn ranks_need_a_launcher() {
    let error = Run::of(command(OVERHEAD, "--ranks")).failure(1);
    assert!(error.contains("mpirun -n 2"), "{error}");
}

#[test]
fn message_costs_compares_every_protocol_with_bare_mpi() {
    let mut command = command(
        env!("CARGO_BIN_EXE_message-costs"),
        "--rounds 1 --batch 20 --long 64",
    );
    command.args(["--", LAUNCHER, "-n", "2"]);
    let (table, _) = Run::of(command).outputs();
    for part in [
        "| bare MPI |",
        "| optimistic |",
        "| round trip |",
        "| long all-reduce |",
    ] {
        assert!(table.contains(part), "{part:?} in {table}");
    }
}
