//! What the thread that holds the wire does with it: polling, and acting on what comes.

use std::collections::VecDeque;
use std::iter;
use std::mem;
use std::sync::atomic::Ordering::Relaxed;

use super::fault::Fault;
use super::host::Host;
use super::intake::Intake;
use super::link::{Broken, Link};
use super::packet::{Control, Packet};
use super::stream::Reader;
use super::{Flow, LEADER, Look, Port, Window};
use crate::base::place::Place;
use crate::places::transport::Letter;

/// One of so many polls by workers is thorough, which is every few microseconds.
const THOROUGH_EVERY: usize = 64;

/// The link, and what this rank knows of the others.
pub(super) struct Wire<L: Link> {
    pub(super) link: L,
    intake: Intake<L>,
    pub(super) peers: Vec<Peer<L>>,
    /// The ranks whose readers may be behind, in the order of their turns.
    behind: VecDeque<Place>,
    /// Whether this rank has said goodbye.
    pub(super) is_leaving: bool,
    /// How many tasks have come since `take_tasks`.
    tasks: usize,
}

pub(super) struct Peer<L: Link> {
    pub(super) reader: Reader<L>,
    /// How many heartbeats have been due since its last frame or piece.
    pub(super) silence: u32,
    /// Whether it has said goodbye.
    pub(super) has_left: bool,
    /// Whether it is in the queue of those that are behind.
    is_queued: bool,
}

impl<L: Link> Wire<L> {
    pub(super) fn new(link: L, ranks: usize) -> Self {
        let peer = |_| Peer {
            reader: Reader::default(),
            silence: 0,
            has_left: false,
            is_queued: false,
        };
        Self {
            link,
            intake: Intake::new(),
            peers: (0..ranks).map(peer).collect(),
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
    pub(super) fn close(mut self, port: &Port<L>) {
        port.with_outbox(|outbox| outbox.close_all(&mut self.link));
        while let Some(rank) = self.behind.pop_front() {
            self.discard(rank);
        }
        self.intake.close(&mut self.link);
    }
}

pub(crate) struct Session<'a, H: Host> {
    pub(super) port: &'a Port<H::Link>,
    pub(super) host: H,
    pub(super) wire: &'a mut Wire<H::Link>,
}

impl<H: Host> Session<'_, H> {
    /// A worker's poll.
    pub(crate) fn poll(&mut self) -> Flow<bool> {
        self.look(match self.port.polls() % THOROUGH_EVERY {
            0 => Look::Thorough,
            _ => Look::Quick,
        })
    }

    /// Sends what waits, and takes in a frame and a piece. Returns whether anything came or went.
    pub(crate) fn look(&mut self, look: Look) -> Flow<bool> {
        let polls = &self.port.polls;
        polls.store(polls.load(Relaxed).wrapping_add(1), Relaxed);
        let sent = self.send(look)?;
        let received = self.receive(look)? | self.catch_up(look)?;
        if received {
            // The answers, which could not leave while this thread held the wire.
            self.flush()?;
        }
        Ok(sent || received)
    }

    /// Whether a large part is on its way to or from this rank.
    pub(crate) fn has_transfers(&self) -> bool {
        !self.wire.behind.is_empty() || self.port.with_outbox(|outbox| outbox.has_transfers())
    }

    /// How many tasks have come since the last call.
    pub(crate) fn take_tasks(&mut self) -> usize {
        mem::take(&mut self.wire.tasks)
    }

    pub(crate) fn flush(&mut self) -> Flow {
        self.send(Look::Quick).map(drop)
    }

    fn send(&mut self, look: Look) -> Flow<bool> {
        if !self.port.has_outgoing.load(Relaxed) {
            return Ok(false);
        }
        let link = &mut self.wire.link;
        let (sent, broken) =
            (self.port).with_outbox(|outbox| (outbox.flush(link, look), outbox.take_broken()));
        for (rank, Broken(code)) in broken {
            self.lose(rank, &format!("cannot be sent to (MPI error {code})"))?;
        }
        Ok(sent)
    }

    fn receive(&mut self, look: Look) -> Flow<bool> {
        let (from, frame) = match self.wire.intake.receive(&mut self.wire.link, look) {
            Ok(Some(arrival)) => arrival,
            Ok(None) => return Ok(false),
            Err(Broken(code)) => {
                return self.quit(&format!("it cannot receive (MPI error {code})"));
            }
        };
        if self.host.is_dead(from) {
            return Ok(true);
        }
        if frame.is_empty() && from == LEADER {
            return self.quit("it has been declared dead");
        }
        match self.wire.peers[from.index()].reader.add_frame(frame) {
            Ok(()) => self.hear(from)?,
            Err(fault) => self.refuse(from, fault)?,
        }
        Ok(true)
    }

    /// Takes in the frames that have come, but no more than can be in flight, as more may keep coming.
    pub(super) fn receive_backlog(&mut self) -> Flow {
        let mut left = self.port.ranks * Window::WIDEST.buffers();
        while left > 0 && self.receive(Look::Thorough)? {
            left -= 1;
        }
        Ok(())
    }

