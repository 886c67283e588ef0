//! What a finish reports when tasks fail.

mod failure;
mod failures;
mod summary;

use std::error::Error;

pub(crate) use failure::message_of;
pub use failure::{Failure, FailureKind};
pub(crate) use failures::Failures;

use crate::base::place::Place;
use crate::base::unwind::Payload;

/// Every failure under one finish, those of nested finishes included. It has at least one.
///
/// Its text, as `Display` or as `Debug`, is short: like failures are counted, and only the ten most
/// frequent are shown. [`failures`](Self::failures) has them all.
///
/// # Examples
///
/// ```
/// let error = async_finish::try_finish(|s| {
///     s.spawn(|_| panic!("first"));
///     s.spawn(|_| panic!("second"));
/// })
/// .unwrap_err();
/// assert_eq!(error.failures().len(), 2);
/// ```
pub struct FinishError(Failures);

impl FinishError {
    /// Returns `None` if nothing failed.
    pub(crate) fn new(failures: Failures) -> Option<Self> {
        (!failures.is_empty()).then_some(Self(failures))
    }

    /// What a task's handle says of the failures of its task at `place`, which go to the finish.
    pub(crate) fn for_handle(failures: &Failures, place: Place) -> Self {
        // A task halted by SPMD's rule has left its failure with the group.
        Self::new(failures.iter().map(Failure::without_payload).collect())
            .unwrap_or_else(|| Self::of(Failure::halted(place)))
    }

    pub(crate) fn of(failure: Failure) -> Self {
        Self(failure.into())
    }

    /// The failures, in no particular order.
    ///
    /// # Examples
    ///
    /// ```
    /// let error = async_finish::try_finish(|s| s.spawn(|_| panic!("oops"))).unwrap_err();
    /// for failure in error.failures() {
    ///     eprintln!("{failure}");
    /// }
    /// ```
    pub fn failures(&self) -> &[Failure] {
        &self.0
    }

    /// The failures by value, to get at their payloads.
    ///
    /// # Examples
    ///
    /// ```
    /// let error = async_finish::try_finish(|s| s.spawn(|_| panic!("oops"))).unwrap_err();
    /// assert!(error.into_failures().remove(0).into_payload().is_some());
    /// ```
    pub fn into_failures(self) -> Vec<Failure> {
        self.0.into_vec()
    }

    pub(crate) fn into_lone_panic(mut self) -> Result<(Place, Payload), Self> {
        self.0.take_lone_panic().ok_or(self)
    }

    /// Whether every failure is the death of a place.
    pub(crate) fn is_only_deaths(&self) -> bool {
        (self.failures().iter()).all(|failure| failure.kind() == FailureKind::DeadPlace)
    }
}

impl From<FinishError> for Failures {
    fn from(error: FinishError) -> Self {
        error.0
    }
}

impl Error for FinishError {}
