//! Packets, in a stream of bytes that is cut into frames.
//!
//! A frame holds many small packets or a part of a large one. A packet starts with `FULL` and
//! its length. But most packets of a busy stream are small tasks that differ from the one before
//! only in their bytes, and such a task is just one byte of length, and those.
//!
//! A packet that was sent without its [large parts](super::bulk) is followed by their list, within
//! its length. A frame ends with its number, as frames may [come](super::intake) out of order.

use std::collections::{BTreeMap, VecDeque};
use std::mem;

use finish_protocols::{FinishId, Message};
use postcard::ser_flavors::Flavor;
use serde::Serialize;

use super::abroad::Traveller;
use super::bulk::{self, Arrival, Departures};
use super::packet::Packet;
use crate::base::error::Failures;
use crate::places::transport::{Cargo, Label, Parcel};

/// The first byte of a packet that is written in full.
const FULL: u8 = u8::MAX;
/// In place of its one byte of length: eight follow.
const LONG: u8 = u8::MAX;
/// The most bytes of the stream in one frame. By default, Open MPI sends that much through shared
/// memory without asking the receiver, which is faster.
const FRAME: usize = 4000;
/// So many packets fill a frame too, or the receiver of tiny tasks would start long after their sender.
const PACKETS: usize = 128;
pub(super) const LARGEST_FRAME: usize = FRAME + size_of::<u32>();
/// The most room that a writer's buffer keeps after a large packet.
const KEPT: usize = 2 * LARGEST_FRAME;
/// The most room that a reader keeps when it has nothing to read: enough for a lone small packet.
const KEPT_IDLE: usize = 128;

/// All of a task's packet but the task's own bytes.
#[derive(Clone, Copy, PartialEq)]
struct Envelope {
    finish: FinishId,
    kind: usize,
    label: Label,
}

impl Envelope {
    /// Takes apart a task that no call waits for.
    #[inline]
    fn open(packet: &Packet) -> Option<(Self, &[u8])> {
        let Packet::Letter(message) = packet else {
            return None;
        };
        let (finish, parcel) = message.as_task()?;
        let Cargo::Packed(task) = &parcel.cargo else {
            return None;
        };
        let ((kind, bytes), label) = (task.in_brief()?, parcel.label);
        let envelope = Self {
            finish,
            kind,
            label,
        };
        Some((envelope, bytes))
    }

    #[inline]
    fn seal(&self, bytes: &[u8]) -> Message<Parcel, Failures> {
        let parcel = Parcel {
            cargo: Cargo::Packed(Traveller::from_bytes(self.kind, bytes)),
            label: self.label,
        };
        Message::from_task(self.finish, parcel)
    }
}

/// The sending end of a stream.
#[derive(Default)]
pub(super) struct Writer {
    full: VecDeque<Vec<u8>>,
    /// The bytes after those. There are fewer than a frame's worth.
    open: Vec<u8>,
    /// How many packets have been written since those last left.
    packets: usize,
    /// The last that was written, as the reader will have it too.
    envelope: Option<Envelope>,
    /// The number of the next frame.
    number: u32,
    pub(super) bulk: Departures,
}

/// For the few bytes of an integer, a call to `memcpy` costs more than it saves.
#[inline]
fn append(to: &mut Vec<u8>, bytes: &[u8]) {
    match bytes.len() {
        ..=4 => bytes.iter().for_each(|&byte| to.push(byte)),
        _ => to.extend_from_slice(bytes),
    }
}

struct Append<'a>(&'a mut Vec<u8>);

impl Flavor for Append<'_> {
    type Output = ();

    #[inline]
    fn try_push(&mut self, byte: u8) -> postcard::Result<()> {
        self.0.push(byte);
        Ok(())
    }

    #[inline]
    fn try_extend(&mut self, bytes: &[u8]) -> postcard::Result<()> {
        append(self.0, bytes);
        Ok(())
    }

    fn finalize(self) -> postcard::Result<()> {
        Ok(())
    }
}

impl Writer {
    /// Adds a packet, and returns whether that filled a frame.
    #[inline(always)]
    pub(super) fn write(&mut self, packet: Packet) -> bool {
        match Envelope::open(&packet) {
            Some((envelope, bytes))
                if self.envelope == Some(envelope) && bytes.len() < FULL.into() =>
            {
                self.open.push(bytes.len() as u8);
                append(&mut self.open, bytes);
                packet.retire();
            }
            _ => self.write_in_full(packet),
        }
        self.packets += 1;
        let filled = self.open.len() >= FRAME;
        if filled {
            self.cut_frames();
        }
        filled || self.packets.is_multiple_of(PACKETS)
    }

