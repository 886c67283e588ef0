//! A job's blocks over the places, as the calling place sees them.

use std::ops::Range;

use finish_protocols::Protocol;

use super::Iterative;
use super::snapshot::Snapshot;
use super::tasks::{Blocks, Fetch, Load, Make, Merge, Save, Step};
use crate::api::finish_with;
use crate::base::error::FinishError;
use crate::cluster::{Members, attempt};
use crate::patterns::remote::layout::Layout;
use crate::patterns::remote::{Owner, RemoteFuture, everywhere};

/// It is of no more use once a member has died. Dropping it frees the blocks.
pub(super) struct Spread<J> {
    blocks: Blocks<J>,
    members: Owner<Members>,
}

impl<J: Iterative> Spread<J> {
    /// Room for `len` blocks at the live places, for `make` or `load` to fill.
    pub(super) fn new(len: usize) -> Result<Self, FinishError> {
        let members = Owner::try_open(|_, members| members.clone())?;
        let parts = members.count();
        let blocks = Blocks::new(members.key, Layout { len, parts });
        Ok(Self { blocks, members })
    }

    pub(super) fn make(&self, job: &J) -> Result<(), FinishError> {
        let task = Make(self.blocks, job.clone());
        everywhere(task).at(&self.members).gather().map(drop)
    }

    /// Returns the blocks that are lost.
    pub(super) fn load(&self, snapshot: Snapshot) -> Result<Vec<usize>, FinishError> {
        let lost = everywhere(Load(self.blocks, snapshot))
            .at(&self.members)
            .gather()?;
        Ok(lost.into_iter().flat_map(|(_, lost)| lost).collect())
    }

    pub(super) fn step(&self, job: &J) -> Result<J::Summary, FinishError> {
        let task = Step(self.blocks, job.clone());
        let forest = everywhere(task).at(&self.members).reduce_by::<Merge<J>>()?;
        attempt(|| Ok(forest.total(J::combine).expect("a job has a block")))
    }

    pub(super) fn save(&self) -> Result<Owner<Snapshot>, FinishError> {
        let snapshot = Snapshot::new(self.blocks.layout.len)?;
        everywhere(Save(self.blocks, *snapshot))
            .at(&self.members)
            .gather()?;
        Ok(snapshot)
    }

    /// Brings some blocks here, encoded. The snapshot, if any, is one of the blocks as they are now.
    pub(super) fn fetch(
        &self,
        batch: Range<usize>,
        snapshot: Option<Snapshot>,
    ) -> Result<Vec<Vec<u8>>, FinishError> {
        let blocks = self.blocks;
        let futures = finish_with(Protocol::Default, |s| {
            Vec::from_iter(batch.map(|index| {
                let place = self.members.place(blocks.layout.part_of(index));
                let task = Fetch {
                    blocks,
                    index,
                    snapshot,
                };
                s.remote_future(place, task)
            }))
        })?;
        futures.into_iter().map(RemoteFuture::wait).collect()
    }
}
