//! The default protocol: each place tells the root what it ended and what it spawned.
//!
//! A count can pass through zero while its place is busy, as a report may overtake the one that
//! announces its tasks. All counts cannot. Among the remote records not yet heard from, take the
//! one that was made first. Every task that reached its place until then came from the home or from
//! an older record, so the root knows of it, and the last of them has not been reported. That
//! place's count is therefore positive, provided that its own reports arrive in order.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;

use crate::counts::Counts;
use crate::effects::{self, Effects};
use crate::message::{Kind, Tally};
use crate::{FinishId, PlaceId, RecordId};

/// One place's records: roots of the finishes whose home it is, remote records of the others.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Place<E> {
    here: PlaceId,
    records: BTreeMap<FinishId, Record<E>>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
struct Record<E> {
    running: u64,
    /// Tasks that have ended here. Only a remote record has anyone to tell.
    ended: u64,
    /// At the root, by place: tasks known to be sent there, less those known to have ended there
    /// (or, for the home, to have arrived). In a remote record, by target: tasks spawned.
    counts: Counts<PlaceId>,
    failures: Vec<E>,
}

impl<E> Record<E> {
    fn new(running: u64) -> Self {
        Self {
            running,
            ended: 0,
            counts: Counts::new(),
            failures: Vec::new(),
        }
    }

    /// Whether the finish, of which this is the root, has no task left anywhere.
    fn is_over(&self) -> bool {
        self.running == 0 && self.counts.all_zero()
    }

    fn into_report<T>(self) -> Kind<T, E> {
        let Self {
            ended,
            counts,
            failures,
            ..
        } = self;
        let plain = counts.all_zero() && failures.is_empty();
        let tally = (!plain).then(|| Box::new(Tally { counts, failures }));
        Kind::Report { ended, tally }
    }
}

impl<E> Place<E> {
    pub(crate) fn new(here: PlaceId) -> Self {
        Self {
            here,
            records: BTreeMap::new(),
        }
    }

    pub(crate) fn open(&mut self, finish: FinishId) {
        self.records.insert(finish, Record::new(1));
    }

    #[inline]
    pub(crate) fn spawn<T>(
        &mut self,
        id: RecordId,
        target: PlaceId,
        task: T,
        out: &mut impl Effects<T, E>,
    ) {
        match self.records.get_mut(&id.finish()) {
            Some(record) if record.running > 0 => record.counts.add(target, 1),
            _ => id.not_running(1),
        }
        Kind::Task(task).send(id.finish(), target, out);
    }

    #[inline]
    pub(crate) fn arrive<T>(&mut self, finish: FinishId, task: T, out: &mut impl Effects<T, E>) {
        let record = self.records.entry(finish).or_insert_with(|| Record::new(0));
        record.running += 1;
        if finish.home() == self.here {
            record.counts.add(self.here, -1);
        }
        out.run(RecordId::of(finish), task);
    }

    pub(crate) fn end<T>(
        &mut self,
        id: RecordId,
        tasks: u64,
        failures: Vec<E>,
        out: &mut impl Effects<T, E>,
    ) {
        let finish = id.finish();
        let mut entry = match self.records.entry(finish) {
            Entry::Occupied(entry) if entry.get().running >= tasks => entry,
            _ => id.not_running(tasks),
        };
        let record = entry.get_mut();
        record.running -= tasks;
        record.failures.extend(failures);
        if finish.home() != self.here {
            record.ended += tasks;
            if record.running == 0 {
                entry
                    .remove()
                    .into_report()
                    .send(finish, finish.home(), out);
            }
        } else if record.is_over() {
            out.release(finish, entry.remove().failures, Vec::new());
        }
    }

    pub(crate) fn report<T>(
        &mut self,
        finish: FinishId,
        from: PlaceId,
        ended: u64,
        tally: Option<Box<Tally<E>>>,
        out: &mut impl Effects<T, E>,
    ) {
        let Entry::Occupied(mut entry) = self.records.entry(finish) else {
            panic!("place {from} reported to {finish:?}, which has no root here");
        };
        let root = entry.get_mut();
        root.counts.add(from, -ended.cast_signed());
        if let Some(tally) = tally {
            root.counts.add_all(&tally.counts);
            root.failures.extend(tally.failures);
        }
        if root.is_over() {
            out.release(finish, entry.remove().failures, Vec::new());
        }
    }

    pub(crate) fn abandon<T>(self, out: &mut impl Effects<T, E>) {
        for record in self.records.into_values() {
            effects::void(record.failures, out);
        }
    }

    pub(crate) fn records(&self) -> usize {
        self.records.len()
    }
}
