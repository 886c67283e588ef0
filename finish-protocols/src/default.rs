//! The default protocol: each place tells the root what it ended and what it spawned.
//!
//! A count can pass through zero while its place is busy, as a report may overtake the one that
//! announces its tasks. All counts cannot. Among the remote records not yet heard from, take the
//! one that was made first. Every task that reached its place until then came from the home or from
//! an older record, so the root knows of it, and the last of them has not been reported. That
//! place's count is therefore positive, provided that its own reports arrive in order.

use crate::counts::Counts;
use crate::effects::{self, Effects};
use crate::message::{Kind, Tally};
use crate::table::Table;
use crate::{FinishId, PlaceId, RecordId};

/// One place's records: roots of the finishes whose home it is, remote records of the others.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Place<E> {
    here: PlaceId,
    records: Table<Record<E>>,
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
    /// A record with one running task: the body, or the first to arrive.
    fn new() -> Self {
        Self {
            running: 1,
            ended: 0,
            counts: Counts::new(),
            failures: Vec::new(),
        }
    }

    /// Whether the finish, of which this is the root, has no task left anywhere.
    fn is_over(&self) -> bool {
        self.running == 0 && self.counts.all_zero()
    }

    #[inline]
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
            records: Table::new(),
        }
    }

    #[inline]
    pub(crate) fn open(&mut self, finish: FinishId) {
        self.records.insert(finish, Record::new());
    }

    #[inline]
    pub(crate) fn spawn<T>(
        &mut self,
        id: RecordId,
        target: PlaceId,
        task: T,
        out: &mut impl Effects<T, E>,
    ) {
        match self.records.get_mut(id.finish()) {
            Some(record) if record.running > 0 => record.counts.add(target, 1),
            _ => id.not_running(1),
        }
        Kind::Task(task).send(id.finish(), target, out);
    }

    #[inline]
    pub(crate) fn arrive<T>(&mut self, finish: FinishId, task: T, out: &mut impl Effects<T, E>) {
        if let Some(record) = self.records.get_mut(finish) {
            record.running += 1;
            if finish.home() == self.here {
                record.counts.add(self.here, -1);
            }
        } else {
            self.records.insert(finish, Record::new());
        }
        out.run(RecordId::of(finish), task);
    }

    #[inline]
    pub(crate) fn end<T>(
        &mut self,
        id: RecordId,
        tasks: u64,
        failures: Vec<E>,
        out: &mut impl Effects<T, E>,
    ) {
        let finish = id.finish();
        let record = match self.records.get_mut(finish) {
            Some(record) if record.running >= tasks => record,
            _ => id.not_running(tasks),
        };
        record.running -= tasks;
        record.failures.extend(failures);
        if finish.home() != self.here {
            record.ended += tasks;
            if record.running == 0 {
                let report = self.records.remove(finish).into_report();
                report.send(finish, finish.home(), out);
            }
        } else if record.is_over() {
            out.release(finish, self.records.remove(finish).failures, Vec::new());
        }
    }

    #[inline]
    pub(crate) fn report<T>(
        &mut self,
        finish: FinishId,
        from: PlaceId,
        ended: u64,
        tally: Option<Box<Tally<E>>>,
        out: &mut impl Effects<T, E>,
    ) {
        let Some(root) = self.records.get_mut(finish) else {
            panic!("place {from} reported to {finish:?}, which has no root here");
        };
        root.counts.add(from, -ended.cast_signed());
        if let Some(tally) = tally {
            root.counts.add_all(&tally.counts);
            root.failures.extend(tally.failures);
        }
        if root.is_over() {
            out.release(finish, self.records.remove(finish).failures, Vec::new());
        }
    }

    pub(crate) fn abandon<T>(self, out: &mut impl Effects<T, E>) {
        for record in self.records.into_records() {
            effects::void(record.failures, out);
        }
    }

    pub(crate) fn records(&self) -> usize {
        self.records.len()
    }
}
