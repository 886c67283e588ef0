//! Blocking I/O in tasks: a task for each directory and each file, under a limit.

use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use async_finish::{Finish, Reducer, Runtime, Scope, blocking, finish_reduce};
use clap::Parser;
use sha2::{Digest, Sha256};

/// Prints the line that `sha256sum` prints for each regular file under DIR, sorted by name.
///
/// Symbolic links under DIR are not followed. What cannot be read is reported, the rest go on,
/// and the exit status is 1.
#[derive(Parser)]
#[command(name = "checksums")]
struct Cli {
    /// The directory to walk
    dir: PathBuf,
}

/// The most tasks under way. Each has one file or directory open.
const MAX_OPEN: usize = 32;

/// Paths, each with its digest or the reason that it has none.
type Findings = Vec<(PathBuf, io::Result<[u8; 32]>)>;

fn main() -> ExitCode {
    match checksums(Cli::parse().dir).and_then(report) {
        Ok(status) => status,
        Err(error) => {
            _ = writeln!(io::stderr(), "checksums: {error}");
            ExitCode::FAILURE
        }
    }
}

fn checksums(dir: PathBuf) -> io::Result<Findings> {
    let runtime = Runtime::builder().build().map_err(io::Error::other)?;
    let append = |mut all: Findings, more| {
        all.extend(more);
        all
    };
    let (limited, mut outcome) = (Finish::new().limit(MAX_OPEN), Ok(()));
    let mut all = runtime.run(|| {
        finish_reduce(vec![], append, |_, found| {
            outcome = limited.run(|s| s.spawn(|s| walk(s, found, dir)));
        })
    });
    outcome.map_err(io::Error::other)?;
    all.sort_by(|(a, _), (b, _)| a.as_os_str().cmp(b.as_os_str()));
    Ok(all)
}

/// A subdirectory is a task, not a call, so depth costs neither stack nor descriptors.
fn walk<'s>(s: &Scope<'s>, found: &'s Reducer<'_, Findings>, dir: PathBuf) {
    let listing = blocking(|| -> io::Result<()> {
        for entry in fs::read_dir(&dir)? {
            let entry = entry?;
            let path = entry.path();
            match entry.file_type() {
                Ok(kind) if kind.is_dir() => s.spawn(move |s| walk(s, found, path)),
                Ok(kind) if kind.is_file() => s.spawn(move |_| {
                    let digest = digest(&path);
                    found.offer(vec![(path, digest)]);
                }),
                Ok(_) => {}
                Err(error) => found.offer(vec![(path, Err(error))]),
            }
        }
        Ok(())
    });
    if let Err(error) = listing {
        found.offer(vec![(dir, Err(error))]);
    }
}

/// Another thread takes this one's turn while it waits for the disk, but not while it hashes.
fn digest(path: &Path) -> io::Result<[u8; 32]> {
    let mut file = blocking(|| File::open(path))?;
    let (mut hasher, mut buffer) = (Sha256::new(), [0; 64 << 10]);
    loop {
        match blocking(|| file.read(&mut buffer)) {
            Ok(0) => return Ok(hasher.finalize().into()),
            Ok(length) => hasher.update(&buffer[..length]),
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) => return Err(error),
        }
    }
}

fn report(findings: Findings) -> io::Result<ExitCode> {
    let (mut status, mut lines) = (ExitCode::SUCCESS, Vec::new());
    for (path, result) in findings {
        match result {
            Ok(digest) => lines.extend(line(&path, digest)),
            Err(error) => {
                _ = writeln!(io::stderr(), "checksums: {path:?}: {error}");
                status = ExitCode::FAILURE;
            }
        }
    }
    match io::stdout().write_all(&lines) {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => Err(error),
        _ => Ok(status),
    }
}

/// A name is printed as its bytes. If any needs an escape, the line starts with a backslash.
fn line(path: &Path, digest: [u8; 32]) -> Vec<u8> {
    let raw = path.as_os_str().as_encoded_bytes();
    let mut name = Vec::new();
    for &byte in raw {
        match byte {
            b'\\' | b'\n' | b'\r' => name.extend(byte.escape_ascii()),
            _ => name.push(byte),
        }
    }
    let mark = if name == raw { "" } else { "\\" };
    let hex = digest.map(|byte| format!("{byte:02x}")).concat();
    [format!("{mark}{hex}  ").as_bytes(), &name, b"\n"].concat()
}
