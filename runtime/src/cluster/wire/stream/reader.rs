//! Turning frames into packets.

use std::collections::BTreeMap;
use std::mem;

use finish_protocols::Message;

use super::{Envelope, FRAME, FULL, LONG};
use crate::base::error::Failures;
use crate::cluster::wire::bulk::Arrival;
use crate::cluster::wire::fault::Fault;
use crate::cluster::wire::link::Link;
use crate::cluster::wire::packet::Packet;
use crate::places::transport::Parcel;

/// The most room that a reader keeps when it has nothing to read: enough for a lone small packet.
const KEPT_IDLE: usize = 128;
/// How many frames may have been overtaken at once. It is far more than any window lets happen.
const MOST_MISSING: usize = 1 << 16;

/// The receiving end of a stream.
pub(crate) struct Reader<L: Link> {
    bytes: Vec<u8>,
    /// How many of them have been read.
    read: usize,
    /// Whether they end with a full frame. Any other ends with a packet.
    is_cut: bool,
    /// The last that was read.
    envelope: Option<Envelope>,
    /// The number of the frame that follows the bytes.
    pub(super) number: u32,
    /// The frames that came before their turn, by number.
    early: BTreeMap<u32, Vec<u8>>,
    /// The next packet, if it was sent without its large parts.
    pub(crate) arrival: Option<Box<Arrival<L>>>,
}

impl<L: Link> Default for Reader<L> {
    fn default() -> Self {
        Self {
            bytes: Vec::new(),
            read: 0,
            is_cut: false,
            envelope: None,
            number: 0,
            early: BTreeMap::new(),
            arrival: None,
        }
    }
}

impl<L: Link> Reader<L> {
    pub(crate) fn add_frame(&mut self, frame: &[u8]) -> Result<(), Fault> {
        let (bytes, &number) = frame.split_last_chunk().ok_or(Fault::ShortFrame)?;
        let number = u32::from_le_bytes(number);
        if number == self.number && self.arrival.is_none() && self.early.is_empty() {
            self.append(bytes);
            return Ok(());
        }
        // A number that has passed wraps round to a great lead.
        let lead = number.wrapping_sub(self.number) as usize;
        if lead > self.early.len() + MOST_MISSING || self.early.contains_key(&number) {
            return Err(Fault::OutOfSequence);
        }
        self.early.insert(number, bytes.to_vec());
        self.catch_up();
        Ok(())
    }

    /// Whether there may be more to read even if no further frame comes.
    pub(crate) fn is_behind(&self) -> bool {
        self.arrival.is_some() || self.early.contains_key(&self.number)
    }

    /// Adds one early frame if its turn has come, and returns whether it had.
    pub(crate) fn catch_up(&mut self) -> bool {
        if self.arrival.is_some() {
            return false;
        }
        let Some(bytes) = self.early.remove(&self.number) else {
            return false;
        };
        if self.early.is_empty() {
            // An emptied map keeps a node.
            self.early = BTreeMap::new();
        }
        self.append(&bytes);
        true
    }

    fn append(&mut self, bytes: &[u8]) {
        self.bytes.drain(..mem::take(&mut self.read));
        self.bytes.extend_from_slice(bytes);
        self.is_cut = bytes.len() == FRAME;
        self.number = self.number.wrapping_add(1);
    }

    /// Frees the buffer, if it is large and all of it has been read.
    pub(crate) fn shrink(&mut self) {
        if self.read == self.bytes.len() && self.bytes.capacity() > KEPT_IDLE {
            (self.bytes, self.read) = (Vec::new(), 0);
        }
    }

    /// The next packet, if all of it has come.
    #[inline]
    pub(crate) fn read(&mut self) -> Option<Result<Packet, Fault>> {
        if self.arrival.is_some() {
            let arrival = self.arrival.take_if(|arrival| arrival.is_whole())?;
            return Some(Ok(arrival.into_packet()));
        }
        let packet = match *self.bytes.get(self.read)? {
            FULL => self.read_in_full(),
            _ if self.envelope.is_none() => Some(Err(Fault::NoEnvelope)),
            _ => self.read_brief().map(|task| Ok(Packet::Letter(task))),
        };
        if packet.is_none() && self.arrival.is_none() && !self.is_cut {
            return Some(Err(Fault::Overlong));
        }
        packet
    }

    /// The next packet, if that is a task like the last. A stream of those is spared a `Packet` for each.
    #[inline(always)]
    pub(crate) fn read_brief(&mut self) -> Option<Message<Parcel, Failures>> {
        let (&length, rest) = self.bytes[self.read..].split_first()?;
        let envelope = self
            .envelope
            .as_ref()
            .filter(|_| length != FULL && self.arrival.is_none())?;
        let bytes = rest.get(..length.into())?;
        self.read += 1 + bytes.len();
        Some(envelope.seal(bytes))
    }

    fn read_in_full(&mut self) -> Option<Result<Packet, Fault>> {
        let (length, rest) = match self.bytes[self.read + 1..].split_first()? {
            (&LONG, rest) => {
                let (&length, rest) = rest.split_first_chunk()?;
                (usize::try_from(u64::from_le_bytes(length)).ok()?, rest)
            }
            (&short, rest) => (short.into(), rest),
        };
        let (body, rest) = rest.split_at_checked(length)?;
        self.read = self.bytes.len() - rest.len();
        let (packet, list) = match postcard::take_from_bytes(body) {
            Ok(both) => both,
            Err(error) => return Some(Err(Fault::Undecodable(error))),
        };
        if let Some((envelope, _)) = Envelope::open(&packet) {
            self.envelope = Some(envelope);
        }
        if list.is_empty() {
            return Some(Ok(packet));
        }
        let Some(arrival) = Arrival::new(packet, list) else {
            return Some(Err(Fault::BadParts));
        };
        self.arrival = Some(Box::new(arrival));
        None
    }
}
