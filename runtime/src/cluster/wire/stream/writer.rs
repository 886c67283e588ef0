//! Turning packets into frames.

use std::collections::VecDeque;
use std::mem;

use postcard::ser_flavors::Flavor;
use serde::Serialize;

use super::{Envelope, FRAME, FULL, LARGEST_FRAME, LONG};
use crate::cluster::wire::bulk::{self, Departures};
use crate::cluster::wire::packet::Packet;

/// So many packets fill a frame too, or the receiver of tiny tasks would start long after their sender.
const PACKETS: usize = 128;
/// The most room that a writer's buffer keeps after a large packet.
const KEPT: usize = 2 * LARGEST_FRAME;

/// The sending end of a stream.
#[derive(Default)]
pub(crate) struct Writer {
    full: VecDeque<Vec<u8>>,
    /// The bytes after those. There are fewer than a frame's worth.
    open: Vec<u8>,
    /// How many packets have been written since those last left.
    packets: usize,
    /// The last that was written, as the reader will have it too.
    envelope: Option<Envelope>,
    /// The number of the next frame.
    pub(super) number: u32,
    pub(crate) bulk: Departures,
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
    pub(crate) fn write(&mut self, packet: Packet) -> bool {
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

    pub(crate) fn has_full_frame(&self) -> bool {
        !self.full.is_empty() || (self.packets >= PACKETS && !self.open.is_empty())
    }

    /// Whether there is no frame to take.
    pub(crate) fn is_empty(&self) -> bool {
        self.full.is_empty() && self.open.is_empty()
    }

    /// The next frame. If that is the one being filled, `blank` gives its successor.
    pub(crate) fn take_frame(&mut self, blank: impl FnOnce() -> Vec<u8>) -> Vec<u8> {
        let mut frame = self.full.pop_front().unwrap_or_else(|| {
            self.packets = 0;
            mem::replace(&mut self.open, blank())
        });
        frame.extend_from_slice(&self.number.to_le_bytes());
        self.number = self.number.wrapping_add(1);
        frame
    }

    /// Takes all the buffers from a writer that has nothing to send, and returns an empty frame.
    pub(crate) fn suspend(&mut self) -> Vec<u8> {
        self.full.shrink_to(0);
        self.bulk.shrink();
        mem::take(&mut self.open)
    }

    /// Gives a new or suspended writer an empty frame to go on in.
    pub(crate) fn resume(&mut self, mut blank: Vec<u8>) {
        blank.append(&mut self.open);
        self.open = blank;
    }
}
