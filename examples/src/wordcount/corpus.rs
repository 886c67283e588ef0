//! All the text under a path.

use std::fmt::Display;
use std::path::{Path, PathBuf};

use encoding_rs::Encoding;
use walkdir::WalkDir;

use super::pieces::Pieces;

/// Yields the text of every file under a path, in order of name, in pieces that end between words.
///
/// It follows no symbolic link but the path itself. It notes what it cannot read, and goes on.
pub struct Corpus {
    root: PathBuf,
    walk: walkdir::IntoIter,
    fallback: Option<&'static Encoding>,
    current: Option<(PathBuf, Pieces)>,
    files: usize,
    problems: Vec<String>,
}

impl Corpus {
    /// `fallback` is the encoding of files that have no byte-order mark and are not UTF-8.
    pub fn new(root: &Path, fallback: Option<&'static Encoding>) -> Self {
        Self {
            root: root.to_owned(),
            walk: WalkDir::new(root).sort_by_file_name().into_iter(),
            fallback,
            current: None,
            files: 0,
            problems: Vec::new(),
        }
    }

    /// How many files have been read to their end.
    pub fn files(&self) -> usize {
        self.files
    }

    /// Each path that could not be read, with the reason.
    pub fn problems(&self) -> &[String] {
        &self.problems
    }

    /// Opens the next file that can be read.
    fn open_next(&mut self) -> Option<(PathBuf, Pieces)> {
        loop {
            match self.walk.next()? {
                Ok(entry) if entry.path_is_symlink() && entry.depth() > 0 => {}
                Ok(entry) if entry.path().is_dir() => {}
                Ok(entry) => match Pieces::open(entry.path(), self.fallback) {
                    Ok(pieces) => return Some((entry.into_path(), pieces)),
                    Err(error) => self.problems.push(problem(entry.path(), &error)),
                },
                Err(error) => {
                    let path = error.path().unwrap_or(&self.root);
                    let reason = error.io_error().map_or(&error as &dyn Display, |io| io);
                    self.problems.push(problem(path, reason));
                }
            }
        }
    }
}

impl Iterator for Corpus {
    type Item = String;

    fn next(&mut self) -> Option<String> {
        loop {
            let (path, mut pieces) = self.current.take().or_else(|| self.open_next())?;
            match pieces.read() {
                Ok(Some(piece)) => {
                    self.current = Some((path, pieces));
                    return Some(piece);
                }
                Ok(None) => self.files += 1,
                Err(error) => {
                    let reason = format!("counted only in part: {error}");
                    self.problems.push(problem(&path, &reason));
                }
            }
        }
    }
}

/// The path is quoted and escaped, as it may hold a line break, or not be UTF-8.
fn problem(path: &Path, reason: &dyn Display) -> String {
    format!("{path:?}: {reason}")
}
