//! An array with a block at each place.

use std::fmt;
use std::marker::PhantomData;
use std::ops::{Deref, DerefMut, Range};
use std::sync::Arc;

use parking_lot::ArcMutexGuard;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::layout::Layout;
use super::owner::{self, handle_traits};
use super::round::{Job, Round};
use super::{Owner, Team};
use crate::api::{blocking, here};
use crate::base::error::FinishError;
use crate::base::place::Place;
use crate::base::sync::{RawLock, UserMutex};
use crate::cluster::desk::{Key, Slot, Stored};
use crate::cluster::{Body, Fallible, attempt, codec};

/// Names an array that is cut into one block for each place, and can be sent in a task.
///
/// The blocks are in order of place, and differ in length by at most one. Every item starts as
/// `T::default()`. For a grid, make each item a row.
///
/// # Examples
///
/// ```
/// use async_finish::{BlockArray, Runtime, everywhere, remote};
///
/// #[remote]
/// fn fill(squares: BlockArray<usize>) {
///     let mut block = squares.block();
///     for (i, square) in block.range().zip(block.iter_mut()) {
///         *square = i * i;
///     }
/// }
///
/// let squares = Runtime::builder().places(3).launch(|_| {
///     let squares = BlockArray::new(7);
///     everywhere(fill::task(*squares)).run()?;
///     squares.to_vec()
/// })??;
/// assert_eq!(squares, [0, 1, 4, 9, 16, 25, 36]);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Serialize, Deserialize)]
#[serde(bound = "")]
pub struct BlockArray<T> {
    key: Key,
    layout: Layout,
    items: PhantomData<fn(T) -> T>,
}

handle_traits!(BlockArray);

impl<T: Clone + Default + Serialize + DeserializeOwned + Send + 'static> BlockArray<T> {
    /// An array of `len` items over the live places, until the owner is dropped.
    ///
    /// # Panics
    ///
    /// If this starts the global runtime, and that fails or one of its variables is bad.
    ///
    /// # Examples
    ///
    /// ```
    /// let rod = async_finish::BlockArray::<f64>::new(3);
    /// assert_eq!(rod.to_vec().unwrap(), [0.0; 3]);
    /// ```
    #[track_caller]
    pub fn new(len: usize) -> Owner<Self> {
        Owner::open(|key, members| Self {
            key,
            layout: Layout {
                len,
                parts: members.count(),
            },
            items: PhantomData,
        })
    }

    /// The number of items, at all places.
    ///
    /// # Examples
    ///
    /// ```
    /// assert_eq!(async_finish::BlockArray::<u8>::new(3).len(), 3);
    /// ```
    pub fn len(&self) -> usize {
        self.layout.len
    }

    /// Whether there is no item at any place.
    ///
    /// # Examples
    ///
    /// ```
    /// assert!(async_finish::BlockArray::<u8>::new(0).is_empty());
    /// ```
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The place that has the item at `index`.
    ///
    /// # Panics
    ///
    /// If there is no such item, or the owner has been dropped.
    ///
    /// # Examples
    ///
    /// ```
    /// async_finish::Runtime::builder().places(2).launch(|_| {
    ///     let array = async_finish::BlockArray::<u8>::new(5);
    ///     assert_eq!([2, 3].map(|i| array.place_of(i).index()), [0, 1]);
    /// })?;
    /// # Ok::<(), async_finish::BuildError>(())
    /// ```
    #[track_caller]
    pub fn place_of(&self, index: usize) -> Place {
        let len = self.len();
        assert!(
            index < len,
            "the index is {index}, but the array has {len} items"
        );
        owner::slot(self.key)
            .members
            .place(self.layout.part_of(index))
    }

    /// Locks the block of the caller's place, as a mutex would.
    ///
    /// # Panics
    ///
    /// If the owner has been dropped.
    ///
    /// # Examples
    ///
    /// ```
    /// let array = async_finish::BlockArray::new(2);
    /// array.block().fill('x');
    /// assert_eq!(array.block()[0], 'x');
    /// ```
    #[track_caller]
    pub fn block(&self) -> LocalBlock<T> {
        let (slot, layout) = (owner::slot(self.key), self.layout);
        let block = slot
            .members
            .index_of(here())
            .expect("only members have a slot");
        let Range { start, end } = layout.range(block);
        let items = owner::value(&slot, || Items {
            start,
            items: Arc::new(UserMutex::new(vec![T::default(); end - start])),
        });
        LocalBlock {
            items: items.lock(),
            start,
            layout,
            slot,
        }
    }

    /// Copies the whole array to the caller. It locks each block in turn, so the caller must hold none.
    ///
    /// # Errors
    ///
    /// If a block's place has died, or a block is [`Undeliverable`](crate::FailureKind::Undeliverable),
    /// as one is that takes more than [`max_encoded_size`](crate::Builder::max_encoded_size).
    ///
    /// # Panics
    ///
    /// If the owner has been dropped.
    ///
    /// # Examples
    ///
    /// ```
    /// let flags = async_finish::BlockArray::new(2);
    /// flags.block()[0] = true;
    /// assert_eq!(flags.to_vec().unwrap(), [true, false]);
    /// ```
    #[track_caller]
    pub fn to_vec(&self) -> Result<Vec<T>, FinishError> {
        let round = Round::new(&owner::slot(self.key).members, Job::Export(self.key));
        let mut blocks = round.run(Body::default())?;
        attempt(|| {
            codec::decode_with(&mut blocks, |from| {
                // A block that has never been used is not there.
                let mut all = Vec::with_capacity(self.len());
                while !from.is_empty() {
                    all.resize_with(from.take()?, T::default);
                    all.extend(from.take::<Vec<T>>()?);
                }
                all.resize_with(self.len(), T::default);
                Ok(all)
            })
        })
    }
}

