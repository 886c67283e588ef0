//! The SPMD protocol: only the root spawns at other places, so one count is enough.

use crate::effects::{self, Effects};
use crate::id::Arrivals;
use crate::message::Kind;
use crate::table::Table;
use crate::{FinishId, PlaceId, RecordId};

/// One place's roots and remote records.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Place<E> {
    here: PlaceId,
    roots: Table<Root<E>>,
    /// How many remote records there are. Each has one task, which spawns nothing and ends once, so
    /// its id says all that there is to know about it.
    remote: usize,
    arrivals: Arrivals,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
struct Root<E> {
    body_running: bool,
    /// Tasks sent and not yet reported.
    away: u64,
    failures: Vec<E>,
}

impl<E> Root<E> {
    fn is_over(&self) -> bool {
        !self.body_running && self.away == 0
    }
}

impl<E> Place<E> {
    pub(crate) fn new(here: PlaceId) -> Self {
        Self {
            here,
            roots: Table::new(),
            remote: 0,
            arrivals: Arrivals::default(),
        }
    }

    #[inline]
    pub(crate) fn open(&mut self, finish: FinishId) {
        let root = Root {
            body_running: true,
            away: 0,
            failures: Vec::new(),
        };
        self.roots.insert(finish, root);
    }

    #[inline]
    pub(crate) fn spawn<T>(
        &mut self,
        id: RecordId,
        target: PlaceId,
        task: T,
        out: &mut impl Effects<T, E>,
    ) -> Result<(), T> {
        if id.finish().home() != self.here {
            return Err(task);
        }
        match self.roots.get_mut(id.finish()) {
            Some(root) if root.body_running => root.away += 1,
            _ => id.not_running(1),
        }
        Kind::Task(task).send(id.finish(), target, out);
        Ok(())
    }

    #[inline]
    pub(crate) fn arrive<T>(&mut self, finish: FinishId, task: T, out: &mut impl Effects<T, E>) {
        self.remote += 1;
        out.run(self.arrivals.next(finish), task);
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
        if finish.home() != self.here {
            if tasks != 1 || self.remote == 0 {
                id.not_running(tasks);
            }
            self.remote -= 1;
            return Kind::Done(failures).send(finish, finish.home(), out);
        }
        let root = match self.roots.get_mut(finish) {
            Some(root) if root.body_running && tasks == 1 => root,
            _ => id.not_running(tasks),
        };
        root.body_running = false;
        root.failures.extend(failures);
        if root.is_over() {
            out.release(finish, self.roots.remove(finish).failures, Vec::new());
        }
    }

    #[inline]
    pub(crate) fn done<T>(
        &mut self,
        finish: FinishId,
        failures: Vec<E>,
        out: &mut impl Effects<T, E>,
    ) {
        let Some(root) = self.roots.get_mut(finish) else {
            panic!("a task reported to {finish:?}, which has no root here");
        };
        root.away -= 1;
        root.failures.extend(failures);
        if root.is_over() {
            out.release(finish, self.roots.remove(finish).failures, Vec::new());
        }
    }

    pub(crate) fn abandon<T>(self, out: &mut impl Effects<T, E>) {
        for root in self.roots.into_records() {
            effects::void(root.failures, out);
        }
    }

    pub(crate) fn records(&self) -> usize {
        self.roots.len() + self.remote
    }
}
