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

use super::fault::Fault;
use super::link::Link;
use super::packet::Packet;
use crate::base::place::Place;
use crate::cluster::Body;
use crate::cluster::block::Block;
use crate::cluster::body::Bytes;

/// The least bytes of a large part. Below this, copies cost less than MPI's rendezvous.
pub(super) const LARGE: usize = 16 << 10;
/// The most bytes in one message. MPI may copy them all in one call, and heartbeats wait for that.
pub(super) const PIECE: usize = 4 << 20;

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

impl Part {
    /// Whether it could have been taken from this body.
    fn fits(&self, body: &Body) -> bool {
        let has_gap = match self.slot {
            None => self.width == 1 && body.bytes.is_empty(),
            Some(index) => (body.blocks.get(index)).is_some_and(|block| block.bytes().is_empty()),
        };
        let is_block =
            Block::empty(self.width).is_some() && self.size.is_multiple_of(self.width.into());
        has_gap && is_block && self.size >= LARGE
    }
}

/// The large parts that wait to leave for one rank, in the order of their packets.
#[derive(Default)]
pub(crate) struct Departures {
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
pub(crate) struct Arrival<L: Link> {
    packet: Packet,
    parts: Vec<Part>,
    /// Those that are whole.
    blocks: Vec<Block>,
    /// Has the block that is being filled. Beside it is the size of that with its next piece.
    receive: Option<(L::Receive, usize)>,
}

impl<L: Link> Arrival<L> {
    /// Returns `None` unless the list is one that `detach` could have made of this packet.
    pub(super) fn new(packet: Packet, list: &[u8]) -> Option<Self> {
        let (parts, rest): (Vec<Part>, _) = postcard::take_from_bytes(list).ok()?;
        let mut fit = false;
        let packet = packet.with_body(|body| fit = parts.iter().all(|part| part.fits(body)));
        let is_list = rest.is_empty() && !parts.is_empty();
        (is_list && fit && parts.is_sorted_by(|a, b| a.slot < b.slot)).then_some(Self {
            packet,
            parts,
            blocks: Vec::new(),
            receive: None,
        })
    }

    pub(super) fn is_whole(&self) -> bool {
        self.blocks.len() == self.parts.len()
    }

    /// Returns whether one more piece has come. A part's size is believed up to `limit`. Beyond
    /// that, its block grows only as its pieces come.
    pub(super) fn fetch(&mut self, link: &mut L, from: Place, limit: usize) -> Result<bool, Fault> {
        let Some(&Part { width, size, .. }) = self.parts.get(self.blocks.len()) else {
            return Ok(false);
        };
        let ask = |link: &mut L, mut block: Block| {
            let filled = block.bytes().len();
            let (left, piece) = (size - filled, PIECE.min(size - filled));
            if block.room().len() < piece {
                let room = left.min(limit.max(filled).max(PIECE));
                block.try_reserve(room).map_err(|_| Fault::NoMemory)?;
            }
            Ok::<_, Fault>((link.receive_piece(from, block, piece)?, filled + piece))
        };
        let (mut receive, end) = match self.receive.take() {
            Some(receive) => receive,
            None => ask(link, Block::empty(width).expect("`new` checked the width"))?,
        };
        let Some((_, block)) = link.received(&mut receive)? else {
            self.receive = Some((receive, end));
            return Ok(false);
        };
        match block.bytes().len() {
            filled if filled != end => return Err(Fault::BadPiece),
            filled if filled < size => self.receive = Some(ask(link, block)?),
            _ => self.blocks.push(block),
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

    pub(super) fn abandon(self, link: &mut L) {
        if let Some((receive, _)) = self.receive {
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
