//! Runs the `quicksort` program as a user would.

use std::io::{self, Write};
use std::process::Command;
use std::thread;

use examples::testing::{Run, command};

fn quicksort(flags: &str, input: String) -> Command {
    let (reader, mut writer) = io::pipe().unwrap();
    thread::spawn(move || writer.write_all(input.as_bytes()));
    let mut command = command(env!("CARGO_BIN_EXE_quicksort"), flags);
    command.stdin(reader).env("ASYNC_FINISH_WORKERS", "3");
    command
}

#[test]
fn inputs_of_every_shape_come_out_sorted() {
    const LINES: u64 = 50_000;
    let shapes: [fn(u64) -> u64; 6] = [
        |i| i,
        |i| LINES - i,
        |i| i.min(LINES - i),
        |i| i * i % 99_991,
        |i| i % 3,
        |_| 7,
    ];
    for (index, shape) in shapes.into_iter().enumerate() {
        let mut lines = Vec::from_iter((0..LINES).map(|i| format!("{:05}\n", shape(i))));
        let output = Run::of(quicksort("", lines.concat())).success();
        lines.sort();
        assert!(output == lines.concat(), "shape {index}");
    }
}

#[test]
fn empty_and_unended_lines_are_kept() {
    for (input, output) in [("", ""), ("\n", "\n"), ("é\nb\n\nB", "\nB\nb\né\n")] {
        assert_eq!(Run::of(quicksort("", input.into())).success(), output);
    }
}

#[test]
fn a_closed_pipe_is_no_error() {
    let mut quicksort = quicksort("", "b\na\n".into());
    quicksort.stdout(io::pipe().unwrap().1);
    Run::of(quicksort).success();
}

#[test]
fn an_argument_is_refused() {
    let error = Run::of(quicksort("words.txt", String::new())).failure(2);
    assert!(error.contains("unexpected argument 'words.txt'"), "{error}");
}
