//! One task at every place.

use std::fmt;

use super::round::{Job, Round};
use super::{Owner, alive, with_settings};
use crate::api::Guarded;
use crate::base::error::{Failure, FinishError};
use crate::base::place::Place;
use crate::cluster::{Body, Combine, Encoded, Members, RemoteTask, attempt, codec};

/// Prepares to run `task` once at every live place. The methods of [`Everywhere`] do so.
///
/// The task is encoded once and spreads by a tree, so no place talks to more than log n others, or
/// keeps more than one thread waiting. Each copy runs under a finish of its own. The copies of a
/// function that takes a [`Team`](crate::Team) are its members.
///
/// # Examples
///
/// ```
/// use async_finish::{Runtime, everywhere, here, remote};
///
/// #[remote]
/// fn scaled_index(factor: usize) -> usize {
///     factor * here().index()
/// }
///
/// #[remote]
/// fn add(a: usize, b: usize) -> usize {
///     a + b
/// }
///
/// let builder = Runtime::builder().places(4);
/// let sum = builder.launch(|_| everywhere(scaled_index::task(10)).reduce::<add>())??;
/// assert_eq!(sum, 60);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub fn everywhere<T: RemoteTask>(task: T) -> Everywhere<T> {
    let members = None;
    Everywhere { task, members }
}

/// A task that is to run at every live place. See [`everywhere`].
///
/// Each method waits for all the copies, and for the tasks that they spawn. It returns an error if
/// any of those fails, a place dies meanwhile, or a task or value is
/// [`Undeliverable`](crate::FailureKind::Undeliverable). After a death, some survivors may not have
/// run their copy.
///
/// # Examples
///
/// ```
/// #[async_finish::remote]
/// fn complain() {
///     panic!("no")
/// }
///
/// assert!(async_finish::everywhere(complain::task()).run().is_err());
/// ```
#[must_use = "it runs nothing until `run`, `gather` or `reduce` is called"]
pub struct Everywhere<T> {
    task: T,
    /// `None` for the places that are alive when it runs.
    members: Option<Members>,
}

impl<T: RemoteTask> Everywhere<T> {
    /// Runs at the places that have a part of `data`, rather than at those that are alive.
    ///
    /// If one of them has died, that is an error, where its part would have been left out in silence.
    ///
    /// # Examples
    ///
    /// ```
    /// use async_finish::{Place, PlaceHandle, Protocol, Runtime, everywhere, kill, remote};
    ///
    /// #[remote]
    /// fn length(words: PlaceHandle<Vec<String>>) -> usize {
    ///     words.get_or_init(Vec::new).len()
    /// }
    ///
    /// Runtime::builder().places(3).protocol(Protocol::Optimistic).launch(|_| {
    ///     let words = PlaceHandle::new();
    ///     kill(Place::new(1)).unwrap();
    ///     assert_eq!(everywhere(length::task(*words)).gather().unwrap().len(), 2);
    ///     assert!(everywhere(length::task(*words)).over(&words).gather().is_err());
    /// })?;
    /// # Ok::<(), async_finish::BuildError>(())
    /// ```
    pub fn over<H>(self, data: &Owner<H>) -> Self {
        self.at(&data.members)
    }

    pub(super) fn at(self, members: &Members) -> Self {
        let members = Some(members.clone());
        Self { members, ..self }
    }

    /// Runs the task, and drops each value where it was made.
    ///
    /// # Errors
    ///
    /// See [`Everywhere`].
    ///
    /// # Examples
    ///
    /// ```
    /// #[async_finish::remote]
    /// fn greet(greeting: &str) {
    ///     println!("{greeting} from {}", async_finish::here());
    /// }
    ///
    /// async_finish::everywhere(greet::task("hello".into())).run()?;
    /// # Ok::<(), async_finish::FinishError>(())
    /// ```
    pub fn run(self) -> Result<(), FinishError> {
        self.spread(false, None).map(drop)
    }

    /// Runs the task, and returns its values in order of place.
    ///
    /// # Errors
    ///
    /// See [`Everywhere`].
    ///
    /// # Examples
    ///
    /// ```
    /// #[async_finish::remote]
    /// fn process() -> u32 {
    ///     std::process::id()
    /// }
    ///
    /// for (place, id) in async_finish::everywhere(process::task()).gather()? {
    ///     println!("{place} is in process {id}");
    /// }
    /// # Ok::<(), async_finish::FinishError>(())
    /// ```
    pub fn gather(self) -> Result<Vec<(Place, T::Output)>, FinishError> {
        let (members, mut body) = self.spread(true, None)?;
        let values: Vec<_> = attempt(|| {
            codec::decode_with(&mut body, |from| {
                (members.iter().map(|_| from.take().map(Guarded::new))).collect()
            })
        })?;
        let values = values.into_iter().map(Guarded::into_inner);
        Ok(members.iter().zip(values).collect())
    }

    /// Runs the task, and merges its values with the function `C` on their way up the tree.
    ///
    /// They stay in order of place, so `C` should be associative, and need not be commutative. The
    /// tree depends only on the number of live places, and so does a floating-point sum.
    ///
    /// # Errors
    ///
    /// See [`Everywhere`]. Also if `C` panics.
    ///
    /// # Examples
    ///
    /// ```
    /// use async_finish::{Runtime, everywhere, here, remote};
    ///
    /// #[remote]
    /// fn digit() -> String {
    ///     here().index().to_string()
    /// }
    ///
    /// #[remote]
    /// fn append(left: String, right: String) -> String {
    ///     left + &right
    /// }
    ///
    /// let runtime = Runtime::builder().places(5).build()?;
    /// assert_eq!(runtime.run(|| everywhere(digit::task()).reduce::<append>())?, "01234");
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn reduce<C: Combine<Value = T::Output>>(self) -> Result<T::Output, FinishError> {
        self.reduce_by::<C::Task>()
    }

    /// Like `reduce`. The task `M` is encoded as two values, and merges them.
    pub(super) fn reduce_by<M: RemoteTask<Output = T::Output>>(
        self,
    ) -> Result<T::Output, FinishError> {
        let (_, body) = self.spread(true, Some(kind_of::<M>()?))?;
        attempt(|| codec::decode(body))
    }

    fn spread(
        self,
        is_wanted: bool,
        combine: Option<usize>,
    ) -> Result<(Members, Body), FinishError> {
        let Encoded { kind, body } = attempt(|| with_settings(|it| Encoded::of(it, self.task)))?;
        let owner = T::__NEEDS_TEAM
            .then(|| Owner::try_open(|_, _| ()))
            .transpose()?;
        let team = owner.as_ref().map(|owner| owner.key);
        let members = owner
            .as_ref()
            .map_or_else(alive, |owner| owner.members.clone());
        if let Some(dead) = self.members.and_then(|asked| asked.difference(&members)) {
            return Err(FinishError::of(Failure::dead_place(dead)));
        }
        let job = Job::Run {
            kind,
            is_wanted,
            team,
        };
        let round = Round {
            members,
            job,
            combine,
        };
        round.run(body).map(|values| (round.members, values))
    }
}

/// The number of `T` in the registry.
pub(super) fn kind_of<T: RemoteTask>() -> Result<usize, FinishError> {
    let kind = with_settings(|settings| settings.registry.number::<T>());
    kind.map_err(|failure| FinishError::of(*failure))
}

impl<T> fmt::Debug for Everywhere<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Everywhere").finish_non_exhaustive()
    }
}
