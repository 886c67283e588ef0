//! What ranks do to talk: framing, flow control, heartbeats, deaths and goodbyes.
//!
//! Nothing here calls MPI, reads a clock, waits or exits. Bytes go through a [`Link`], packets and
//! deaths go to a [`Host`], the time is an argument, and an [`Exit`] is returned. So the tests run
//! this very code on a simulated network.

mod bulk;
mod deaths;
mod failures;
mod fault;
mod host;
mod intake;
mod link;
mod outbox;
mod packet;
mod port;
mod pulse;
mod session;
#[cfg(test)]
mod sim;
mod stream;
#[cfg(test)]
mod tests;
mod window;

pub(super) use failures::make_portable;
pub(super) use host::Host;
pub(super) use link::{Broken, Link, Mode};
pub(super) use packet::{Control, Counters, Outcome, Packet, Ticket};
pub(super) use port::Port;
pub(super) use pulse::{Pulse, parting_timeout};
pub(super) use session::Session;
pub(super) use window::Window;

use crate::base::place::Place;

/// The rank that runs the program, holds the store, and says who is dead.
pub(super) const LEADER: Place = Place::new(0);

/// How far a poll goes.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Look {
    /// Passes over what has stalled, so that dead ranks don't slow it down.
    Quick,
    Thorough,
}

/// The process must end with a failure, and without letting go of the wire.
#[derive(Debug, Default)]
pub(super) struct Exit {
    /// What to tell the user, unless another rank does.
    pub(super) error: Option<String>,
    /// Whether it has last words for its partners, and so must [`drain`](Session::drain) first.
    pub(super) drains: bool,
}

/// The result of a step after which a rank may have to exit.
pub(super) type Flow<T = ()> = Result<T, Box<Exit>>;
