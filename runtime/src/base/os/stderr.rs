//! Writing to stderr, whose lock the user may hold and whose reader may have stopped.

use std::thread;

pub(crate) use imp::write_stderr;

/// Writes `text` now if that cannot block, and otherwise leaves it to a thread of its own.
pub(crate) fn post_to_stderr(text: String) {
    if imp::has_room() {
        return write_stderr(&text);
    }
    let printer = thread::Builder::new().name("finish-printer".into());
    // If the system refuses the thread, there is nowhere left to say so.
    _ = printer.spawn(move || write_stderr(&text));
}

#[cfg(all(unix, not(miri)))]
mod imp {
    use std::io;

    /// Whether a line can be written at once.
    pub(super) fn has_room() -> bool {
        let mut stderr = libc::pollfd {
            fd: libc::STDERR_FILENO,
            events: libc::POLLOUT,
            revents: 0,
        };
        // SAFETY: the call is given one entry, which is a local.
        unsafe { libc::poll(&mut stderr, 1, 0) > 0 }
    }

    /// Passes std's lock by. If the write fails, there is nowhere left to say so.
    pub(crate) fn write_stderr(text: &str) {
        let mut rest = text.as_bytes();
        while !rest.is_empty() {
            // SAFETY: the call only reads the bytes of `rest`.
            match unsafe { libc::write(libc::STDERR_FILENO, rest.as_ptr().cast(), rest.len()) } {
                written @ 1.. => rest = &rest[written as usize..],
                -1 if io::Error::last_os_error().kind() == io::ErrorKind::Interrupted => {}
                _ => return,
            }
        }
    }
}

#[cfg(not(all(unix, not(miri))))]
mod imp {
    use std::io::{self, Write};

    pub(super) fn has_room() -> bool {
        false
    }

    pub(crate) fn write_stderr(text: &str) {
        _ = io::stderr().write_all(text.as_bytes());
    }
}
