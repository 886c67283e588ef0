//! How the programs talk to their user: results on stdout, progress and errors on stderr.

use std::env;
use std::error::Error;
use std::fmt::Display;
use std::io::{self, IsTerminal, Write};
use std::process::ExitCode;
use std::time::{Duration, Instant};

/// The result of a step that may end the program with a message.
pub type Result<T = ()> = std::result::Result<T, Box<dyn Error>>;

/// Writes to stdout. A reader that has gone away, as `head` does, is not an error.
pub fn print(text: impl Display) -> Result {
    let mut stdout = io::stdout().lock();
    match write!(stdout, "{text}").and_then(|()| stdout.flush()) {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => {
            Err(format!("cannot write to stdout: {error}").into())
        }
        _ => Ok(()),
    }
}

/// Prints the error, if any, and returns the program's exit code.
pub fn conclude(result: Result) -> ExitCode {
    match result {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            notify(&format!("error: {error}\n"));
            ExitCode::FAILURE
        }
    }
}

/// Writes to stderr. If that fails there is nowhere left to say so.
pub fn notify(text: &str) {
    let _ = io::stderr().write_all(text.as_bytes());
}

/// A number with commas between its thousands.
pub fn grouped(number: u64) -> String {
    match number / 1000 {
        0 => number.to_string(),
        thousands => format!("{},{:03}", grouped(thousands), number % 1000),
    }
}

/// A count with its noun, such as "1 place" or "4 places".
pub fn plural(count: usize, noun: &str) -> String {
    let ending = if count == 1 { "" } else { "s" };
    format!("{} {noun}{ending}", grouped(count as u64))
}

/// A progress bar on stderr, if that is a terminal. Dropping it wipes the line.
#[derive(Debug)]
pub struct Progress {
    total: u64,
    /// When to draw next, or `None` without a terminal.
    due: Option<Instant>,
    drawn: bool,
}

impl Progress {
    /// The time between two drawings. A run shorter than this shows no bar.
    const INTERVAL: Duration = Duration::from_millis(200);
    const WIDTH: usize = 20;
    const WIPE: &str = "\r\x1b[K";

    /// A bar that is full at `total`.
    pub fn new(total: u64) -> Self {
        let capable = io::stderr().is_terminal() && env::var("TERM").as_deref() != Ok("dumb");
        Self {
            total,
            due: capable.then(|| Instant::now() + Self::INTERVAL),
            drawn: false,
        }
    }

    /// Moves the bar to `done`. It only asks for the label when it draws.
    pub fn update(&mut self, done: u64, label: impl FnOnce() -> String) {
        if self.due.is_none_or(|due| Instant::now() < due) {
            return;
        }
        self.due = Some(Instant::now() + Self::INTERVAL);
        self.drawn = true;

        let percent = (100 * done / self.total.max(1)).min(100) as usize;
        let (wipe, width) = (Self::WIPE, Self::WIDTH);
        let bar = "#".repeat(percent * width / 100);
        // Wrapping is off meanwhile, or a narrow terminal would keep a part of every drawing.
        notify(&format!(
            "{wipe}\x1b[?7l[{bar:-<width$}] {percent:3}%  {}\x1b[?7h",
            label()
        ));
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        if self.drawn {
            notify(Self::WIPE);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn thousands_keep_their_zeros() {
        assert_eq!([0, 999, 4_000_071].map(grouped), ["0", "999", "4,000,071"]);
    }
}
