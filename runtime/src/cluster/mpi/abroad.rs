//! Sending a task to another process, and answering for one that came from there.

use std::mem;
use std::panic::{self, AssertUnwindSafe};

use super::Cluster;
use crate::api::Scope;
use crate::base::error::{Failure, Failures, FinishError};
use crate::base::place::Place;
use crate::cluster::traveller::Traveller;
use crate::cluster::wire::Ticket;
use crate::cluster::{Encoded, Fallible, Reply, Request};
use crate::places::driver;
use crate::places::transport::Cargo;
use crate::scheduler::Fate;

/// Sends the task that `fill` writes to a place that `must_send_to` has approved.
#[inline]
pub(in crate::cluster) fn send(
    scope: &Scope<'_>,
    place: Place,
    fill: impl FnOnce(&mut Encoded) -> Fallible<()>,
    ticket: Option<Ticket>,
) {
    let frame = scope.frame();
    if let Some(limit) = frame.limit() {
        frame.await_room(limit);
    }
    let mut traveller = Traveller::blank(ticket);
    let is_cancelled = frame.worker().pool().is_alert() && scope.is_cancelled();
    if scope.attempt(|| fill(&mut traveller.encoded)).is_some() && !is_cancelled {
        driver::send(scope.world(), frame, place, Cargo::Packed(traveller));
    }
}

/// Like `send`, for a task that answers whatever becomes of it, as long as its place lives.
pub(in crate::cluster) fn send_for_reply(scope: &Scope<'_>, place: Place, task: Encoded) -> Reply {
    let world = scope.world();
    let cluster = Cluster::of(world).expect("the place is in another process");
    let (ticket, reply) = cluster.await_reply(world, place);
    let traveller = Traveller::from_parts(task.kind, Some(ticket), task.body);
    driver::send(world, scope.frame(), place, Cargo::Packed(traveller));
    reply
}

pub(in crate::cluster) fn run_for_answer(
    scope: &Scope<'_>,
    ticket: Ticket,
    task: &mut Encoded,
    fate: Fate,
) {
    let (world, worker) = (scope.world(), scope.frame().worker());
    let report = |failures: Failures| {
        let error = FinishError::for_handle(&failures, worker.place());
        scope.frame().fail(failures);
        Err(Box::new(error.into()))
    };
    let run = || task.run(scope, Request::plain(true));
    let outcome = match (fate == Fate::Run).then(|| panic::catch_unwind(AssertUnwindSafe(run))) {
        Some(Ok(Ok(()))) => Ok(mem::take(&mut task.body)),
        Some(Ok(Err(failure))) => report((*failure).into()),
        Some(Err(payload)) => report(worker.relay().failures(payload)),
        None => Err(Box::new(Failure::cancelled(worker.place()).into())),
    };
    let cluster = Cluster::of(world).expect("a traveller comes from another process");
    cluster.answer(world, ticket, outcome);
}
