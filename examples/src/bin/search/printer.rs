//! The pipeline's consumer: numbers and prints the lines, and keeps the exit status.

use std::cell::Cell;
use std::io::{self, BufWriter, StdoutLock, Write};
use std::mem;
use std::process::ExitCode;

use memchr::memchr_iter;

use super::matcher::Matches;
use super::reader::Event;
use super::system::Output;

const BUFFER: usize = 64 << 10;

pub struct Printer<'a> {
    out: BufWriter<StdoutLock<'static>>,
    is_quiet: bool,
    /// Tells the reader to leave the file of this number.
    settled: &'a Cell<u64>,
    started: u64,
    file: Progress,
    has_matched: bool,
    has_failed: bool,
}

#[derive(Default)]
struct Progress {
    path: Vec<u8>,
    is_named: bool,
    lines: u64,
    has_hidden: bool,
}

impl<'a> Printer<'a> {
    pub fn new(output: Output, settled: &'a Cell<u64>) -> Self {
        Self {
            out: BufWriter::with_capacity(BUFFER, io::stdout().lock()),
            is_quiet: matches!(output, Output::Discarded),
            settled,
            started: 0,
            file: Progress::default(),
            has_matched: false,
            has_failed: false,
        }
    }

    pub fn status(&self) -> ExitCode {
        match self.has_failed {
            true => ExitCode::from(2),
            false => ExitCode::from(u8::from(!self.has_matched)),
        }
    }

    /// Flushes each batch, so that a closed pipe is noticed at the next match.
    pub fn print(&mut self, batch: Vec<Event<Matches>>) -> io::Result<()> {
        for event in batch {
            match event {
                Event::Start { path, is_named } => {
                    (self.file.path, self.file.is_named) = (path, is_named);
                    self.started += 1;
                }
                Event::Block(matches) => self.print_lines(&matches)?,
                Event::End => {
                    let file = mem::take(&mut self.file);
                    if file.has_hidden && !self.is_quiet {
                        self.remark(&file.path, "binary file matches")?;
                    }
                }
                Event::Failure { path, error } => {
                    self.has_failed = true;
                    self.remark(&path, &describe(&error))?;
                }
            }
        }
        self.out.flush()
    }

    fn print_lines(&mut self, matches: &Matches) -> io::Result<()> {
        let has_matched = matches.has_hidden || !matches.indices.is_empty();
        self.has_matched |= has_matched;
        self.file.has_hidden |= matches.has_hidden;
        if has_matched && (matches.is_binary || self.is_quiet) {
            self.settled.set(self.started);
            return Ok(());
        }
        let mut start = 0;
        for (end, &index) in memchr_iter(b'\n', &matches.text).zip(&matches.indices) {
            if self.file.is_named {
                self.out.write_all(&self.file.path)?;
                self.out.write_all(b":")?;
            }
            write!(self.out, "{}:", self.file.lines + u64::from(index) + 1)?;
            self.out.write_all(&matches.text[start..=end])?;
            start = end + 1;
        }
        self.file.lines += u64::from(matches.line_count);
        Ok(())
    }

    /// The lines before it go out first, as both streams may lead to one place.
    fn remark(&mut self, path: &[u8], text: &str) -> io::Result<()> {
        self.out.flush()?;
        complain(&[path, text.as_bytes()]);
        Ok(())
    }
}

/// Writes one line to stderr. A path goes out as its bytes.
pub fn complain(parts: &[&[u8]]) {
    let line = [b"search: ", &parts.join(&b": "[..])[..], b"\n"].concat();
    _ = io::stderr().write_all(&line);
}

/// The system's words for an error, without its number.
pub fn describe(error: &io::Error) -> String {
    let mut text = error.to_string();
    text.truncate(text.find(" (os error").unwrap_or(text.len()));
    text
}
