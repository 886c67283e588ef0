//! A place's table of distributed objects: each one's value here, and the notes that have come for it.
//!
//! An object has a slot at every member before anyone can name it, and until it is freed. So a note
//! that finds no slot is one that nobody would read.

use std::any::Any;
use std::collections::{BTreeMap, VecDeque};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU64, AtomicUsize};
use std::sync::{Arc, OnceLock};

use dashmap::DashMap;
use serde::{Deserialize, Serialize};

use super::{Body, Fallible, Members};
use crate::api::signal::Signal;
use crate::base::error::Failure;
use crate::base::place::Place;
use crate::places::World;

/// Names an object at every place.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct Key {
    /// The place of its owner.
    pub(crate) home: Place,
    number: u64,
}

impl Key {
    pub(crate) fn new(home: Place) -> Self {
        /// Only makes numbers unique, among all the runtimes of the process, so it has no ordering.
        static MADE: AtomicU64 = AtomicU64::new(0);
        let number = MADE.fetch_add(1, Relaxed);
        Self { home, number }
    }
}

pub(crate) struct Slot {
    pub(crate) members: Members,
    pub(crate) value: OnceLock<Box<dyn Stored>>,
    /// Held around the making of that, as a model checker would hang at its lock.
    #[cfg(any(loom, shuttle))]
    pub(crate) making: crate::base::sync::Mutex<()>,
    /// By sender, oldest first.
    pub(crate) notes: Signal<BTreeMap<Place, VecDeque<Note>>>,
}

/// An object's value at one place.
pub(crate) trait Stored: Any + Send + Sync {
    /// What it adds to a gathering of the whole object, in values of at most `limit` bytes.
    fn export(&self, _limit: usize) -> Fallible<Body> {
        Ok(Body::default())
    }
}

/// Which of a member's collectives a note belongs to.
#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Collective {
    /// From one.
    pub(crate) number: u64,
    /// A hash of its kind and its arguments.
    pub(crate) signature: u32,
}

/// What one member of a team tells another. It is no task, and no finish waits for it.
#[cfg_attr(any(feature = "mpi", test), derive(Serialize, Deserialize))]
pub(crate) enum Note {
    Part(Collective, Body),
    /// No more will come, for this reason.
    Farewell(Box<Failure>),
}

#[derive(Default)]
pub(crate) struct Desk {
    slots: DashMap<Key, Arc<Slot>>,
    /// How many places were dead at the last sweep. It only spares work, so it has no ordering.
    swept_at: AtomicUsize,
}

impl Desk {
    #[inline]
    pub(crate) fn of(world: &World, place: Place) -> &Self {
        world.site(place).attach()
    }

    /// Makes an empty slot. Returns those that a dead owner will never free, for the caller to drop.
    pub(crate) fn open(&self, world: &World, key: Key, members: Members) -> Vec<Arc<Slot>> {
        let deaths = world.config.places - members.count();
        let mut abandoned = Vec::new();
        if self.swept_at.fetch_max(deaths, Relaxed) < deaths {
            self.slots.retain(|key, slot| {
                let is_owned = members.index_of(key.home).is_some();
                abandoned.extend((!is_owned).then(|| Arc::clone(slot)));
                is_owned
            });
        }
        let slot = Slot {
            members,
            value: OnceLock::new(),
            #[cfg(any(loom, shuttle))]
            making: Default::default(),
            notes: Signal::new(BTreeMap::new()),
        };
        self.slots.insert(key, Arc::new(slot));
        abandoned
    }

    #[inline]
    pub(crate) fn get(&self, key: Key) -> Option<Arc<Slot>> {
        self.slots.get(&key).map(|slot| Arc::clone(&slot))
    }

    pub(crate) fn remove(&self, key: Key) -> Option<Arc<Slot>> {
        self.slots.remove(&key).map(|(_, slot)| slot)
    }

    /// It runs no code of the user's, so the thread that carries a place's mail may call it.
    pub(super) fn deliver(&self, key: Key, from: Place, note: Note) {
        // Not under the table's lock, which a model checker doesn't see.
        if let Some(slot) = self.get(key) {
            slot.notes.update(|notes| {
                notes.entry(from).or_default().push_back(note);
                true
            });
        }
    }
}

/// Sends a note between two places, which keeps its order with their other notes.
pub(crate) fn post(world: &World, key: Key, [from, to]: [Place; 2], note: Note) {
    #[cfg(feature = "mpi")]
    if let Some(cluster) = super::mpi::Cluster::of(world).filter(|_| from != to) {
        return cluster.post_note(to, key, note);
    }
    if !world.is_dead(from) {
        Desk::of(world, to).deliver(key, from, note);
    }
}
