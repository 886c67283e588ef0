//! A name for one value at each place.

use std::marker::PhantomData;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::Owner;
use super::owner::{self, handle_traits};
use crate::cluster::desk::{Key, Stored};

/// Names one value at each place, and can be sent in a task. X10 calls it a `PlaceLocalHandle`.
///
/// The values never travel, so they need not be serde values. The workers of a place share its
/// value, so one that changes needs a lock or atomics. A value dies with its place; to hear of that,
/// use [`Everywhere::over`](crate::Everywhere::over).
///
/// # Examples
///
/// ```
/// use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
/// use async_finish::{Place, PlaceHandle, Runtime, call, remote};
///
/// #[remote]
/// fn visit(visits: PlaceHandle<AtomicU32>) -> u32 {
///     visits.get_or_init(AtomicU32::default).fetch_add(1, Relaxed) + 1
/// }
///
/// Runtime::builder().places(3).launch(|_| {
///     let visits = PlaceHandle::new();
///     let counts = [1, 2, 1].map(|i| call(Place::new(i), visit::task(*visits)).unwrap());
///     assert_eq!(counts, [1, 1, 2]);
/// })?;
/// # Ok::<(), async_finish::BuildError>(())
/// ```
#[derive(Serialize, Deserialize)]
#[serde(bound = "")]
pub struct PlaceHandle<T> {
    key: Key,
    value: PhantomData<fn(T) -> T>,
}

handle_traits!(PlaceHandle);

struct Shared<T>(Arc<T>);

impl<T: Send + Sync + 'static> Stored for Shared<T> {}

impl<T: Send + Sync + 'static> PlaceHandle<T> {
    /// Makes room for a value at every live place, until the owner is dropped.
    ///
    /// # Panics
    ///
    /// If this starts the global runtime, and that fails or one of its variables is bad.
    ///
    /// # Examples
    ///
    /// ```
    /// let name = async_finish::PlaceHandle::<String>::new();
    /// assert_eq!(name.get(), None);
    /// ```
    #[track_caller]
    pub fn new() -> Owner<Self> {
        let value = PhantomData;
        Owner::open(|key, _| Self { key, value })
    }

    /// The value of the caller's place, if that has been given one.
    ///
    /// # Panics
    ///
    /// If the owner has been dropped. If its place has died, the task may fail with that death.
    ///
    /// # Examples
    ///
    /// ```
    /// let answer = async_finish::PlaceHandle::new();
    /// answer.get_or_init(|| 42);
    /// assert_eq!(answer.get().as_deref(), Some(&42));
    /// ```
    #[track_caller]
    pub fn get(&self) -> Option<Arc<T>> {
        let slot = owner::slot(self.key);
        let Shared(value) = owner::downcast(&**slot.value.get()?);
        Some(Arc::clone(value))
    }

    /// The value of the caller's place, which `make` gives the first time. Other callers there wait
    /// for that.
    ///
    /// # Panics
    ///
    /// As [`get`](Self::get) does, and if `make` does.
    ///
    /// # Examples
    ///
    /// ```
    /// let first = async_finish::PlaceHandle::new();
    /// assert_eq!([1, 2].map(|n| *first.get_or_init(|| n)), [1, 1]);
    /// ```
    #[track_caller]
    pub fn get_or_init(&self, make: impl FnOnce() -> T) -> Arc<T> {
        let slot = owner::slot(self.key);
        Arc::clone(&owner::value(&slot, || Shared(Arc::new(make()))).0)
    }
}
