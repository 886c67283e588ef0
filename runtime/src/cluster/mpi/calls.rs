//! Bringing the value of a `call` home.
//!
//! The value is no task, so it takes no step of a protocol and never meets SPMD's rule. It takes
//! the same road as the report of the task's end, just ahead of it and usually in the same frame.
//! So when the call's finish is released, the value has come if it ever will.

use std::collections::BTreeMap;
use std::sync::atomic::Ordering::Relaxed;

use serde::{Deserialize, Serialize};

use super::abroad::Traveller;
use super::stream::Packet;
use super::{Cluster, LEADER};
use crate::base::place::Place;
use crate::base::sync::{AtomicU64, Mutex};
use crate::places::World;

/// Names one call in the whole job.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Ticket {
    home: Place,
    number: u64,
}

pub(super) struct Calls {
    /// Only makes numbers unique, so it has no ordering.
    made: AtomicU64,
    /// The values that have come and not been claimed, by number.
    answers: Mutex<BTreeMap<u64, Box<Traveller>>>,
}

impl Calls {
    pub(super) fn new() -> Self {
        Self {
            made: AtomicU64::new(0),
            answers: Mutex::new(BTreeMap::new()),
        }
    }
}

impl Cluster {
    pub(crate) fn ticket(&self) -> Ticket {
        Ticket {
            home: self.here,
            number: self.calls.made.fetch_add(1, Relaxed),
        }
    }

    /// Takes a traveller that holds its task's value one step nearer to its caller.
    pub(crate) fn answer(&self, world: &World, ticket: Ticket, traveller: Box<Traveller>) {
        if ticket.home == self.here {
            self.calls.answers.lock().insert(ticket.number, traveller);
            return;
        }
        // A resilient protocol reports an end to the store, which then releases the root.
        let via_store = world.is_resilient() && self.here != LEADER;
        let to = if via_store { LEADER } else { ticket.home };
        self.with_outbox(|outbox| outbox.hold(to, &Packet::Answer(ticket, traveller)));
    }

    /// Follows the release of a call's finish, whether or not that failed.
    pub(crate) fn claim(&self, ticket: Ticket) -> Option<Box<Traveller>> {
        self.calls.answers.lock().remove(&ticket.number)
    }
}
