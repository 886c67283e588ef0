//! A fence on every thread of the process at once: Linux's `membarrier`.

/// Asks for leave to call [`fence_process`], and returns whether that was given.
///
/// It is quick if the process has leave already. A forked child must ask again.
pub(crate) fn allow_process_fence() -> bool {
    membarrier(Command::Register)
}

/// Has every running thread of this process pass a full fence. Returns `false` if refused.
pub(crate) fn fence_process() -> bool {
    membarrier(Command::Fence)
}

/// The kernel's `MEMBARRIER_CMD_PRIVATE_EXPEDITED`, and the registration for it.
#[derive(Clone, Copy)]
enum Command {
    Fence = 1 << 3,
    Register = 1 << 4,
}

#[cfg(all(target_os = "linux", not(miri)))]
fn membarrier(command: Command) -> bool {
    // SAFETY: the call takes three integers, and touches no memory of the process.
    unsafe { libc::syscall(libc::SYS_membarrier, command as libc::c_int, 0, 0) == 0 }
}

#[cfg(not(all(target_os = "linux", not(miri))))]
fn membarrier(_: Command) -> bool {
    false
}
