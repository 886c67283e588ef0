//! What the thread that holds the wire does with it: polling, and acting on what comes.

use std::collections::VecDeque;
use std::iter;
use std::mem;
use std::sync::atomic::Ordering::Relaxed;

use super::census::Counters;
use super::intake::Intake;
use super::link::{Broken, Link};
use super::packet::{Control, Packet};
use super::stream::Reader;
use super::{Cluster, LEADER, Look};
use crate::base::place::Place;
use crate::base::unwind::AbortOnUnwind;
use crate::cluster::desk::Desk;
use crate::places::transport::Letter;
use crate::places::{World, driver};

/// One of so many polls by workers is thorough, which is every few microseconds.
const THOROUGH_EVERY: usize = 64;

/// MPI, and what this rank knows of the others.
pub(super) struct Wire {
    pub(super) link: Link,
    intake: Intake,
    pub(super) peers: Vec<Peer>,
    /// The ranks whose readers may be behind, in the order of their turns.
    behind: VecDeque<Place>,
    /// Whether this rank has said goodbye.
    pub(super) is_leaving: bool,
    /// How many tasks have come since the progress thread last cleared this.
    pub(super) tasks: usize,
}

#[derive(Default)]
pub(super) struct Peer {
    pub(super) reader: Reader,
    /// How many heartbeats have been due since its last frame or piece.
    pub(super) silence: u32,
    /// Whether it has said goodbye.
    pub(super) has_left: bool,
    /// Whether it is in the queue of those that are behind.
    is_queued: bool,
}

impl Wire {
    pub(super) fn new(link: Link, ranks: usize) -> Self {
        Self {
            link,
            intake: Intake::default(),
            peers: (0..ranks).map(|_| Peer::default()).collect(),
            behind: VecDeque::new(),
            is_leaving: false,
            tasks: 0,
        }
    }

    /// Drops what has come from a rank and not been acted on.
    pub(super) fn discard(&mut self, rank: Place) {
        if let Some(arrival) = mem::take(&mut self.peers[rank.index()].reader).arrival {
            arrival.abandon(&mut self.link);
        }
    }

    /// Ends every request, without waiting for any.
    pub(super) fn close(mut self, cluster: &Cluster) {
        cluster.with_outbox(|outbox| outbox.close_all(&mut self.link));
        while let Some(rank) = self.behind.pop_front() {
            self.discard(rank);
        }
        self.intake.close(&mut self.link);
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

    /// A worker's poll.
    pub(super) fn poll(&mut self) -> bool {
        let polls = self.cluster.polls.load(Relaxed);
        self.look(match polls % THOROUGH_EVERY {
            0 => Look::Thorough,
            _ => Look::Quick,
        })
    }

    /// Sends what waits, and takes in a frame and a piece. Returns whether anything came or went.
    pub(super) fn look(&mut self, look: Look) -> bool {
        let guard = AbortOnUnwind;
        let polls = &self.cluster.polls;
        polls.store(polls.load(Relaxed).wrapping_add(1), Relaxed);
        let sent = self.send(look);
        let received = self.receive(look) | self.catch_up(look);
        if received {
            // The answers, which could not leave while this thread held the wire.
            self.flush();
        }
        guard.disarm();
        sent || received
    }

    /// Whether a large part is on its way to or from this rank.
    pub(super) fn has_transfers(&self) -> bool {
        !self.wire.behind.is_empty() || self.cluster.with_outbox(|outbox| outbox.has_transfers())
    }

    pub(super) fn flush(&mut self) -> bool {
        self.send(Look::Quick)
    }

    fn send(&mut self, look: Look) -> bool {
        if !self.cluster.has_outgoing.load(Relaxed) {
            return false;
        }
        let link = &mut self.wire.link;
        let (sent, broken) =
            (self.cluster).with_outbox(|outbox| (outbox.flush(link, look), outbox.take_broken()));
        for (rank, Broken(code)) in broken {
            self.lose(rank, &format!("cannot be sent to (MPI error {code})"));
        }
        sent
    }

    fn receive(&mut self, look: Look) -> bool {
        let (from, frame) = match self.wire.intake.receive(&mut self.wire.link, look) {
            Ok(Some(arrival)) => arrival,
            Ok(None) => return false,
            Err(Broken(code)) => self.quit(&format!("it cannot receive (MPI error {code})")),
        };
        if self.world.is_dead(from) {
            return true;
        }
        if !self.wire.peers[from.index()].reader.add_frame(frame) {
            self.quit("it has been declared dead");
        }
        self.hear(from);
        true
    }

    /// Takes one step for a rank whose reader is behind. A quick look tries only the next in turn.
    fn catch_up(&mut self, look: Look) -> bool {
        let turns = match look {
            Look::Quick => self.wire.behind.len().min(1),
            Look::Thorough => self.wire.behind.len(),
        };
        (0..turns).any(|_| {
            let from = self
                .wire
                .behind
                .pop_front()
                .expect("there was one for each turn");
            let peer = &mut self.wire.peers[from.index()];
            peer.is_queued = false;
            let step = match &mut peer.reader.arrival {
                Some(arrival) => arrival.fetch(&mut self.wire.link, from),
                None => Ok(peer.reader.catch_up()),
            };
            match step {
                Ok(true) => self.hear(from),
                Ok(false) => self.queue_if_behind(from),
                Err(Broken(code)) => {
                    self.lose(from, &format!("cannot be received from (MPI error {code})"));
                }
            }
            matches!(step, Ok(true))
        })
    }

    fn queue_if_behind(&mut self, rank: Place) {
        let peer = &mut self.wire.peers[rank.index()];
        if peer.reader.is_behind() && !mem::replace(&mut peer.is_queued, true) {
            self.wire.behind.push_back(rank);
        }
    }

    /// Acts on the packets of a rank that has just been heard from.
    fn hear(&mut self, from: Place) {
        self.wire.peers[from.index()].silence = 0;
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
        self.wire.peers[from.index()].reader.shrink();
        self.queue_if_behind(from);
    }

    /// Feeds the driver a rank's letters in one step, up to the next notice, control packet or error.
    fn read_letters(&mut self, from: Place) -> Option<postcard::Result<Packet>> {
        let (reader, mut other) = (&mut self.wire.peers[from.index()].reader, None);
        let (cluster, world) = (self.cluster, self.world);
        let letters = iter::from_fn(|| {
            loop {
                if let Some(message) = reader.read_brief() {
                    return Some(Letter { from, message });
                }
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
            self.cluster.post(to, Packet::Control(control));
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

    /// Ends this rank's streams. No finish is open, so the streams between other ranks can hold
    /// only notices and notes that nobody needs.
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
