//! Opens a tree's regular files in the order of their paths. It holds the names in the directories
//! around the current file, and no descriptor.

use std::fs::File;
use std::io;
use std::os::fd::{AsFd, OwnedFd};

use rustix::fs::{self, AtFlags, CWD, Dir, FileType, Mode, OFlags};

/// The longest path that every Unix opens in one call.
const MAX_PATH: usize = 1023;

pub struct Found {
    pub path: Vec<u8>,
    /// Whether it is the argument itself, whose lines are printed without a name.
    pub is_argument: bool,
    pub file: io::Result<File>,
}

pub struct Walk {
    argument: Option<Vec<u8>>,
    path: Vec<u8>,
    levels: Vec<Level>,
}

struct Level {
    /// The length of the directory's path, with its slash.
    prefix: usize,
    /// Last first. A directory's name ends in a slash, and so sorts as the paths under it do.
    names: Vec<Box<[u8]>>,
}

impl Walk {
    pub fn new(argument: &[u8]) -> Self {
        Self {
            argument: Some(argument.to_vec()),
            path: Vec::new(),
            levels: Vec::new(),
        }
    }

    /// The argument is read whatever its type, through a link too. A directory gives `None`.
    fn start(&mut self, mut path: Vec<u8>) -> Option<Found> {
        let file = if path == b"-" {
            path = b"(standard input)".to_vec();
            io::stdin().as_fd().try_clone_to_owned().map(File::from)
        } else {
            match open(&path, OFlags::empty()).map(File::from) {
                Ok(dir) if dir.metadata().is_ok_and(|data| data.is_dir()) => {
                    self.path = prefix(&path);
                    Err(self.enter(dir.into()).err()?)
                }
                file => file,
            }
        };
        let is_argument = true;
        Some(Found {
            path,
            is_argument,
            file,
        })
    }

    /// Lists the directory at `self.path`. After an error, the names before it are still visited.
    fn enter(&mut self, dir: OwnedFd) -> io::Result<()> {
        let (prefix, mut names) = (self.path.len(), Vec::new());
        let result = list(dir, &mut names);
        names.sort_unstable_by(|a, b| b.cmp(a));
        self.levels.push(Level { prefix, names });
        result
    }
}

impl Iterator for Walk {
    type Item = Found;

    fn next(&mut self) -> Option<Found> {
        if let Some(found) = self.argument.take().and_then(|path| self.start(path)) {
            return Some(found);
        }
        loop {
            let level = self.levels.last_mut()?;
            let Some(name) = level.names.pop() else {
                self.levels.pop();
                continue;
            };
            self.path.truncate(level.prefix);
            self.path.extend(name);
            let mut path = self.path.clone();
            let file = if path.pop_if(|last| *last == b'/').is_some() {
                let dir = open(&path, OFlags::DIRECTORY | OFlags::NOFOLLOW);
                match dir.and_then(|dir| self.enter(dir)) {
                    Ok(()) => continue,
                    Err(error) => Err(error),
                }
            } else {
                // It may have become a link or a FIFO since it was listed.
                open(&path, OFlags::NOFOLLOW | OFlags::NONBLOCK).map(File::from)
            };
            let is_argument = false;
            return Some(Found {
                path,
                is_argument,
                file,
            });
        }
    }
}

/// A directory's path with one slash at its end. POSIX sets `//` apart from the root.
fn prefix(dir: &[u8]) -> Vec<u8> {
    let slashes = dir.iter().rev().take_while(|&&byte| byte == b'/').count();
    match dir {
        b"//" => dir.to_vec(),
        _ => [&dir[..dir.len() - slashes], b"/"].concat(),
    }
}

fn list(dir: OwnedFd, names: &mut Vec<Box<[u8]>>) -> io::Result<()> {
    let mut dir = Dir::new(dir)?;
    while let Some(entry) = dir.read().transpose()? {
        let name = entry.file_name().to_bytes();
        let kind = match entry.file_type() {
            // If this fails, opening it fails too, and says why.
            FileType::Unknown => fs::statat(dir.fd()?, name, AtFlags::SYMLINK_NOFOLLOW)
                .map_or(FileType::RegularFile, |stat| {
                    FileType::from_raw_mode(stat.st_mode)
                }),
            kind => kind,
        };
        match (kind, name) {
            (_, b"." | b"..") => {}
            (FileType::Directory, _) => names.push([name, b"/"].concat().into()),
            (FileType::RegularFile, _) => names.push(name.into()),
            _ => {}
        }
    }
    Ok(())
}

/// Opens a path of any length for reading, a stretch at a time.
fn open(mut path: &[u8], flags: OFlags) -> io::Result<OwnedFd> {
    let open_in = |dir: &Option<OwnedFd>, path: &[u8], flags| {
        let flags = flags | OFlags::RDONLY | OFlags::CLOEXEC | OFlags::NOCTTY;
        let dir = dir.as_ref().map_or(CWD, AsFd::as_fd);
        fs::openat(dir, path, flags, Mode::empty())
    };
    let ends_stretch = |pair: &[u8]| pair[0] == b'/' && pair[1] != b'/';
    let mut dir = None;
    while path.len() > MAX_PATH
        && let Some(slash) = path[..MAX_PATH].windows(2).rposition(ends_stretch)
    {
        dir = Some(open_in(&dir, &path[..=slash], OFlags::DIRECTORY)?);
        path = &path[slash + 1..];
    }
    Ok(open_in(&dir, path, flags)?)
}
