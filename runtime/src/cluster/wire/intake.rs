//! Receiving frames from any rank, without ever depending on one.
//!
//! One receive is posted for all. But MPI may match it with a frame whose bytes are still with
//! their sender, and if that has died, it never ends. A frame that has come and is not matched
//! gives this away. The receive is then set aside, and another takes its place. So a frame can
//! overtake one from the same rank, and the [stream](super::stream) numbers them.

use super::Look;
use super::link::{Broken, Link};
use super::stream::LARGEST_FRAME;
use crate::base::place::Place;
use crate::cluster::block::{Block, Number};

pub(super) struct Intake<L: Link> {
    posted: Option<L::Receive>,
    /// Those that have matched a frame, and were overtaken. MPI doesn't tell whose.
    stalled: Vec<L::Receive>,
    /// The last frame that came. The next receive uses its memory.
    last: Option<Block>,
}

impl<L: Link> Intake<L> {
    pub(super) fn new() -> Self {
        Self {
            posted: None,
            stalled: Vec::new(),
            last: None,
        }
    }

    /// A frame from any rank, if one has come.
    pub(super) fn receive(
        &mut self,
        link: &mut L,
        look: Look,
    ) -> Result<Option<(Place, &[u8])>, Broken> {
        let mut arrival = None;
        if look == Look::Thorough && !self.stalled.is_empty() {
            arrival = link.received_any(&mut self.stalled)?;
        }
        while arrival.is_none() {
            let mut receive = match self.posted.take() {
                Some(receive) => receive,
                // Only now, so that acting on the last frame didn't wait for this.
                None => link.receive_frame(self.blank())?,
            };
            let is_in_the_way = look == Look::Thorough && link.has_unmatched_frame()?;
            arrival = link.received(&mut receive)?;
            match arrival {
                Some(_) => {}
                None if is_in_the_way => self.stalled.push(receive),
                None => {
                    self.posted = Some(receive);
                    break;
                }
            }
        }
        Ok(arrival.map(|(from, frame)| (from, self.last.insert(frame).bytes())))
    }

    fn blank(&mut self) -> Block {
        let mut bytes = (self.last.take().and_then(u8::from_block))
            .unwrap_or_else(|| Vec::with_capacity(LARGEST_FRAME));
        bytes.clear();
        Block::One(bytes)
    }

    pub(super) fn close(self, link: &mut L) {
        let receives = self.posted.into_iter().chain(self.stalled);
        receives.for_each(|receive| link.cancel(receive));
    }
}