    fn write_in_full(&mut self, mut packet: Packet) {
        let mut parts = Vec::new();
        if packet.body().is_some_and(bulk::has_large_part) {
            packet = packet.with_body(|body| parts = self.bulk.detach(body));
        }
        if let Some((envelope, _)) = Envelope::open(&packet) {
            self.envelope = Some(envelope);
        }
        self.open.extend_from_slice(&[FULL, LONG]);
        let start = self.open.len();
        self.append(&packet);
        if !parts.is_empty() {
            self.append(&parts);
        }
        match self.open.len() - start {
            short if short < LONG.into() => self.open[start - 1] = short as u8,
            long => drop(self.open.splice(start..start, (long as u64).to_le_bytes())),
        }
        packet.retire();
    }

    fn append(&mut self, value: &impl Serialize) {
        postcard::serialize_with_flavor(value, Append(&mut self.open))
            .expect("no closure is sent to another process");
    }

    fn cut_frames(&mut self) {
        let frames = self.open.chunks_exact(FRAME);
        let done = self.open.len() - frames.remainder().len();
        self.full.extend(frames.map(|bytes| {
            let mut frame = Vec::with_capacity(LARGEST_FRAME);
            frame.extend_from_slice(bytes);
            frame
        }));
        self.open.drain(..done);
        self.open.shrink_to(KEPT);
    }

    pub(super) fn has_full_frame(&self) -> bool {
        !self.full.is_empty() || (self.packets >= PACKETS && !self.open.is_empty())
    }

    /// Whether there is no frame to take.
    pub(super) fn is_empty(&self) -> bool {
        self.full.is_empty() && self.open.is_empty()
    }

    /// The next frame. If that is the one being filled, `blank` gives its successor.
    pub(super) fn take_frame(&mut self, blank: impl FnOnce() -> Vec<u8>) -> Vec<u8> {
        let mut frame = self.full.pop_front().unwrap_or_else(|| {
            self.packets = 0;
            mem::replace(&mut self.open, blank())
        });
        frame.extend_from_slice(&self.number.to_le_bytes());
        self.number = self.number.wrapping_add(1);
        frame
    }

    /// Takes all the buffers from a writer that has nothing to send, and returns an empty frame.
    pub(super) fn suspend(&mut self) -> Vec<u8> {
        self.full.shrink_to(0);
        self.bulk.shrink();
        mem::take(&mut self.open)
    }

    /// Gives a new or suspended writer an empty frame to fill.
    pub(super) fn resume(&mut self, blank: Vec<u8>) {
        self.open = blank;
    }
}

/// The receiving end of a stream.
#[derive(Default)]
pub(super) struct Reader {
    bytes: Vec<u8>,
    /// How many of them have been read.
    read: usize,
    /// The last that was read.
    envelope: Option<Envelope>,
    /// The number of the frame that follows the bytes.
    number: u32,
    /// The frames that came before their turn, by number.
    early: BTreeMap<u32, Vec<u8>>,
    /// The next packet, if it was sent without its large parts.
    pub(super) arrival: Option<Box<Arrival>>,
}

impl Reader {
    /// Returns `false` if the frame is empty, and so no part of a stream.
    pub(super) fn add_frame(&mut self, frame: &[u8]) -> bool {
        let Some((bytes, &number)) = frame.split_last_chunk() else {
            return false;
        };
        let number = u32::from_le_bytes(number);
        if number == self.number && self.arrival.is_none() {
            self.append(bytes);
        } else {
            self.early.insert(number, bytes.to_vec());
            self.catch_up();
        }
        true
    }

    /// Whether there may be more to read even if no further frame comes.
    pub(super) fn is_behind(&self) -> bool {
        self.arrival.is_some() || self.early.contains_key(&self.number)
    }

    /// Adds one early frame if its turn has come, and returns whether it had.
    pub(super) fn catch_up(&mut self) -> bool {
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
        self.number = self.number.wrapping_add(1);
    }

    /// Frees the buffer, if it is large and all of it has been read.
    pub(super) fn shrink(&mut self) {
        if self.read == self.bytes.len() && self.bytes.capacity() > KEPT_IDLE {
            (self.bytes, self.read) = (Vec::new(), 0);
        }
    }

