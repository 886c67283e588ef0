//! `blocking`: telling the pool that a thread is about to sleep.

use super::context;

/// Runs `f` on the calling thread, while another thread takes its turn at this place.
///
/// Use it around code that sleeps: a lock, a channel, a file read. The runtime would notice such
/// code by itself after some milliseconds; this hands the turn over at once. A stand-in is only
/// woken or started if tasks are queued. Outside a finish it just calls `f`.
///
/// # Panics
///
/// If `f` does. The thread has its turn back by then.
///
/// # Examples
///
/// ```
/// use async_finish::{Runtime, blocking, finish};
///
/// let barrier = std::sync::Barrier::new(8);
/// Runtime::builder().workers_per_place(1).build()?.run(|| {
///     finish(|s| {
///         for _ in 0..8 {
///             s.spawn(|_| drop(blocking(|| barrier.wait())));
///         }
///     })
/// });
/// # Ok::<(), async_finish::BuildError>(())
/// ```
pub fn blocking<R>(f: impl FnOnce() -> R) -> R {
    context::without_turn(f)
}
