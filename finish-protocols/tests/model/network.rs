//! Messages in flight: in order between each pair of places, and in no other order.

use finish_protocols::{Message, PlaceId};

use crate::program::BlockId;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Packet {
    pub from: PlaceId,
    pub to: PlaceId,
    pub message: Message<BlockId, BlockId>,
    pub cause: Cause,
}

/// Why a message was sent.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Cause {
    /// How many messages led to this one since a step of the program, or a death.
    pub hops: u8,
    /// Whether the news of a death began that chain.
    pub recovery: bool,
}

/// Sorted by link, so that equal networks have equal representations.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Network(Vec<Packet>);

impl Network {
    pub fn send(&mut self, packet: Packet) {
        let behind = self
            .0
            .partition_point(|p| (p.from, p.to) <= (packet.from, packet.to));
        self.0.insert(behind, packet);
    }

    /// Takes the oldest message on a link.
    pub fn take(&mut self, from: PlaceId, to: PlaceId) -> Option<Packet> {
        let oldest = self.0.iter().position(|p| (p.from, p.to) == (from, to))?;
        Some(self.0.remove(oldest))
    }

    /// The oldest message on each link.
    pub fn fronts(&self) -> impl Iterator<Item = &Packet> {
        self.0
            .chunk_by(|a, b| (a.from, a.to) == (b.from, b.to))
            .map(|link| &link[0])
    }

    pub fn sent_by(&self, place: PlaceId) -> impl Iterator<Item = &Packet> {
        self.0.iter().filter(move |packet| packet.from == place)
    }
}
