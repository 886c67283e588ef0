//! Stands in for crossbeam's deque, which loom cannot see into.
//!
//! It orders a push before the theft of that item, and nothing else. In particular it has none of
//! the fences that crossbeam happens to use, and a thief may see a length that is out of date.

use std::cell::Cell;
use std::collections::VecDeque;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::{Arc, Mutex, MutexGuard};

use loom::sync::atomic::AtomicUsize;

pub(crate) enum Steal<T> {
    Empty,
    Success(T),
    Retry,
}

struct Shared<T> {
    len: AtomicUsize,
    /// std's lock, which orders nothing for loom. loom switches threads only before an operation,
    /// so a change of `len` and the change here that follows it are one step.
    items: Mutex<VecDeque<T>>,
}

impl<T> Shared<T> {
    fn items(&self) -> MutexGuard<'_, VecDeque<T>> {
        self.items.lock().unwrap()
    }
}

pub(crate) struct Deque<T> {
    shared: Arc<Shared<T>>,
    /// The length when the owner last changed it. Only thieves have changed it since.
    at_most: Cell<usize>,
}

impl<T> Deque<T> {
    pub(crate) fn new_lifo() -> Self {
        Self {
            shared: Arc::new(Shared {
                len: AtomicUsize::new(0),
                items: Mutex::default(),
            }),
            at_most: Cell::new(0),
        }
    }

    pub(crate) fn stealer(&self) -> Stealer<T> {
        Stealer(Arc::clone(&self.shared))
    }

    pub(crate) fn len(&self) -> usize {
        match self.at_most.get() {
            0 => 0,
            _ => self.shared.len.load(Relaxed),
        }
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.len() == 0
    }

    pub(crate) fn push(&self, item: T) {
        // Ordering: pairs with the exchange in `steal`.
        self.at_most.set(self.shared.len.fetch_add(1, Release) + 1);
        self.shared.items().push_back(item);
    }

    pub(crate) fn pop(&self) -> Option<T> {
        while let len @ 1.. = self.at_most.get() {
            let race = self
                .shared
                .len
                .compare_exchange(len, len - 1, Relaxed, Relaxed);
            self.at_most.set(race.err().unwrap_or(len - 1));
            if race.is_ok() {
                return self.shared.items().pop_back();
            }
        }
        None
    }
}

pub(crate) struct Stealer<T>(Arc<Shared<T>>);

impl<T> Stealer<T> {
    pub(crate) fn len(&self) -> usize {
        self.0.len.load(Relaxed)
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.len() == 0
    }

    pub(crate) fn steal(&self) -> Steal<T> {
        let len @ 1.. = self.len() else {
            return Steal::Empty;
        };
        // Ordering: pairs with the addition in `push`.
        match self.0.len.compare_exchange(len, len - 1, Acquire, Relaxed) {
            Ok(_) => Steal::Success(self.0.items().pop_front().expect("it was counted")),
            Err(0) => Steal::Empty,
            Err(_) => Steal::Retry,
        }
    }
}
