//! Finding out where a task is.

use super::context;
use crate::base::place::Place;

impl Place {
    /// Whether this place of the calling thread's runtime has been [killed](crate::kill).
    ///
    /// A long task can ask `here().is_dead()` to stop work whose result is void.
    ///
    /// # Panics
    ///
    /// If the runtime has no such place, or as [`places`] does.
    ///
    /// # Examples
    ///
    /// ```
    /// assert!(async_finish::places().all(|place| !place.is_dead()));
    /// ```
    #[track_caller]
    pub fn is_dead(self) -> bool {
        context::with_world(|world| world.is_dead(self))
    }
}

/// The place that the calling code runs at. Outside any task, that is place 0.
///
/// # Examples
///
/// ```
/// assert_eq!(async_finish::here().index(), 0);
/// ```
pub fn here() -> Place {
    context::with_seated(|worker| worker.map_or(Place::new(0), |worker| worker.place()))
}

/// All the places of the calling thread's runtime, in order, dead ones included.
///
/// # Panics
///
/// If this starts the global runtime, and that fails or one of its variables is bad.
///
/// # Examples
///
/// ```
/// let runtime = async_finish::Runtime::builder().places(4).build()?;
/// assert_eq!(runtime.run(|| async_finish::places().len()), 4);
/// # Ok::<(), async_finish::BuildError>(())
/// ```
#[track_caller]
pub fn places() -> impl ExactSizeIterator<Item = Place> + DoubleEndedIterator + Clone {
    (0..context::with_world(|world| world.config.places)).map(Place::new)
}
