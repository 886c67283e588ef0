//! Collectives among the copies of one task.

mod butterfly;
mod halos;
mod talk;

use std::any::type_name;
use std::sync::Arc;
use std::{fmt, iter};

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::base::error::{Failure, FinishError};
use crate::cluster::desk::{Collective, Key, Slot};
use crate::cluster::{Body, Fallible, Membership, codec};
use butterfly::{Move, Side};

/// The bytes of a slice that are reduced at a time. A few copies of that fit a second-level cache.
const PART: usize = 128 << 10;

/// A task's membership of a team, through which it meets the other members in collectives.
///
/// A [`#[remote]`](crate::remote) function gets one by taking a `&mut Team`. It must then be run by
/// [`everywhere`](crate::everywhere), whose copies are the members, numbered in order of place.
///
/// All members must call the same collectives in the same order, with values of the same type. Each
/// keeps a thread at its place, so teams that run at once should fit in the
/// [cap](crate::Builder::max_threads_per_place).
///
/// # Errors
///
/// No collective hangs on a member that is gone. If one dies, the others get
/// [`DeadPlace`](crate::FailureKind::DeadPlace). If one fails, returns early or calls another collective,
/// they get [`BrokenTeam`](crate::FailureKind::BrokenTeam). After an error, so does each later collective.
/// A member that had all it needed in time may still return from the one in which the others fail.
///
/// # Examples
///
/// ```
/// use async_finish::{FinishError, Runtime, Team, everywhere, remote};
///
/// #[remote]
/// fn share_of_total(team: &mut Team) -> Result<f64, FinishError> {
///     let own = team.index() as f64;
///     Ok(own / team.all_reduce(own, |a, b| a + b)?)
/// }
///
/// let shares = Runtime::builder().places(5).launch(|_| everywhere(share_of_total::task()).gather())??;
/// assert_eq!(shares[4].1, 0.4);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct Team {
    key: Key,
    slot: Arc<Slot>,
    index: usize,
    moves: Vec<Move>,
    /// The size limit.
    limit: usize,
    /// The collective that is under way, or else the last.
    current: Collective,
    /// What this member has said farewell with.
    farewell: Option<Failure>,
}

/// Gives the function `F` its team.
#[track_caller]
pub fn team<F>(membership: Membership<'_>) -> &mut Team {
    let team = membership.and_then(|team| team.downcast_mut());
    let name = type_name::<F>();
    team.unwrap_or_else(|| panic!("`{name}` takes a `Team`, so only `everywhere` can run it"))
}

impl Team {
    /// This member's number, from zero. It is the place's, unless places had died before.
    ///
    /// # Examples
    ///
    /// ```
    /// #[async_finish::remote]
    /// fn own_items(team: &mut async_finish::Team) -> Vec<usize> {
    ///     (team.index()..10).step_by(team.size()).collect()
    /// }
    /// ```
    pub fn index(&self) -> usize {
        self.index
    }

    /// How many members there are.
    ///
    /// # Examples
    ///
    /// ```
    /// #[async_finish::remote]
    /// fn is_last(team: &mut async_finish::Team) -> bool {
    ///     team.index() + 1 == team.size()
    /// }
    /// ```
    pub fn size(&self) -> usize {
        self.slot.members.count()
    }

    /// Returns when every member has called it.
    ///
    /// # Errors
    ///
    /// See [`Team`].
    ///
    /// # Examples
    ///
    /// ```
    /// # use async_finish::{FinishError, Runtime, Team, everywhere, remote};
    /// #[remote]
    /// fn take_turns(team: &mut Team) -> Result<(), FinishError> {
    ///     for turn in 0..team.size() {
    ///         if turn == team.index() {
    ///             println!("my turn");
    ///         }
    ///         team.barrier()?;
    ///     }
    ///     Ok(())
    /// }
    /// # Runtime::builder().places(3).launch(|_| everywhere(take_turns::task()).run()).unwrap().unwrap();
    /// ```
    pub fn barrier(&mut self) -> Result<(), FinishError> {
        self.collective::<(), _>("barrier", 0, |team| team.pool(Body::default()).map(drop))
    }

