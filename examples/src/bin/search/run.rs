//! The three stages, joined by a pipeline.

use std::cell::Cell;
use std::error::Error;
use std::process::ExitCode;

use async_finish::{Runtime, pipeline};

use super::matcher::Matcher;
use super::printer::{Printer, complain, describe};
use super::reader::Reader;
use super::system::{self, Output};
use super::walk::Walk;

pub fn run(pattern: &[u8], dir: &[u8], is_utf8: bool) -> ExitCode {
    search(pattern, dir, is_utf8).unwrap_or_else(|error| {
        complain(&[error.to_string().as_bytes()]);
        ExitCode::from(2)
    })
}

fn search(pattern: &[u8], dir: &[u8], is_utf8: bool) -> Result<ExitCode, Box<dyn Error>> {
    system::die_of_closed_pipes();
    let matcher = Matcher::new(pattern, is_utf8)?;
    let (output, settled) = (Output::of_process(), Cell::new(0));
    let mut reader = Reader::new(Walk::new(dir), output, &settled);
    let mut printer = Printer::new(output, &settled);

    let runtime = Runtime::builder().build()?;
    while !reader.has_ended() {
        let written = runtime.run(|| {
            pipeline(reader.round())
                .map(|batch| matcher.search(batch))
                .try_for_each(|batch| printer.print(batch))
        });
        written.map_err(|error| format!("write error: {}", describe(&error)))?;
    }
    Ok(printer.status())
}
