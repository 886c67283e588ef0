//! What the thread that holds the wire does with it: polling, and acting on what comes.

use std::iter;
use std::sync::atomic::Ordering::Relaxed;

use super::census::Counters;
use super::link::{Broken, Link};
use super::stream::{Control, Packet, Reader};
use super::{Cluster, LEADER};
use crate::base::place::Place;
use crate::base::unwind::AbortOnUnwind;
use crate::cluster::desk::Desk;
use crate::places::transport::Letter;
use crate::places::{World, driver};

/// MPI, and what this rank knows of the others.
pub(super) struct Wire {
    pub(super) link: Link,
    pub(super) peers: Vec<Peer>,
    /// Whether this rank has said goodbye.
    pub(super) is_leaving: bool,
    /// How many tasks have come since the progress thread last cleared this.
    pub(super) tasks: usize,
}

#[derive(Default)]
pub(super) struct Peer {
    pub(super) reader: Reader,
    /// How many heartbeats have been due since its last frame.
    pub(super) silence: u32,
    /// Whether it has said goodbye.
    pub(super) has_left: bool,
}

impl Wire {
    pub(super) fn new(link: Link, ranks: usize) -> Self {
        Self {
            link,
            peers: (0..ranks).map(|_| Peer::default()).collect(),
            is_leaving: false,
            tasks: 0,
        }
    }
}

pub(super) struct Session<'a> {
    pub(super) cluster: &'a Cluster,
    pub(super) world: &'a World,
    pub(super) wire: &'a mut Wire,
}

impl<'a> Session<'a> {
    pub(super) fn new(cluster: &'a Cluster, world: &'a World, wire: &'a mut Wire) -> Self {
        Self {
            cluster,
            world,
            wire,
        }
    }

    /// Sends what waits, and acts on one frame. Returns whether any frame came or went.
    pub(super) fn poll(&mut self) -> bool {
        let guard = AbortOnUnwind;
        let polls = &self.cluster.polls;
        polls.store(polls.load(Relaxed).wrapping_add(1), Relaxed);
        let sent = self.flush();
        let received = self.receive();
        if received {
            // The answers, which could not leave while this thread held the wire.
            self.flush();
        }
        guard.disarm();
        sent || received
    }

    pub(super) fn flush(&mut self) -> bool {
        if !self.cluster.has_outgoing.load(Relaxed) {
            return false;
        }
        let (sent, broken) = (self.cluster)
            .with_outbox(|outbox| (outbox.flush(&mut self.wire.link), outbox.take_broken()));
        for (rank, Broken(code)) in broken {
            self.lose(rank, &format!("cannot be sent to (MPI error {code})"));
        }
        sent
    }

    fn receive(&mut self) -> bool {
        let (from, frame) = match self.wire.link.receive() {
            Ok(Some(arrival)) => arrival,
            Ok(None) => return false,
            Err(Broken(code)) => self.quit(&format!("it cannot receive (MPI error {code})")),
        };
        if self.world.is_dead(from) {
            return true;
        }
        if frame.is_empty() {
            self.quit("it has been declared dead");
        }
        let peer = &mut self.wire.peers[from.index()];
        peer.silence = 0;
        peer.reader.add_frame(frame);
        while let Some(next) = self.read_letters(from) {
            match next {
                Ok(Packet::Control(control)) => self.obey(from, control),
                Ok(Packet::Notice(finish, notice)) => {
                    driver::heed(self.world, from, finish, notice)
                }
                Ok(_) => unreachable!("`read_letters` acts on the other packets"),
                Err(error) => self.lose(from, &format!("sent what cannot be read ({error})")),
            }
        }
        true
    }

    /// Feeds the driver a rank's letters in one step, up to the next notice, control packet or error.
    fn read_letters(&mut self, from: Place) -> Option<postcard::Result<Packet>> {
        let (reader, mut other) = (&mut self.wire.peers[from.index()].reader, None);
        let (cluster, world) = (self.cluster, self.world);
        let letters = iter::from_fn(|| {
            loop {
                other = Some(match reader.read()? {
                    Ok(Packet::Letter(message)) => return Some(Letter { from, message }),
                    Ok(Packet::Answer(ticket, value)) => {
                        cluster.answer(world, ticket, value);
                        continue;
                    }
                    Ok(Packet::Note(key, note)) => {
                        Desk::of(world, cluster.here).deliver(key, from, note);
                        continue;
                    }
                    other => other,
                });
                return None;
            }
        });
        let letters = letters.inspect(|letter| {
            self.wire.tasks = (self.wire.tasks).wrapping_add(letter.message.carries_task().into());
        });
        driver::receive(world, world.site(cluster.here), letters);
        other
    }

    fn obey(&mut self, from: Place, control: Control) {
        match control {
            Control::Heartbeat => {}
            Control::Dead(place) if from == LEADER => self.fence(place),
            Control::Dead(place) => {
                self.give_up_on(place, &format!("is lost to rank {}", from.index()))
            }
            Control::Census => self.tell(from, Control::Counters(Counters::here(self.world))),
            Control::Counters(counters) => self.cluster.census.enter(from, counters),
            Control::Goodbye => {
                self.wire.peers[from.index()].has_left = true;
                self.say_goodbye();
            }
            Control::Abort => self.exit(),
        }
    }

    /// Queues a packet for the next flush, unless this rank has ended its streams.
    pub(super) fn tell(&self, to: Place, control: Control) {
        if !self.wire.is_leaving {
            self.cluster.post(to, &Packet::Control(control));
        }
    }

    /// The live ranks that this one trades control packets with: rank 0, or all the others.
    pub(super) fn partners(&self) -> impl Iterator<Item = Place> + use<'a> {
        let world = self.world;
        let ranks = match self.cluster.here {
            LEADER => 1..world.config.places,
            _ => 0..1,
        };
        ranks.map(Place::new).filter(|&rank| !world.is_dead(rank))
    }

    pub(super) fn tell_partners(&self, control: Control) {
        self.partners().for_each(|rank| self.tell(rank, control));
    }

    /// Ends this rank's streams. No finish is open, so only those to and from rank 0 are in use.
    pub(super) fn say_goodbye(&mut self) {
        self.tell_partners(Control::Goodbye);
        self.wire.is_leaving = true;
    }

    /// Whether this rank and all its partners have said goodbye.
    pub(super) fn is_over(&self) -> bool {
        let has_left = |rank: Place| self.wire.peers[rank.index()].has_left;
        self.wire.is_leaving && self.partners().all(has_left)
    }
}
