//! What the process inherits: its signals, its locale and its output.

use std::ffi::CStr;
use std::io;

use rustix::fs::{self, FileType, Stat};

/// Restores SIGPIPE, which Rust ignores. A write to a closed pipe then ends the process silently.
pub fn die_of_closed_pipes() {
    // SAFETY: the default action runs none of this program's code.
    unsafe { libc::signal(libc::SIGPIPE, libc::SIG_DFL) };
}

/// Whether the environment names a UTF-8 locale that is installed.
///
/// # Safety
///
/// The process has only one thread.
pub unsafe fn locale_is_utf8() -> bool {
    // SAFETY: the name is a C string, and no other thread can be using the locale.
    unsafe { libc::setlocale(libc::LC_ALL, c"".as_ptr()) };
    // SAFETY: the item is valid, and no other thread can be changing the locale.
    let encoding = unsafe { libc::nl_langinfo(libc::CODESET) };
    // SAFETY: that call returns a C string, which lasts until the next such call.
    unsafe { CStr::from_ptr(encoding) == c"UTF-8" }
}

/// Where the standard output goes.
#[derive(Clone, Copy)]
pub enum Output {
    /// To `/dev/null`, so that a file's first match is all that matters.
    Discarded,
    /// To a regular file, which would grow for ever if it were searched.
    File(Stat),
    Other,
}

impl Output {
    pub fn of_process() -> Self {
        let Ok(stat) = fs::fstat(io::stdout()) else {
            return Self::Other;
        };
        if is_regular(&stat) {
            Self::File(stat)
        } else if fs::stat("/dev/null").is_ok_and(|null| is_same(&null, &stat)) {
            Self::Discarded
        } else {
            Self::Other
        }
    }

    pub fn is(&self, input: &Stat) -> bool {
        matches!(self, Self::File(output) if is_same(output, input))
    }
}

pub fn is_regular(stat: &Stat) -> bool {
    FileType::from_raw_mode(stat.st_mode) == FileType::RegularFile
}

fn is_same(a: &Stat, b: &Stat) -> bool {
    (a.st_dev, a.st_ino) == (b.st_dev, b.st_ino)
}
