//! The name of a place.

use std::fmt;

use finish_protocols::PlaceId;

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
