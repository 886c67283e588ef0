//! The life of an object that has a part at every place.

use std::any::Any;
use std::fmt;
use std::ops::Deref;
use std::sync::Arc;

use super::round::{Job, Round};
use super::{fail, on_survivors};
use crate::api::{Guarded, context, here, pass_up, places};
use crate::base::error::{Failure, FinishError};
use crate::cluster::desk::{Desk, Key, Slot, Stored};
use crate::cluster::{Body, Members};

/// Keeps a [`PlaceHandle`](crate::PlaceHandle), a [`BlockArray`](crate::BlockArray) or a
/// [`ResilientStore`](crate::ResilientStore) alive, and frees its data at every place when it is dropped.
///
/// `*owner` is the handle, which can be copied and sent. The drop waits for the destructors, whose
/// panics go to the finish around it. A task that still holds its place's value keeps that alive.
///
/// An owner that is dropped outside its runtime, or at a dead place, frees nothing. If the place that
/// made it dies, each survivor frees its part when the next such object is made. All else goes with
/// the runtime.
///
/// # Examples
///
/// ```
/// use std::sync::Arc;
///
/// let owner = async_finish::PlaceHandle::new();
/// let value = owner.get_or_init(|| 7);
/// drop(owner);
/// assert_eq!(Arc::into_inner(value), Some(7));
/// ```
#[must_use = "the data is freed when its owner is dropped"]
pub struct Owner<H> {
    handle: H,
    pub(super) key: Key,
    /// The places that have a part.
    pub(super) members: Members,
    /// The address of its runtime. Should another get that, it has no slot of this key.
    world: usize,
}

impl<H> Owner<H> {
    /// Opens a slot at every live place, and has `name` make the handle.
    ///
    /// # Errors
    ///
    /// If the caller is a destructor that is unwinding at a dead place.
    #[track_caller]
    pub(super) fn try_open(name: impl FnOnce(Key, &Members) -> H) -> Result<Self, FinishError> {
        let key = Key::new(here());
        let open = |members: &Members| {
            let round = Round::new(members, Job::Open(key));
            round.run(Body::default()).map(|_| round.members)
        };
        let members = on_survivors(open).inspect_err(|_| free(key))?;
        Ok(Self {
            handle: name(key, &members),
            key,
            members,
            world: context::with_world(|world| world.address()),
        })
    }

    /// For a caller that has no error to return.
    #[track_caller]
    pub(super) fn open(name: impl FnOnce(Key, &Members) -> H) -> Self {
        Self::try_open(name).unwrap_or_else(|error| fail(error))
    }
}

impl<H> Deref for Owner<H> {
    type Target = H;

    fn deref(&self) -> &H {
        &self.handle
    }
}

impl<H> Drop for Owner<H> {
    fn drop(&mut self) {
        if context::is_in_world(self.world) {
            free(self.key);
        }
    }
}

fn free(key: Key) {
    if here().is_dead() {
        return;
    }
    let round = |members: &Members| Round::new(members, Job::Free(key)).run(Body::default());
    if let Err(error) = on_survivors(round) {
        pass_up(error);
    }
    // A dead place of this process runs nothing, and yet has its memory.
    context::with_world(|world| {
        if world.is_resilient() && world.config.rank.is_none() {
            let dead = places().filter(|&place| world.is_dead(place));
            Guarded::drop_each(dead.filter_map(|place| Desk::of(world, place).remove(key)));
        }
    });
}

impl<H: fmt::Debug> fmt::Debug for Owner<H> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Owner").field(&self.handle).finish()
    }
}

/// An object's slot at the caller's place.
#[track_caller]
pub(super) fn slot(key: Key) -> Arc<Slot> {
    let here = here();
    let (slot, dead) = context::with_world(|world| {
        let slot = Desk::of(world, here).get(key);
        let is_dead = |place| places().any(|known| known == place) && world.is_dead(place);
        let dead = slot
            .is_none()
            .then(|| [key.home, here].into_iter().find(|&p| is_dead(p)));
        (slot, dead.flatten())
    });
    match (slot, dead) {
        (Some(slot), _) => slot,
        (None, Some(dead)) => fail(FinishError::of(Failure::dead_place(dead))),
        (None, None) => panic!(
            "a handle was used at {here} after its data was freed, or in another runtime; keep its \
             owner until the tasks that use it have ended"
        ),
    }
}

/// A slot's value, which `make` gives if there is none yet.
#[track_caller]
pub(super) fn value<V: Stored>(slot: &Slot, make: impl FnOnce() -> V) -> &V {
    #[cfg(any(loom, shuttle))]
    let _making = slot.making.lock();
    downcast(&**slot.value.get_or_init(|| Box::new(make())))
}

#[track_caller]
pub(super) fn downcast<V: Stored>(value: &dyn Stored) -> &V {
    let value = (value as &dyn Any).downcast_ref();
    value.expect("a handle was decoded as that of another type")
}

/// Implements for a handle what a derive would ask of its parameter too.
macro_rules! handle_traits {
    ($handle:ident) => {
        impl<T> Clone for $handle<T> {
            fn clone(&self) -> Self {
                *self
            }
        }

        impl<T> Copy for $handle<T> {}

        impl<T> std::fmt::Debug for $handle<T> {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.debug_tuple(stringify!($handle)).field(&self.key).finish()
            }
        }
    };
}
pub(super) use handle_traits;
