//! One rank's link to the simulated network.

use std::cell::{RefCell, RefMut};
use std::collections::BTreeMap;
use std::ops::Range;
use std::ptr;
use std::rc::Rc;
use std::sync::Arc;

use super::network::{Id, Network, Tag};
use crate::base::place::Place;
use crate::cluster::block::Block;
use crate::cluster::wire::{Broken, Link, Mode};

/// MPI's code for a message that is longer than its receive.
const TRUNCATED: Broken = Broken(15);

pub(crate) struct SimLink {
    rank: usize,
    network: Rc<RefCell<Network>>,
    /// The number of the last frame from each rank.
    numbers: BTreeMap<usize, u32>,
}

pub(crate) struct Receive {
    id: Id,
    tag: Tag,
    most: usize,
    block: Option<Block>,
}

impl SimLink {
    pub(crate) fn new(rank: usize, network: &Rc<RefCell<Network>>) -> Self {
        Self {
            rank,
            network: Rc::clone(network),
            numbers: BTreeMap::new(),
        }
    }

    fn network(&self) -> RefMut<'_, Network> {
        self.network.borrow_mut()
    }

    fn see(&self, sight: &'static str) {
        self.network().sights.insert(sight);
    }

    fn send(&self, to: Place, tag: Tag, mode: Mode, bytes: &[u8]) -> Result<Id, Broken> {
        self.network()
            .send([self.rank, to.index()], tag, mode, bytes.to_vec())
    }

    fn receive(&self, tag: Tag, source: Option<usize>, mut block: Block, most: usize) -> Receive {
        let id = self.network().receive(self.rank, tag, source);
        let (most, block) = (most.min(block.room().len()), Some(block));
        Receive {
            id,
            tag,
            most,
            block,
        }
    }
}

impl Link for SimLink {
    type Send<M> = (Id, Option<M>);
    type Receive = Receive;

    fn send_frame(
        &mut self,
        to: Place,
        frame: Vec<u8>,
        mode: Mode,
    ) -> Result<Self::Send<Vec<u8>>, Broken> {
        Ok((self.send(to, Tag::Frame, mode, &frame)?, Some(frame)))
    }

    fn send_piece(
        &mut self,
        to: Place,
        block: Arc<Block>,
        piece: Range<usize>,
    ) -> Result<Self::Send<Arc<Block>>, Broken> {
        if piece.start > 0 {
            self.see("a part has several pieces");
        }
        let id = self.send(to, Tag::Piece, Mode::Synchronous, &block.bytes()[piece])?;
        Ok((id, Some(block)))
    }

    fn receive_frame(&mut self, block: Block) -> Result<Receive, Broken> {
        Ok(self.receive(Tag::Frame, None, block, usize::MAX))
    }

    fn receive_piece(&mut self, from: Place, block: Block, size: usize) -> Result<Receive, Broken> {
        Ok(self.receive(Tag::Piece, Some(from.index()), block, size))
    }

    fn has_unmatched_frame(&mut self) -> Result<bool, Broken> {
        Ok(self.network().has_unmatched_frame(self.rank))
    }

    fn sent<M>(&mut self, (id, memory): &mut Self::Send<M>) -> Result<Option<M>, Broken> {
        let is_sent = self.network().is_sent(self.rank, *id)?;
        Ok(memory.take_if(|_| is_sent))
    }

    fn received(&mut self, receive: &mut Receive) -> Result<Option<(Place, Block)>, Broken> {
        let Some((from, bytes)) = self.network().take_received(self.rank, receive.id) else {
            return Ok(None);
        };
        if bytes.len() > receive.most {
            return Err(TRUNCATED);
        }
        if let (Tag::Frame, Some(&number)) = (receive.tag, bytes.last_chunk()) {
            let number = u32::from_le_bytes(number);
            if self.numbers.insert(from, number) > Some(number) {
                self.see("a frame is overtaken");
            }
        }
        let mut block = receive.block.take().expect("a receive ends once");
        // SAFETY: the room is at least `most` bytes, and is no part of the network's vector.
        unsafe { ptr::copy_nonoverlapping(bytes.as_ptr(), block.room().cast(), bytes.len()) };
        // SAFETY: so many bytes of the room have just been written.
        unsafe { block.grow(bytes.len()) };
        Ok(Some((Place::new(from), block)))
    }

    fn received_any(
        &mut self,
        receives: &mut Vec<Receive>,
    ) -> Result<Option<(Place, Block)>, Broken> {
        for index in 0..receives.len() {
            if let Some(ended) = self.received(&mut receives[index]).transpose() {
                receives.swap_remove(index);
                return ended.map(Some);
            }
        }
        Ok(None)
    }

    fn abandon<M>(&mut self, _: Self::Send<M>) {}

    fn cancel(&mut self, receive: Receive) {
        let has_matched = !self.network().cancel(self.rank, receive.id);
        match receive.tag {
            Tag::Frame if has_matched => self.see("a matched frame is never received"),
            Tag::Frame => {}
            Tag::Piece => self.see("a transfer is cut off"),
        }
    }
}
