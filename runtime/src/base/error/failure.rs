//! One thing that went wrong.

use std::any::Any;
use std::error::Error;
use std::fmt;
use std::sync::{Mutex, PoisonError};

use crate::base::place::Place;
use crate::base::unwind::Payload;

/// The ways in which a task can fail.
///
/// # Examples
///
/// ```
/// use async_finish::{FailureKind, try_finish};
///
/// let error = try_finish(|s| s.spawn(|_| panic!("oops"))).unwrap_err();
/// let worth_retrying = error.failures().iter().all(|f| f.kind() == FailureKind::DeadPlace);
/// assert!(!worth_retrying);
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum FailureKind {
    /// A task, the finish's body, or a destructor of what they captured, panicked.
    Panic,
    /// A place died, and the finish lost at least one task by it.
    DeadPlace,
    /// A task that came from another place tried to spawn elsewhere under an SPMD finish.
    SpmdViolation,
    /// A task was dropped unrun because its finish was cancelled. Only its
    /// [`TaskHandle`](crate::TaskHandle) reports this; the finish does not.
    Cancelled,
    /// A remote task, or the value that it returned, could not travel: its type is not registered,
    /// it would not encode or decode, or it is above the size limit.
    Undeliverable,
    /// A collective could not take place, as the member of the team at this failure's place has
    /// failed, has ended, or has called another collective.
    BrokenTeam,
}

/// One thing that went wrong under a finish.
///
/// # Examples
///
/// ```
/// use async_finish::{FailureKind, Place, try_finish};
///
/// let error = try_finish(|s| s.spawn(|_| panic!("out of cheese"))).unwrap_err();
/// let failure = &error.failures()[0];
/// assert_eq!(failure.kind(), FailureKind::Panic);
/// assert_eq!(failure.place(), Place::new(0));
/// assert_eq!(failure.message(), Some("out of cheese"));
/// ```
pub struct Failure {
    kind: FailureKind,
    place: Place,
    message: Option<String>,
    /// Never locked: the mutex only makes a payload `Sync`.
    payload: Mutex<Option<Payload>>,
}

impl Failure {
    pub(crate) fn new(
        kind: FailureKind,
        place: Place,
        message: Option<String>,
        payload: Option<Payload>,
    ) -> Self {
        Self {
            kind,
            place,
            message,
            payload: Mutex::new(payload),
        }
    }

    pub(crate) fn panic(place: Place, payload: Payload) -> Self {
        let message = message_of(&*payload).map(str::to_owned);
        Self::new(FailureKind::Panic, place, message, Some(payload))
    }

    pub(crate) fn dead_place(place: Place) -> Self {
        Self::new(FailureKind::DeadPlace, place, None, None)
    }

    pub(crate) fn spmd_violation(place: Place, target: Place) -> Self {
        let message = format!(
            "it tried to spawn at {target}, but a remote task of an SPMD finish may only spawn \
             at its own place"
        );
        Self::new(FailureKind::SpmdViolation, place, Some(message), None)
    }

    /// An SPMD violation as the task's handle sees it. Its finish has the details.
    pub(crate) fn halted(place: Place) -> Self {
        Self::new(FailureKind::SpmdViolation, place, None, None)
    }

    pub(crate) fn cancelled(place: Place) -> Self {
        Self::new(FailureKind::Cancelled, place, None, None)
    }

    pub(crate) fn without_payload(&self) -> Self {
        Self::new(self.kind, self.place, self.message.clone(), None)
    }

    /// What happened.
    ///
    /// # Examples
    ///
    /// ```
    /// let error = async_finish::try_finish(|s| s.spawn(|_| panic!("oops"))).unwrap_err();
    /// assert_eq!(error.failures()[0].kind(), async_finish::FailureKind::Panic);
    /// ```
    pub fn kind(&self) -> FailureKind {
        self.kind
    }

    /// Where it happened: the place of the task, or the place that died.
    ///
    /// # Examples
    ///
    /// ```
    /// let error = async_finish::try_finish(|s| s.spawn(|_| panic!("oops"))).unwrap_err();
    /// assert_eq!(error.failures()[0].place(), async_finish::here());
    /// ```
    pub fn place(&self) -> Place {
        self.place
    }

    /// A panic's text, if its payload is a string, or the details of another kind of failure.
    ///
    /// # Examples
    ///
    /// ```
    /// let error = async_finish::try_finish(|s| s.spawn(|_| panic!("oops"))).unwrap_err();
    /// assert_eq!(error.failures()[0].message(), Some("oops"));
    /// ```
    pub fn message(&self) -> Option<&str> {
        self.message.as_deref()
    }

    /// A panic's payload, as [`std::panic::catch_unwind`] would give it. Other kinds have none.
    ///
    /// A panic in another process has its text as a `String`, or no payload if it has no text.
    ///
    /// # Examples
    ///
    /// ```
    /// let error = async_finish::try_finish(|_| std::panic::panic_any(7)).unwrap_err();
    /// let payload = error.into_failures().remove(0).into_payload().unwrap();
    /// assert_eq!(payload.downcast_ref(), Some(&7));
    /// ```
    pub fn into_payload(mut self) -> Option<Box<dyn Any + Send>> {
        self.take_payload()
    }

    /// Whether dropping this may run the user's code.
    pub(crate) fn has_foreign_payload(&mut self) -> bool {
        self.message.is_none() && self.payload().is_some()
    }

    pub(super) fn take_payload(&mut self) -> Option<Payload> {
        self.payload().take()
    }

    fn payload(&mut self) -> &mut Option<Payload> {
        (self.payload.get_mut()).unwrap_or_else(PoisonError::into_inner)
    }
}

pub(crate) fn message_of(payload: &(dyn Any + Send)) -> Option<&str> {
    let literal = payload.downcast_ref::<&str>().copied();
    literal.or_else(|| payload.downcast_ref::<String>().map(String::as_str))
}

impl fmt::Debug for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Failure")
            .field("kind", &self.kind)
            .field("place", &self.place)
            .field("message", &self.message)
            .finish_non_exhaustive()
    }
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let place = self.place;
        match self.kind {
            FailureKind::Panic => write!(f, "a task panicked at {place}")?,
            FailureKind::DeadPlace => write!(f, "{place} died, and tasks were lost")?,
            FailureKind::SpmdViolation => write!(f, "a task at {place} broke the SPMD rule")?,
            FailureKind::Cancelled => write!(f, "a task for {place} was cancelled")?,
            FailureKind::Undeliverable => write!(f, "a remote task failed at {place}")?,
            FailureKind::BrokenTeam => write!(f, "the member at {place} broke up its team")?,
        }
        self.message()
            .map_or(Ok(()), |message| write!(f, ": {message}"))
    }
}

impl Error for Failure {}
