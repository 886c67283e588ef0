//! `at`: a call at another place.

use crate::api::context::Turn;
use crate::api::{Guarded, Verdict, try_finish};
use crate::base::error::FinishError;
use crate::base::place::Place;
use crate::places::World;

/// Runs `f` at `place`, and returns its result: a [`finish`](crate::finish) over one task.
///
/// # Panics
///
/// If `f` does, with its payload. If `place` is dead or dies meanwhile, with a [`FinishError`].
/// If it is in another process, where no closure can go.
/// If the runtime has no such place, or as [`places`](crate::places) does.
///
/// # Examples
///
/// ```
/// use async_finish::{Place, Runtime, at, here};
///
/// let runtime = Runtime::builder().places(2).build()?;
/// assert_eq!(runtime.run(|| at(Place::new(1), here)), Place::new(1));
/// # Ok::<(), async_finish::BuildError>(())
/// ```
#[track_caller]
pub fn at<R: Send>(place: Place, f: impl FnOnce() -> R + Send) -> R {
    let turn = Turn::take();
    match try_at(place, f) {
        Ok(value) => value,
        Err(error) => Verdict::of(turn.worker(), error).raise(),
    }
}

/// Like [`at`], but returns the failures instead of panicking.
///
/// # Errors
///
/// If `f` panics, or `place` is dead, dies before it has reported the call's end, or is in another
/// process, where no closure can go.
///
/// # Panics
///
/// If the runtime has no such place, or as [`places`](crate::places) does.
///
/// # Examples
///
/// ```
/// use async_finish::{FailureKind, Place, Protocol, Runtime, try_at};
///
/// let runtime = Runtime::builder().places(2).protocol(Protocol::Optimistic).build()?;
/// runtime.kill(Place::new(1))?;
/// let error = runtime.run(|| try_at(Place::new(1), || 42)).unwrap_err();
/// assert_eq!(error.failures()[0].kind(), FailureKind::DeadPlace);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[track_caller]
pub fn try_at<R: Send>(place: Place, f: impl FnOnce() -> R + Send) -> Result<R, FinishError> {
    let turn = Turn::take();
    // A bad place is the caller's mistake, not a failure of the call.
    World::of(turn.worker()).check_place(place);

    let mut value = None;
    match try_finish(|s| s.async_at(place, |_| value = Some(Guarded::new(f())))) {
        Ok(()) => Ok(value
            .expect("a finish that succeeds has run its task")
            .into_inner()),
        Err(error) => {
            let value = value.map(Guarded::into_inner);
            Err(Verdict::of(turn.worker(), error)
                .discard(value)
                .into_error())
        }
    }
}
