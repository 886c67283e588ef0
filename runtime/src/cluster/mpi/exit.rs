//! Ending the process from inside a task or a wait.

/// Exits without running any destructor.
///
/// `process::exit` runs those of the calling thread's thread-locals, which tasks on other threads
/// may be borrowing.
pub(crate) fn exit_now(status: i32) -> ! {
    #[cfg(unix)]
    // SAFETY: `_exit` has no preconditions.
    unsafe {
        libc::_exit(status)
    }
    // Windows ends the other threads first.
    #[cfg(not(unix))]
    std::process::exit(status)
}
