//! Failures on their way up through nested finishes.

use std::collections::BTreeSet;
use std::mem;
use std::ops::Deref;

use super::{Failure, FailureKind};
use crate::base::place::Place;
use crate::base::unwind::Payload;

/// Any number of failures, among which no dead place is named twice.
#[derive(Default)]
pub(crate) struct Failures {
    all: Vec<Failure>,
    dead: BTreeSet<Place>,
}

impl Failures {
    pub(crate) fn push(&mut self, failure: Failure) {
        if failure.kind() != FailureKind::DeadPlace || self.dead.insert(failure.place()) {
            self.all.push(failure);
        }
    }

    /// Moves only the fewer, so that a deep nest doesn't copy them all at each level.
    pub(crate) fn merge(&mut self, mut other: Self) {
        if other.len() > self.len() {
            mem::swap(self, &mut other);
        }
        other.all.into_iter().for_each(|failure| self.push(failure));
    }

    /// Whether dropping these may run the user's code.
    pub(crate) fn has_foreign_payload(&mut self) -> bool {
        self.all.iter_mut().any(Failure::has_foreign_payload)
    }

    pub(crate) fn into_vec(self) -> Vec<Failure> {
        self.all
    }

    pub(super) fn take_lone_panic(&mut self) -> Option<(Place, Payload)> {
        match &mut self.all[..] {
            [failure] => Some((failure.place(), failure.take_payload()?)),
            _ => None,
        }
    }
}

impl Deref for Failures {
    type Target = [Failure];

    fn deref(&self) -> &[Failure] {
        &self.all
    }
}

impl From<Failure> for Failures {
    fn from(failure: Failure) -> Self {
        Self::from_iter([failure])
    }
}

impl FromIterator<Failure> for Failures {
    fn from_iter<I: IntoIterator<Item = Failure>>(failures: I) -> Self {
        let mut all = Self::default();
        failures.into_iter().for_each(|failure| all.push(failure));
        all
    }
}

impl FromIterator<Self> for Failures {
    fn from_iter<I: IntoIterator<Item = Self>>(parts: I) -> Self {
        let mut all = Self::default();
        parts.into_iter().for_each(|part| all.merge(part));
        all
    }
}
