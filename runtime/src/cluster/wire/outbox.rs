//! The packets that wait to leave this rank, and when they do.
//!
//! The first packet for a rank after a poll leaves at once. Those behind it leave when they fill a
//! frame, or at the next poll. So a lone message has no delay, and a burst takes few sends.
//!
//! A packet that nobody waits for takes no send at all, but leaves with the next for its rank. Only
//! rank 0 has those, and the next is at the latest its heartbeat.
//!
//! A lane has buffers only from its first packet until all that it sent has left.

use std::mem;

use super::Look;
use super::link::{Broken, Link};
use super::packet::Packet;
use super::stream::Writer;
use super::window::{Flight, Window};
use crate::base::place::Place;

/// After so many polls in vain, only thorough ones try a lane. Its rank may well be dead.
const PATIENCE: u32 = 64;
/// How many empty frames are kept for reuse.
const SPARE_FRAMES: usize = 4;

pub(super) struct Outbox<L: Link> {
    /// `None` for a rank that has never been sent anything.
    lanes: Vec<Option<Box<Lane<L>>>>,
    /// The ranks whose lanes may hold something, or have it in flight.
    waiting: Vec<Place>,
    /// The ranks that MPI has failed to send to, until a poll takes them.
    broken: Vec<(Place, Broken)>,
    spare: Spare,
    pub(super) window: Window,
}

/// The frames of a lane that are to leave.
#[derive(Clone, Copy)]
pub(super) enum Due {
    All,
    FullFrames,
}

struct Lane<L: Link> {
    writer: Writer,
    flight: Flight<L>,
    /// The count of polls when the last packet was added.
    polls: usize,
    /// The polls that have moved nothing since then.
    stalls: u32,
    is_waiting: bool,
    is_closed: bool,
}

/// Empty frames.
#[derive(Default)]
struct Spare(Vec<Vec<u8>>);

impl Spare {
    fn take(&mut self) -> Vec<u8> {
        self.0.pop().unwrap_or_default()
    }

    fn keep(&mut self, mut frame: Vec<u8>) {
        if self.0.len() < SPARE_FRAMES {
            frame.clear();
            self.0.push(frame);
        }
    }
}

impl<L: Link> Default for Lane<L> {
    fn default() -> Self {
        Self {
            writer: Writer::default(),
            flight: Flight::default(),
            polls: 0,
            stalls: 0,
            is_waiting: false,
            is_closed: false,
        }
    }
}

impl<L: Link> Lane<L> {
    fn is_clear(&self) -> bool {
        self.writer.is_empty() && self.writer.bulk.is_empty() && self.flight.is_empty()
    }

    fn has_frame(&self, due: Due) -> bool {
        match due {
            Due::All => !self.writer.is_empty(),
            Due::FullFrames => self.writer.has_full_frame(),
        }
    }

    /// Returns whether any piece started or ended.
    fn send_pieces(&mut self, link: &mut L, to: Place, window: Window) -> Result<bool, Broken> {
        let mut moved = self.flight.reap_pieces(link)?;
        while self.flight.takes_piece(window)
            && let Some(piece) = self.writer.bulk.take_piece()
        {
            self.flight.send_piece(link, to, piece)?;
            moved = true;
        }
        Ok(moved)
    }
}

impl<L: Link> Outbox<L> {
    pub(super) fn new(ranks: usize) -> Self {
        Self {
            lanes: (0..ranks).map(|_| None).collect(),
            waiting: Vec::new(),
            broken: Vec::new(),
            spare: Spare::default(),
            window: Window::WIDEST,
        }
    }

    /// Whether a poll has anything to do here.
    pub(super) fn has_work(&self) -> bool {
        !self.waiting.is_empty() || !self.broken.is_empty()
    }

    /// Whether a large part is on its way to any rank.
    pub(super) fn has_transfers(&self) -> bool {
        let mut lanes = self.waiting.iter().flat_map(|to| &self.lanes[to.index()]);
        lanes.any(|lane| lane.flight.has_pieces())
    }

