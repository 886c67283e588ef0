//! The large parts of a body, which travel beside the stream and are never copied by us.
//!
//! The packet goes in the stream with those parts empty, and a list of them. Each is sent from
//! where it lies, in pieces, and received into the block that it will be. The receiver acts on
//! nothing more from that rank until the packet is whole, but still takes in its frames.

use std::collections::VecDeque;
use std::mem;
use std::ops::Range;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::link::{Broken, Link, Receive};
use super::packet::Packet;
use crate::base::place::Place;
use crate::cluster::Body;
use crate::cluster::block::Block;
use crate::cluster::body::Bytes;

/// The least bytes of a large part. Below this, copies cost less than MPI's rendezvous.
const LARGE: usize = 16 << 10;
/// The most bytes in one message. MPI may copy them all in one call, and heartbeats wait for that.
const PIECE: usize = 4 << 20;

#[inline]
pub(super) fn has_large_part(body: &Body) -> bool {
    body.bytes.len() >= LARGE || (body.blocks.iter()).any(|block| block.bytes().len() >= LARGE)
}

/// What a body is sent without.
#[derive(Serialize, Deserialize)]
pub(super) struct Part {
    /// The index of a block, or `None` for the encoded bytes.
    slot: Option<usize>,
    width: u8,
    size: usize,
}

/// The large parts that wait to leave for one rank, in the order of their packets.
#[derive(Default)]
pub(super) struct Departures {
    blocks: VecDeque<Arc<Block>>,
    /// The bytes of the first that have been taken.
    taken: usize,
}

impl Departures {
    /// Takes the large parts out of a body, and lists them.
    #[inline]
    pub(super) fn detach(&mut self, body: &mut Body) -> Vec<Part> {
        let mut parts = Vec::new();
        let mut add = |slot, block: Block| {
            let (width, size) = (block.width(), block.bytes().len());
            parts.push(Part { slot, width, size });
            self.blocks.push_back(Arc::new(block));
        };
        if body.bytes.len() >= LARGE {
            add(None, Block::One(mem::take(&mut body.bytes).into_vec()));
        }
        for (index, block) in body.blocks.iter_mut().enumerate() {
            if block.bytes().len() >= LARGE {
                add(Some(index), mem::take(block));
            }
        }
        parts
    }

    pub(super) fn is_empty(&self) -> bool {
        self.blocks.is_empty()
    }

    pub(super) fn take_piece(&mut self) -> Option<(Arc<Block>, Range<usize>)> {
        let block = Arc::clone(self.blocks.front()?);
        let size = block.bytes().len();
        let piece = self.taken..size.min(self.taken + PIECE);
        self.taken = piece.end;
        if piece.end == size {
            self.blocks.pop_front();
            self.taken = 0;
        }
        Some((block, piece))
    }

    pub(super) fn shrink(&mut self) {
        self.blocks.shrink_to(0);
    }
}

/// A packet that waits for its large parts.
pub(super) struct Arrival {
    packet: Packet,
    parts: Vec<Part>,
    /// Those that are whole.
    blocks: Vec<Block>,
    /// Has the block that is being filled.
    receive: Option<Receive>,
}

impl Arrival {
    /// Returns `None` if the parts could not be those of a body.
    pub(super) fn new(packet: Packet, parts: Vec<Part>) -> Option<Self> {
        let mut slots = None;
        let packet = packet.with_body(|body| slots = Some(body.blocks.len()));
        let slots = slots?;
        let fits = |part: &Part| match part.slot {
            None => part.width == 1,
            Some(index) => index < slots && Block::from_bytes(part.width, &[]).is_some(),
        };
        parts.iter().all(fits).then_some(Self {
            packet,
            parts,
            blocks: Vec::new(),
            receive: None,
        })
    }

    pub(super) fn is_whole(&self) -> bool {
        self.blocks.len() == self.parts.len()
    }

    /// Returns whether one more piece has come.
    pub(super) fn fetch(&mut self, link: &mut Link, from: Place) -> Result<bool, Broken> {
        let Some(&Part { width, size, .. }) = self.parts.get(self.blocks.len()) else {
            return Ok(false);
        };
        let mut receive = match self.receive.take() {
            Some(receive) => receive,
            None => link.receive_piece(from, Block::with_room(width, size), PIECE)?,
        };
        let Some((_, block)) = link.received(&mut receive)? else {
            self.receive = Some(receive);
            return Ok(false);
        };
        if block.bytes().len() < size {
            self.receive = Some(link.receive_piece(from, block, PIECE)?);
        } else {
            self.blocks.push(block);
        }
        Ok(true)
    }

    /// The packet as it was sent, once it is whole.
    pub(super) fn into_packet(self) -> Packet {
        self.packet.with_body(|body| {
            for (part, block) in self.parts.iter().zip(self.blocks) {
                match (part.slot, block) {
                    (Some(index), block) => body.blocks[index] = block,
                    (None, Block::One(bytes)) => body.bytes = Bytes::from_vec(bytes),
                    (None, _) => unreachable!("`new` checked the width"),
                }
            }
        })
    }

    pub(super) fn abandon(self, link: &mut Link) {
        if let Some(receive) = self.receive {
            link.cancel(receive);
        }
    }
}

#[cfg(test)]
mod tests {
    use std::iter;

    use super::*;

    #[test]
    fn only_large_parts_leave_a_body_and_their_pieces_cover_them() {
        let blocks = [LARGE - 2, 2 * PIECE + 2, PIECE].map(|size| Block::Two(vec![0; size / 2]));
        let mut body = Body {
            bytes: Bytes::from_elem(0, LARGE),
            blocks: blocks.into(),
        };
        let mut departures = Departures::default();
        let parts = departures.detach(&mut body);
        let slots = Vec::from_iter(parts.iter().map(|part| (part.slot, part.width)));
        assert_eq!(slots, [(None, 1), (Some(1), 2), (Some(2), 2)]);
        let left = Vec::from_iter(body.blocks.iter().map(|block| block.bytes().len()));
        assert_eq!((body.bytes.len(), left), (0, vec![LARGE - 2, 0, 0]));

        let pieces = Vec::from_iter(iter::from_fn(|| Some(departures.take_piece()?.1)));
        let (one, two) = (PIECE, 2 * PIECE);
        assert_eq!(pieces, [0..LARGE, 0..one, one..two, two..two + 2, 0..one]);
    }
}
