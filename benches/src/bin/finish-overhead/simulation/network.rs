//! Virtual time, and the frames that travel in it.
//!
//! Messages for one place share frames by the rules of the MPI transport. Between two polls, a task's
//! first message for a place leaves at once, and the rest when they fill a frame, or at the poll. The
//! answers to a frame leave together. A message that nobody waits for leaves with the next that is.

use std::cmp::{Ordering, Reverse};
use std::collections::{BTreeMap, BTreeSet, BinaryHeap};
use std::mem;

use postcard::ser_flavors::Size;

use super::Costs;
use super::script::Work;
use crate::plan::Setting;

pub(super) type Nanos = f64;
pub(super) type Message = finish_protocols::Message<Work, ()>;

// The transport's limits for a frame, and what it adds to postcard's bytes.
const FRAME_BYTES: usize = 4000;
const FRAME_MESSAGES: usize = 128;
const FRAME_HEADER: usize = 4;
const MESSAGE_HEADER: usize = 3;

pub(super) struct Frame {
    pub(super) from: usize,
    pub(super) messages: Vec<Message>,
    bytes: usize,
}

/// A frame arrives at a place, or with none, the place is free again.
pub(super) struct Event {
    pub(super) at: Nanos,
    pub(super) place: usize,
    pub(super) frame: Option<Frame>,
}

/// With its number, which orders the events of one moment.
struct Queued(Event, u64);

impl Ord for Queued {
    fn cmp(&self, other: &Self) -> Ordering {
        (self.0.at.total_cmp(&other.0.at)).then(self.1.cmp(&other.1))
    }
}

impl PartialOrd for Queued {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Queued {
    fn eq(&self, other: &Self) -> bool {
        self.1 == other.1
    }
}

impl Eq for Queued {}

pub(super) struct Counts {
    pub(super) messages: u64,
    /// Those of the frames, so none for what place 0 tells itself.
    pub(super) bytes: u64,
    /// The messages that each place has sent or been sent.
    pub(super) by_place: Vec<u64>,
}

impl Counts {
    fn new(places: usize) -> Self {
        Self {
            messages: 0,
            bytes: 0,
            by_place: vec![0; places],
        }
    }
}

/// One place's side of the network.
#[derive(Default)]
struct Station {
    /// When it has done all that it has begun.
    clock: Nanos,
    /// The frames that are being filled, by their place.
    open: BTreeMap<usize, Frame>,
    /// The places that it has sent something since its last poll, and that wait for it.
    due: BTreeSet<usize>,
}

pub(super) struct Network {
    costs: Costs,
    latency: Nanos,
    stations: Vec<Station>,
    events: BinaryHeap<Reverse<Queued>>,
    queued: u64,
    pub(super) counts: Counts,
}

impl Network {
    pub(super) fn new(costs: Costs, setting: Setting) -> Self {
        Self {
            costs,
            latency: setting.latency.as_nanos() as Nanos,
            stations: Vec::from_iter((0..setting.places).map(|_| Station::default())),
            events: BinaryHeap::new(),
            queued: 0,
            counts: Counts::new(setting.places),
        }
    }

    pub(super) fn next_event(&mut self) -> Option<Event> {
        self.events.pop().map(|Reverse(Queued(event, _))| event)
    }

    pub(super) fn wake(&mut self, place: usize, at: Nanos) {
        self.schedule(at, place, None);
    }

    fn schedule(&mut self, at: Nanos, place: usize, frame: Option<Frame>) {
        self.queued += 1;
        let event = Event { at, place, frame };
        self.events.push(Reverse(Queued(event, self.queued)));
    }

    /// For what a place does at `now`, or as soon after as it is free.
    pub(super) fn port(&mut self, here: usize, now: Nanos) -> Port<'_> {
        let station = &mut self.stations[here];
        let is_free = station.clock <= now;
        station.clock = station.clock.max(now);
        Port {
            network: self,
            here,
            is_free,
            is_polling: false,
        }
    }

    pub(super) fn forget_traffic(&mut self) {
        self.counts = Counts::new(self.stations.len());
    }

    /// Sends the messages that nobody waits for, as the next heartbeat does.
    pub(super) fn send_deferred(&mut self) {
        let now = (self.stations.iter()).fold(0.0, |now, station| station.clock.max(now));
        for here in 0..self.stations.len() {
            let places = Vec::from_iter(self.stations[here].open.keys().copied());
            let mut port = self.port(here, now);
            places.into_iter().for_each(|to| port.dispatch(to));
        }
    }
}

/// What a place that is at work sees of the network. All that it does here moves its clock on.
pub(super) struct Port<'n> {
    network: &'n mut Network,
    here: usize,
    /// Whether the place had nothing to do at the time of the event.
    pub(super) is_free: bool,
    is_polling: bool,
}

impl Port<'_> {
    fn station(&mut self) -> &mut Station {
        &mut self.network.stations[self.here]
    }

    pub(super) fn places(&self) -> usize {
        self.network.stations.len()
    }

    pub(super) fn now(&self) -> Nanos {
        self.network.stations[self.here].clock
    }

    pub(super) fn spend(&mut self, cost: impl FnOnce(&Costs) -> Nanos) {
        self.station().clock += cost(&self.network.costs);
    }

    /// Counts a message, and gives it back if it is for this place.
    pub(super) fn send(&mut self, to: usize, message: Message) -> Option<Message> {
        self.spend(|costs| costs.send);
        let (from, counts) = (self.here, &mut self.network.counts);
        counts.messages += 1;
        counts.by_place[from] += 1;
        if to == from {
            return Some(message);
        }
        counts.by_place[to] += 1;

        let size = postcard::serialize_with_flavor(&message, Size::default());
        let is_awaited = !message.can_wait();
        let frame = self.station().open.entry(to).or_insert_with(|| Frame {
            from,
            messages: Vec::with_capacity(1),
            bytes: FRAME_HEADER,
        });
        frame.bytes += MESSAGE_HEADER + size.expect("a message can be encoded");
        frame.messages.push(message);
        let is_full = frame.bytes >= FRAME_BYTES || frame.messages.len() == FRAME_MESSAGES;
        let is_first = is_awaited && self.station().due.insert(to);
        if is_full || (is_first && !self.is_polling) {
            self.dispatch(to);
        }
        None
    }

    fn dispatch(&mut self, to: usize) {
        if let Some(frame) = self.station().open.remove(&to) {
            self.carry(&frame);
            self.network.counts.bytes += frame.bytes as u64;
            let arrival = self.now() + self.network.latency;
            self.network.schedule(arrival, to, Some(frame));
        }
    }

    /// Pays for one end of a frame's journey. A message that is too long for one frame takes several.
    fn carry(&mut self, frame: &Frame) {
        let frames = frame.bytes.div_ceil(FRAME_BYTES) as f64;
        self.spend(|costs| frames * costs.frame + frame.bytes as f64 * costs.byte);
    }

    /// Starts a poll, which takes this frame in.
    pub(super) fn receive(&mut self, frame: &Frame) {
        self.is_polling = true;
        self.carry(frame);
    }

    /// Sends what is due, and has the place look for more to do after that.
    pub(super) fn end_turn(&mut self) {
        for to in mem::take(&mut self.station().due) {
            self.dispatch(to);
        }
        self.network.wake(self.here, self.now());
    }
}
