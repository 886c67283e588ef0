//! Runs `finish-overhead --simulate` as a user would. Nothing here depends on a real timing.

use examples::testing::{Run, command};
use serde_json::Value;

const OVERHEAD: &str = env!("CARGO_BIN_EXE_finish-overhead");

fn output(flags: &str) -> String {
    Run::of(command(OVERHEAD, flags)).success()
}

fn rows(flags: &str) -> Vec<Value> {
    serde_json::from_str(&output(&format!("--json - {flags}"))).unwrap()
}

fn number(row: &Value, column: &str) -> f64 {
    row[column].as_f64().unwrap()
}

/// Whether a place may report several tasks at once, or one by one.
fn depends_on_timing(row: &Value) -> bool {
    let pair = [&row["pattern"], &row["protocol"]].map(|name| name.as_str().unwrap());
    matches!(
        pair,
        ["all-to-all", "default" | "optimistic"] | ["fan-out-back", "optimistic"]
    )
}

#[test]
fn it_counts_the_messages_that_real_runs_send() {
    for home in ["0", "1", "middle"] {
        let flags = format!("--places 2,3,4,5,6,7,8 --latency 20us --home {home}");
        let real = rows(&format!("{flags} --samples 1 --sample-time 0"));
        let simulated = rows(&format!("{flags} --simulate"));
        assert_eq!(real.len(), simulated.len());
        assert!(real.len() >= 7 * 38 + 6 * 2);
        for (real, simulated) in real.iter().zip(&simulated) {
            for column in ["places", "pattern", "protocol"] {
                assert_eq!(real[column], simulated[column]);
            }
            let is_equal = real["messages"] == simulated["messages"];
            assert!(is_equal || depends_on_timing(real), "{real}\n{simulated}");
        }
    }
}

#[test]
fn optimistic_s_fan_out_over_a_thousand_places_takes_at_most_twice_default_s() {
    let flags = "--simulate --places 1024 --home 512 --latency 5us --pattern 4,9,10";
    let rows = rows(flags);
    assert_eq!(rows.len(), 12);
    assert!(
        rows.iter()
            .all(|row| row["simulated"] == true && row["home"] == 512)
    );
    let [default, _, place0, optimistic] = [0, 1, 2, 3].map(|index| &rows[index]);
    assert!(number(optimistic, "vs_default") <= 2.0, "{optimistic}");
    assert!(number(optimistic, "median_ns") < number(place0, "median_ns"));

    let n = 1023.0;
    let counts = [default, place0, optimistic].map(|row| number(row, "messages"));
    assert_eq!(counts, [2.0 * n, 6.0 * n + 2.0, 5.0 * n + 2.0]);
    let busiest = |row| (number(row, "busiest_place"), number(row, "busiest_share"));
    assert_eq!(
        [default, optimistic].map(busiest),
        [(512.0, 1.0), (0.0, 0.8)]
    );
}

#[test]
fn it_reaches_4096_places() {
    let rows = rows("--simulate --places 4096 --pattern ring,tree,recovery --protocol optimistic");
    let messages = Vec::from_iter(rows.iter().map(|row| number(row, "messages")));
    assert_eq!(messages.len(), 3);
    assert!(messages.iter().all(|&messages| messages > 4.0 * 4095.0));
}

#[test]
fn the_same_flags_give_the_same_bytes_and_each_format_says_that_it_is_simulated() {
    for (format, parts) in [
        ("", &["simulated", "bytes", "busiest", "% at 0"][..]),
        (
            "--csv -",
            &["vs_default,home,bytes,busiest_place,busiest_share,simulated\n"],
        ),
        ("--json -", &["\"simulated\": true"]),
        (
            "--svg -",
            &["simulated</title>", "7 all-to-all", "recovery", ">16<"],
        ),
    ] {
        let flags = format!("--simulate --places 1,4,16 --home middle --latency 0,1ms {format}");
        let text = output(&flags);
        assert_eq!(text, output(&flags));
        assert!(parts.iter().all(|part| text.contains(part)), "{text}");
        assert!(!text.contains("NaN") && !text.contains("inf"), "{text}");
    }
}