    /// Calls `make` at the member `root`, and gives its value to all.
    ///
    /// # Errors
    ///
    /// See [`Team`].
    ///
    /// # Panics
    ///
    /// If there is no such member, or `make` panics.
    ///
    /// # Examples
    ///
    /// ```
    /// # use async_finish::{FinishError, Runtime, Team, everywhere, remote};
    /// #[remote]
    /// fn agree(team: &mut Team) -> Result<(), FinishError> {
    ///     let seed = team.broadcast(0, std::process::id)?;
    ///     println!("all use the seed {seed}");
    ///     Ok(())
    /// }
    /// # Runtime::builder().places(3).launch(|_| everywhere(agree::task()).run()).unwrap().unwrap();
    /// ```
    #[track_caller]
    pub fn broadcast<T: Serialize + DeserializeOwned + 'static>(
        &mut self,
        root: usize,
        make: impl FnOnce() -> T,
    ) -> Result<T, FinishError> {
        let size = self.size();
        assert!(
            root < size,
            "the root is {root}, but the team has {size} members"
        );
        self.collective::<T, _>("broadcast", root, |team| {
            let own = (root == team.index)
                .then(|| team.encode(make()))
                .transpose()?;
            codec::decode(team.pool(own.unwrap_or_default())?)
        })
    }

    /// Merges the members' values with `combine`, and gives the result to all.
    ///
    /// They stay in order, so `combine` should be associative, and need not be commutative. The
    /// grouping depends only on the team's size, so all members get the same floating-point result.
    ///
    /// # Errors
    ///
    /// See [`Team`].
    ///
    /// # Panics
    ///
    /// If `combine` does.
    ///
    /// # Examples
    ///
    /// ```
    /// # use async_finish::{FinishError, Runtime, Team, everywhere, remote};
    /// #[remote]
    /// fn roll_call(team: &mut Team) -> Result<(), FinishError> {
    ///     assert_eq!(team.all_reduce(team.index().to_string(), |left, right| left + &right)?, "012");
    ///     Ok(())
    /// }
    /// # Runtime::builder().places(3).launch(|_| everywhere(roll_call::task()).run()).unwrap().unwrap();
    /// ```
    pub fn all_reduce<T: Serialize + DeserializeOwned + 'static>(
        &mut self,
        value: T,
        mut combine: impl FnMut(T, T) -> T,
    ) -> Result<T, FinishError> {
        self.collective::<T, _>("all_reduce", 0, |team| {
            let encode = |value: &T| codec::encode_copy(value, team.limit);
            team.spread(value, encode, |own, theirs, side| {
                Ok(side.merge(own, codec::decode(theirs)?, &mut combine))
            })
        })
    }

    /// Like [`all_reduce`](Self::all_reduce) for each of `values`, in place. This is `MPI_Allreduce`.
    ///
    /// It works through a long slice in parts that stay in the cache, which is several times faster
    /// than to merge whole vectors.
    ///
    /// # Errors
    ///
    /// See [`Team`]. Slices of different lengths count as different collectives. After an error, some
    /// values may have been merged with those of some members.
    ///
    /// # Panics
    ///
    /// If `combine` does.
    ///
    /// # Examples
    ///
    /// ```
    /// # use async_finish::{FinishError, Runtime, Team, everywhere, remote};
    /// #[remote]
    /// fn sum_rows(team: &mut Team) -> Result<(), FinishError> {
    ///     let mut row = [1.0, team.index() as f64];
    ///     team.all_reduce_each(&mut row, |a, b| a + b)?;
    ///     assert_eq!(row, [3.0, 3.0]);
    ///     Ok(())
    /// }
    /// # Runtime::builder().places(3).launch(|_| everywhere(sum_rows::task()).run()).unwrap().unwrap();
    /// ```
    pub fn all_reduce_each<T: Copy + Serialize + DeserializeOwned + 'static>(
        &mut self,
        values: &mut [T],
        mut combine: impl FnMut(T, T) -> T,
    ) -> Result<(), FinishError> {
        self.collective::<T, _>("all_reduce_each", values.len(), |team| {
            if values.is_empty() {
                return team.pool(Body::default()).map(drop);
            }
            let length = (PART.min(team.limit / 2) / size_of::<T>().max(1)).max(1);
            for part in values.chunks_mut(length) {
                let encode = |part: &&mut [T]| codec::encode_copy(&&**part, team.limit);
                team.spread(part, encode, |part, theirs, side| {
                    let pairs = iter::zip(part.iter_mut(), codec::decode::<Vec<T>>(theirs)?);
                    match side {
                        Side::Left => pairs.for_each(|(own, other)| *own = combine(other, *own)),
                        Side::Right => pairs.for_each(|(own, other)| *own = combine(*own, other)),
                        Side::Instead => pairs.for_each(|(own, other)| *own = other),
                    }
                    Ok(part)
                })?;
            }
            Ok(())
        })
    }

    /// Gives every member the values of all, in order.
    ///
    /// # Errors
    ///
    /// See [`Team`].
    ///
    /// # Examples
    ///
    /// ```
    /// # use async_finish::{FinishError, Runtime, Team, everywhere, remote};
    /// #[remote]
    /// fn squares(team: &mut Team) -> Result<(), FinishError> {
    ///     assert_eq!(team.all_gather(team.index().pow(2))?, [0, 1, 4]);
    ///     Ok(())
    /// }
    /// # Runtime::builder().places(3).launch(|_| everywhere(squares::task()).run()).unwrap().unwrap();
    /// ```
    pub fn all_gather<T: Serialize + DeserializeOwned + 'static>(
        &mut self,
        value: T,
    ) -> Result<Vec<T>, FinishError> {
        self.collective::<T, _>("all_gather", 0, |team| {
            let mut all = team.pool(team.encode(value)?)?;
            codec::decode_with(&mut all, |from| {
                (0..team.size()).map(|_| from.take()).collect()
            })
        })
    }

    /// Sends `values[i]` to member `i`. Returns what each member had for this one, in order.
    ///
    /// # Errors
    ///
    /// See [`Team`].
    ///
    /// # Panics
    ///
    /// If there is not one value for each member.
    ///
    /// # Examples
    ///
    /// ```
    /// # use async_finish::{FinishError, Runtime, Team, everywhere, remote};
    /// #[remote]
    /// fn transpose(team: &mut Team) -> Result<(), FinishError> {
    ///     let i = team.index();
    ///     let column = team.all_to_all(vec![(i, 0), (i, 1), (i, 2)])?;
    ///     assert_eq!(column, [(0, i), (1, i), (2, i)]);
    ///     Ok(())
    /// }
    /// # Runtime::builder().places(3).launch(|_| everywhere(transpose::task()).run()).unwrap().unwrap();
    /// ```
    #[track_caller]
    pub fn all_to_all<T: Serialize + DeserializeOwned + 'static>(
        &mut self,
        values: Vec<T>,
    ) -> Result<Vec<T>, FinishError> {
        let (given, size) = (values.len(), self.size());
        assert!(
            given == size,
            "there are {given} values, but the team has {size} members"
        );
        self.collective::<T, _>("all_to_all", 0, |team| {
            let parts = values.into_iter().map(|value| team.encode(value));
            let mut parts = Vec::from_iter(iter::zip(0.., parts.collect::<Fallible<Vec<_>>>()?));
            team.pool(Body::default())?;
            // Each starts with its own, so that they don't all send to one at a time.
            parts.rotate_left(team.index);
            parts
                .into_iter()
                .for_each(|(member, part)| team.send(member, part));
            (0..size)
                .map(|member| codec::decode(team.receive(member)?))
                .collect()
        })
    }
}

impl fmt::Debug for Team {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Team")
            .field("index", &self.index)
            .field("size", &self.size())
            .finish_non_exhaustive()
    }
}
