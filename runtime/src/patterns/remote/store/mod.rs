//! A map that keeps each value at two places.
//!
//! The members form a ring, and a key's *shard* is `key % members`. The first live member from there
//! on is the shard's *primary*, which serves every request, and passes writes on to the next, its
//! *backup*. Only deaths change that order, so a holder stays one for life, and misses no later write.
//!
//! A place that a death makes a holder lacks the earlier writes, until a repair makes its shard
//! *whole*. That is how it tells a key that is lost from one that has no value.

mod request;
mod shard;

use std::marker::PhantomData;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::owner::{self, handle_traits};
use super::{Owner, alive, on_survivors, with_settings};
use crate::base::error::{Failure, FinishError};
use crate::cluster::desk::Key;
use crate::cluster::{Members, attempt, codec};
use request::{Answer, Operation, Request, ring};
pub(super) use shard::Found;

/// Names a map from numbers to values that outlives a death, and can be sent in a task.
///
/// The places that were alive when it was made form a ring. A value is kept, encoded, by the first two
/// that are still alive from position `key % places` on. So any one death loses nothing, and nor do
/// several, unless they take both holders of a key with no [`repair`](Self::repair) in between. On a
/// runtime that is not resilient there is one copy.
///
/// Any place may call any method, but two writes of one key must not overlap. A write whose caller dies
/// may or may not take effect.
///
/// # Examples
///
/// ```
/// use async_finish::{Place, Protocol, ResilientStore, Runtime, kill};
///
/// Runtime::builder().places(4).protocol(Protocol::Optimistic).launch(|_| {
///     let names = ResilientStore::new();
///     names.put(1, String::from("one")).unwrap();
///     for victim in [1, 2] {
///         kill(Place::new(victim)).unwrap();
///         names.repair().unwrap();
///     }
///     assert_eq!(names.get(1).unwrap().as_deref(), Some("one"));
/// })?;
/// # Ok::<(), async_finish::BuildError>(())
/// ```
#[derive(Serialize, Deserialize)]
#[serde(bound = "")]
pub struct ResilientStore<T> {
    key: Key,
    values: PhantomData<fn(T) -> T>,
}

handle_traits!(ResilientStore);

