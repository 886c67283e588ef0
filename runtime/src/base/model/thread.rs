//! Starting, parking and joining threads.

use std::cell::Cell;
use std::io;
use std::sync::atomic::Ordering::{Acquire, Release};
use std::sync::{Arc, Mutex, Weak};
use std::time::Instant;

use super::engine::{self, AtomicBool, ThreadId};
use super::os;
use super::sleep::{self, Until};

/// Stack for the engine's own frames, and for printing a panic.
const HEADROOM: usize = 1 << 20;

std::thread_local! {
    static REFUSING: Cell<bool> = const { Cell::new(false) };
}

/// Puts its thread to sleep. It has no spurious wake-ups, which could cover for a missing unpark.
pub struct Parker(Unparker);

/// Wakes a [`Parker`]'s thread, or keeps it from its next sleep.
#[derive(Clone)]
pub struct Unparker(Arc<Token>);

struct Token {
    given: AtomicBool,
    /// std's lock, which orders nothing for the engine.
    sleeper: Mutex<Option<ThreadId>>,
}

impl Parker {
    /// One with no token.
    #[allow(clippy::new_without_default, reason = "as the real one")]
    pub fn new() -> Self {
        Self(Unparker(Arc::new(Token {
            given: AtomicBool::new(false),
            sleeper: Mutex::new(None),
        })))
    }

    /// The other end.
    pub fn unparker(&self) -> Unparker {
        self.0.clone()
    }

    /// Returns whether it was the deadline that ended the sleep.
    pub fn park(&self, deadline: Option<Instant>) -> bool {
        let Self(Unparker(token)) = self;
        // Ordering: both swaps pair with the one in `unpark`.
        if token.given.swap(false, Acquire) {
            return false;
        }
        *token.sleeper.lock().unwrap() = Some(engine::current().id());
        let timed_out = sleep::sleep(deadline.map_or(Until::Unparked, Until::UnparkedOr));
        *token.sleeper.lock().unwrap() = None;
        token.given.swap(false, Acquire);
        timed_out
    }
}

impl Unparker {
    /// Gives the token.
    pub fn unpark(&self) {
        // The sleeper may free `self` at the first switch.
        let token = Arc::clone(&self.0);
        // Ordering: pairs with the swaps in `park`.
        token.given.swap(true, Release);
        let sleeper = *token.sleeper.lock().unwrap();
        sleeper.into_iter().for_each(sleep::unpark);
    }
}

/// Sets whether `spawn` fails.
pub fn refuse_threads(refuse: bool) {
    REFUSING.set(refuse);
}

/// A thread, to be joined.
pub struct JoinHandle<T> {
    inner: engine::JoinHandle<T>,
    life: Weak<()>,
}

/// Starts a thread of the model.
pub fn spawn(
    _name: String,
    stack_size: usize,
    main: impl FnOnce() + Send + 'static,
) -> io::Result<JoinHandle<()>> {
    if REFUSING.get() {
        return Err(io::ErrorKind::WouldBlock.into());
    }
    let held = Arc::new(());
    let life = Arc::downgrade(&held);
    sleep::thread_started();
    let inner = engine::spawn(stack_size.saturating_add(HEADROOM), move || {
        os::mark_stack(stack_size);
        main();
        drop(held);
        sleep::thread_ended();
    });
    Ok(JoinHandle { inner, life })
}

pub(crate) fn has_ended(thread: &JoinHandle<()>) -> bool {
    engine::NOTICES_EXITS && thread.life.strong_count() == 0
}

pub(crate) fn is_current(thread: &JoinHandle<()>) -> bool {
    thread.inner.thread().id() == engine::current().id()
}

/// Waits for a thread to exit, unless it is the calling thread.
pub fn join(thread: JoinHandle<()>) {
    if !is_current(&thread) {
        thread.inner.join().expect("no thread of a model unwinds");
    }
}
