//! Places: naming them, and finding out where a task is.

use std::fmt;

use finish_protocols::PlaceId;

use crate::context;

/// One of a runtime's places: a pool of threads that runs only the tasks sent to it.
///
/// Places are numbered from zero. A `Place` is just that number, and is checked where it is used.
///
/// # Examples
///
/// ```
/// let place = async_finish::Place::new(3);
/// assert_eq!(place.index(), 3);
/// assert_eq!(place.to_string(), "place 3");
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Place(usize);

impl Place {
    /// The place with this number.
    ///
    /// # Examples
    ///
    /// ```
    /// assert_eq!(async_finish::Place::new(0), async_finish::here());
    /// ```
    pub const fn new(index: usize) -> Self {
        Self(index)
    }

    /// This place's number.
    ///
    /// # Examples
    ///
    /// ```
    /// assert_eq!(async_finish::Place::new(3).index(), 3);
    /// ```
    pub const fn index(self) -> usize {
        self.0
    }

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
        context::with_world(|world| world.site(self).is_dead())
    }

    /// The protocols' name for a place that is known to be in range.
    pub(crate) fn id(self) -> PlaceId {
        self.0 as PlaceId
    }

    pub(crate) fn from_id(id: PlaceId) -> Self {
        Self(id as usize)
    }

    #[cold]
    #[track_caller]
    pub(crate) fn out_of_range(self, places: usize) -> ! {
        panic!("{}", self.describe_out_of_range(places))
    }

    pub(crate) fn describe_out_of_range(self, places: usize) -> String {
        format!(
            "{self} is out of range: this runtime has places 0 to {}",
            places - 1
        )
    }
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&format!("place {}", self.0))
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
    context::with_seated(|worker| worker.map_or(Place(0), |worker| worker.pool().place))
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
    (0..context::with_world(|world| world.config.places)).map(Place)
}
