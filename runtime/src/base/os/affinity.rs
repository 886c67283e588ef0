//! Which CPUs a thread may run on. Only Linux is asked; elsewhere no CPU is known.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::thread;

/// How many threads the calling one can keep busy, within its affinity and its container's quota.
pub(crate) fn usable_cpus() -> usize {
    /// How many CPUs the first caller was allowed. A lone value, so it has no ordering.
    static FIRST: AtomicUsize = AtomicUsize::new(0);

    // Under a quota, num_cpus rounds up, overlooks the groups above the process's own, and keeps
    // its first answer for every thread. So std bounds it, and replaces an answer that is too low.
    let allowed = allowed_cpus().len();
    let first = FIRST.compare_exchange(0, allowed, Relaxed, Relaxed);
    let is_stale = first.is_err_and(|first| first < allowed);
    match thread::available_parallelism() {
        Ok(bound) if is_stale => bound.get(),
        Ok(bound) => num_cpus::get().min(bound.get()),
        Err(_) => num_cpus::get(),
    }
}

/// The CPUs that the calling thread may use, in order.
#[cfg(all(target_os = "linux", not(miri)))]
pub(crate) fn allowed_cpus() -> Vec<usize> {
    let mut set = empty_set();
    // SAFETY: `set` is as large as the call is told.
    if unsafe { libc::sched_getaffinity(0, size_of_val(&set), &mut set) } != 0 {
        return Vec::new();
    }
    // SAFETY: the call only reads a bit of the set, and is given none beyond its end.
    let is_allowed = |&cpu: &usize| unsafe { libc::CPU_ISSET(cpu, &set) };
    (0..8 * size_of_val(&set)).filter(is_allowed).collect()
}

/// Confines the calling thread to some of the CPUs that `allowed_cpus` gave.
#[cfg(all(target_os = "linux", not(miri)))]
pub(crate) fn pin_to(cpus: &[usize]) -> std::io::Result<()> {
    let mut set = empty_set();
    for &cpu in cpus {
        // SAFETY: the index came from a set of the same size, and is checked besides.
        unsafe { libc::CPU_SET(cpu, &mut set) };
    }
    // SAFETY: `set` is as large as the call is told.
    match unsafe { libc::sched_setaffinity(0, size_of_val(&set), &set) } {
        0 => Ok(()),
        _ => Err(std::io::Error::last_os_error()),
    }
}

#[cfg(all(target_os = "linux", not(miri)))]
fn empty_set() -> libc::cpu_set_t {
    // SAFETY: a set is an array of integers, and all zeros is the empty one.
    unsafe { std::mem::zeroed() }
}

#[cfg(not(all(target_os = "linux", not(miri))))]
pub(crate) fn allowed_cpus() -> Vec<usize> {
    Vec::new()
}

#[cfg(not(all(target_os = "linux", not(miri))))]
pub(crate) fn pin_to(_: &[usize]) -> std::io::Result<()> {
    Err(std::io::ErrorKind::Unsupported.into())
}
