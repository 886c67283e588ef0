//! The optimistic protocol: the store sees each task leave and end, but not arrive.
//!
//! After a death it cannot tell a task that was lost on the way from one that runs, so it asks the
//! receivers. This file is a place's half of the protocol, and [`store`] is the other.

mod store;

use std::collections::btree_map::{Entry, OccupiedEntry};
use std::collections::{BTreeMap, BTreeSet};
use std::mem;

pub(crate) use self::store::Store;
use crate::counts::Counts;
use crate::effects::{self, Effects};
use crate::message::{Reply, Request, Tally};
use crate::resilient::{self, Departures, Role};
use crate::{FinishId, PlaceId, RecordId};

/// One place's records, one for each finish that has been here, and the tasks that it holds.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Place<T, E> {
    records: BTreeMap<FinishId, Record<E>>,
    departures: Departures<T>,
    /// Dead places whose tasks are turned away. One set serves all finishes, and so outlives their
    /// records: the store asks about every finish that such a task could belong to.
    denied: BTreeSet<PlaceId>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
struct Record<E> {
    role: Role,
    running: u64,
    /// How many of the place's departures are this record's.
    departing: u64,
    /// All the tasks ever let in, by source.
    received: Counts<PlaceId>,
    /// Those let in since the last report, by source. The body's source is the home.
    unreported: Counts<PlaceId>,
    failures: Vec<E>,
}

impl<E> Record<E> {
    fn new(role: Role) -> Self {
        Self {
            role,
            running: 0,
            departing: 0,
            received: Counts::new(),
            unreported: Counts::new(),
            failures: Vec::new(),
        }
    }

    fn admit(&mut self, source: PlaceId) {
        self.running += 1;
        self.received.add(source, 1);
        self.unreported.add(source, 1);
    }
}

impl<T, E> Place<T, E> {
    pub(crate) fn new() -> Self {
        Self {
            records: BTreeMap::new(),
            departures: Departures::new(),
            denied: BTreeSet::new(),
        }
    }

    pub(crate) fn open(&mut self, finish: FinishId, parent: Option<FinishId>) {
        let mut root = Record::new(Role::LocalRoot { parent });
        root.admit(finish.home());
        self.records.insert(finish, root);
    }

    pub(crate) fn spawn(
        &mut self,
        id: RecordId,
        target: PlaceId,
        task: T,
        out: &mut impl Effects<T, E>,
    ) {
        let record = match self.records.get_mut(&id.finish()) {
            Some(record) if record.running > 0 => record,
            _ => id.not_running(1),
        };
        record.departing += 1;
        self.departures
            .request(id, &mut record.role, target, task, out);
    }

    pub(crate) fn arrive(
        &mut self,
        finish: FinishId,
        source: PlaceId,
        task: T,
        out: &mut impl Effects<T, E>,
    ) {
        if self.denied.contains(&source) {
            return out.discard(task);
        }
        let record = self
            .records
            .entry(finish)
            .or_insert_with(|| Record::new(Role::Remote));
        record.admit(source);
        out.run(RecordId::of(finish), task);
    }

    pub(crate) fn end(
        &mut self,
        id: RecordId,
        tasks: u64,
        failures: Vec<E>,
        out: &mut impl Effects<T, E>,
    ) {
        let mut entry = match self.records.entry(id.finish()) {
            Entry::Occupied(entry) if entry.get().running >= tasks => entry,
            _ => id.not_running(tasks),
        };
        let record = entry.get_mut();
        record.running -= tasks;
        record.failures.extend(failures);
        Self::report_if_idle(entry, out);
    }

    pub(crate) fn reply(
        &mut self,
        finish: FinishId,
        reply: Reply<E>,
        out: &mut impl Effects<T, E>,
    ) {
        match reply {
            Reply::Transit { granted } => {
                let spawner = self.departures.answer(granted, out);
                let Entry::Occupied(mut entry) = self.records.entry(spawner.finish()) else {
                    unreachable!("a record outlives its departures");
                };
                entry.get_mut().departing -= 1;
                Self::report_if_idle(entry, out);
            }
            Reply::Count { source } => {
                self.denied.insert(source);
                // A question is never behind the message that frees its record, so without a record
                // nothing has come.
                let received = self
                    .records
                    .get(&finish)
                    .map_or(0, |r| r.received.get(source));
                Request::Counted { source, received }.send(finish, out);
            }
            // An idle remote record has no failures. There is none if all its tasks were lost.
            Reply::Free => _ = self.records.remove(&finish),
            Reply::Release(outcome) => {
                let root = self
                    .records
                    .remove(&finish)
                    .expect("a root stays until its release");
                resilient::release(finish, root.failures, outcome, out);
            }
            Reply::Live { .. } => unreachable!("a place 0 reply to {finish:?}"),
        }
    }

    fn report_if_idle(
        mut entry: OccupiedEntry<'_, FinishId, Record<E>>,
        out: &mut impl Effects<T, E>,
    ) {
        let finish = *entry.key();
        let record = entry.get_mut();
        if record.running > 0 || record.departing > 0 {
            return;
        }
        let failures = match record.role {
            Role::LocalRoot { .. } => {
                return out.release(finish, entry.remove().failures, Vec::new());
            }
            // The root's failures would only come back here.
            Role::PublishedRoot => Vec::new(),
            Role::Remote => mem::take(&mut record.failures),
        };
        let counts = mem::replace(&mut record.unreported, Counts::new());
        Request::Terminated(Box::new(Tally { counts, failures })).send(finish, out);
    }

    pub(crate) fn abandon(self, out: &mut impl Effects<T, E>) {
        self.departures.abandon(out);
        for record in self.records.into_values() {
            effects::void(record.failures, out);
        }
    }

    pub(crate) fn records(&self) -> usize {
        self.records.len()
    }
}
