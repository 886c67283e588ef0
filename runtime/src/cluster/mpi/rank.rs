//! This process as the host of its wire: where packets and deaths go, and how it exits.

use std::time::Instant;
use std::{fmt, thread};

use finish_protocols::Protocol;

use super::Cluster;
use super::exit::exit_now;
use super::link::Mpi;
use crate::base::place::Place;
use crate::base::unwind::{self, AbortOnUnwind};
use crate::cluster::Settings;
use crate::cluster::desk::Desk;
use crate::cluster::wire::{Control, Counters, Exit, Flow, Host, Packet, Session};
use crate::places::transport::Letter;
use crate::places::{World, driver};

#[derive(Clone, Copy)]
pub(super) struct Rank<'a> {
    cluster: &'a Cluster,
    world: &'a World,
}

impl<'a> Rank<'a> {
    pub(super) fn new(cluster: &'a Cluster, world: &'a World) -> Self {
        Self { cluster, world }
    }
}

impl Host for Rank<'_> {
    type Link = Mpi;

    fn protocol(self) -> Protocol {
        self.world.config.protocol
    }

    fn size_limit(self) -> usize {
        Settings::of(&self.world.config).max_size
    }

    fn counters(self) -> Counters {
        Counters::here(self.world)
    }

    #[inline]
    fn take_letters(self, letters: impl Iterator<Item = Letter>) {
        let site = self.world.site(self.cluster.port.here);
        driver::receive(self.world, site, letters);
    }

    #[inline]
    fn take_packet(self, from: Place, packet: Packet) {
        let Self { cluster, world } = self;
        match packet {
            Packet::Answer(ticket, outcome) => cluster.answer(world, ticket, outcome),
            Packet::Note(key, note) => Desk::of(world, cluster.port.here).deliver(key, from, note),
            Packet::Notice(finish, notice) => driver::heed(world, from, finish, notice),
            Packet::Control(Control::Counters(counters)) => cluster.census.enter(from, counters),
            Packet::Letter(_) | Packet::Control(_) => unreachable!("the wire passes on no other"),
        }
    }

    #[inline]
    fn is_dead(self, rank: Place) -> bool {
        self.world.is_dead(rank)
    }

    fn mark_dead(self, rank: Place) {
        self.world.mark_dead(rank);
    }

    fn write_off(self, rank: Place) {
        self.cluster.census.strike(rank);
        self.cluster.calls.strike(rank);
        driver::write_off(self.world, rank);
        self.world.deaths.announce();
    }

    fn recover(self, rank: Place) {
        driver::recover(self.world, rank);
    }

    fn warn(self, message: fmt::Arguments<'_>) {
        unwind::warn(message);
    }
}

/// Takes a step, and ends the process if that says so.
#[inline]
pub(super) fn or_exit<'s, 'a, R>(
    session: &mut Session<'s, Rank<'a>>,
    step: impl FnOnce(&mut Session<'s, Rank<'a>>) -> Flow<R>,
) -> R {
    let guard = AbortOnUnwind;
    let value = step(session).unwrap_or_else(|how| exit(session, &how));
    guard.disarm();
    value
}

/// Holding the wire keeps every other thread out of MPI meanwhile.
#[cold]
fn exit(session: &mut Session<'_, Rank<'_>>, how: &Exit) -> ! {
    if let Some(error) = &how.error {
        unwind::last_words(format_args!("error: {error}"));
    }
    if how.drains {
        drain(session);
    }
    exit_now(1)
}

/// Waits a little for all that is meant for this rank's partners to leave.
pub(super) fn drain(session: &mut Session<'_, Rank<'_>>) {
    let start = Instant::now();
    while !session.drain(start.elapsed()) {
        thread::yield_now();
    }
}
