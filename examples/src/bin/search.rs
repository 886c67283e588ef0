//! A pipeline: the caller cuts files into blocks of lines, tasks search them, and the caller prints.

#[cfg(unix)]
mod search {
    pub mod matcher;
    pub mod printer;
    pub mod reader;
    pub mod run;
    pub mod system;
    pub mod walk;
}

use std::ffi::OsString;
use std::process::ExitCode;

use clap::Parser;

/// Prints the lines that `grep -rnF` prints, file by file, sorted by name.
///
/// Symbolic links and special files under DIR are skipped. The exit status is 0 if a line matched,
/// 1 if none did, and 2 after any error.
#[derive(Parser)]
#[command(name = "search")]
struct Cli {
    /// The bytes to look for. Each of its lines is a pattern
    pattern: OsString,
    /// The directory to walk, or a file, or - for the standard input
    dir: OsString,
}

#[cfg(unix)]
fn main() -> ExitCode {
    let Cli { pattern, dir } = Cli::parse();
    // SAFETY: no thread has been started yet.
    let is_utf8 = unsafe { search::system::locale_is_utf8() };
    search::run::run(pattern.as_encoded_bytes(), dir.as_encoded_bytes(), is_utf8)
}

#[cfg(not(unix))]
fn main() -> ExitCode {
    let Cli { pattern, dir } = Cli::parse();
    eprintln!("search: cannot look for {pattern:?} in {dir:?}, as this system is not Unix");
    ExitCode::from(2)
}
