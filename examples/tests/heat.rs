//! Runs the `heat` program as a user would. It fails by itself if it differs from a serial run.

use examples::testing::{Run, command, result_line, unheard};

fn heat(flags: &str) -> Run {
    Run::of(command(env!("CARGO_BIN_EXE_heat"), flags))
}

fn mean(cells: usize, steps: usize, places: usize) -> f64 {
    let text = heat(&format!(
        "--cells {cells} --steps {steps} --places {places}"
    ))
    .success();
    let number = text.split([' ', ';']).nth(2);
    number.unwrap().parse().unwrap()
}

#[test]
fn the_result_does_not_depend_on_the_places() {
    // Enough steps for the heat to cross every border, and too few for it to settle.
    let alone = mean(23, 100, 1);
    assert!(10.0 < alone && alone < 40.0, "{alone}");
    for places in [2, 3, 7, 23] {
        assert_eq!(mean(23, 100, places), alone);
    }
}

#[test]
fn the_first_steps_are_those_worked_out_on_paper() {
    assert_eq!(mean(2, 0, 2), 0.0);
    assert_eq!(mean(2, 1, 2), 25.0 / 2.0);
    assert_eq!(mean(2, 2, 2), (37.5 + 6.25) / 2.0);
}

#[test]
fn the_rod_settles_halfway_between_its_ends() {
    assert_eq!(mean(7, 1000, 3), 50.0);
}

#[test]
fn bad_arguments_are_named() {
    for (flags, status, complaint) in [
        ("--cells 0", 2, "'0' for '--cells"),
        ("--steps -1", 2, "'-1' for '--steps"),
        ("--places 0", 1, "places is 0, but must be from 1"),
        ("--cells 3", 1, "--places is 4, but --cells is only 3"),
    ] {
        let error = heat(flags).failure(status);
        assert!(error.contains(complaint), "{error}");
    }
}

#[test]
fn the_result_line_comes_last_under_every_protocol() {
    for protocol in ["default", "spmd", "place0", "optimistic"] {
        let flags = format!("--cells 2 --steps 2 --places 2 --protocol {protocol}");
        assert_eq!(
            heat(&flags).success(),
            "mean temperature 21.875000; every cell equals the serial run's\n\
             result cells=2 steps=2 mean=21.875\n"
        );
    }
}

#[test]
fn a_block_may_be_too_large_to_travel() {
    let text = heat("--cells 10000000 --steps 1 --places 1").success();
    let expected = "result cells=10000000 steps=1 mean=0.0000025";
    assert_eq!(result_line(&text), expected);
}

#[test]
fn a_closed_stdout_is_no_error() {
    Run::of(unheard(env!("CARGO_BIN_EXE_heat"), "--cells 9 --steps 1")).success();
}
