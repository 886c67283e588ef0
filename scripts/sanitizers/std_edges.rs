//! Tells ThreadSanitizer of the ordering that the precompiled standard library gives.
//!
//! Std's fast paths are inlined into instrumented code, but its slow paths are not, and the
//! sanitizer ignores fences. The linker's `--wrap` routes those calls through here. Each wrapper
//! adds only an edge that the real function makes, so none hides a race.
//!
//! `scripts/sanitize` passes in each mangled name as a variable. The signatures follow std's
//! private ones, so they may have to change with the toolchain.

#![feature(thread_local)]

use std::cell::Cell;
use std::ffi::c_int;
use std::ptr;
use std::sync::{BarrierWaitResult, OnceState};
use std::time::Duration;

/// The sanitizer keeps a clock for each address that threads meet at. It never reads there.
type Address = *const u8;

unsafe extern "C" {
    #[link_name = "__tsan_acquire"]
    safe fn acquire(address: Address);
    #[link_name = "__tsan_release"]
    safe fn release(address: Address);
}

/// Defines the wrapper of `$symbol`. Its body calls the wrapped function as `$real`.
macro_rules! wrap {
    ($symbol:expr, $abi:literal fn $real:ident($($arg:ident: $type:ty),*) $(-> $out:ty)? $body:block) => {
        const _: () = {
            unsafe extern $abi {
                #[link_name = concat!("__real_", $symbol)]
                safe fn $real($($arg: $type),*) $(-> $out)?;
            }
            #[unsafe(export_name = concat!("__wrap_", $symbol))]
            extern $abi fn wrapper($($arg: $type),*) $(-> $out)? $body
        };
    };
}

/// Runs `wait`, which gives up the lock at `lock` and takes it again.
fn relocking<R>(lock: Address, wait: impl FnOnce() -> R) -> R {
    release(lock);
    let result = wait();
    acquire(lock);
    result
}

wrap!(env!("MUTEX_LOCK"), "Rust" fn lock_contended(mutex: Address) {
    lock_contended(mutex);
    acquire(mutex);
});

wrap!(env!("CONDVAR_WAIT"), "Rust" fn wait(condvar: Address, mutex: Address) {
    relocking(mutex, || wait(condvar, mutex))
});

wrap!(env!("CONDVAR_WAIT_TIMEOUT"), "Rust" fn wait(condvar: Address, mutex: Address, limit: Duration) -> bool {
    relocking(mutex, || wait(condvar, mutex, limit))
});

wrap!(env!("BARRIER_WAIT"), "Rust" fn wait(barrier: Address) -> BarrierWaitResult {
    relocking(barrier, || wait(barrier))
});

wrap!(env!("RWLOCK_READ"), "Rust" fn read_contended(lock: Address) {
    read_contended(lock);
    acquire(lock);
});

wrap!(env!("RWLOCK_WRITE"), "Rust" fn write_contended(lock: Address) {
    write_contended(lock);
    acquire(lock);
});

// The release must come before `call` marks the `Once` complete, as the fast path reads that mark.
wrap!(env!("ONCE_CALL"), "Rust" fn call(once: Address, force: bool, init: &mut dyn FnMut(&OnceState)) {
    call(once, force, &mut |state| {
        init(state);
        release(once);
    });
    acquire(once);
});

// `thread::scope` acquires a counter, which is one of the three words of its data.
wrap!(env!("SCOPED_THREAD_END"), "Rust" fn decrement(scope: *const usize, panicked: bool) {
    (0..3).for_each(|word| release(scope.wrapping_add(word).cast()));
    decrement(scope, panicked);
});

/// The count that this thread last took to zero, until a fence follows.
#[thread_local]
static EMPTIED: Cell<Address> = Cell::new(ptr::null());

/// The sanitizer's number for `Ordering::Acquire`.
const ACQUIRE: c_int = 2;

// The last owner of an `Arc` acquires with a fence after its decrement. Both are needed here too,
// so a count that has neither the ordering nor the fence is still reported.
wrap!("__tsan_atomic64_fetch_sub", "C" fn fetch_sub(count: Address, units: u64, order: c_int) -> u64 {
    let before = fetch_sub(count, units, order);
    EMPTIED.set(if before == units { count } else { ptr::null() });
    before
});

wrap!("__tsan_atomic_thread_fence", "C" fn fence(order: c_int) {
    fence(order);
    let count = EMPTIED.replace(ptr::null());
    if order == ACQUIRE && !count.is_null() {
        acquire(count);
    }
});
