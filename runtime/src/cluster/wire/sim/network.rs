//! MPI between the ranks of a job, with the habits that `docs/mpi.md` lists.
//!
//! A rank makes progress only inside its own calls. Whatever is on its way keeps a buffer of its
//! sender's until the other rank takes it. A message above the eager limit leaves its bytes behind,
//! and they follow only when its sender hears that a receive has matched it.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use fastrand::Rng;

use crate::cluster::fuzz::Sights;
use crate::cluster::wire::{Broken, Mode, Window};

#[derive(Clone, Copy, Debug)]
pub(crate) struct Conditions {
    pub(crate) window: Window,
    /// The longest that anything is on its way.
    pub(crate) latency: Duration,
    pub(crate) eager_limit: usize,
    /// Whether a send to a rank that has crashed is an error, as it is not in Open MPI 4.
    pub(crate) reports_crashes: bool,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Tag {
    Frame,
    Piece,
}

/// Names a send or a receive.
pub(super) type Id = u64;

struct Message {
    from: usize,
    tag: Tag,
    mode: Mode,
    send: Id,
    bytes: Vec<u8>,
}

enum Event {
    Message(Message),
    /// To a sender: an eager message has been matched.
    Receipt(Id),
    /// To a sender: this receive waits for the bytes.
    Pull(Id, Message),
    Bytes(Id, Message),
}

/// One rank's part of MPI.
#[derive(Default)]
struct End {
    /// By time of arrival, each with its sender.
    coming: BTreeMap<(Duration, Id), (usize, Event)>,
    unmatched: VecDeque<Message>,
    /// The receives that have matched nothing, each with its source, if it names one.
    posted: Vec<(Id, Tag, Option<usize>)>,
    has_crashed: bool,
}

/// The way from one rank to another.
#[derive(Clone, Default)]
struct Route {
    buffers: usize,
    /// When the last message arrives, which no other may overtake.
    last: Duration,
}

pub(crate) struct Network {
    pub(super) now: Duration,
    pub(super) sights: Sights,
    /// When a rank will have something new to see.
    pub(super) alarms: Vec<(Duration, usize)>,
    conditions: Conditions,
    rng: Rng,
    ends: Vec<End>,
    routes: Vec<Vec<Route>>,
    /// The sends that are not done, each with its target.
    sending: BTreeMap<Id, usize>,
    /// The receives that are done, each with its source and bytes.
    received: BTreeMap<Id, (usize, Vec<u8>)>,
    ids: Id,
}

impl Network {
    pub(crate) fn new(ranks: usize, conditions: Conditions, rng: Rng) -> Self {
        Self {
            now: Duration::ZERO,
            sights: Sights::new(),
            alarms: Vec::new(),
            conditions,
            rng,
            ends: (0..ranks).map(|_| End::default()).collect(),
            routes: vec![vec![Route::default(); ranks]; ranks],
            sending: BTreeMap::new(),
            received: BTreeMap::new(),
            ids: 0,
        }
    }

    pub(super) fn send(
        &mut self,
        [from, to]: [usize; 2],
        tag: Tag,
        mode: Mode,
        bytes: Vec<u8>,
    ) -> Result<Id, Broken> {
        self.check(to)?;
        let send = self.id();
        if matches!(mode, Mode::Synchronous) || bytes.len() > self.conditions.eager_limit {
            self.sending.insert(send, to);
        }
        let message = Message {
            from,
            tag,
            mode,
            send,
            bytes,
        };
        self.transmit(from, to, Event::Message(message));
        Ok(send)
    }

    pub(super) fn receive(&mut self, rank: usize, tag: Tag, source: Option<usize>) -> Id {
        let (receive, end) = (self.id(), &mut self.ends[rank]);
        let index = end.unmatched.iter().position(|it| it.fits(tag, source));
        match index.and_then(|index| end.unmatched.remove(index)) {
            Some(message) => self.pair(rank, receive, message),
            None => end.posted.push((receive, tag, source)),
        }
        receive
    }

    pub(super) fn is_sent(&mut self, rank: usize, send: Id) -> Result<bool, Broken> {
        self.progress(rank);
        match self.sending.get(&send) {
            Some(&to) => self.check(to).map(|()| false),
            None => Ok(true),
        }
    }

