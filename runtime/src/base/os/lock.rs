//! A lock on a file, which the system lifts when the process dies.

use std::fs::File;
use std::io;
use std::path::Path;

/// Where the system or the file system has no locks, it keeps nobody out.
pub(crate) struct FileLock(File);

impl FileLock {
    /// Locks a file, which it makes if need be. Returns `None` if another has the lock.
    pub(crate) fn take(path: &Path) -> io::Result<Option<Self>> {
        // NFS only locks a file that is open for writing.
        let file = File::options().append(true).create(true).open(path)?;
        if let Err(error) = set_locked(&file, true) {
            match error.kind() {
                io::ErrorKind::WouldBlock => return Ok(None),
                io::ErrorKind::Unsupported => {}
                _ => return Err(error),
            }
        }
        Ok(Some(Self(file)))
    }
}

impl Drop for FileLock {
    /// Closing would not do: a child that another thread is starting shares the file until its `exec`.
    fn drop(&mut self) {
        _ = set_locked(&self.0, false);
    }
}

#[cfg(all(unix, not(target_os = "solaris"), not(miri)))]
fn set_locked(file: &File, locked: bool) -> io::Result<()> {
    use std::os::fd::AsRawFd;

    let operation = match locked {
        true => libc::LOCK_EX | libc::LOCK_NB,
        false => libc::LOCK_UN,
    };
    // SAFETY: the call takes no pointer, and `file` keeps the descriptor open.
    match unsafe { libc::flock(file.as_raw_fd(), operation) } {
        0 => Ok(()),
        _ => Err(io::Error::last_os_error()),
    }
}

#[cfg(not(all(unix, not(target_os = "solaris"), not(miri))))]
fn set_locked(_: &File, _: bool) -> io::Result<()> {
    Err(io::ErrorKind::Unsupported.into())
}
