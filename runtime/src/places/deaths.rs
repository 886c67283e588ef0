//! Waking the threads that sleep outside a finish when a place dies.

use std::collections::BTreeMap;

use crate::base::sync::{Mutex, Unparker};

pub(crate) struct Deaths(Mutex<State>);

#[derive(Default)]
struct State {
    watchers: BTreeMap<u64, Unparker>,
    count: usize,
}

/// Keeps a thread on the list until it is dropped.
pub(crate) struct Vigil<'d>(&'d Deaths, u64);

impl Deaths {
    pub(crate) fn new() -> Self {
        Self(Mutex::new(State::default()))
    }

    /// Unparks a thread at each later death. The lock makes every earlier one visible to it.
    pub(crate) fn watch(&self, unparker: Unparker) -> Vigil<'_> {
        let watchers = &mut self.0.lock().watchers;
        let key = watchers.last_key_value().map_or(0, |(key, _)| key + 1);
        watchers.insert(key, unparker);
        Vigil(self, key)
    }

    /// Follows the marking of a place as dead.
    pub(crate) fn announce(&self) {
        let mut state = self.0.lock();
        state.count += 1;
        state.watchers.values().for_each(Unparker::unpark);
    }

    /// How many have been announced. The lock makes those visible.
    pub(crate) fn count(&self) -> usize {
        self.0.lock().count
    }
}

impl Drop for Vigil<'_> {
    fn drop(&mut self) {
        self.0.0.lock().watchers.remove(&self.1);
    }
}
