//! What the two resilient protocols have in common.

use std::collections::{BTreeSet, VecDeque};

use crate::effects::Effects;
use crate::message::{Kind, Reply, Request};
use crate::{FinishId, PlaceId, RecordId};

/// The place that holds the store, and never dies.
pub(crate) const STORE: PlaceId = 0;

/// What has gone wrong under a finish, as far as the store knows.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Outcome<E> {
    pub(crate) failures: Vec<E>,
    /// The places whose death cost the finish a task.
    pub(crate) dead: BTreeSet<PlaceId>,
}

impl<E> Outcome<E> {
    pub(crate) fn new() -> Self {
        Self {
            failures: Vec::new(),
            dead: BTreeSet::new(),
        }
    }

    /// Notes that the death of `place` has cost `finish`, whose outcome this is, a task.
    pub(crate) fn lose<T>(
        &mut self,
        finish: FinishId,
        place: PlaceId,
        out: &mut impl Effects<T, E>,
    ) {
        if self.dead.insert(place) {
            out.doomed(finish);
        }
    }

    pub(crate) fn absorb(&mut self, other: Self) {
        self.failures.extend(other.failures);
        self.dead.extend(other.dead);
    }

    /// Tells the root of `finish` that it is over.
    pub(crate) fn send_home<T>(self, finish: FinishId, out: &mut impl Effects<T, E>) {
        let clean = self.failures.is_empty() && self.dead.is_empty();
        Reply::Release((!clean).then(|| Box::new(self))).send(finish, finish.home(), out);
    }
}

/// Releases `finish` with the failures that stayed at its root, and whatever the store sent.
pub(crate) fn release<T, E>(
    finish: FinishId,
    mut failures: Vec<E>,
    outcome: Option<Box<Outcome<E>>>,
    out: &mut impl Effects<T, E>,
) {
    let mut dead = Vec::new();
    if let Some(outcome) = outcome {
        failures.extend(outcome.failures);
        dead.extend(outcome.dead);
    }
    out.release(finish, failures, dead);
}

/// Which half of a protocol a place's record plays.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Role {
    /// A root that has spawned nothing, so that the store has not heard of it.
    LocalRoot { parent: Option<FinishId> },
    /// A root that the store will release.
    PublishedRoot,
    /// A record of tasks that came by message.
    Remote,
}

/// Tasks that wait at a place for an answer from the store, oldest first.
///
/// The store answers each request of a living place at once, and messages keep their order, so an
/// answer is always for the oldest task.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Held<T>(VecDeque<T>);

impl<T> Held<T> {
    /// The room that the queue keeps after a burst.
    const SPARE: usize = 1024;

    pub(crate) fn new() -> Self {
        Self(VecDeque::new())
    }

    pub(crate) fn push(&mut self, task: T) {
        self.0.push_back(task);
    }

    pub(crate) fn answered(&mut self) -> T {
        let task = self
            .0
            .pop_front()
            .expect("the store answered a request that was never made");
        if self.0.is_empty() {
            self.0.shrink_to(Self::SPARE);
        }
        task
    }

    pub(crate) fn into_tasks(self) -> impl Iterator<Item = T> {
        self.0.into_iter()
    }
}

/// Tasks that may not leave their spawner's place until the store has counted them.
///
/// A record must not report an end while one of its tasks is here. If its place then died, the
/// transit could be lost and the report arrive, and the finish would never learn of the loss.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Departures<T>(Held<(RecordId, PlaceId, T)>);

impl<T> Departures<T> {
    pub(crate) fn new() -> Self {
        Self(Held::new())
    }

    /// Holds `task` and asks the store about it, which publishes a root that was still local.
    pub(crate) fn request<E>(
        &mut self,
        spawner: RecordId,
        role: &mut Role,
        target: PlaceId,
        task: T,
        out: &mut impl Effects<T, E>,
    ) {
        let parent = match *role {
            Role::LocalRoot { parent } => {
                *role = Role::PublishedRoot;
                parent
            }
            Role::PublishedRoot | Role::Remote => None,
        };
        self.0.push((spawner, target, task));
        Request::Transit { target, parent }.send(spawner.finish(), out);
    }

    /// Sends or discards the oldest task, and returns the record that spawned it.
    pub(crate) fn answer<E>(&mut self, granted: bool, out: &mut impl Effects<T, E>) -> RecordId {
        let (spawner, target, task) = self.0.answered();
        if granted {
            Kind::Task(task).send(spawner.finish(), target, out);
        } else {
            out.discard(task);
        }
        spawner
    }

    pub(crate) fn abandon<E>(self, out: &mut impl Effects<T, E>) {
        for (_, _, task) in self.0.into_tasks() {
            out.discard(task);
        }
    }
}