    /// The next packet, if all of it has come.
    #[inline]
    pub(super) fn read(&mut self) -> Option<postcard::Result<Packet>> {
        if self.arrival.is_some() {
            let arrival = self.arrival.take_if(|arrival| arrival.is_whole())?;
            return Some(Ok(arrival.into_packet()));
        }
        match *self.bytes.get(self.read)? {
            first if first == FULL || self.envelope.is_none() => self.read_in_full(),
            _ => self.read_brief().map(|task| Ok(Packet::Letter(task))),
        }
    }

    /// The next packet, if that is a task like the last. A stream of those is spared a `Packet` for each.
    #[inline(always)]
    pub(super) fn read_brief(&mut self) -> Option<Message<Parcel, Failures>> {
        let (&length, rest) = self.bytes[self.read..].split_first()?;
        let envelope = self
            .envelope
            .as_ref()
            .filter(|_| length != FULL && self.arrival.is_none())?;
        let bytes = rest.get(..length.into())?;
        self.read += 1 + bytes.len();
        Some(envelope.seal(bytes))
    }

    fn read_in_full(&mut self) -> Option<postcard::Result<Packet>> {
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
            Err(error) => return Some(Err(error)),
        };
        if let Some((envelope, _)) = Envelope::open(&packet) {
            self.envelope = Some(envelope);
        }
        if list.is_empty() {
            return Some(Ok(packet));
        }
        let parts = postcard::from_bytes(list).ok();
        let Some(arrival) = parts.and_then(|parts| Arrival::new(packet, parts)) else {
            return Some(Err(postcard::Error::DeserializeBadEncoding));
        };
        self.arrival = Some(Box::new(arrival));
        None
    }
}

#[cfg(test)]
mod tests {
    use std::iter;

    use finish_protocols::Protocol;

    use super::*;
    use crate::base::place::Place;
    use crate::cluster::mpi::packet::Control;
    use crate::places::driver::Terms;

    /// Runs of like tasks, of sizes on both sides of a one-byte length, between other packets.
    fn packets() -> impl Iterator<Item = Packet> {
        let mut node = finish_protocols::Node::<(), ()>::new(1);
        let finishes = [(); 2].map(|()| node.open(Protocol::Default, None).finish());
        (0..20_000_usize).map(move |i| {
            let envelope = Envelope {
                finish: finishes[i / 50 % 2],
                kind: i / 70 % 3,
                label: Label {
                    depth: 1,
                    protocol: None,
                    terms: Terms::default(),
                },
            };
            match i % 101 {
                0 => Packet::Control(Control::Dead(Place::new(i))),
                1 => Packet::Letter(envelope.seal(&vec![FULL; 250 + i % 10])),
                _ => Packet::Letter(envelope.seal(&vec![i as u8; i % 7])),
            }
        })
    }

    #[test]
    fn packets_share_frames_and_survive_being_cut() {
        let (mut writer, mut reader) = (Writer::default(), Reader::default());
        packets().for_each(|packet| _ = writer.write(packet));
        let bytes_of = |packet: Packet| postcard::to_stdvec(&packet).unwrap();
        let (mut frames, mut read) = (0, Vec::new());
        while !writer.is_empty() {
            let frame = writer.take_frame(Vec::new);
            assert!((1..=LARGEST_FRAME).contains(&frame.len()));
            frames += 1;
            reader.add_frame(&frame);
            read.extend(iter::from_fn(|| reader.read()).map(|packet| bytes_of(packet.unwrap())));
        }
        assert!(read.into_iter().eq(packets().map(bytes_of)));
        assert!(frames <= 40, "{frames} frames");
    }

    #[test]
    fn frames_are_read_in_order_however_they_come() {
        let (mut writer, mut reader) = (Writer::default(), Reader::default());
        (writer.number, reader.number) = (u32::MAX - 9, u32::MAX - 9);
        packets().for_each(|packet| _ = writer.write(packet));
        let take = || (!writer.is_empty()).then(|| writer.take_frame(Vec::new));
        let mut frames = Vec::from_iter(iter::from_fn(take));
        frames.chunks_mut(7).for_each(<[_]>::reverse);
        let bytes_of = |packet: Packet| postcard::to_stdvec(&packet).unwrap();
        let mut read = Vec::new();
        for frame in frames {
            assert!(reader.add_frame(&frame));
            while reader.is_behind() {
                assert!(reader.catch_up());
            }
            read.extend(iter::from_fn(|| reader.read()).map(|packet| bytes_of(packet.unwrap())));
        }
        assert!(read.into_iter().eq(packets().map(bytes_of)));
    }
}
