//! Asking whether to stop early.

use super::context;

/// Whether any finish or loop around the calling code has been stopped, at any depth and place: by
/// [`Scope::cancel`](crate::Scope::cancel), or by a failure under `fail_fast`.
///
/// Nothing interrupts a running task, so a long one can ask this from time to time. Outside a finish
/// it is `false`.
///
/// # Examples
///
/// ```
/// use async_finish::{finish, is_cancelled, join};
///
/// finish(|s| {
///     assert!(!is_cancelled());
///     s.cancel();
///     assert_eq!(join(is_cancelled, is_cancelled), (true, true));
/// });
/// assert!(!is_cancelled());
/// ```
pub fn is_cancelled() -> bool {
    context::with_group(|worker, group| worker.pool().is_alert() && group.is_under_cancelled())
        .unwrap_or(false)
}
