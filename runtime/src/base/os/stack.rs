//! How far down a thread's stack a waiter may still run tasks.

use std::cell::Cell;
use std::ops::Range;

/// Keeps a stack with no limit from growing until memory runs out.
const MAX_BUDGET: usize = 256 << 20;

/// The address at which half of the calling thread's stack is used. Stacks grow down.
///
/// Where the system doesn't tell, the stack is taken to have `assumed_size` bytes left.
pub(crate) fn stack_floor(assumed_size: usize) -> usize {
    thread_local! {
        /// Zero until known. Asking is slow: for the main thread, libc reads a file.
        static FLOOR: Cell<usize> = const { Cell::new(0) };
    }
    let halfway = |stack: Range<usize>| stack.end - (stack.len() / 2).min(MAX_BUDGET);

    if FLOOR.get() == 0 {
        let Some(stack) = bounds() else {
            let here = (&raw const assumed_size).addr();
            return halfway(here.saturating_sub(assumed_size)..here);
        };
        FLOOR.set(halfway(stack));
    }
    FLOOR.get()
}

#[cfg(target_os = "linux")]
fn bounds() -> Option<Range<usize>> {
    let mut attributes = std::mem::MaybeUninit::uninit();
    let (mut low, mut size) = (std::ptr::null_mut(), 0);
    // SAFETY: `pthread_self` has no preconditions.
    let thread = unsafe { libc::pthread_self() };
    // SAFETY: the thread is alive, and `attributes` has room for the result.
    if unsafe { libc::pthread_getattr_np(thread, attributes.as_mut_ptr()) } != 0 {
        return None;
    }
    // SAFETY: the call above initialised `attributes`, and both outputs are locals.
    let status = unsafe { libc::pthread_attr_getstack(attributes.as_ptr(), &mut low, &mut size) };
    // SAFETY: `attributes` is initialised, and not used again.
    unsafe { libc::pthread_attr_destroy(attributes.as_mut_ptr()) };
    (status == 0).then(|| low.addr()..low.addr() + size)
}

#[cfg(not(target_os = "linux"))]
fn bounds() -> Option<Range<usize>> {
    None
}
