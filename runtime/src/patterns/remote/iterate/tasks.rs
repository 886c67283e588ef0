//! What the places do with their blocks.

use std::marker::PhantomData;
use std::ops::Range;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::Iterative;
use super::snapshot::Snapshot;
use super::tree::Forest;
use crate::api::{Guarded, Scope, here, join};
use crate::base::error::FinishError;
use crate::base::sync::UserMutex;
use crate::cluster::desk::{Key, Slot, Stored};
use crate::cluster::{Fallible, RemoteTask, codec};
use crate::patterns::parallel;
use crate::patterns::remote::layout::Layout;
use crate::patterns::remote::{fail, owner};

/// How many encoded blocks are on their way at once. They share a round trip, and it bounds the memory.
pub(super) const BATCH: usize = 16;

/// Names a job's blocks, as they are spread over one set of places.
#[derive(Serialize, Deserialize)]
#[serde(bound = "")]
pub(super) struct Blocks<J> {
    key: Key,
    pub(super) layout: Layout,
    job: PhantomData<fn() -> J>,
}

owner::handle_traits!(Blocks);

impl<J: Iterative> Blocks<J> {
    pub(super) fn new(key: Key, layout: Layout) -> Self {
        let job = PhantomData;
        Self { key, layout, job }
    }

    fn here(self) -> Share<J> {
        let slot = owner::slot(self.key);
        let member = slot.members.index_of(here());
        Share {
            range: self.layout.range(member.expect("only members have a slot")),
            slot,
            job: PhantomData,
        }
    }
}

/// The blocks of this place.
struct Share<J> {
    range: Range<usize>,
    slot: Arc<Slot>,
    job: PhantomData<fn() -> J>,
}

/// One task at a time uses a block, so nobody waits for these locks.
struct Cells<B>(Vec<UserMutex<Guarded<B>>>);

impl<B: Send + 'static> Stored for Cells<B> {}

impl<J: Iterative> Share<J> {
    fn fill(&self, blocks: Vec<Guarded<J::Block>>) {
        let cells = blocks.into_iter().map(UserMutex::new).collect();
        owner::value(&self.slot, || Cells(cells));
    }

    fn with<R>(&self, index: usize, f: impl FnOnce(&mut J::Block) -> R) -> R {
        let cells = self.slot.value.get().expect("the blocks have been made");
        let Cells::<J::Block>(cells) = owner::downcast(&**cells);
        f(&mut cells[index - self.range.start].lock())
    }

    fn encode(&self, index: usize, limit: usize) -> Vec<u8> {
        or_fail(self.with(index, |block| codec::to_bytes(block, limit)))
    }

    fn step(&self, job: &J, Range { start, end }: Range<usize>) -> Forest<J::Summary> {
        match end - start {
            0 => Forest::empty(),
            1 => Forest::leaf(start, self.with(start, |block| job.step(start, block))),
            len => {
                let half = |range| move || self.step(job, range);
                let middle = start + len / 2;
                let (left, right) = join(half(start..middle), half(middle..end));
                left.merge(right, J::combine)
            }
        }
    }
}

fn or_fail<T>(result: Fallible<T>) -> T {
    result.unwrap_or_else(|failure| fail(FinishError::of(*failure)))
}

/// Cuts a run of blocks into batches.
pub(super) fn batches(blocks: Range<usize>) -> impl Iterator<Item = Range<usize>> {
    let end = blocks.end;
    (blocks.step_by(BATCH)).map(move |start| start..end.min(start + BATCH))
}

/// Makes a place's blocks afresh.
#[derive(Serialize, Deserialize)]
#[serde(bound = "")]
pub(super) struct Make<J: Iterative>(pub(super) Blocks<J>, pub(super) J);

impl<J: Iterative> RemoteTask for Make<J> {
    type Output = ();

    fn run(self, _: &Scope<'_>) {
        let Self(blocks, job) = self;
        let share = blocks.here();
        let make = |index| Guarded::new(job.make_block(index));
        share.fill(parallel(share.range.clone()).map(make).collect());
    }
}

/// Takes a place's blocks from a snapshot. Its value is those that are lost.
#[derive(Serialize, Deserialize)]
#[serde(bound = "")]
pub(super) struct Load<J>(pub(super) Blocks<J>, pub(super) Snapshot);

impl<J: Iterative> RemoteTask for Load<J> {
    type Output = Vec<usize>;

    fn run(self, scope: &Scope<'_>) -> Vec<usize> {
        let Self(blocks, snapshot) = self;
        let (share, mut found, mut lost) = (blocks.here(), Vec::new(), Vec::new());
        for index in share.range.clone() {
            match snapshot.get(index).unwrap_or_else(|error| fail(error)) {
                Some(bytes) => found.push(Guarded::new(or_fail(codec::from_bytes(&bytes)))),
                None => lost.push(index),
            }
            if !scope.world().is_resilient() {
                // It will not be read again, and need not be in memory twice.
                snapshot.remove(index).unwrap_or_else(|error| fail(error));
            }
        }
        share.fill(found);
        lost
    }
}

/// Puts a place's blocks into a snapshot.
#[derive(Serialize, Deserialize)]
#[serde(bound = "")]
pub(super) struct Save<J>(pub(super) Blocks<J>, pub(super) Snapshot);

impl<J: Iterative> RemoteTask for Save<J> {
    type Output = ();

    fn run(self, scope: &Scope<'_>) {
        let Self(blocks, snapshot) = self;
        let (share, limit) = (blocks.here(), scope.settings().max_size);
        for batch in batches(share.range.clone()) {
            let encoded = parallel(batch.clone()).map(|index| share.encode(index, limit));
            (snapshot.put(batch.start, encoded.collect())).unwrap_or_else(|error| fail(error));
        }
    }
}

/// Brings one block, encoded. A snapshot of the same step spares it the encoding.
#[derive(Serialize, Deserialize)]
#[serde(bound = "")]
pub(super) struct Fetch<J> {
    pub(super) blocks: Blocks<J>,
    pub(super) index: usize,
    pub(super) snapshot: Option<Snapshot>,
}

impl<J: Iterative> RemoteTask for Fetch<J> {
    type Output = Vec<u8>;

    fn run(self, scope: &Scope<'_>) -> Vec<u8> {
        let saved = |it: Snapshot| it.get(self.index).unwrap_or_else(|error| fail(error));
        let encode = || (self.blocks.here()).encode(self.index, scope.settings().max_size);
        self.snapshot.and_then(saved).unwrap_or_else(encode)
    }
}

/// Steps a place's blocks.
#[derive(Serialize, Deserialize)]
#[serde(bound = "")]
pub(super) struct Step<J: Iterative>(pub(super) Blocks<J>, pub(super) J);

impl<J: Iterative> RemoteTask for Step<J> {
    type Output = Forest<J::Summary>;

    fn run(self, _: &Scope<'_>) -> Self::Output {
        let share = self.0.here();
        share.step(&self.1, share.range.clone())
    }
}

/// Merges the values of two steps at neighbouring runs of places.
#[derive(Serialize, Deserialize)]
#[serde(bound = "")]
pub(super) struct Merge<J: Iterative>(Forest<J::Summary>, Forest<J::Summary>);

impl<J: Iterative> RemoteTask for Merge<J> {
    type Output = Forest<J::Summary>;

    fn run(self, _: &Scope<'_>) -> Self::Output {
        self.0.merge(self.1, J::combine)
    }
}
