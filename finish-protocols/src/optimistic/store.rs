//! The optimistic protocol's store: counts by route, ghosts, and the search for dropped tasks.

use std::collections::{BTreeMap, BTreeSet};

use crate::effects::{self, Effects};
use crate::hashed::HashedCounts;
use crate::message::{Reply, Request};
use crate::resilient::Outcome;
use crate::{FinishId, PlaceId};

/// A task's source and target. The body's route is from the home to itself.
type Route = (PlaceId, PlaceId);

/// The published finishes. It is given no request from a place known to be dead.
///
/// A finish whose home has died stays here as a *ghost* until its orphans have ended.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Store<E> {
    records: BTreeMap<FinishId, Record<E>>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
struct Record<E> {
    /// Cannot be over first: it has a task at this finish's home while that place lives, and counts
    /// this finish among its ghosts afterwards.
    parent: Option<FinishId>,
    /// All the tasks ever granted a transit.
    sent: HashedCounts<Route>,
    /// Tasks in transit or live: those not known to have ended or to be lost.
    pending: HashedCounts<Route>,
    /// Children that are ghosts.
    ghosts: u64,
    outcome: Outcome<E>,
}

impl<E> Record<E> {
    fn is_over(&self) -> bool {
        self.pending.all_zero() && self.ghosts == 0
    }
}

impl<E> Store<E> {
    pub(crate) fn new() -> Self {
        Self {
            records: BTreeMap::new(),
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
        match request {
            Request::Transit { target, parent } => {
                if from == finish.home() {
                    self.publish(finish, parent);
                }
                let record = self.record(finish);
                let granted = !dead.contains(&target);
                if granted {
                    record.sent.add((from, target), 1);
                    record.pending.add((from, target), 1);
                } else {
                    record.outcome.lose(finish, target, out);
                }
                Reply::Transit { granted }.send(finish, from, out);
            }
            Request::Terminated(tally) => {
                let record = self.record(finish);
                for (source, ended) in tally.counts.iter() {
                    record.pending.add((source, from), -ended);
                }
                record.outcome.failures.extend(tally.failures);
                self.release_if_over(finish, dead, out);
            }
            Request::Counted { source, received } => {
                // If every task had come, their ends may have released the finish meanwhile.
                let Some(record) = self.records.get_mut(&finish) else {
                    return;
                };
                let dropped = record.sent.get((source, from)) - received;
                if dropped > 0 {
                    record.pending.add((source, from), -dropped);
                    record.outcome.lose(finish, source, out);
                    self.release_if_over(finish, dead, out);
                }
            }
            Request::Live { .. } | Request::Completed(_) => {
                unreachable!("a place 0 request for {finish:?}")
            }
        }
    }

    /// Recovers from the death of `place`, which `dead` already includes.
    ///
    /// Nothing records which questions are open. A dropped task stays pending until its target
    /// answers or dies, and either settles the route for good.
    pub(crate) fn recover<T>(
        &mut self,
        place: PlaceId,
        dead: &BTreeSet<PlaceId>,
        out: &mut impl Effects<T, E>,
    ) {
        let finishes: Vec<_> = self.records.keys().copied().collect();
        // Parents take on their ghosts before any count falls.
        for &ghost in finishes.iter().filter(|finish| finish.home() == place) {
            let parent = self.record(ghost).parent;
            if let Some(parent) = parent.and_then(|parent| self.records.get_mut(&parent)) {
                parent.ghosts += 1;
            }
        }
        for (&finish, record) in &mut self.records {
            if record.pending.clear_where(|(_, target)| target == place) {
                record.outcome.lose(finish, place, out);
            }
            let if_from_there = |(source, target)| (source == place).then_some(target);
            for target in record.pending.pick(if_from_there) {
                Reply::Count { source: place }.send(finish, target, out);
            }
        }
        for finish in finishes {
            self.release_if_over(finish, dead, out);
        }
    }

    pub(crate) fn abandon<T>(self, out: &mut impl Effects<T, E>) {
        for record in self.records.into_values() {
            effects::void(record.outcome.failures, out);
        }
    }

    pub(crate) fn adoptions(
        &self,
        dead: &BTreeSet<PlaceId>,
    ) -> impl Iterator<Item = (FinishId, FinishId)> {
        let ghosts = self
            .records
            .iter()
            .filter(|(finish, _)| dead.contains(&finish.home()));
        ghosts.filter_map(|(&ghost, record)| Some((ghost, record.parent?)))
    }

    pub(crate) fn records(&self) -> usize {
        self.records.len()
    }

    fn publish(&mut self, finish: FinishId, parent: Option<FinishId>) {
        self.records.entry(finish).or_insert_with(|| Record {
            parent,
            sent: HashedCounts::new(),
            pending: HashedCounts::one((finish.home(), finish.home())),
            ghosts: 0,
            outcome: Outcome::new(),
        });
    }

    /// Releases `finish` if it is over. A ghost reports to its parent instead, which may be over in
    /// its turn.
    fn release_if_over<T>(
        &mut self,
        mut finish: FinishId,
        dead: &BTreeSet<PlaceId>,
        out: &mut impl Effects<T, E>,
    ) {
        while self.records.get(&finish).is_some_and(Record::is_over) {
            let record = self.records.remove(&finish).expect("it was just read");
            let visited = (record.sent).pick(|(_, to)| (to != finish.home()).then_some(to));
            let ghost = dead.contains(&finish.home());
            let heir = record
                .parent
                .filter(|parent| ghost && self.records.contains_key(parent));
            match heir {
                Some(heir) => {
                    let parent = self.record(heir);
                    parent.ghosts -= 1;
                    parent.outcome.absorb(record.outcome);
                }
                None if ghost => effects::void(record.outcome.failures, out),
                None => record.outcome.send_home(finish, out),
            }
            // After the release, since nobody waits for these.
            for place in visited.into_iter().filter(|place| !dead.contains(place)) {
                Reply::Free.send(finish, place, out);
            }
            let Some(heir) = heir else { return };
            finish = heir;
        }
    }

    fn record(&mut self, finish: FinishId) -> &mut Record<E> {
        self.records
            .get_mut(&finish)
            .expect("a finish with tasks is in the store")
    }
}
