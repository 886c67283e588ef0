//! What the wire needs of a network.

use std::ffi::c_int;
use std::ops::Range;
use std::sync::Arc;

use crate::base::place::Place;
use crate::cluster::block::Block;

/// An error code of MPI's.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Broken(pub(crate) c_int);

/// When a send is done.
#[derive(Clone, Copy)]
pub(crate) enum Mode {
    /// Perhaps as soon as the bytes are in a buffer of MPI's, which nobody may ever empty.
    Standard,
    /// Only once the other rank has begun to receive them.
    Synchronous,
}

/// Sends and receives as MPI has them, none of which waits.
///
/// Receives match one rank's frames in order, and its pieces too, but may end in any order. A request
/// to or from a dead rank may never end.
pub(crate) trait Link {
    /// A send, with the owner of the memory that it reads.
    type Send<M>;
    /// A request that adds one message to the end of a block.
    type Receive;

    fn send_frame(
        &mut self,
        to: Place,
        frame: Vec<u8>,
        mode: Mode,
    ) -> Result<Self::Send<Vec<u8>>, Broken>;

    /// Starts a synchronous send of a part of the block's bytes.
    fn send_piece(
        &mut self,
        to: Place,
        block: Arc<Block>,
        piece: Range<usize>,
    ) -> Result<Self::Send<Arc<Block>>, Broken>;

    /// Starts to receive the next frame from any rank, into the block's room.
    fn receive_frame(&mut self, block: Block) -> Result<Self::Receive, Broken>;

    /// Starts to receive a rank's next piece, of at most `size` bytes, into the block's room.
    fn receive_piece(
        &mut self,
        from: Place,
        block: Block,
        size: usize,
    ) -> Result<Self::Receive, Broken>;

    /// Whether a frame has come that no receive has matched.
    fn has_unmatched_frame(&mut self) -> Result<bool, Broken>;

    /// Takes back the memory of a send, if that is done.
    fn sent<M>(&mut self, send: &mut Self::Send<M>) -> Result<Option<M>, Broken>;

    /// The sender and the block of a receive, if that is done.
    fn received(&mut self, receive: &mut Self::Receive) -> Result<Option<(Place, Block)>, Broken>;

    /// Like `received`, for any one of the receives, which it removes.
    fn received_any(
        &mut self,
        receives: &mut Vec<Self::Receive>,
    ) -> Result<Option<(Place, Block)>, Broken>;

    /// Leaves a send to the network. Its memory is freed only if it turns out to be done.
    fn abandon<M>(&mut self, send: Self::Send<M>);

    /// Abandons a receive, which ends at once unless it has matched a message.
    fn cancel(&mut self, receive: Self::Receive);
}
