//! Bringing the value of a `call` or of a remote future home.
//!
//! The value is no task, so it takes no step of a protocol and never meets SPMD's rule. It takes
//! the same road as the report of the task's end, just ahead of it. So when the task's finish is
//! released, the value has come if it ever will.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use super::Cluster;
use crate::api::signal::Signal;
use crate::base::error::{Failure, Failures, FinishError};
use crate::base::place::Place;
use crate::base::sync::{AtomicU64, Mutex};
use crate::cluster::wire::{LEADER, Outcome, Packet, Ticket};
use crate::cluster::{Body, Reply};
use crate::places::World;

pub(super) struct Calls {
    /// Only makes numbers unique, so it has no ordering.
    made: AtomicU64,
    /// The values that have come and not been claimed, by number.
    answers: Mutex<BTreeMap<u64, Body>>,
    /// The futures that have had no answer, by number, each with the place of its task.
    futures: Mutex<BTreeMap<u64, (Place, Reply)>>,
}

impl Calls {
    pub(super) fn new() -> Self {
        Self {
            made: AtomicU64::new(0),
            answers: Mutex::new(BTreeMap::new()),
            futures: Mutex::new(BTreeMap::new()),
        }
    }

    /// Fails the futures that wait for a rank which has been marked as dead.
    pub(super) fn strike(&self, rank: Place) {
        self.futures.lock().retain(|_, (place, reply)| {
            if *place == rank {
                settle(reply, Err(lost_with(rank)));
            }
            *place != rank
        });
    }
}

fn lost_with(rank: Place) -> Box<Failures> {
    Box::new(Failure::dead_place(rank).into())
}

fn settle(reply: &Reply, outcome: Outcome) {
    let error =
        |failures: Box<_>| FinishError::new(*failures).expect("what has no value has failed");
    reply.update(|slot| slot.replace(outcome.map_err(error)).is_none());
}

impl Cluster {
    pub(crate) fn ticket(&self) -> Ticket {
        Ticket {
            home: self.port.here,
            number: self.calls.made.fetch_add(1, Relaxed),
            is_future: false,
        }
    }

    /// Opens a future for a task at `place`.
    pub(super) fn await_reply(&self, world: &World, place: Place) -> (Ticket, Reply) {
        let (mut ticket, reply) = (self.ticket(), Arc::new(Signal::new(None)));
        ticket.is_future = true;
        let mut futures = self.calls.futures.lock();
        // The lock puts this before `strike`, or after the mark that comes before that.
        match world.is_dead(place) {
            true => settle(&reply, Err(lost_with(place))),
            false => _ = futures.insert(ticket.number, (place, Arc::clone(&reply))),
        }
        (ticket, reply)
    }

    /// Takes the outcome of a task one step nearer to whoever waits for it.
    pub(super) fn answer(&self, world: &World, ticket: Ticket, outcome: Outcome) {
        // A resilient protocol reports an end to the store, which then releases the root.
        let via_store = world.is_resilient() && self.port.here != LEADER;
        let to = if via_store { LEADER } else { ticket.home };
        match (ticket.home == self.port.here, ticket.is_future, outcome) {
            (_, false, Err(_)) => {}
            (true, false, Ok(value)) => _ = self.calls.answers.lock().insert(ticket.number, value),
            (true, true, outcome) => {
                let future = self.calls.futures.lock().remove(&ticket.number);
                future.inspect(|(_, reply)| settle(reply, outcome));
            }
            // It usually shares a frame with the report.
            (false, false, outcome) => {
                self.port.hold(to, Packet::Answer(ticket, outcome));
            }
            (false, true, outcome) => self.port.post(to, Packet::Answer(ticket, outcome)),
        }
    }

    /// Follows the release of a call's finish, whether or not that failed.
    pub(crate) fn claim(&self, ticket: Ticket) -> Option<Body> {
        self.calls.answers.lock().remove(&ticket.number)
    }
}
