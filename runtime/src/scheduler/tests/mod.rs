//! The scheduler's parts, one at a time and on one thread. Each folder has its own `tests` too.

mod inbox;
mod limit;
mod props;
mod queue;

use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread;
use std::time::Duration;

pub(super) use props::Props;

use crate::base::sync;

/// For a test that would hang if it failed.
pub(super) fn with_deadline(test: impl FnOnce() + Send + 'static) {
    let (alive, ended) = mpsc::channel::<()>();
    let thread = thread::spawn(move || {
        let _alive = alive;
        test();
    });
    let outcome = ended.recv_timeout(Duration::from_secs(100));
    assert_ne!(outcome, Err(RecvTimeoutError::Timeout), "the test hangs");
    thread
        .join()
        .unwrap_or_else(|payload| sync::resume_unwind(payload));
}