    pub(super) fn take_received(&mut self, rank: usize, receive: Id) -> Option<(usize, Vec<u8>)> {
        self.progress(rank);
        self.received.remove(&receive)
    }

    pub(super) fn has_unmatched_frame(&mut self, rank: usize) -> bool {
        self.progress(rank);
        (self.ends[rank].unmatched.iter()).any(|message| message.tag == Tag::Frame)
    }

    /// Returns `false` if the receive has matched a message.
    pub(super) fn cancel(&mut self, rank: usize, receive: Id) -> bool {
        let posted = &mut self.ends[rank].posted;
        posted.extract_if(.., |&mut (id, ..)| id == receive).count() > 0
    }

    pub(super) fn next_arrival(&self, rank: usize) -> Option<Duration> {
        Some(self.ends[rank].coming.first_key_value()?.0.0)
    }

    /// Loses the end of what a rank has on its way.
    pub(super) fn crash(&mut self, rank: usize) {
        self.ends[rank].has_crashed = true;
        let cut = self.now + self.delay();
        for end in &mut self.ends {
            (end.coming).retain(|&(time, _), &mut (from, _)| from != rank || time < cut);
        }
    }

    pub(super) fn delay(&mut self) -> Duration {
        self.conditions.latency.mul_f64(self.rng.f64())
    }

    fn id(&mut self) -> Id {
        self.ids += 1;
        self.ids
    }

    fn check(&mut self, to: usize) -> Result<(), Broken> {
        if self.conditions.reports_crashes && self.ends[to].has_crashed {
            self.sights.insert("a send fails");
            return Err(Broken(75));
        }
        Ok(())
    }

    fn transmit(&mut self, from: usize, to: usize, event: Event) {
        let (mut time, id) = (self.now + self.delay(), self.id());
        let (route, share) = (&mut self.routes[from][to], self.conditions.window.buffers());
        route.buffers += 1;
        assert!(
            route.buffers <= share,
            "rank {to} keeps more than {share} of rank {from}'s buffers"
        );
        if route.buffers > share / 2 {
            self.sights.insert("a peer keeps most of its buffers");
        }
        if let Event::Message(_) = event {
            time = time.max(route.last);
            route.last = time;
        }
        self.ends[to].coming.insert((time, id), (from, event));
        self.alarms.push((time, to));
    }

    /// Takes in all that has arrived at a rank.
    fn progress(&mut self, rank: usize) {
        while let Some(first) = self.ends[rank].coming.first_entry()
            && first.key().0 <= self.now
        {
            let (from, event) = first.remove();
            if !matches!(event, Event::Message(_)) {
                self.routes[from][rank].buffers -= 1;
            }
            match event {
                Event::Message(message) => self.admit(rank, message),
                Event::Receipt(send) => _ = self.sending.remove(&send),
                Event::Pull(receive, message) => {
                    self.transmit(rank, from, Event::Bytes(receive, message))
                }
                Event::Bytes(receive, message) => {
                    self.sending.remove(&message.send);
                    self.alarms.push((self.now, from));
                    self.received.insert(receive, (from, message.bytes));
                }
            }
        }
    }

    fn admit(&mut self, rank: usize, message: Message) {
        let end = &mut self.ends[rank];
        match (end.posted.iter()).position(|&(_, tag, source)| message.fits(tag, source)) {
            Some(index) => {
                let (receive, ..) = end.posted.remove(index);
                self.pair(rank, receive, message);
            }
            None => end.unmatched.push_back(message),
        }
    }

    fn pair(&mut self, rank: usize, receive: Id, message: Message) {
        let from = message.from;
        self.routes[from][rank].buffers -= 1;
        if message.bytes.len() > self.conditions.eager_limit {
            return self.transmit(rank, from, Event::Pull(receive, message));
        }
        if let Mode::Synchronous = message.mode {
            self.transmit(rank, from, Event::Receipt(message.send));
        }
        self.received.insert(receive, (from, message.bytes));
    }
}

impl Message {
    fn fits(&self, tag: Tag, source: Option<usize>) -> bool {
        self.tag == tag && source.is_none_or(|source| source == self.from)
    }
}
