//! A hint to the CPU, for memory that another thread read last.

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
