//! Letters in order, with each run of like tasks in a word apiece.
//!
//! What a stream of tasks costs is the cache lines that pass between its two threads.

use finish_protocols::{FinishId, Message};

use super::{Cargo, KEPT_ROOM, Label, Letter, Parcel};
use crate::base::place::Place;
use crate::base::prefetch::prefetch_all;
use crate::scheduler::Task;

/// For how many tasks a sender fetches the memory at once.
const AHEAD: usize = 128;

#[derive(Default)]
pub(crate) struct Pile {
    entries: Vec<Entry>,
    /// Those of all the runs.
    tasks: Vec<Task>,
}

enum Entry {
    Letter(Letter),
    Run(Envelope, usize),
}

/// All of a closure's letter but the closure.
#[derive(Clone, Copy, PartialEq)]
struct Envelope {
    from: Place,
    finish: FinishId,
    label: Label,
}

impl Envelope {
    #[inline]
    fn open(Letter { from, message }: Letter) -> Result<(Self, Task), Letter> {
        let (finish, parcel) = message
            .into_task()
            .map_err(|message| Letter { from, message })?;
        let envelope = Self {
            from,
            finish,
            label: parcel.label,
        };
        if let Cargo::Closure(task) = parcel.cargo {
            return Ok((envelope, task));
        }
        let message = Message::from_task(finish, parcel);
        Err(Letter { from, message })
    }

    #[inline]
    fn seal(self, task: Task) -> Letter {
        let parcel = Parcel {
            cargo: Cargo::Closure(task),
            label: self.label,
        };
        Letter {
            from: self.from,
            message: Message::from_task(self.finish, parcel),
        }
    }
}

impl Pile {
    /// At least the number of letters.
    #[inline]
    pub(super) fn size(&self) -> usize {
        self.entries.len() + self.tasks.len()
    }

    #[inline]
    pub(super) fn push(&mut self, letter: Letter) {
        let (envelope, task) = match Envelope::open(letter) {
            Ok(opened) => opened,
            Err(letter) => return self.entries.push(Entry::Letter(letter)),
        };
        match self.entries.last_mut() {
            Some(Entry::Run(last, count)) if *last == envelope => *count += 1,
            _ => self.entries.push(Entry::Run(envelope, 1)),
        }
        if self.tasks.len().is_multiple_of(AHEAD) {
            // The last reader has this memory in its cache.
            let room = self.tasks.spare_capacity_mut();
            prefetch_all(&room[..AHEAD.min(room.len())]);
        }
        self.tasks.push(task);
    }

    /// Empties the pile, oldest letter first.
    #[inline]
    pub(crate) fn drain(&mut self, mut read: impl FnMut(Letter)) {
        let mut tasks = self.tasks.drain(..);
        for entry in self.entries.drain(..) {
            match entry {
                Entry::Letter(letter) => read(letter),
                Entry::Run(envelope, count) => {
                    (tasks.by_ref().take(count)).for_each(|task| read(envelope.seal(task)))
                }
            }
        }
        drop(tasks);
        self.entries.shrink_to(KEPT_ROOM);
        self.tasks.shrink_to(KEPT_ROOM);
    }
}
