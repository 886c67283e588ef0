//! The place 0 protocol: the store sees each task leave, arrive and end.
//!
//! It therefore knows at all times what a death would cost, and recovers without asking anyone.
//! This file is a place's half of the protocol, and [`store`] is the other.

mod store;

use std::collections::BTreeMap;
use std::collections::btree_map::{Entry, OccupiedEntry};

pub(crate) use self::store::Store;
use crate::effects::{self, Effects};
use crate::id::Arrivals;
use crate::message::{Reply, Request};
use crate::resilient::{self, Departures, Held, Role};
use crate::{FinishId, PlaceId, RecordId};

/// One place's records, one for each body and each arrival, and the tasks that it holds.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Place<T, E> {
    records: BTreeMap<RecordId, Record<E>>,
    departures: Departures<T>,
    /// Tasks that have come and wait for leave to run.
    arrived: Held<T>,
    arrivals: Arrivals,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
struct Record<E> {
    role: Role,
    running: bool,
    /// How many of the place's departures are this record's.
    departing: u64,
    failures: Vec<E>,
}

impl<E> Record<E> {
    fn new(role: Role) -> Self {
        Self {
            role,
            running: true,
            departing: 0,
            failures: Vec::new(),
        }
    }
}

impl<T, E> Place<T, E> {
    pub(crate) fn new() -> Self {
        Self {
            records: BTreeMap::new(),
            departures: Departures::new(),
            arrived: Held::new(),
            arrivals: Arrivals::default(),
        }
    }

    pub(crate) fn open(&mut self, finish: FinishId, parent: Option<FinishId>) {
        let root = Record::new(Role::LocalRoot { parent });
        self.records.insert(RecordId::of(finish), root);
    }

    pub(crate) fn spawn(
        &mut self,
        id: RecordId,
        target: PlaceId,
        task: T,
        out: &mut impl Effects<T, E>,
    ) {
        let record = match self.records.get_mut(&id) {
            Some(record) if record.running => record,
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
        self.arrived.push(task);
        Request::Live { source }.send(finish, out);
    }

    pub(crate) fn end(
        &mut self,
        id: RecordId,
        tasks: u64,
        failures: Vec<E>,
        out: &mut impl Effects<T, E>,
    ) {
        let mut entry = match self.records.entry(id) {
            Entry::Occupied(entry) if entry.get().running && tasks == 1 => entry,
            _ => id.not_running(tasks),
        };
        let record = entry.get_mut();
        record.running = false;
        record.failures = failures;
        Self::complete_if_idle(entry, out);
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
                let Entry::Occupied(mut entry) = self.records.entry(spawner) else {
                    unreachable!("a record outlives its departures");
                };
                entry.get_mut().departing -= 1;
                Self::complete_if_idle(entry, out);
            }
            Reply::Live { granted: true } => {
                let id = self.arrivals.next(finish);
                self.records.insert(id, Record::new(Role::Remote));
                out.run(id, self.arrived.answered());
            }
            Reply::Live { granted: false } => out.discard(self.arrived.answered()),
            Reply::Release(outcome) => {
                let root = self.records.remove(&RecordId::of(finish));
                let root = root.expect("a root stays until its release");
                resilient::release(finish, root.failures, outcome, out);
            }
            Reply::Count { .. } | Reply::Free => unreachable!("an optimistic reply to {finish:?}"),
        }
    }

    fn complete_if_idle(
        entry: OccupiedEntry<'_, RecordId, Record<E>>,
        out: &mut impl Effects<T, E>,
    ) {
        let (finish, record) = (entry.key().finish(), entry.get());
        if record.running || record.departing > 0 {
            return;
        }
        match record.role {
            Role::LocalRoot { .. } => out.release(finish, entry.remove().failures, Vec::new()),
            // The body's failures would only come back here.
            Role::PublishedRoot => Request::Completed(Vec::new()).send(finish, out),
            Role::Remote => Request::Completed(entry.remove().failures).send(finish, out),
        }
    }

    pub(crate) fn abandon(self, out: &mut impl Effects<T, E>) {
        self.departures.abandon(out);
        for task in self.arrived.into_tasks() {
            out.discard(task);
        }
        for record in self.records.into_values() {
            effects::void(record.failures, out);
        }
    }

    pub(crate) fn records(&self) -> usize {
        self.records.len()
    }
}
