//! Sparse signed counts.

use std::cmp::Ordering;
use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::{fmt, mem};

/// A count for each key, of which only those other than zero are stored.
///
/// One count needs no allocation, and equal counts have equal representations.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(crate) struct Counts<K> {
    /// The entry with the least key. `None` only if `rest` is empty too.
    least: Option<(K, i64)>,
    rest: BTreeMap<K, i64>,
}

impl<K: Copy + Ord> Counts<K> {
    #[inline]
    pub(crate) fn new() -> Self {
        Self {
            least: None,
            rest: BTreeMap::new(),
        }
    }

    #[inline]
    pub(crate) fn all_zero(&self) -> bool {
        self.least.is_none()
    }

    pub(crate) fn get(&self, key: K) -> i64 {
        match self.least {
            Some((least, count)) if least == key => count,
            _ => self.rest.get(&key).copied().unwrap_or(0),
        }
    }

    #[inline]
    pub(crate) fn add(&mut self, key: K, change: i64) {
        if change == 0 {
            return;
        }
        let Some((least, count)) = &mut self.least else {
            self.least = Some((key, change));
            return;
        };
        match key.cmp(least) {
            Ordering::Equal => {
                *count += change;
                if *count == 0 {
                    self.least = self.rest.pop_first();
                }
            }
            Ordering::Less => {
                self.rest
                    .insert(mem::replace(least, key), mem::replace(count, change));
            }
            Ordering::Greater => self.add_to_rest(key, change),
        }
    }

    fn add_to_rest(&mut self, key: K, change: i64) {
        match self.rest.entry(key) {
            Entry::Vacant(entry) => _ = entry.insert(change),
            Entry::Occupied(entry) if *entry.get() == -change => _ = entry.remove(),
            Entry::Occupied(entry) => *entry.into_mut() += change,
        }
    }

    pub(crate) fn add_all(&mut self, other: &Self) {
        for (key, change) in other.iter() {
            self.add(key, change);
        }
    }

    /// The counts other than zero, by ascending key.
    pub(crate) fn iter(&self) -> impl Iterator<Item = (K, i64)> {
        let rest = self.rest.iter().map(|(&key, &count)| (key, count));
        self.least.into_iter().chain(rest)
    }
}

impl<K: fmt::Debug> fmt::Debug for Counts<K> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let least = self.least.iter().map(|(key, count)| (key, count));
        f.debug_map().entries(least).entries(&self.rest).finish()
    }
}

#[cfg(feature = "serde")]
impl<K: Copy + Ord + serde::Serialize> serde::Serialize for Counts<K> {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_seq(self.iter())
    }
}

#[cfg(feature = "serde")]
impl<'de, K: Copy + Ord + serde::Deserialize<'de>> serde::Deserialize<'de> for Counts<K> {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let entries = Vec::<(K, i64)>::deserialize(deserializer)?;
        if !entries.is_sorted_by(|a, b| a.0 < b.0) {
            return Err(serde::de::Error::custom("counts that are out of order"));
        }
        // A tree is built far faster from entries in order than by adding each.
        let mut entries = entries.into_iter().filter(|&(_, count)| count != 0);
        Ok(Self {
            least: entries.next(),
            rest: entries.collect(),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Every sequence of five changes to three keys, against an array.
    #[test]
    fn agrees_with_an_array_and_is_canonical() {
        for mut code in 0..9_usize.pow(5) {
            let (mut counts, mut array) = (Counts::new(), [0; 3]);
            for _ in 0..5 {
                let (key, change) = (code % 3, (code / 3 % 3) as i64 - 1);
                code /= 9;
                counts.add(key, change);
                array[key] += change;
            }
            let mut direct = Counts::new();
            for (key, count) in array.into_iter().enumerate() {
                assert_eq!(counts.get(key), count);
                direct.add(key, count);
            }
            assert_eq!(counts, direct);
            assert_eq!(counts.all_zero(), array == [0; 3]);
        }
    }

    #[cfg(feature = "serde")]
    #[test]
    fn decodes_only_ascending_keys() {
        use serde::Deserialize;
        use serde::de::IntoDeserializer;
        use serde::de::value::Error;

        let decode = |keys: [i64; 2]| -> Result<Counts<i64>, Error> {
            Counts::deserialize(Vec::from(keys.map(|key| vec![key, 7])).into_deserializer())
        };
        assert!(decode([1, 2]).unwrap().iter().eq([(1, 7), (2, 7)]));
        assert!(decode([2, 1]).is_err() && decode([1, 1]).is_err());
    }
}
