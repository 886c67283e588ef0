//! What the wire needs of the runtime above it.

use std::fmt;

use finish_protocols::Protocol;

use super::link::Link;
use super::packet::{Counters, Packet};
use crate::base::place::Place;
use crate::places::transport::Letter;

/// A handle to one rank's runtime. The wire is held during each call, which may post packets.
pub(crate) trait Host: Copy {
    type Link: Link;

    fn protocol(self) -> Protocol;

    /// The most bytes of one value. A body can have several.
    fn size_limit(self) -> usize;

    fn counters(self) -> Counters;

    /// Acts on all these letters, in one step.
    fn take_letters(self, letters: impl Iterator<Item = Letter>);

    /// Acts on an answer, a note, a notice or counters. The first two come in the midst of
    /// `take_letters`, to keep their place among those.
    fn take_packet(self, from: Place, packet: Packet);

    fn is_dead(self, rank: Place) -> bool;

    fn mark_dead(self, rank: Place);

    /// Stops waiting for a rank that has been marked, and from which no more will come.
    fn write_off(self, rank: Place);

    /// Tells the store of a rank that has been written off. Only rank 0 has one.
    fn recover(self, rank: Place);

    fn warn(self, message: fmt::Arguments<'_>);
}