    #[inline]
    fn lane(&mut self, rank: Place) -> &mut Lane<L> {
        self.lanes[rank.index()].get_or_insert_default()
    }

    /// Adds a packet, and says whether anything should leave before the next poll.
    #[inline(always)]
    pub(super) fn post(&mut self, to: Place, packet: Packet, polls: usize) -> Option<Due> {
        let can_wait = packet.can_wait();
        let due = self.hold(to, packet);
        if !can_wait && mem::replace(&mut self.lane(to).polls, polls) != polls {
            return Some(Due::All);
        }
        due
    }

    /// Adds a packet that may wait for the next. Says what would gain nothing by waiting.
    #[inline(always)]
    pub(super) fn hold(&mut self, to: Place, packet: Packet) -> Option<Due> {
        let lane = self.lanes[to.index()].get_or_insert_default();
        if lane.is_closed {
            return None;
        }
        let can_wait = packet.can_wait();
        if !lane.is_waiting && !can_wait {
            lane.writer.resume(self.spare.take());
        }
        lane.stalls = 0;
        let filled = lane.writer.write(packet);
        if (filled || !can_wait) && !mem::replace(&mut lane.is_waiting, true) {
            self.waiting.push(to);
        }
        if !lane.writer.bulk.is_empty() {
            return Some(Due::All);
        }
        filled.then_some(Due::FullFrames)
    }

    /// Sends all that the windows allow, and returns whether anything moved.
    pub(super) fn flush(&mut self, link: &mut L, look: Look) -> bool {
        let (mut waiting, mut any_moved) = (mem::take(&mut self.waiting), false);
        waiting.retain(|&to| {
            if look == Look::Quick && self.lane(to).stalls >= PATIENCE {
                return true;
            }
            let moved = self.send(link, to, Due::All);
            any_moved |= moved;
            let lane = self.lane(to);
            lane.stalls = if moved {
                0
            } else {
                PATIENCE.min(lane.stalls + 1)
            };
            if !lane.is_clear() {
                return true;
            }
            lane.is_waiting = false;
            lane.flight.shrink();
            let blank = lane.writer.suspend();
            self.spare.keep(blank);
            false
        });
        self.waiting = waiting;
        any_moved
    }

    /// Sends what is due in one lane, as far as its window allows. Returns whether anything moved.
    pub(super) fn send(&mut self, link: &mut L, to: Place, due: Due) -> bool {
        self.try_send(link, to, due).unwrap_or_else(|error| {
            self.close(link, to);
            self.broken.push((to, error));
            false
        })
    }

    fn try_send(&mut self, link: &mut L, to: Place, due: Due) -> Result<bool, Broken> {
        let lane = self.lanes[to.index()].get_or_insert_default();
        let (spare, window) = (&mut self.spare, self.window);
        // Pieces go first, so that they are there when their packet is read.
        let mut moved = lane.send_pieces(link, to, window)?;
        loop {
            while lane.has_frame(due) && lane.flight.takes_frame(window) {
                let frame = lane.writer.take_frame(|| spare.take());
                lane.flight.send_frame(link, to, frame, window)?;
                moved = true;
            }
            if !lane.flight.reap_frames(link, |frame| spare.keep(frame))? || !lane.has_frame(due) {
                return Ok(moved);
            }
        }
    }

    /// Drops what waits for a rank, and all that is posted for it from now on.
    pub(super) fn close(&mut self, link: &mut L, rank: Place) {
        let lane = self.lane(rank);
        (lane.writer, lane.is_closed) = (Writer::default(), true);
        mem::take(&mut lane.flight).abandon(link);
    }

    /// Gives up on all that has not left.
    pub(super) fn close_all(&mut self, link: &mut L) {
        for rank in mem::take(&mut self.waiting) {
            self.close(link, rank);
        }
    }

    /// Whether all that was posted for a rank has left.
    pub(super) fn is_clear(&self, rank: Place) -> bool {
        (self.lanes[rank.index()].as_ref()).is_none_or(|lane| lane.is_clear())
    }

    pub(super) fn take_broken(&mut self) -> Vec<(Place, Broken)> {
        mem::take(&mut self.broken)
    }
}
