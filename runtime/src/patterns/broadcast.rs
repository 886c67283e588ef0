//! One call, or one value, at every place.

use std::iter;

use crossbeam_utils::CachePadded;

use super::live_places;
use crate::api::{Guarded, finish, here, shelter};
use crate::base::place::Place;

/// Calls `f` at every live place, and returns the results in order of place.
///
/// # Panics
///
/// As [`finish`] does, if a call panics or its place dies meanwhile. Also if any place is in
/// another process.
///
/// # Examples
///
/// ```
/// use async_finish::{Place, Runtime, broadcast, here};
///
/// let results = Runtime::builder().places(2).build()?.run(|| broadcast(|| here().index() * 10));
/// assert_eq!(results, [(Place::new(0), 0), (Place::new(1), 10)]);
/// # Ok::<(), async_finish::BuildError>(())
/// ```
#[track_caller]
pub fn broadcast<R: Send>(f: impl Fn() -> R + Sync) -> Vec<(Place, R)> {
    let places = live_places();
    let results = shelter(|| {
        let f = Guarded::new(f);
        let mut results: Vec<Option<Guarded<R>>> = places.iter().map(|_| None).collect();
        finish(|s| {
            for (&place, result) in places.iter().zip(&mut results) {
                s.async_at(place, |_| *result = Some(Guarded::new(f())));
            }
        });
        results
    });
    iter::zip(places, results)
        .filter_map(|(place, result)| Some((place, result?.into_inner())))
        .collect()
}

/// One value for each place, made at that place.
///
/// The workers of a place share its value, so one that changes needs a lock or atomics.
///
/// # Examples
///
/// ```
/// use std::sync::Mutex;
/// use async_finish::{Place, PlaceLocal, Runtime, at};
///
/// Runtime::builder().places(2).build()?.run(|| {
///     let logs = PlaceLocal::new(|| Mutex::new(Vec::new()));
///     at(Place::new(1), || logs.get().lock().unwrap().push("visited"));
///
///     let lengths = logs.into_values().map(|(_, log)| log.into_inner().unwrap().len());
///     assert!(lengths.eq([0, 1]));
/// });
/// # Ok::<(), async_finish::BuildError>(())
/// ```
#[derive(Debug)]
pub struct PlaceLocal<T> {
    /// By place, each on a cache line of its own.
    values: Vec<Option<Box<CachePadded<T>>>>,
}

impl<T> PlaceLocal<T> {
    /// Calls `make` at every live place.
    ///
    /// # Panics
    ///
    /// As [`broadcast`] does.
    ///
    /// # Examples
    ///
    /// ```
    /// let buffers = async_finish::PlaceLocal::new(|| vec![0u8; 4096]);
    /// assert_eq!(buffers.get().len(), 4096);
    /// ```
    #[track_caller]
    pub fn new(make: impl Fn() -> T + Sync) -> Self
    where
        T: Send,
    {
        let mut values = Vec::new();
        for (place, value) in broadcast(|| Box::new(CachePadded::new(make()))) {
            values.resize_with(place.index(), || None);
            values.push(Some(value));
        }
        Self { values }
    }

    /// The value of the place that the caller is at.
    ///
    /// # Panics
    ///
    /// If that place has none: it was dead when the values were made, or their runtime had
    /// fewer places.
    ///
    /// # Examples
    ///
    /// ```
    /// use async_finish::{PlaceLocal, broadcast, here};
    ///
    /// let makers = PlaceLocal::new(here);
    /// broadcast(|| assert_eq!(*makers.get(), here()));
    /// ```
    #[track_caller]
    pub fn get(&self) -> &T {
        let here = here();
        match self.values.get(here.index()) {
            Some(Some(value)) => value,
            _ => panic!("this PlaceLocal was made without a value for {here}"),
        }
    }

    /// Every value with its place, in order. Those of places that have died since are included.
    ///
    /// # Examples
    ///
    /// ```
    /// let makers = async_finish::PlaceLocal::new(async_finish::here);
    /// assert!(makers.into_values().all(|(place, maker)| place == maker));
    /// ```
    pub fn into_values(self) -> impl Iterator<Item = (Place, T)> {
        let values = self.values.into_iter().enumerate();
        values.filter_map(|(index, value)| Some((Place::new(index), (*value?).into_inner())))
    }
}
