//! How much one rank may have in flight to another.
//!
//! A message to a dead rank keeps a buffer of MPI's for good, and all peers draw on one pool of
//! those. So each peer has a window that fits its share of the pool, and however many die,
//! the shares of the others are still there.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;

use super::link::{Broken, Link, Mode};
use crate::base::place::Place;
use crate::cluster::block::Block;

/// The number of frames that may be in flight to one rank.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Window(usize);

impl Window {
    /// Enough for a stream not to pause for its receipts.
    pub(crate) const WIDEST: Self = Self(24);

    /// The widest that needs no more than that many buffers, or else the narrowest.
    pub(crate) fn within(buffers: usize) -> Self {
        let mut windows = (1..=Self::WIDEST.0).rev().map(Self);
        (windows.find(|window| window.buffers() <= buffers)).unwrap_or(Self(1))
    }

    /// The most buffers that a dead peer can keep.
    pub(crate) fn buffers(self) -> usize {
        let unconfirmed = self.receipt_every() - 1;
        // MPI replies to each frame that the peer had in flight, and to one piece.
        let replies = self.0 + 1;
        let notice_of_death = 1;
        unconfirmed + self.0 + self.pieces() + replies + notice_of_death
    }

    /// One frame in so many is synchronous. Only those make the window close.
    fn receipt_every(self) -> usize {
        (self.0 * 2 / 3).max(1)
    }

    /// The number of [pieces](super::bulk) that may be in flight beside the frames.
    fn pieces(self) -> usize {
        (self.0 / 3).max(1)
    }
}

/// The sends to one rank that have not been seen to end, oldest first.
pub(super) struct Flight<L: Link> {
    frames: VecDeque<L::Send<Vec<u8>>>,
    pieces: VecDeque<L::Send<Arc<Block>>>,
    /// The frames since the last synchronous one.
    unconfirmed: usize,
}

impl<L: Link> Default for Flight<L> {
    fn default() -> Self {
        Self {
            frames: VecDeque::new(),
            pieces: VecDeque::new(),
            unconfirmed: 0,
        }
    }
}

impl<L: Link> Flight<L> {
    /// The room that the queue of frames keeps after a burst: the least that it ever has.
    const KEPT: usize = 4;

    pub(super) fn is_empty(&self) -> bool {
        self.frames.is_empty() && self.pieces.is_empty()
    }

    pub(super) fn has_pieces(&self) -> bool {
        !self.pieces.is_empty()
    }

    pub(super) fn takes_frame(&self, window: Window) -> bool {
        self.frames.len() < window.0
    }

    pub(super) fn takes_piece(&self, window: Window) -> bool {
        self.pieces.len() < window.pieces()
    }

    pub(super) fn send_frame(
        &mut self,
        link: &mut L,
        to: Place,
        frame: Vec<u8>,
        window: Window,
    ) -> Result<(), Broken> {
        self.unconfirmed += 1;
        let mut mode = Mode::Standard;
        if self.unconfirmed >= window.receipt_every() {
            (mode, self.unconfirmed) = (Mode::Synchronous, 0);
        }
        self.frames.push_back(link.send_frame(to, frame, mode)?);
        Ok(())
    }

    pub(super) fn send_piece(
        &mut self,
        link: &mut L,
        to: Place,
        (block, piece): (Arc<Block>, Range<usize>),
    ) -> Result<(), Broken> {
        self.pieces.push_back(link.send_piece(to, block, piece)?);
        Ok(())
    }

    /// Gives the frames that have left to `reuse`. Returns whether any had.
    pub(super) fn reap_frames(
        &mut self,
        link: &mut L,
        reuse: impl FnMut(Vec<u8>),
    ) -> Result<bool, Broken> {
        reap(link, &mut self.frames, reuse)
    }

    /// Frees each block with its last piece. Returns whether any piece had left.
    pub(super) fn reap_pieces(&mut self, link: &mut L) -> Result<bool, Broken> {
        reap(link, &mut self.pieces, drop)
    }

    pub(super) fn shrink(&mut self) {
        self.frames.shrink_to(Self::KEPT);
        self.pieces.shrink_to(0);
    }

    pub(super) fn abandon(self, link: &mut L) {
        self.frames.into_iter().for_each(|send| link.abandon(send));
        self.pieces.into_iter().for_each(|send| link.abandon(send));
    }
}

fn reap<L: Link, M>(
    link: &mut L,
    sends: &mut VecDeque<L::Send<M>>,
    mut take: impl FnMut(M),
) -> Result<bool, Broken> {
    let before = sends.len();
    while let Some(oldest) = sends.front_mut()
        && let Some(memory) = link.sent(oldest)?
    {
        sends.pop_front();
        take(memory);
    }
    Ok(sends.len() < before)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_window_is_the_widest_that_fits_its_share() {
        let (least, most) = (Window(1).buffers(), Window::WIDEST.buffers());
        for share in least..most {
            let window = Window::within(share);
            assert!(window.buffers() <= share && share < Window(window.0 + 1).buffers());
            assert!(window.receipt_every() <= window.0, "it would never close");
        }
        assert_eq!(Window::within(0), Window(1));
        assert_eq!(Window::within(usize::MAX), Window::WIDEST);
    }
}