#[test]
fn each_cost_has_a_flag() {
    let names = [
        "send", "handle", "store", "frame", "byte", "task", "finish", "kill",
    ];
    let flags = "--simulate --places 4 --latency 0 --pattern 4,recovery --protocol place0";
    let time = |paid: &str| {
        let cost = |name| {
            format!(
                " --{name}-cost {}",
                if name == paid { "0.5ns" } else { "0" }
            )
        };
        let costs = String::from_iter(names.map(cost));
        assert!(!output(&format!("{flags}{costs} --svg -")).contains("NaN"));
        let rows = rows(&format!("{flags}{costs}"));
        rows.iter().map(|row| number(row, "median_ns")).sum::<f64>()
    };
    assert_eq!(time("nothing"), 0.0);
    assert!(names.into_iter().all(|name| time(name) > 0.0));
}

#[test]
fn the_chart_has_a_curve_for_each_protocol_in_each_pattern_s_panel() {
    let svg = output("--simulate --places 2,8,32 --pattern 4,9 --svg -");
    assert_eq!(svg.matches(">places<").count(), 2);
    assert_eq!(svg.matches("<polyline").count(), 2 * 4);
    assert_eq!(svg.matches("<circle").count(), 2 * 4 * 3);
}

#[test]
fn a_real_run_names_a_home_that_is_not_place_0() {
    let flags = "--places 3 --latency 0 --pattern 3 --samples 1 --sample-time 0 --home 2";
    assert!(output(flags).contains("3 places, no latency, home 2"));
    let csv = output(&format!("{flags} --csv -"));
    assert!(csv.lines().next().unwrap().ends_with("vs_default,home"));
    assert!(csv.lines().skip(1).all(|line| line.ends_with(",2")));
}

#[test]
fn one_command_compares_real_and_simulated_runs() {
    let table = output("--compare --places 2 --pattern 1,3 --samples 1 --sample-time 0");
    for part in [
        "latency 1ms",
        "simulated",
        "Rows with messages: ",
        " of 4 are within 15%",
    ] {
        assert!(table.contains(part), "{table}");
    }
}

#[test]
fn what_cannot_be_run_is_refused_with_the_reason() {
    for (flags, cause) in [
        ("--simulate --places 4097", "4097 is not in 1..=4096"),
        (
            "--simulate --places 1025",
            "all-to-all is simulated on at most 1024 places",
        ),
        (
            "--simulate --places 2048 --pattern 8",
            "grow with their square",
        ),
        (
            "--simulate --places 4,1024 --home 512",
            "--home 512 is not among 4 places",
        ),
        ("--places 2 --home 2", "--home 2 is not among 2 places"),
        ("--home -1", "the number of a place, or middle"),
        (
            "--places 2 --home 1 --pattern recovery",
            "or 3 with a home other than 0",
        ),
        ("--simulate --send-cost 5", "with its unit"),
        ("--simulate --byte-cost -1ns", "from 0 to an hour"),
        ("--send-cost 5ns", "--simulate"),
        ("--simulate --ranks", "cannot be used with"),
        ("--simulate --compare", "cannot be used with"),
        ("--compare --csv -", "cannot be used with"),
    ] {
        let complaint = Run::of(command(OVERHEAD, flags)).failure(2);
        assert!(complaint.contains(cause), "{flags}: {complaint}");
    }
}

#[test]
fn store_costs_times_both_stores() {
    let table = Run::of(command(env!("CARGO_BIN_EXE_store-costs"), "--places 64")).success();
    for row in [
        "| fan-out | place0 | 187 |",
        "| all-to-all | optimistic | 4,032 |",
    ] {
        assert!(table.contains(row), "{table}");
    }
}