impl<T: Serialize + DeserializeOwned + 'static> ResilientStore<T> {
    /// An empty store over the live places, until the owner is dropped.
    ///
    /// # Panics
    ///
    /// If this starts the global runtime, and that fails or one of its variables is bad.
    ///
    /// # Examples
    ///
    /// ```
    /// let store = async_finish::ResilientStore::<char>::new();
    /// assert_eq!(store.get(7).unwrap(), None);
    /// ```
    #[track_caller]
    pub fn new() -> Owner<Self> {
        Owner::open(|key, _| Self::named(key))
    }

    /// Gives `key` a value, and returns once both its holders have that. If one dies meanwhile, the
    /// next place stands in.
    ///
    /// # Errors
    ///
    /// If the value is [`Undeliverable`](crate::FailureKind::Undeliverable), or its `Serialize`
    /// panics. The key then keeps its old value.
    ///
    /// # Panics
    ///
    /// If the owner has been dropped. If its place has died, the task may fail with that death.
    ///
    /// # Examples
    ///
    /// ```
    /// let store = async_finish::ResilientStore::new();
    /// store.put(7, 'a')?;
    /// store.put(7, 'b')?;
    /// assert_eq!(store.get(7)?, Some('b'));
    /// # Ok::<(), async_finish::FinishError>(())
    /// ```
    #[track_caller]
    pub fn put(&self, key: u64, value: T) -> Result<(), FinishError> {
        let limit = with_settings(|settings| settings.max_size);
        self.put_all(vec![(key, value)], limit)
    }

    /// A copy of the value of `key`, if it has one.
    ///
    /// # Errors
    ///
    /// With [`DeadPlace`](crate::FailureKind::DeadPlace), if the key's holders have both died, and
    /// it has not been written since. Nobody then knows even whether it had a value. Also if the value
    /// won't decode.
    ///
    /// # Panics
    ///
    /// As [`put`](Self::put) does.
    ///
    /// # Examples
    ///
    /// ```
    /// use async_finish::{FailureKind, Place, Protocol, ResilientStore, Runtime, kill};
    ///
    /// Runtime::builder().places(4).protocol(Protocol::Place0).launch(|_| {
    ///     let store = ResilientStore::new();
    ///     store.put(1, 'a').unwrap();
    ///     [1, 2].into_iter().for_each(|victim| kill(Place::new(victim)).unwrap());
    ///     assert_eq!(store.get(1).unwrap_err().failures()[0].kind(), FailureKind::DeadPlace);
    /// })?;
    /// # Ok::<(), async_finish::BuildError>(())
    /// ```
    #[track_caller]
    pub fn get(&self, key: u64) -> Result<Option<T>, FinishError> {
        match self.find(key)? {
            Found::Value(value) => Ok(Some(value)),
            Found::Absent => Ok(None),
            Found::Lost => {
                let first_holder = self.members().place(self.shard_of(key));
                Err(FinishError::of(Failure::dead_place(first_holder)))
            }
        }
    }

    /// Leaves `key` with no value, whether it had one, had none, or was lost.
    ///
    /// # Errors
    ///
    /// If the owner is dropped meanwhile, or its place has died.
    ///
    /// # Panics
    ///
    /// As [`put`](Self::put) does.
    ///
    /// # Examples
    ///
    /// ```
    /// let store = async_finish::ResilientStore::new();
    /// store.put(7, 'a')?;
    /// store.remove(7)?;
    /// assert_eq!(store.get(7)?, None);
    /// # Ok::<(), async_finish::FinishError>(())
    /// ```
    #[track_caller]
    pub fn remove(&self, key: u64) -> Result<(), FinishError> {
        let removal = Operation::Write(vec![(key, None)]);
        self.ask(self.shard_of(key), &removal).map(drop)
    }

    /// Makes a second copy of each value that deaths have left with one. What is lost stays lost.
    ///
    /// It may overlap with any other call, and sends nothing if no place has died.
    ///
    /// # Errors
    ///
    /// As [`remove`](Self::remove).
    ///
    /// # Panics
    ///
    /// As [`put`](Self::put) does.
    ///
    /// # Examples
    ///
    /// See [`ResilientStore`].
    #[track_caller]
    pub fn repair(&self) -> Result<(), FinishError> {
        let members = self.members();
        let is_dead = |index| members.place(index % members.count()).is_dead();
        loop {
            let before = alive();
            for shard in (0..members.count()).filter(|&it| is_dead(it) || is_dead(it + 1)) {
                self.ask(shard, &Operation::Repair)?;
            }
            if alive() == before {
                return Ok(());
            }
        }
    }

    /// The store that lives in the slots of `key`.
    pub(super) fn named(key: Key) -> Self {
        let values = PhantomData;
        Self { key, values }
    }

    /// Puts values of at most `limit` bytes each, whose keys are all of one shard.
    #[track_caller]
    pub(super) fn put_all(&self, values: Vec<(u64, T)>, limit: usize) -> Result<(), FinishError> {
        let Some(&(first, _)) = values.first() else {
            return Ok(());
        };
        let shard = self.shard_of(first);
        let encode = |(key, value)| Ok((key, Some(codec::encode(value, limit)?)));
        let items = attempt(|| values.into_iter().map(encode).collect())?;
        self.ask(shard, &Operation::Write(items)).map(drop)
    }

    /// Like `get`, but a loss is no error.
    #[track_caller]
    pub(super) fn find(&self, key: u64) -> Result<Found<T>, FinishError> {
        let answer = self.ask(self.shard_of(key), &Operation::Get(key))?;
        Ok(match answer.expect("a `Get` has an answer") {
            Found::Value(body) => Found::Value(attempt(|| codec::decode(body))?),
            Found::Absent => Found::Absent,
            Found::Lost => Found::Lost,
        })
    }

    #[track_caller]
    fn members(&self) -> Members {
        owner::slot(self.key).members.clone()
    }

    #[track_caller]
    fn shard_of(&self, key: u64) -> usize {
        (key % self.members().count() as u64) as usize
    }

    /// Asks the shard's primary, and asks again after each death that gets in the way.
    fn ask(&self, shard: usize, operation: &Operation) -> Result<Answer, FinishError> {
        let members = self.members();
        on_survivors(|_| {
            let primary = ring(&members, shard).next().expect("the caller is alive");
            let request = Request {
                store: self.key,
                shard,
                operation: operation.clone(),
            };
            request.ask(primary)
        })
    }
}
