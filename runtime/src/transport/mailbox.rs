//! Where a place's letters wait to be read.

use std::sync::atomic::Ordering::Relaxed;
use std::{mem, ptr};

use super::Letter;
use crate::sync::{AtomicBool, Mutex, MutexGuard};
use crate::task::prefetch;

/// The most tasks that are left lying as letters, which take more room than queued tasks.
const BACKLOG: usize = 256;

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
    rest: Vec<Letter>,
    /// Threads that have promised to read whatever arrives before they stop listening.
    listeners: u32,
}

impl Mailbox {
    pub(crate) fn new() -> Self {
        Self {
            state: Mutex::new(State {
                first: None,
                rest: Vec::new(),
                listeners: 0,
            }),
            filled: AtomicBool::new(false),
        }
    }

    #[inline]
    pub(crate) fn is_empty(&self) -> bool {
        !self.filled.load(Relaxed)
    }

    pub(crate) fn post(&self, letter: Letter) -> Followup {
        let can_wait = letter.message.carries_task();
        let mut state = self.lock();
        if state.first.is_none() {
            state.first = Some(letter);
        } else {
            state.rest.push(letter);
            prefetch(state.rest.as_ptr_range().end.wrapping_add(4));
        }
        self.filled.store(true, Relaxed);
        if state.rest.len() >= BACKLOG {
            Followup::Read
        } else if state.listeners > 0 {
            Followup::Nothing
        } else if can_wait {
            Followup::Notify
        } else {
            Followup::Read
        }
    }

    /// Takes all the letters. `buffer` is empty before, and again once they have been read.
    pub(crate) fn take<'b>(
        &self,
        buffer: &'b mut Vec<Letter>,
    ) -> impl Iterator<Item = Letter> + use<'b> {
        let mut state = self.lock();
        mem::swap(&mut state.rest, buffer);
        self.filled.store(false, Relaxed);
        state.first.take().into_iter().chain(buffer.drain(..))
    }

    /// Asks for both of the mailbox's cache lines at once, and then locks it.
    fn lock(&self) -> MutexGuard<'_, State> {
        let start = ptr::from_ref(self).cast::<u8>();
        prefetch(start);
        prefetch(start.wrapping_add(size_of::<Self>() - 1));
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
