//! A place's records, by finish.

use std::collections::BTreeMap;

use crate::FinishId;

/// A map that keeps its newest entry inline.
///
/// Short finishes come and go one after another, beneath a few that last. They then never touch the
/// tree, whose insertions and removals would be much of the cost of a round trip.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Table<R> {
    newest: Option<(FinishId, R)>,
    older: BTreeMap<FinishId, R>,
}

impl<R> Table<R> {
    pub(crate) fn new() -> Self {
        Self {
            newest: None,
            older: BTreeMap::new(),
        }
    }

    #[inline]
    pub(crate) fn get_mut(&mut self, finish: FinishId) -> Option<&mut R> {
        match &mut self.newest {
            Some((newest, record)) if *newest == finish => Some(record),
            _ => self.older.get_mut(&finish),
        }
    }

    /// Adds a record for a finish that has none.
    #[inline]
    pub(crate) fn insert(&mut self, finish: FinishId, record: R) {
        if self.newest.is_some() {
            self.make_room();
        }
        self.newest = Some((finish, record));
    }

    #[cold]
    fn make_room(&mut self) {
        self.older.extend(self.newest.take());
    }

    /// Takes out the record of a finish that has one.
    #[inline]
    pub(crate) fn remove(&mut self, finish: FinishId) -> R {
        match self.newest.take_if(|(newest, _)| *newest == finish) {
            Some((_, record)) => record,
            None => self.older.remove(&finish).expect("the finish has a record"),
        }
    }

    pub(crate) fn len(&self) -> usize {
        usize::from(self.newest.is_some()) + self.older.len()
    }

    pub(crate) fn into_records(self) -> impl Iterator<Item = R> {
        self.older
            .into_values()
            .chain(self.newest.map(|(_, record)| record))
    }
}
