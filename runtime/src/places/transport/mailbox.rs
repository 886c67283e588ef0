//! Where a place's letters wait to be read.

use std::mem;
use std::sync::atomic::Ordering::Relaxed;

use super::{Letter, Pile};
use crate::base::prefetch::prefetch_all;
use crate::base::sync::{AtomicBool, Mutex, MutexGuard};

/// The most tasks that are left lying as letters, which take more room than queued tasks.
const BACKLOG: usize = 1024;
/// The room, in letters or tasks, that an empty buffer may keep. What a burst added is freed.
pub(crate) const KEPT_ROOM: usize = BACKLOG;

/// What the sender of a letter owes the place that it went to.
#[derive(Clone, Copy, PartialEq, Eq)]
#[must_use]
pub(crate) enum Followup {
    Nothing,
    /// The letter is a task, which can wait for a worker: notify the pool.
    Notify,
    /// The letter is urgent and nobody is listening: read the place's mail for it.
    Read,
}

/// A place has no thread for its mail. A worker with nothing to do listens for it, and otherwise
/// the sender does the reading, so protocols move even when every worker is busy or blocked.
pub(crate) struct Mailbox {
    state: Mutex<State>,
    /// Whether there are letters. Written under the lock. Readers that must not miss a task
    /// are ordered by the fences in `Pool::notify` and `Pool::notify_if_work`.
    filled: AtomicBool,
}

struct State {
    /// The oldest letter is kept beside the lock, so that a lone one is fetched together with it.
    first: Option<Letter>,
    /// Boxed, to keep the mailbox within two cache lines.
    rest: Box<Pile>,
    /// Threads that have promised to read whatever arrives before they stop listening.
    listeners: u32,
}

impl Mailbox {
    pub(crate) fn new() -> Self {
        Self {
            state: Mutex::new(State {
                first: None,
                rest: Box::default(),
                listeners: 0,
            }),
            filled: AtomicBool::new(false),
        }
    }

    #[inline]
    pub(crate) fn is_empty(&self) -> bool {
        !self.filled.load(Relaxed)
    }

    #[inline]
    pub(crate) fn post(&self, letter: Letter) -> Followup {
        let can_wait = letter.message.carries_task();
        let mut state = self.lock();
        let is_first = state.first.is_none();
        if is_first {
            state.first = Some(letter);
            self.filled.store(true, Relaxed);
        } else {
            state.rest.push(letter);
        }
        if state.rest.size() >= BACKLOG || (!can_wait && state.listeners == 0) {
            Followup::Read
        } else if is_first && state.listeners == 0 {
            Followup::Notify
        } else {
            // Whoever comes for the first letter takes them all.
            Followup::Nothing
        }
    }

    /// Takes all the letters: the oldest, and the rest in exchange for an empty pile.
    pub(crate) fn take(&self, rest: &mut Pile) -> Option<Letter> {
        let mut state = self.lock();
        if state.rest.size() > 0 {
            mem::swap(&mut *state.rest, rest);
        }
        self.filled.store(false, Relaxed);
        state.first.take()
    }

    /// Asks for both of the mailbox's cache lines at once, and then locks it.
    fn lock(&self) -> MutexGuard<'_, State> {
        prefetch_all(self);
        self.state.lock()
    }

    pub(crate) fn listen(&self) {
        self.state.lock().listeners += 1;
    }

    /// After this, the caller reads any letters that are here.
    pub(crate) fn stop_listening(&self) {
        self.state.lock().listeners -= 1;
    }
}
