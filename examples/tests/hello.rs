//! Runs the `hello` program as a user would.

use std::io;
use std::process::Command;

use examples::testing::{Run, command};

fn hello(flags: &str) -> Command {
    command(env!("CARGO_BIN_EXE_hello"), flags)
}

#[test]
fn every_place_says_hello_once() {
    for (flags, places) in [("", 4), ("--places 1", 1), ("--places 9", 9)] {
        let text = Run::of(hello(flags)).success();
        let mut lines = Vec::from_iter(text.lines());
        lines.sort();
        let expected = Vec::from_iter((0..places).map(|i| format!("hello from place {i}")));
        assert_eq!(lines, expected);
    }
}

#[test]
fn a_closed_pipe_is_no_error() {
    let mut hello = hello("");
    hello.stdout(io::pipe().unwrap().1);
    Run::of(hello).success();
}

#[test]
fn a_bad_number_of_places_is_named() {
    for places in ["0", "-1", "4097", "many"] {
        let error = Run::of(hello(&format!("--places {places}"))).failure(2);
        assert!(
            error.contains(&format!("'{places}' for '--places")),
            "{error}"
        );
    }
}