    /// Takes one step for a rank whose reader is behind. A quick look tries only the next in turn.
    fn catch_up(&mut self, look: Look) -> Flow<bool> {
        let turns = match look {
            Look::Quick => self.wire.behind.len().min(1),
            Look::Thorough => self.wire.behind.len(),
        };
        for _ in 0..turns {
            let from = self
                .wire
                .behind
                .pop_front()
                .expect("there was one for each turn");
            let peer = &mut self.wire.peers[from.index()];
            peer.is_queued = false;
            let step = match &mut peer.reader.arrival {
                Some(arrival) => arrival.fetch(&mut self.wire.link, from, self.host.size_limit()),
                None => Ok(peer.reader.catch_up()),
            };
            match step {
                Ok(true) => return self.hear(from).map(|()| true),
                Ok(false) => self.queue_if_behind(from),
                Err(fault) => self.refuse(from, fault)?,
            }
        }
        Ok(false)
    }

    fn queue_if_behind(&mut self, rank: Place) {
        let peer = &mut self.wire.peers[rank.index()];
        if peer.reader.is_behind() && !mem::replace(&mut peer.is_queued, true) {
            self.wire.behind.push_back(rank);
        }
    }

    /// Acts on the packets of a rank that has just been heard from.
    fn hear(&mut self, from: Place) -> Flow {
        self.wire.peers[from.index()].silence = 0;
        while let Some(next) = self.read_letters(from) {
            match next {
                Ok(Packet::Control(control)) => self.obey(from, control)?,
                Ok(notice) => self.host.take_packet(from, notice),
                Err(fault) => self.refuse(from, fault)?,
            }
        }
        self.wire.peers[from.index()].reader.shrink();
        self.queue_if_behind(from);
        Ok(())
    }

    /// Feeds the host a rank's letters in one step, up to the next notice, control packet or error.
    fn read_letters(&mut self, from: Place) -> Option<Result<Packet, Fault>> {
        let (reader, mut other) = (&mut self.wire.peers[from.index()].reader, None);
        let host = self.host;
        let letters = iter::from_fn(|| {
            loop {
                if let Some(message) = reader.read_brief() {
                    return Some(Letter { from, message });
                }
                other = Some(match reader.read()? {
                    Ok(Packet::Letter(message)) => return Some(Letter { from, message }),
                    Ok(packet @ (Packet::Answer(..) | Packet::Note(..))) => {
                        host.take_packet(from, packet);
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
        host.take_letters(letters);
        other
    }

    #[cold]
    fn refuse(&mut self, from: Place, fault: Fault) -> Flow {
        self.lose(from, &fault.to_string())
    }

    /// Whether a rank may say that to this one.
    fn may_say(&self, from: Place, control: Control) -> bool {
        let (is_from_leader, is_to_leader) = (from == LEADER, self.port.here == LEADER);
        let is_allowed = match control {
            Control::Heartbeat => true,
            Control::Dead(place) => {
                place != self.port.here && (1..self.port.ranks).contains(&place.index())
            }
            Control::Census | Control::Abort => is_from_leader,
            Control::Counters(_) => is_to_leader,
            Control::Goodbye => is_from_leader || self.wire.is_leaving,
        };
        is_allowed && is_from_leader != is_to_leader
    }

    fn obey(&mut self, from: Place, control: Control) -> Flow {
        if !self.may_say(from, control) {
            return self.refuse(from, Fault::BadControl);
        }
        match control {
            Control::Heartbeat => {}
            Control::Dead(place) if from == LEADER => self.fence(place),
            Control::Dead(place) => {
                self.give_up_on(place, &format!("is lost to rank {}", from.index()))?;
            }
            Control::Census => self.tell(from, Control::Counters(self.host.counters())),
            Control::Counters(_) => self.host.take_packet(from, Packet::Control(control)),
            Control::Goodbye => {
                self.wire.peers[from.index()].has_left = true;
                self.say_goodbye();
            }
            Control::Abort => return Err(Box::default()),
        }
        Ok(())
    }

    /// Queues a packet for the next flush, unless this rank has ended its streams.
    pub(super) fn tell(&self, to: Place, control: Control) {
        if !self.wire.is_leaving {
            self.port.post(to, Packet::Control(control));
        }
    }

    /// The live ranks that this one trades control packets with: rank 0, or all the others.
    pub(crate) fn partners(&self) -> impl Iterator<Item = Place> + use<H> {
        let host = self.host;
        let ranks = match self.port.here {
            LEADER => 1..self.port.ranks,
            _ => 0..1,
        };
        ranks
            .map(Place::new)
            .filter(move |&rank| !host.is_dead(rank))
    }

    pub(crate) fn tell_partners(&self, control: Control) {
        self.partners().for_each(|rank| self.tell(rank, control));
    }

    /// Ends this rank's streams. No finish is open, so the streams between other ranks can hold
    /// only notices and notes that nobody needs.
    pub(crate) fn say_goodbye(&mut self) {
        self.tell_partners(Control::Goodbye);
        self.wire.is_leaving = true;
    }

    /// Whether a partner has yet to say goodbye, or is rank 0 and has yet to be sent the answer.
    pub(super) fn awaits(&self, rank: Place) -> bool {
        !self.wire.peers[rank.index()].has_left
            || (rank == LEADER && !self.port.with_outbox(|outbox| outbox.is_clear(rank)))
    }

    /// Whether this rank and all its partners have said goodbye.
    pub(crate) fn is_over(&self) -> bool {
        self.wire.is_leaving && !self.partners().any(|rank| self.awaits(rank))
    }
}
