//! Keeps AddressSanitizer's fake stacks from passing for a stack that is nearly used up.
//!
//! The runtime compares a local's address with its thread's stack. A fake frame is elsewhere,
//! often lower, and a waiter there would never run a task. So while fake stacks are on, this
//! says that the stack lies below them all. The linker's `--wrap` routes the question here.

use std::ffi::{c_int, c_void};

unsafe extern "C" {
    safe fn __asan_get_current_fake_stack() -> *mut c_void;
    fn __real_pthread_attr_getstack(of: *const c_void, low: &mut usize, size: &mut usize) -> c_int;
}

/// # Safety
///
/// `of` is an initialised `pthread_attr_t`.
#[unsafe(no_mangle)]
unsafe extern "C" fn __wrap_pthread_attr_getstack(
    of: *const c_void,
    low: &mut usize,
    size: &mut usize,
) -> c_int {
    // SAFETY: promised by the caller.
    let status = unsafe { __real_pthread_attr_getstack(of, low, size) };
    if !__asan_get_current_fake_stack().is_null() {
        *low = 1 << 20;
    }
    status
}
