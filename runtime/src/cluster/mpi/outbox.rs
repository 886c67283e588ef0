//! The packets that wait to leave this rank, and when they do.
//!
//! The first packet for a rank after a poll leaves at once. Those behind it leave when they fill a
//! frame, or at the next poll. So a lone message has no delay, and a burst takes few sends.

use std::mem;

use super::link::{Broken, Link};
use super::stream::{Packet, Writer};
use crate::base::place::Place;

pub(super) struct Outbox {
    lanes: Vec<Lane>,
    /// The ranks whose lanes may hold something.
    waiting: Vec<Place>,
    /// The ranks that MPI has failed to send to, until a poll takes them.
    broken: Vec<(Place, Broken)>,
}

/// The frames of a lane that are to leave.
#[derive(Clone, Copy)]
pub(super) enum Due {
    All,
    FullFrames,
}

#[derive(Default)]
struct Lane {
    writer: Writer,
    /// The count of polls when the last packet was added.
    polls: usize,
    is_waiting: bool,
    is_closed: bool,
}

impl Outbox {
    pub(super) fn new(ranks: usize) -> Self {
        Self {
            lanes: (0..ranks).map(|_| Lane::default()).collect(),
            waiting: Vec::new(),
            broken: Vec::new(),
        }
    }

    /// Whether a poll has anything to do here.
    pub(super) fn has_work(&self) -> bool {
        !self.waiting.is_empty() || !self.broken.is_empty()
    }

    /// Adds a packet, and says whether anything should leave before the next poll.
    #[inline]
    pub(super) fn post(&mut self, to: Place, packet: &Packet, polls: usize) -> Option<Due> {
        let filled = self.hold(to, packet);
        if mem::replace(&mut self.lanes[to.index()].polls, polls) != polls {
            return Some(Due::All);
        }
        filled.then_some(Due::FullFrames)
    }

    /// Adds a packet that may wait for the next. Returns whether it filled a frame.
    #[inline]
    pub(super) fn hold(&mut self, to: Place, packet: &Packet) -> bool {
        let lane = &mut self.lanes[to.index()];
        if lane.is_closed {
            return false;
        }
        if !mem::replace(&mut lane.is_waiting, true) {
            self.waiting.push(to);
        }
        lane.writer.write(packet)
    }

    /// Sends all that the windows allow, and returns whether that was anything.
    pub(super) fn flush(&mut self, link: &mut Link) -> bool {
        let (mut waiting, mut sent) = (mem::take(&mut self.waiting), false);
        waiting.retain(|&to| {
            sent |= self.send(link, to, Due::All);
            let lane = &mut self.lanes[to.index()];
            lane.is_waiting = !lane.writer.is_empty();
            lane.is_waiting
        });
        self.waiting = waiting;
        sent
    }

    /// Sends what is due in one lane, as far as its window allows. Returns whether any left.
    pub(super) fn send(&mut self, link: &mut Link, to: Place, due: Due) -> bool {
        let all = matches!(due, Due::All);
        let writer = &mut self.lanes[to.index()].writer;
        let mut sent = false;
        let mut send_frames = || {
            while (writer.has_full_frame() || all && !writer.is_empty()) && link.has_room(to)? {
                let frame = writer.take_frame(|| link.blank());
                link.send(to, frame)?;
                sent = true;
            }
            Ok(())
        };
        if let Err(error) = send_frames() {
            self.close(to);
            self.broken.push((to, error));
        }
        sent
    }

    /// Drops what waits for a rank, and all that is posted for it from now on.
    pub(super) fn close(&mut self, rank: Place) {
        let lane = &mut self.lanes[rank.index()];
        (lane.writer, lane.is_closed) = (Writer::default(), true);
    }

    pub(super) fn is_clear(&self, rank: Place) -> bool {
        self.lanes[rank.index()].writer.is_empty()
    }

    pub(super) fn take_broken(&mut self) -> Vec<(Place, Broken)> {
        mem::take(&mut self.broken)
    }
}
