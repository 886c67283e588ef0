//! Starting, parking and joining threads.

use std::cell::Cell;
use std::io;
use std::sync::atomic::Ordering::{Acquire, Release};
use std::sync::{Arc, Mutex};
use std::time::Instant;

use loom::sync::atomic::AtomicBool;
use loom::thread::{self, JoinHandle, ThreadId};

use super::sleep::{self, Until};

std::thread_local! {
    /// A model's threads all run on its test's thread, so they share this.
    static REFUSING: Cell<bool> = const { Cell::new(false) };
}

/// Has no spurious wake-ups, which could cover for a missing unpark.
pub(crate) struct Parker(Unparker);

#[derive(Clone)]
pub(crate) struct Unparker(Arc<Token>);

struct Token {
    given: AtomicBool,
    /// std's lock, which orders nothing for loom.
    sleeper: Mutex<Option<ThreadId>>,
}

impl Parker {
    pub(crate) fn new() -> Self {
        Self(Unparker(Arc::new(Token {
            given: AtomicBool::new(false),
            sleeper: Mutex::new(None),
        })))
    }

    pub(crate) fn unparker(&self) -> Unparker {
        self.0.clone()
    }

    pub(crate) fn park(&self, deadline: Option<Instant>) -> bool {
        let Self(Unparker(token)) = self;
        // Ordering: both swaps pair with the one in `unpark`.
        if token.given.swap(false, Acquire) {
            return false;
        }
        *token.sleeper.lock().unwrap() = Some(thread::current().id());
        let timed_out = sleep::sleep(match deadline {
            Some(_) => Until::UnparkedOrDeadline,
            None => Until::Unparked,
        });
        *token.sleeper.lock().unwrap() = None;
        token.given.swap(false, Acquire);
        timed_out
    }
}

impl Unparker {
    pub(crate) fn unpark(&self) {
        // Ordering: pairs with the swaps in `park`.
        self.0.given.swap(true, Release);
        if let Some(sleeper) = *self.0.sleeper.lock().unwrap() {
            sleep::wake(sleeper);
        }
    }
}

/// Sets whether `spawn` fails.
pub(crate) fn refuse_threads(refuse: bool) {
    REFUSING.set(refuse);
}

pub(crate) fn spawn(
    _name: String,
    _stack_size: usize,
    main: impl FnOnce() + Send + 'static,
) -> io::Result<JoinHandle<()>> {
    if REFUSING.get() {
        return Err(io::ErrorKind::WouldBlock.into());
    }
    sleep::thread_started();
    Ok(thread::spawn(|| {
        main();
        sleep::thread_ended();
    }))
}

/// Never, so that every thread is joined.
pub(crate) fn has_ended(_: &JoinHandle<()>) -> bool {
    false
}

pub(crate) fn is_current(thread: &JoinHandle<()>) -> bool {
    thread.thread().id() == thread::current().id()
}

pub(crate) fn join(thread: JoinHandle<()>) {
    if !is_current(&thread) {
        thread.join().unwrap();
    }
}
