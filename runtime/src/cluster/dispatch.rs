//! Getting an encoded task to its place, in this process or another, and its value back.

use std::sync::Arc;

#[cfg(feature = "mpi")]
use super::mpi::{Cluster, abroad};
use super::{Body, Encoded, Fallible, Request, Settings};
use crate::api::signal::Signal;
use crate::api::{Scope, context, try_finish};
use crate::base::error::FinishError;
use crate::base::place::Place;
use crate::places::World;

/// Where the outcome of a task in another process comes, still encoded.
pub(crate) type Reply = Arc<Signal<Option<Result<Body, FinishError>>>>;

impl<'s> Scope<'s> {
    /// Sends the task that `fill` writes into a blank.
    #[inline]
    #[track_caller]
    pub(super) fn dispatch(&self, place: Place, fill: impl FnOnce(&mut Encoded) -> Fallible<()>) {
        #[cfg(feature = "mpi")]
        if self.is_abroad(place) {
            return abroad::send(self, place, fill, None);
        }
        self.send_nearby(place, fill, None);
    }

    /// Whether `place` is in another process. If so, this unwinds unless a task may be sent there.
    #[inline]
    #[track_caller]
    pub(crate) fn is_abroad(&self, place: Place) -> bool {
        self.world().config.rank.is_some() && self.must_send_to(place)
    }

    /// Sends a task to a place that `is_abroad`, for its outcome. Under a limit the caller must have a
    /// permit, and wait.
    #[cfg_attr(not(feature = "mpi"), expect(unused_variables))]
    pub(crate) fn send_for_reply(&self, place: Place, task: Encoded) -> Reply {
        #[cfg(feature = "mpi")]
        return abroad::send_for_reply(self, place, task);
        #[cfg(not(feature = "mpi"))]
        unreachable!("only MPI has places in other processes")
    }

    /// Sends a task to a place in this process. Its value goes to `answer`, if that is given.
    #[inline]
    #[track_caller]
    fn send_nearby(
        &self,
        place: Place,
        fill: impl FnOnce(&mut Encoded) -> Fallible<()>,
        answer: Option<&'s mut Option<Body>>,
    ) {
        let mut encoded = Encoded::default();
        if self.attempt(|| fill(&mut encoded)).is_none() {
            // A bad place and a breach of SPMD's rule are not forgiven for that.
            self.must_send_to(place);
            return;
        }
        self.async_at(place, move |s| {
            let request = Request::plain(answer.is_some());
            if s.attempt(|| encoded.run(s, request)).is_some()
                && let Some(answer) = answer
            {
                *answer = Some(encoded.body);
            }
        });
    }

    /// Calls `f`, whose failure or panic becomes one of this finish.
    #[inline]
    pub(crate) fn attempt<R>(&self, f: impl FnOnce() -> Fallible<R>) -> Option<R> {
        let mut value = None;
        self.frame().catch(|| match f() {
            Ok(made) => value = Some(made),
            Err(failure) => self.frame().fail((*failure).into()),
        });
        value
    }

    #[inline]
    pub(crate) fn settings(&self) -> &Settings {
        Settings::of(&self.world().config)
    }
}

/// Calls `f`, which runs the user's `Serialize` or `Deserialize`, and returns its failure or panic.
#[inline]
pub(crate) fn attempt<R>(f: impl FnOnce() -> Fallible<R>) -> Result<R, FinishError> {
    try_finish(|s| s.attempt(f)).map(|value| value.expect("what has no value has failed"))
}

/// Runs a task at `place` under a finish of its own, and returns its value, still encoded.
#[inline]
#[cfg_attr(not(feature = "mpi"), expect(unused_variables))]
pub(crate) fn ask(
    world: &World,
    place: Place,
    fill: impl FnOnce(&mut Encoded) -> Fallible<()>,
) -> Result<Body, FinishError> {
    #[cfg(feature = "mpi")]
    if let Some(cluster) = Cluster::of(world).filter(|_| world.config.rank != Some(place)) {
        let ticket = cluster.ticket();
        let verdict = try_finish(|s| abroad::send(s, place, fill, Some(ticket)));
        let answer = cluster.claim(ticket);
        return verdict.map(|()| answer.expect(HAS_VALUE));
    }
    let mut answer = None;
    try_finish(|s| s.send_nearby(place, fill, Some(&mut answer)))?;
    Ok(answer.expect(HAS_VALUE))
}

/// Like `ask`, for tasks at several other places under one finish, whose body then calls `meanwhile`.
pub(crate) fn ask_all(
    tasks: Vec<(Place, Encoded)>,
    meanwhile: impl FnOnce(),
) -> Result<Vec<Body>, FinishError> {
    let mut answers = Vec::from_iter(tasks.iter().map(|_| None));
    context::with_world(|_world| {
        #[cfg(feature = "mpi")]
        if let Some(cluster) = Cluster::of(_world) {
            let tickets = Vec::from_iter(tasks.iter().map(|_| cluster.ticket()));
            let verdict = try_finish(|s| {
                for ((place, task), &ticket) in tasks.into_iter().zip(&tickets) {
                    abroad::send(s, place, given(task), Some(ticket));
                }
                meanwhile();
            });
            answers = Vec::from_iter(tickets.into_iter().map(|ticket| cluster.claim(ticket)));
            return verdict;
        }
        try_finish(|s| {
            for ((place, task), answer) in tasks.into_iter().zip(&mut answers) {
                s.send_nearby(place, given(task), Some(answer));
            }
            meanwhile();
        })
    })?;
    Ok(Vec::from_iter(
        answers.into_iter().map(|answer| answer.expect(HAS_VALUE)),
    ))
}

/// Fills a blank with a task that is encoded already.
pub(crate) fn given(task: Encoded) -> impl FnOnce(&mut Encoded) -> Fallible<()> {
    |blank| {
        *blank = task;
        Ok(())
    }
}

const HAS_VALUE: &str = "a task that succeeds has a value";
