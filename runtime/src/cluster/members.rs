//! The places that were alive at some moment.

use serde::{Deserialize, Serialize};

use crate::base::place::Place;
use crate::places::World;

/// Numbers those places from zero, in order. It names only the others, so it is small on the wire.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Members {
    places: usize,
    /// In order.
    dead: Vec<Place>,
}

impl Members {
    /// The place of the caller, `here`, is always one.
    pub(crate) fn alive(world: &World, here: Place) -> Self {
        let places = world.config.places;
        let mortals = if world.is_resilient() { places } else { 0 };
        let is_dead = |&place: &Place| place != here && world.is_dead(place);
        let dead = (0..mortals).map(Place::new).filter(is_dead).collect();
        Self { places, dead }
    }

    pub(crate) fn count(&self) -> usize {
        self.places - self.dead.len()
    }

    pub(crate) fn place(&self, index: usize) -> Place {
        let skip = |found: usize, dead: &Place| found + usize::from(dead.index() <= found);
        Place::new(self.dead.iter().fold(index, skip))
    }

    pub(crate) fn index_of(&self, place: Place) -> Option<usize> {
        Some(place.index() - self.dead.binary_search(&place).err()?)
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = Place> {
        let all = (0..self.places).map(Place::new);
        all.filter(|&place| self.index_of(place).is_some())
    }

    /// A place that only one of the two has, which is therefore dead.
    pub(crate) fn difference(&self, other: &Self) -> Option<Place> {
        let differs =
            |&&place: &&Place| self.index_of(place).is_some() != other.index_of(place).is_some();
        self.dead.iter().chain(&other.dead).find(differs).copied()
    }

    /// A member that has died since, as far as this process knows.
    pub(crate) fn casualty(&self, world: &World) -> Option<Place> {
        let is_dead = |&place: &Place| world.is_dead(place);
        world.is_resilient().then(|| self.iter().find(is_dead))?
    }
}
