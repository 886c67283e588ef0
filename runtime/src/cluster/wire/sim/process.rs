//! The runtime of a simulated rank, which checks all that its wire hands it.

use std::cell::{Cell, RefCell};
use std::collections::{BTreeMap, VecDeque};
use std::fmt;
use std::rc::Rc;
use std::time::Duration;

use finish_protocols::Protocol;

use super::link::SimLink;
use super::network::Network;
use super::sample::forge;
use crate::base::error::{Failure, FailureKind};
use crate::base::place::Place;
use crate::cluster::desk::Note;
use crate::cluster::wire::{Counters, Host, Packet, Port};
use crate::places::transport::Letter;

/// What the ranks have done, as nobody in a real job could see it. A pair is a sender and a receiver.
#[derive(Default, PartialEq)]
pub(crate) struct Books {
    /// The packets that have been posted and have not come, encoded, each with the time of its posting.
    pub(crate) owed: BTreeMap<[usize; 2], VecDeque<(Duration, Vec<u8>)>>,
    /// The longest that a packet has taken.
    pub(crate) delays: BTreeMap<[usize; 2], Duration>,
    /// When the second rank marked the first as dead.
    pub(crate) marks: BTreeMap<[usize; 2], Duration>,
    pub(crate) warnings: Vec<String>,
}

pub(super) struct Process {
    pub(super) port: Port<SimLink>,
    pub(super) protocol: Protocol,
    pub(super) network: Rc<RefCell<Network>>,
    pub(super) books: Rc<RefCell<Books>>,
    /// Whether the program is over, so that the store has nothing to say.
    pub(super) is_done: Cell<bool>,
}

impl Process {
    fn pair_from(&self, rank: Place) -> [usize; 2] {
        [rank.index(), self.port.here.index()]
    }

    fn now(&self) -> Duration {
        self.network.borrow().now
    }

    pub(super) fn post(&self, to: Place, packet: Packet, may_wait: bool) {
        let entry = (self.now(), postcard::to_stdvec(&packet).unwrap());
        let pair = [self.port.here.index(), to.index()];
        (self.books.borrow_mut().owed.entry(pair).or_default()).push_back(entry);
        match may_wait {
            true => self.port.hold(to, packet),
            false => self.port.post(to, packet),
        }
    }
}

impl Host for &Process {
    type Link = SimLink;

    fn protocol(self) -> Protocol {
        self.protocol
    }

    /// Below the size of a huge part, whose block then has to grow.
    fn size_limit(self) -> usize {
        1 << 20
    }

    fn counters(self) -> Counters {
        Counters::default()
    }

    fn take_letters(self, letters: impl Iterator<Item = Letter>) {
        letters.for_each(|it| self.take_packet(it.from, Packet::Letter(it.message)));
    }

    fn take_packet(self, from: Place, packet: Packet) {
        let pair = self.pair_from(from);
        assert!(!self.is_dead(from), "{pair:?}: a packet from the dead");
        if let Packet::Note(_, Note::Farewell(failure)) = &packet
            && failure.kind() == FailureKind::DeadPlace
        {
            assert!(
                self.is_dead(failure.place()),
                "{pair:?}: the recovery came before the news"
            );
        }
        let mut books = self.books.borrow_mut();
        let next = books.owed.entry(pair).or_default().pop_front();
        let (posted, bytes) = next.unwrap_or_else(|| panic!("{pair:?}: a packet too many"));
        assert!(
            bytes == postcard::to_stdvec(&packet).unwrap(),
            "{pair:?}: not the next packet"
        );
        let delay = books.delays.entry(pair).or_default();
        *delay = (self.now() - posted).max(*delay);
    }

    fn is_dead(self, rank: Place) -> bool {
        assert!(rank.index() < self.port.ranks, "there is no {rank}");
        self.books
            .borrow()
            .marks
            .contains_key(&self.pair_from(rank))
    }

    fn mark_dead(self, rank: Place) {
        assert!(rank.index() < self.port.ranks, "there is no {rank}");
        let marks = &mut self.books.borrow_mut().marks;
        marks.entry(self.pair_from(rank)).or_insert(self.now());
    }

    fn write_off(self, rank: Place) {
        assert!(
            self.is_dead(rank),
            "{rank} is written off before it is marked"
        );
    }

    /// Writes to every survivor, as the store may.
    fn recover(self, dead: Place) {
        let others = (1..self.port.ranks).map(Place::new);
        for rank in others.filter(|&rank| !self.is_dead(rank) && !self.is_done.get()) {
            let note = Note::Farewell(Box::new(Failure::dead_place(dead)));
            self.post(rank, Packet::Note(forge(&(dead, 0_u64)), note), false);
        }
    }

    fn warn(self, message: fmt::Arguments<'_>) {
        self.books.borrow_mut().warnings.push(message.to_string());
    }
}