/// One place's block.
struct Items<T> {
    start: usize,
    items: Arc<UserMutex<Vec<T>>>,
}

impl<T> Items<T> {
    fn lock(&self) -> ArcMutexGuard<RawLock, Vec<T>> {
        (self.items.try_lock_arc()).unwrap_or_else(|| blocking(|| self.items.lock_arc()))
    }
}

impl<T: Clone + Serialize + Send + 'static> Stored for Items<T> {
    fn export(&self, limit: usize) -> Fallible<Body> {
        let items = codec::encode_copy(&*self.lock(), limit)?;
        Ok(codec::encode(self.start, usize::MAX)?.chain(items))
    }
}

/// The items of a [`BlockArray`] that are at the caller's place, as a slice. They are locked until
/// this is dropped.
///
/// # Examples
///
/// ```
/// let array = async_finish::BlockArray::new(4);
/// let mut block = array.block();
/// async_finish::parallel(&mut block[..]).for_each(|item| *item = 7);
/// assert!(block.iter().all(|&item| item == 7));
/// ```
pub struct LocalBlock<T> {
    items: ArcMutexGuard<RawLock, Vec<T>>,
    start: usize,
    layout: Layout,
    slot: Arc<Slot>,
}

impl<T: Clone + Serialize + DeserializeOwned + 'static> LocalBlock<T> {
    /// The indices that these items have in the whole array.
    ///
    /// # Examples
    ///
    /// ```
    /// assert_eq!(async_finish::BlockArray::<u8>::new(4).block().range().start, 0);
    /// ```
    pub fn range(&self) -> Range<usize> {
        self.start..self.start + self.len()
    }

    /// Returns copies of the `width` items before this block, and of those after it. At the ends of
    /// the array there are fewer.
    ///
    /// This is a collective, which every member of `team` must call. Each waits only for its neighbours.
    ///
    /// # Errors
    ///
    /// See [`Team`]. Also if a block's place had died before the team formed.
    ///
    /// # Examples
    ///
    /// ```
    /// use async_finish::{BlockArray, FinishError, Runtime, Team, everywhere, remote};
    ///
    /// #[remote]
    /// fn shift_right(team: &mut Team, array: BlockArray<u8>, first: u8) -> Result<(), FinishError> {
    ///     let mut block = array.block();
    ///     let (before, _) = block.exchange_halos(team, 1)?;
    ///     block.rotate_right(1);
    ///     block[0] = before.first().copied().unwrap_or(first);
    ///     Ok(())
    /// }
    ///
    /// let items = Runtime::builder().places(2).launch(|_| {
    ///     let array = BlockArray::new(4);
    ///     (1..=3).try_for_each(|n| everywhere(shift_right::task(*array, n)).run())?;
    ///     array.to_vec()
    /// })??;
    /// assert_eq!(items, [3, 2, 1, 0]);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn exchange_halos(
        &self,
        team: &mut Team,
        width: usize,
    ) -> Result<(Vec<T>, Vec<T>), FinishError> {
        let shortest = self.layout.len / self.layout.parts;
        team.halos(&self.slot.members, (self, shortest), width)
    }
}

impl<T> Deref for LocalBlock<T> {
    type Target = [T];

    fn deref(&self) -> &[T] {
        &self.items
    }
}

impl<T> DerefMut for LocalBlock<T> {
    fn deref_mut(&mut self) -> &mut [T] {
        &mut self.items
    }
}

impl<T: fmt::Debug> fmt::Debug for LocalBlock<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.iter()).finish()
    }
}
