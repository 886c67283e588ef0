//! The text of an error, which stays short however much has failed.

use std::cmp::Reverse;
use std::collections::{BTreeSet, HashMap};
use std::fmt;
use std::hash::Hash;

use super::{Failure, FailureKind, FinishError};
use crate::base::place::Place;

/// The most kinds of failure that are shown.
const MOST_SHOWN: usize = 10;

/// Failures that are shown as one.
struct Like<'e> {
    first: &'e Failure,
    count: usize,
    places: BTreeSet<Place>,
    messages_differ: bool,
}

/// The commonest failures, and how many others there are.
///
/// Failures are alike if their texts are the same. If that leaves too many, they may also differ in
/// their numbers, such as a place or an item's index.
fn summarise(failures: &[Failure]) -> (Vec<Like<'_>>, usize) {
    let mut likes = group(failures, |f| (f.kind(), f.place(), f.message()));
    if likes.len() > MOST_SHOWN {
        let wording = |message: &str| message.replace(|c: char| c.is_ascii_digit(), "");
        likes = group(failures, |f| (f.kind(), f.message().map(wording)));
    }
    // A death comes first, as it is often the cause of the rest.
    let is_death = |like: &Like<'_>| like.first.kind() == FailureKind::DeadPlace;
    likes.sort_by_key(|like| Reverse((is_death(like), like.count)));
    likes.truncate(MOST_SHOWN);
    let shown: usize = likes.iter().map(|like| like.count).sum();
    (likes, failures.len() - shown)
}

fn group<'e, K: Hash + Eq>(
    failures: &'e [Failure],
    key: impl Fn(&'e Failure) -> K,
) -> Vec<Like<'e>> {
    let (mut likes, mut indices) = (Vec::new(), HashMap::new());
    for failure in failures {
        let index = *indices.entry(key(failure)).or_insert(likes.len());
        if index == likes.len() {
            likes.push(Like::new(failure));
        }
        likes[index].add(failure);
    }
    likes
}

impl<'e> Like<'e> {
    fn new(first: &'e Failure) -> Self {
        Self {
            first,
            count: 0,
            places: BTreeSet::new(),
            messages_differ: false,
        }
    }

    fn add(&mut self, failure: &Failure) {
        self.count += 1;
        self.places.insert(failure.place());
        self.messages_differ |= failure.message() != self.first.message();
    }

    fn write_count(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (self.count, self.messages_differ) {
            (1, _) => return Ok(()),
            (count, false) => write!(f, " ({count} times")?,
            (count, true) => write!(f, " ({count} like this")?,
        }
        match self.places.len() {
            1 => write!(f, ")"),
            places => write!(f, ", at {places} places)"),
        }
    }
}

impl fmt::Debug for Like<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Debug::fmt(self.first, f)?;
        self.write_count(f)
    }
}

impl fmt::Display for FinishError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let [failure] = self.failures() {
            return failure.fmt(f);
        }
        write!(f, "{} failures:", self.failures().len())?;
        let (likes, others) = summarise(self.failures());
        for like in likes {
            write!(f, "\n  {}", like.first)?;
            like.write_count(f)?;
        }
        match others {
            0 => Ok(()),
            _ => write!(f, "\n  and {others} more"),
        }
    }
}

impl fmt::Debug for FinishError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut text = f.debug_struct("FinishError");
        let (likes, others) = summarise(self.failures());
        text.field("failures", &likes);
        if others > 0 {
            text.field("more", &others);
        }
        text.finish()
    }
}
