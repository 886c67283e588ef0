//! Where the blocks of one step are kept in a store.

use serde::{Deserialize, Serialize};

use crate::base::error::FinishError;
use crate::patterns::remote::layout::Layout;
use crate::patterns::remote::store::Found;
use crate::patterns::remote::{Owner, ResilientStore};

/// The blocks are encoded as on disk. Each one's first holder is the place that steps it.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) struct Snapshot {
    store: ResilientStore<Vec<u8>>,
    layout: Layout,
}

impl Snapshot {
    /// An empty one, over the live places.
    pub(super) fn new(len: usize) -> Result<Owner<Self>, FinishError> {
        Owner::try_open(|key, members| {
            let (store, parts) = (ResilientStore::named(key), members.count());
            let layout = Layout { len, parts };
            Self { store, layout }
        })
    }

    /// Puts a run of one place's blocks, which begins at `start`.
    pub(super) fn put(&self, start: usize, blocks: Vec<Vec<u8>>) -> Result<(), FinishError> {
        let keys = (start..).map(|index| self.key(index));
        let blocks = blocks.into_iter().zip(keys).map(|(it, key)| (key, it));
        self.store.put_all(blocks.collect(), usize::MAX)
    }

    /// A block, unless it is lost.
    pub(super) fn get(&self, index: usize) -> Result<Option<Vec<u8>>, FinishError> {
        match self.store.find(self.key(index))? {
            Found::Value(bytes) => Ok(Some(bytes)),
            Found::Lost => Ok(None),
            Found::Absent => unreachable!("only a complete snapshot is read"),
        }
    }

    pub(super) fn remove(&self, index: usize) -> Result<(), FinishError> {
        self.store.remove(self.key(index))
    }

    pub(super) fn repair(&self) -> Result<(), FinishError> {
        self.store.repair()
    }

    fn key(&self, index: usize) -> u64 {
        index as u64 * self.layout.parts as u64 + self.layout.part_of(index) as u64
    }
}
