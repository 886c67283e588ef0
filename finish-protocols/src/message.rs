//! What places say to each other.

use crate::counts::Counts;
use crate::effects::{self, Effects};
use crate::resilient::Outcome;
use crate::{FinishId, PlaceId};

/// A task or a protocol message, on its way from one [`Node`](crate::Node) to another.
///
/// It may own a task or failures. To get them back from a message that will not be delivered, hand
/// it to a node that has [died](crate::Node::die).
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Message<T, E> {
    pub(crate) finish: FinishId,
    pub(crate) kind: Kind<T, E>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) enum Kind<T, E> {
    /// All protocols, spawner to target.
    Task(T),
    /// Default, to the home: `ended` tasks have ended at the sender. The tally, if there is
    /// anything to put in it, counts their spawns by target.
    Report {
        ended: u64,
        tally: Option<Box<Tally<E>>>,
    },
    /// SPMD, to the home: one task has ended.
    Done(Vec<E>),
    /// Resilient protocols, to the store.
    Request(Request<E>),
    /// Resilient protocols, from the store.
    Reply(Reply<E>),
}

/// What a place tells the store.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
// `Kind` shares this tag. A narrower one makes it copy tasks at odd offsets, which stalls.
#[repr(u64)]
pub(crate) enum Request<E> {
    /// May a task leave for `target`? A root's first transit publishes the finish and names its
    /// `parent`. If that one is lost, a later one publishes it with none. No harm follows: its home
    /// is dead, and no task has left it.
    Transit {
        target: PlaceId,
        parent: Option<FinishId>,
    },
    /// Place 0: may a task that came from `source` run?
    Live { source: PlaceId },
    /// Place 0: one task has ended.
    Completed(Vec<E>),
    /// Optimistic: tasks have ended, counted by source.
    Terminated(Box<Tally<E>>),
    /// Optimistic: all in all, `received` tasks came from `source`, and no more will be let in.
    Counted { source: PlaceId, received: i64 },
}

/// What the store tells a place.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) enum Reply<E> {
    /// Answers the place's oldest unanswered [`Request::Transit`].
    Transit { granted: bool },
    /// Place 0: answers the place's oldest unanswered [`Request::Live`].
    Live { granted: bool },
    /// Optimistic: `source` has died. How many tasks came from it?
    Count { source: PlaceId },
    /// Optimistic: the finish is over, so its record may go.
    Free,
    /// To the home: the finish is over. There is no outcome if nothing went wrong.
    Release(Option<Box<Outcome<E>>>),
}

/// Counts by place, and the failures of the tasks being reported.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Tally<E> {
    pub(crate) counts: Counts<PlaceId>,
    pub(crate) failures: Vec<E>,
}

impl<T, E> Message<T, E> {
    /// Whether this is a task, as opposed to a protocol's bookkeeping.
    pub fn carries_task(&self) -> bool {
        matches!(self.kind, Kind::Task(_))
    }

    /// Whether no finish waits for this, as it only frees a record. A transport may keep it until it has
    /// something else for the same place.
    #[inline]
    pub fn can_wait(&self) -> bool {
        matches!(self.kind, Kind::Reply(Reply::Free))
    }

    /// The finish and the task, if this is a task. A transport can use them to encode it briefly.
    ///
    /// ```
    /// use finish_protocols::{Message, Node, Protocol};
    ///
    /// let finish = Node::<char, ()>::new(0).open(Protocol::Default, None).finish();
    /// let message = Message::<char, ()>::from_task(finish, 't');
    /// assert_eq!(message.as_task(), Some((finish, &'t')));
    /// ```
    #[inline]
    pub fn as_task(&self) -> Option<(FinishId, &T)> {
        match &self.kind {
            Kind::Task(task) => Some((self.finish, task)),
            _ => None,
        }
    }

    /// Like [`as_task`](Self::as_task), by value. Any other message comes back as the error.
    ///
    /// ```
    /// use finish_protocols::{Message, Node, Protocol};
    ///
    /// let finish = Node::<char, ()>::new(0).open(Protocol::Default, None).finish();
    /// let message = Message::<char, ()>::from_task(finish, 't');
    /// assert_eq!(message.into_task().ok(), Some((finish, 't')));
    /// ```
    #[inline]
    pub fn into_task(self) -> Result<(FinishId, T), Self> {
        match self.kind {
            Kind::Task(task) => Ok((self.finish, task)),
            _ => Err(self),
        }
    }

    /// Puts together again what [`as_task`](Self::as_task) took apart.
    ///
    /// ```
    /// use finish_protocols::{Message, Node, Protocol};
    ///
    /// let finish = Node::<char, ()>::new(0).open(Protocol::Spmd, None).finish();
    /// assert!(Message::<char, ()>::from_task(finish, 't').carries_task());
    /// ```
    #[inline]
    pub fn from_task(finish: FinishId, task: T) -> Self {
        let kind = Kind::Task(task);
        Self { finish, kind }
    }

    /// Gives up the task or the failures that the message owns.
    pub(crate) fn abandon(self, out: &mut impl Effects<T, E>) {
        let failures = match self.kind {
            Kind::Task(task) => return out.discard(task),
            Kind::Done(failures) | Kind::Request(Request::Completed(failures)) => failures,
            Kind::Report {
                tally: Some(tally), ..
            }
            | Kind::Request(Request::Terminated(tally)) => tally.failures,
            Kind::Reply(Reply::Release(Some(outcome))) => outcome.failures,
            Kind::Report { tally: None, .. }
            | Kind::Request(
                Request::Transit { .. } | Request::Live { .. } | Request::Counted { .. },
            )
            | Kind::Reply(
                Reply::Transit { .. }
                | Reply::Live { .. }
                | Reply::Count { .. }
                | Reply::Free
                | Reply::Release(None),
            ) => return,
        };
        effects::void(failures, out);
    }
}

impl<T, E> Kind<T, E> {
    /// Sends this to `to`, on behalf of `finish`.
    #[inline]
    pub(crate) fn send(self, finish: FinishId, to: PlaceId, out: &mut impl Effects<T, E>) {
        out.send(to, Message { finish, kind: self });
    }
}

impl<E> Request<E> {
    pub(crate) fn send<T>(self, finish: FinishId, out: &mut impl Effects<T, E>) {
        Kind::Request(self).send(finish, crate::resilient::STORE, out);
    }
}

impl<E> Reply<E> {
    pub(crate) fn send<T>(self, finish: FinishId, to: PlaceId, out: &mut impl Effects<T, E>) {
        Kind::Reply(self).send(finish, to, out);
    }
}
