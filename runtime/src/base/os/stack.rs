//! How far down a thread's stack a waiter may still run tasks.

use std::cell::Cell;
use std::ops::Range;
use std::ptr;

/// Keeps a stack with no limit from growing until memory runs out.
const MAX_BUDGET: usize = 256 << 20;

/// The address at which the calling thread has used half of its stack, or has only `needed` bytes
/// left. Stacks grow down.
///
/// Where the system doesn't tell, the stack is taken to have `assumed_size` bytes left.
pub(crate) fn stack_floor(assumed_size: usize, needed: usize) -> usize {
    thread_local! {
        /// Asking is slow: for the main thread, libc reads a file.
        static STACK: Cell<Option<(usize, usize)>> = const { Cell::new(None) };
    }
    if STACK.get().is_none() {
        let thread_local = STACK.with(|cell| ptr::from_ref(cell).addr());
        STACK.set(bounds().map(|stack| match stack.contains(&thread_local) {
            true => (
                stack.start,
                stack.end - thread_locals_size().min(stack.len()),
            ),
            false => (stack.start, stack.end),
        }));
    }
    let here = (&raw const assumed_size).addr();
    let (low, high) = (STACK.get()).unwrap_or((here.saturating_sub(assumed_size), here));
    let halfway = high - ((high - low) / 2).min(MAX_BUDGET);
    halfway.max(low.saturating_add(needed))
}

/// The bytes that thread-locals may take from the top of each new thread's stack, as with glibc.
#[cfg(all(target_os = "linux", not(miri)))]
pub(crate) fn thread_locals_size() -> usize {
    use std::ffi::{c_int, c_void};
    use std::slice;
    use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

    /// # Safety
    ///
    /// The loader passes an object's description, and `total` is a `usize` that nothing else uses.
    unsafe extern "C" fn add(
        object: *mut libc::dl_phdr_info,
        _: usize,
        total: *mut c_void,
    ) -> c_int {
        // SAFETY: promised by the caller.
        let object = unsafe { &*object };
        if !object.dlpi_phdr.is_null() {
            // SAFETY: the description says where the object's headers are, and how many.
            let headers =
                unsafe { slice::from_raw_parts(object.dlpi_phdr, object.dlpi_phnum.into()) };
            let segments = headers
                .iter()
                .filter(|header| header.p_type == libc::PT_TLS);
            let size: usize = segments
                .map(|tls| (tls.p_memsz + tls.p_align) as usize)
                .sum();
            // SAFETY: promised by the caller.
            unsafe { *total.cast::<usize>() += size };
        }
        0
    }

    /// Zero until known. Any answer will do, so it has no ordering.
    static SIZE: AtomicUsize = AtomicUsize::new(0);
    if SIZE.load(Relaxed) == 0 {
        let mut total = 0_usize;
        // SAFETY: `add` is given what it asks for.
        unsafe { libc::dl_iterate_phdr(Some(add), (&raw mut total).cast()) };
        SIZE.store(total, Relaxed);
    }
    SIZE.load(Relaxed)
}

#[cfg(not(all(target_os = "linux", not(miri))))]
pub(crate) fn thread_locals_size() -> usize {
    0
}

#[cfg(all(target_os = "linux", not(miri)))]
fn bounds() -> Option<Range<usize>> {
    let mut attributes = std::mem::MaybeUninit::uninit();
    let (mut low, mut size) = (ptr::null_mut(), 0);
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
    let stack = (status == 0).then(|| low.addr()..low.addr() + size)?;
    match cfg!(target_env = "gnu") {
        true => Some(stack),
        false => Some(with_room_to_grow(stack)),
    }
}

/// Extends the main thread's stack towards its limit. musl reports only what is mapped so far,
/// which at first is about 128 KiB.
#[cfg(all(target_os = "linux", not(miri)))]
fn with_room_to_grow(stack: Range<usize>) -> Range<usize> {
    const LARGEST_PAGE: usize = 64 << 10;

    // The kernel puts these bytes just above the main thread's first frame. The thread's id would
    // not tell: a forked child's is the process's, whichever stack it is on.
    // SAFETY: the call takes no pointer.
    let main_top = unsafe { libc::getauxval(libc::AT_RANDOM) } as usize;
    if stack.end.abs_diff(main_top) > LARGEST_PAGE {
        return stack;
    }
    let mut limit = libc::rlimit {
        rlim_cur: 0,
        rlim_max: 0,
    };
    // SAFETY: the output is a local. After an error it is still zero, which adds no room.
    unsafe { libc::getrlimit(libc::RLIMIT_STACK, &mut limit) };
    let limit = limit.rlim_cur.min(MAX_BUDGET as _) as usize;
    // The arguments and the environment may have taken a quarter.
    stack.start.min(stack.end.saturating_sub(limit / 4 * 3))..stack.end
}

#[cfg(not(all(target_os = "linux", not(miri))))]
fn bounds() -> Option<Range<usize>> {
    None
}

#[cfg(all(test, target_os = "linux", not(miri)))]
mod tests {
    use std::fs;

    use super::*;

    /// The words after `label`, on its line of a file.
    fn words_after(label: &str, path: &str) -> Vec<String> {
        let text = fs::read_to_string(path).unwrap();
        let (_, rest) = text.rsplit_once(label).unwrap();
        let line = rest.lines().next().unwrap();
        line.split_whitespace().map(str::to_owned).collect()
    }

    #[test]
    fn the_main_threads_stack_has_most_of_its_limit() {
        // The 28th field is where the stack starts, and the name is the 2nd.
        let top: usize = words_after(")", "/proc/self/stat")[25].parse().unwrap();
        let limit = &words_after("Max stack size", "/proc/self/limits")[0];
        let limit = limit.parse().unwrap_or(usize::MAX).min(MAX_BUDGET);

        let stack = with_room_to_grow(top - 4096..top);
        assert_eq!(stack.end, top);
        assert!((limit / 2..limit).contains(&stack.len()), "{stack:x?}");
    }

    #[test]
    fn another_threads_stack_cannot_grow() {
        let ask = || {
            let stack = bounds().unwrap();
            assert_eq!(with_room_to_grow(stack.clone()), stack);
        };
        let thread = std::thread::Builder::new().stack_size(128 << 10).spawn(ask);
        thread.unwrap().join().unwrap();
    }
}
