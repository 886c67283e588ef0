//! The place 0 protocol's store: exact counts, and adoption.

use std::collections::{BTreeMap, BTreeSet};

use crate::effects::{self, Effects};
use crate::hashed::HashedCounts;
use crate::message::{Reply, Request};
use crate::resilient::Outcome;
use crate::{FinishId, PlaceId};

/// The published finishes. It is given no request from a place known to be dead.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Store<E> {
    records: BTreeMap<FinishId, Record<E>>,
    /// For each adopted finish, the record that now counts its tasks. Orphans go on using their own
    /// finish's name, since nobody tells them of the death.
    adopters: BTreeMap<FinishId, FinishId>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
struct Record<E> {
    /// Has a live task at this finish's home for as long as that place lives, so it cannot be
    /// released first.
    parent: Option<FinishId>,
    /// Tasks that may leave and may not run yet, by source and target.
    transit: HashedCounts<(PlaceId, PlaceId)>,
    /// Tasks that may run and have not completed, by place. The body is one.
    live: HashedCounts<PlaceId>,
    /// The finishes that `Store::adopters` maps to this one.
    adopted: Vec<FinishId>,
    outcome: Outcome<E>,
}

impl<E> Store<E> {
    pub(crate) fn new() -> Self {
        Self {
            records: BTreeMap::new(),
            adopters: BTreeMap::new(),
        }
    }

    pub(crate) fn request<T>(
        &mut self,
        finish: FinishId,
        from: PlaceId,
        request: Request<E>,
        dead: &BTreeSet<PlaceId>,
        out: &mut impl Effects<T, E>,
    ) {
        let owner = self.owner(finish);
        match request {
            Request::Transit { target, parent } => {
                if from == finish.home() {
                    self.publish(finish, parent);
                }
                let record = self.record(owner);
                let granted = !dead.contains(&target);
                if granted {
                    record.transit.add((from, target), 1);
                } else {
                    record.outcome.lose(owner, target, out);
                }
                Reply::Transit { granted }.send(finish, from, out);
            }
            Request::Live { source } => {
                // The source's death wrote the task off, and the finish may be gone by now.
                let granted = !dead.contains(&source);
                if granted {
                    let record = self.record(owner);
                    record.transit.add((source, from), -1);
                    record.live.add(from, 1);
                }
                Reply::Live { granted }.send(finish, from, out);
            }
            Request::Completed(failures) => {
                let record = self.record(owner);
                record.live.add(from, -1);
                record.outcome.failures.extend(failures);
                self.release_if_over(owner, dead, out);
            }
            Request::Terminated(_) | Request::Counted { .. } => {
                unreachable!("an optimistic request for {finish:?}")
            }
        }
    }

    /// Recovers from the death of `place`, which `dead` already includes.
    pub(crate) fn recover<T>(
        &mut self,
        place: PlaceId,
        dead: &BTreeSet<PlaceId>,
        out: &mut impl Effects<T, E>,
    ) {
        for finish in self.finishes() {
            if finish.home() == place {
                self.hand_to_parent(finish);
            }
        }
        for finish in self.finishes() {
            let record = self.record(finish);
            let lost_live = record.live.clear_where(|at| at == place);
            let lost_transit = record
                .transit
                .clear_where(|(from, to)| from == place || to == place);
            if lost_live || lost_transit {
                record.outcome.lose(finish, place, out);
                self.release_if_over(finish, dead, out);
            }
        }
    }

    pub(crate) fn abandon<T>(self, out: &mut impl Effects<T, E>) {
        for record in self.records.into_values() {
            effects::void(record.outcome.failures, out);
        }
    }

    pub(crate) fn adoptions(&self) -> impl Iterator<Item = (FinishId, FinishId)> {
        self.adopters.iter().map(|(&orphan, &heir)| (orphan, heir))
    }

    pub(crate) fn records(&self) -> usize {
        self.records.len() + self.adopters.len()
    }

    fn publish(&mut self, finish: FinishId, parent: Option<FinishId>) {
        self.records.entry(finish).or_insert_with(|| Record {
            parent,
            transit: HashedCounts::new(),
            live: HashedCounts::one(finish.home()),
            adopted: Vec::new(),
            outcome: Outcome::new(),
        });
    }

    /// Has `finish` adopted. If the adopter's home has died too, its turn has yet to come, and it
    /// will then pass everything on.
    fn hand_to_parent(&mut self, finish: FinishId) {
        let parent = self.record(finish).parent.map(|parent| self.owner(parent));
        let Some(heir) = parent.filter(|parent| self.records.contains_key(parent)) else {
            return;
        };
        let mut record = self.records.remove(&finish).expect("it was just read");
        record.adopted.push(finish);
        self.adopters
            .extend(record.adopted.iter().map(|&adopted| (adopted, heir)));

        let adopter = self.record(heir);
        adopter.transit.add_all(&record.transit);
        adopter.live.add_all(&record.live);
        adopter.adopted.extend(record.adopted);
        adopter.outcome.absorb(record.outcome);
    }

    fn release_if_over<T>(
        &mut self,
        finish: FinishId,
        dead: &BTreeSet<PlaceId>,
        out: &mut impl Effects<T, E>,
    ) {
        let record = self.record(finish);
        if !(record.live.all_zero() && record.transit.all_zero()) {
            return;
        }
        let record = self.records.remove(&finish).expect("it was just read");
        for adopted in &record.adopted {
            self.adopters.remove(adopted);
        }
        if dead.contains(&finish.home()) {
            // It had no parent to adopt it.
            effects::void(record.outcome.failures, out);
        } else {
            record.outcome.send_home(finish, out);
        }
    }

    /// The finish whose record counts the tasks of `finish`.
    fn owner(&self, finish: FinishId) -> FinishId {
        self.adopters.get(&finish).copied().unwrap_or(finish)
    }

    fn record(&mut self, finish: FinishId) -> &mut Record<E> {
        self.records
            .get_mut(&finish)
            .expect("a finish with tasks is in the store")
    }

    fn finishes(&self) -> Vec<FinishId> {
        self.records.keys().copied().collect()
    }
}
