//! A lock on a file, which the system lifts when the process dies.

use std::fs::File;
use std::io;
use std::path::Path;

/// Where the system or the file system has no locks, it keeps nobody out.
pub(crate) struct FileLock(#[cfg_attr(not(unix), expect(dead_code))] File);

impl FileLock {
    /// Locks a file, which it makes if need be. Returns `None` if another has the lock.
    pub(crate) fn take(path: &Path) -> io::Result<Option<Self>> {
        // NFS only locks a file that is open for writing.
        let file = File::options().append(true).create(true).open(path)?;
        #[cfg(unix)]
        if let Err(error) = flock(&file, libc::LOCK_EX | libc::LOCK_NB) {
            match error.kind() {
                io::ErrorKind::WouldBlock => return Ok(None),
                io::ErrorKind::Unsupported => {}
                _ => return Err(error),
            }
        }
        Ok(Some(Self(file)))
    }
}

#[cfg(unix)]
impl Drop for FileLock {
    /// Closing would not do: a child that another thread is starting shares the file until its `exec`.
    fn drop(&mut self) {
        _ = flock(&self.0, libc::LOCK_UN);
    }
}

#[cfg(unix)]
fn flock(file: &File, operation: libc::c_int) -> io::Result<()> {
    use std::os::fd::AsRawFd;

    // SAFETY: the call takes no pointer, and `file` keeps the descriptor open.
    match unsafe { libc::flock(file.as_raw_fd(), operation) } {
        0 => Ok(()),
        _ => Err(io::Error::last_os_error()),
    }
}
