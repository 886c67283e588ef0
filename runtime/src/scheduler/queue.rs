//! Tasks first in first out, of which any one can also be taken by its address.

use std::collections::{BTreeMap, VecDeque};

use super::task::{Task, TaskId};

#[derive(Default)]
pub(crate) struct Queue {
    /// A task that left from the middle leaves a hole. There is none at either end.
    slots: VecDeque<Option<Task>>,
    /// Made by the first search, so that no task is looked at twice.
    index: Option<Box<Index>>,
}

/// A task's position is `first` plus its index in the slots.
#[derive(Default)]
struct Index {
    first: u64,
    /// The position of each task before `end`.
    positions: BTreeMap<TaskId, u64>,
    end: u64,
    holes: usize,
}

impl Queue {
    #[inline]
    pub(crate) fn is_empty(&self) -> bool {
        self.slots.is_empty()
    }

    pub(crate) fn len(&self) -> usize {
        self.slots.len() - self.index.as_ref().map_or(0, |index| index.holes)
    }

    /// Whether a task would be left after a pop.
    #[inline]
    pub(crate) fn has_several(&self) -> bool {
        self.slots.len() > 1
    }

    pub(crate) fn capacity(&self) -> usize {
        self.slots.capacity()
    }

    #[inline]
    pub(crate) fn front(&self) -> Option<&Task> {
        self.slots.front()?.as_ref()
    }

    #[inline]
    pub(crate) fn push(&mut self, task: Task) {
        self.slots.push_back(Some(task));
    }

    #[inline]
    pub(crate) fn pop(&mut self) -> Option<Task> {
        match self.index {
            None => self.slots.pop_front()?,
            Some(_) => self.take_at(0),
        }
    }

    pub(crate) fn contains(&mut self, id: TaskId) -> bool {
        self.find(id).is_some()
    }

    pub(crate) fn remove(&mut self, id: TaskId) -> Option<Task> {
        match self.find(id)? {
            0 => self.pop(),
            slot => self.take_at(slot),
        }
    }

    fn find(&mut self, id: TaskId) -> Option<usize> {
        if self.front()?.id() == id {
            return Some(0);
        }
        let index = self.index.get_or_insert_default();
        let fresh = self.slots.range((index.end - index.first) as usize..);
        for task in fresh.flatten() {
            index.positions.insert(task.id(), index.end);
            index.end += 1;
        }
        Some((index.positions.get(&id)? - index.first) as usize)
    }

    #[cold]
    fn take_at(&mut self, slot: usize) -> Option<Task> {
        let Self { slots, index } = self;
        let (task, known) = (slots.get_mut(slot)?.take()?, index.as_mut()?);
        known.positions.remove(&task.id());
        known.holes += 1;
        while slots.front().is_some_and(Option::is_none) {
            slots.pop_front();
            (known.first, known.holes) = (known.first + 1, known.holes - 1);
        }
        while slots.back().is_some_and(Option::is_none) {
            slots.pop_back();
            known.holes -= 1;
        }
        known.end = (known.end).clamp(known.first, known.first + slots.len() as u64);
        if 2 * known.holes >= slots.len() {
            slots.retain(Option::is_some);
            *index = None;
        }
        Some(task)
    }
}
