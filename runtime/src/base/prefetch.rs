//! A hint to the CPU, for memory that another thread read last.

use std::ptr;

pub(crate) const CACHE_LINE: usize = 64;

/// Starts fetching the cache line at `address` for writing. Any address will do.
///
/// A sender takes locks between its writes, and each lock waits for the writes before it. So
/// without this, it sits out one cache miss after another.
#[inline]
pub(crate) fn prefetch<T>(address: *const T) {
    #[cfg(all(target_arch = "x86_64", not(miri)))]
    // SAFETY: a prefetch changes nothing that a program can see, and never faults.
    unsafe {
        std::arch::asm!("prefetchw [{}]", in(reg) address, options(nostack, preserves_flags, readonly));
    }
    let _ = address;
}

/// Starts fetching all of `value` for writing. The misses overlap, where a lock between any two of
/// them would wait for the first.
#[inline]
pub(crate) fn prefetch_all<T: ?Sized>(value: &T) {
    let start = ptr::from_ref(value).cast::<u8>();
    let lines = (start.addr() % CACHE_LINE + size_of_val(value)).div_ceil(CACHE_LINE);
    (0..lines).for_each(|line| prefetch(start.wrapping_add(line * CACHE_LINE)));
}
