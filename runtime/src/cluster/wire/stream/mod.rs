//! Packets, in a stream of bytes that is cut into frames.
//!
//! A frame holds many small packets or a part of a large one, and only a full frame ends inside a
//! packet. A packet starts with `FULL` and its length. But most packets of a busy stream are small
//! tasks that differ from the one before only in their bytes, and such a task is just one byte of
//! length, and those.
//!
//! A packet that was sent without its [large parts](super::bulk) is followed by their list, within
//! its length. A frame ends with its number, as frames may [come](super::intake) out of order.

mod reader;
mod writer;

use finish_protocols::{FinishId, Message};

pub(super) use reader::Reader;
pub(super) use writer::Writer;

use super::packet::Packet;
use crate::base::error::Failures;
use crate::cluster::traveller::Traveller;
use crate::places::transport::{Cargo, Label, Parcel};

/// The first byte of a packet that is written in full.
const FULL: u8 = u8::MAX;
/// In place of its one byte of length: eight follow.
const LONG: u8 = u8::MAX;
/// The most bytes of the stream in one frame. By default, Open MPI sends that much through shared
/// memory without asking the receiver, which is faster.
const FRAME: usize = 4000;
pub(super) const LARGEST_FRAME: usize = FRAME + size_of::<u32>();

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

#[cfg(test)]
mod tests;
