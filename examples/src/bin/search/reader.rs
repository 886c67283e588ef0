//! The pipeline's source: cuts files into blocks of whole lines, and gathers small ones in batches.

use std::cell::Cell;
use std::fs::File;
use std::io::{self, Read};
use std::{iter, mem};

use memchr::{memchr, memrchr};
use rustix::fs;

use super::system::{Output, is_regular};
use super::walk::{Found, Walk};

/// GNU grep reads this much at a time. It decides which lines before a late NUL are still printed.
const BLOCK: usize = 96 << 10;
/// The most events in a batch.
const BATCH: usize = 64;
/// A batch above this size holds a very long line, and nothing is read until it has been printed.
const LONG: usize = 1 << 20;

/// `B` is a block, before or after its search.
pub enum Event<B> {
    Start { path: Vec<u8>, is_named: bool },
    Block(B),
    End,
    Failure { path: Vec<u8>, error: io::Error },
}

pub struct Block {
    /// Each ends in a newline.
    pub lines: Vec<u8>,
    /// Whether the file has turned out to be binary, here or earlier.
    pub is_binary: bool,
}

pub struct Reader<'a> {
    walk: Walk,
    output: Output,
    /// The number of the last file whose rest the printer doesn't need. The first file is 1.
    settled: &'a Cell<u64>,
    started: u64,
    current: Option<Input>,
    buffer: Vec<u8>,
    has_ended: bool,
}

struct Input {
    path: Vec<u8>,
    file: File,
    /// Whether it is a pipe or a device, where a read may wait for long.
    is_stream: bool,
    is_binary: bool,
    /// The start of a line whose end has not been read.
    rest: Vec<u8>,
}

impl<'a> Reader<'a> {
    pub fn new(walk: Walk, output: Output, settled: &'a Cell<u64>) -> Self {
        Self {
            walk,
            output,
            settled,
            started: 0,
            current: None,
            buffer: vec![0; BLOCK],
            has_ended: false,
        }
    }

    pub fn has_ended(&self) -> bool {
        self.has_ended
    }

    /// The batches up to where all that has been read must be printed first: after a very long
    /// line, so that only one is held, and before a read that may wait.
    pub fn round(&mut self) -> impl Iterator<Item = Vec<Event<Block>>> {
        let mut is_over = false;
        iter::from_fn(move || {
            let (mut batch, mut bytes) = (Vec::new(), 0);
            while !is_over && bytes < BLOCK / 2 && batch.len() < BATCH {
                bytes += self.step(&mut batch);
                let may_wait = self.current.as_ref().is_some_and(|input| input.is_stream);
                is_over = self.has_ended || bytes > LONG || may_wait;
            }
            (!batch.is_empty()).then_some(batch)
        })
    }

    /// Opens a file or reads once. Returns how many bytes of lines that adds to the batch.
    fn step(&mut self, batch: &mut Vec<Event<Block>>) -> usize {
        let Some(mut input) = self.current.take() else {
            match self.walk.next() {
                Some(found) => batch.push(self.start(found)),
                None => self.has_ended = true,
            }
            return 0;
        };
        if self.settled.get() == self.started {
            batch.push(Event::End);
            return 0;
        }
        let read = input.file.read(&mut self.buffer);
        let lines = match read {
            Ok(0) if input.rest.is_empty() => Vec::new(),
            Ok(0) => input.cut(&mut [b'\n']),
            Ok(length) => input.cut(&mut self.buffer[..length]),
            Err(_) => Vec::new(),
        };
        let (bytes, is_binary) = (lines.len(), input.is_binary);
        batch.extend((bytes > 0).then_some(Event::Block(Block { lines, is_binary })));
        match read {
            Ok(0) => batch.push(Event::End),
            Err(error) if error.kind() != io::ErrorKind::Interrupted => {
                let path = input.path;
                batch.extend([Event::Failure { path, error }, Event::End]);
            }
            _ => self.current = Some(input),
        }
        bytes
    }

    fn start(&mut self, found: Found) -> Event<Block> {
        let (path, is_named) = (found.path, !found.is_argument);
        match found.file.and_then(|file| self.input(&path, file)) {
            Ok(input) => {
                self.current = Some(input);
                self.started += 1;
                Event::Start { path, is_named }
            }
            Err(error) => Event::Failure { path, error },
        }
    }

    fn input(&self, path: &[u8], file: File) -> io::Result<Input> {
        let stat = fs::fstat(&file)?;
        if self.output.is(&stat) {
            return Err(io::Error::other("input file is also the output"));
        }
        let (size, is_stream) = (stat.st_size as u64, !is_regular(&stat));
        Ok(Input {
            path: path.to_vec(),
            is_stream,
            is_binary: !is_stream && size > BLOCK as u64 && has_hole(&file, size)?,
            file,
            rest: Vec::new(),
        })
    }
}

impl Input {
    /// The lines that `fresh` completes. A NUL ends a line too, so that a file of them is not held.
    fn cut(&mut self, fresh: &mut [u8]) -> Vec<u8> {
        if memchr(0, fresh).is_some() {
            self.is_binary = true;
            for byte in &mut *fresh {
                *byte = if *byte == 0 { b'\n' } else { *byte };
            }
        }
        let Some(newline) = memrchr(b'\n', fresh) else {
            self.rest.extend_from_slice(fresh);
            return Vec::new();
        };
        let (whole, rest) = fresh.split_at(newline + 1);
        let mut lines = mem::replace(&mut self.rest, rest.to_vec());
        lines.reserve_exact(whole.len());
        lines.extend_from_slice(whole);
        lines
    }
}

/// A hole reads as NULs, so it makes a file binary from the start.
#[cfg(any(target_os = "linux", target_os = "freebsd", target_vendor = "apple"))]
fn has_hole(file: &File, size: u64) -> io::Result<bool> {
    let start = fs::tell(file)?;
    let hole = fs::seek(file, fs::SeekFrom::Hole(start));
    fs::seek(file, fs::SeekFrom::Start(start))?;
    Ok(hole.is_ok_and(|hole| hole < size))
}

#[cfg(not(any(target_os = "linux", target_os = "freebsd", target_vendor = "apple")))]
fn has_hole(_: &File, _: u64) -> io::Result<bool> {
    Ok(false)
}
