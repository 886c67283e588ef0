//! Sparse signed counts for the store, which has one for each place or pair of places.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::hash::{BuildHasherDefault, Hash, Hasher};

/// How many places in a row have their counts side by side. Tasks are mostly sent to places in order,
/// and a table of a million routes would otherwise miss the cache for each.
const NEIGHBOURS: u64 = 8;

/// Hashes a place, or a pair of them.
#[derive(Default)]
struct PlaceHasher(u64);

impl Hasher for PlaceHasher {
    fn write(&mut self, _: &[u8]) {
        unreachable!("a key is made of places");
    }

    #[inline]
    fn write_u32(&mut self, place: u32) {
        self.0 = self.0 << 32 | u64::from(place);
    }

    /// std's table takes the position from the low bits, and tells neighbours apart by the high ones.
    #[inline]
    fn finish(&self) -> u64 {
        const GOLDEN: u64 = 0x9e37_79b9_7f4a_7c15;
        let mix = |key: u64| (key ^ key >> 29).wrapping_mul(GOLDEN) >> 32;
        let position = mix(self.0 / NEIGHBOURS) * NEIGHBOURS + self.0 % NEIGHBOURS;
        mix(self.0) << 32 ^ position
    }
}

/// Like [`Counts`](crate::counts::Counts), but a change takes the same time however many there are.
/// Only recovery and a release look at them all.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct HashedCounts<K: Hash + Eq>(HashMap<K, i64, BuildHasherDefault<PlaceHasher>>);

impl<K: Copy + Hash + Ord> HashedCounts<K> {
    pub(crate) fn new() -> Self {
        Self(HashMap::default())
    }

    /// A count of one for `key`.
    pub(crate) fn one(key: K) -> Self {
        Self(HashMap::from_iter([(key, 1)]))
    }

    pub(crate) fn all_zero(&self) -> bool {
        self.0.is_empty()
    }

    pub(crate) fn get(&self, key: K) -> i64 {
        self.0.get(&key).copied().unwrap_or(0)
    }

    #[inline]
    pub(crate) fn add(&mut self, key: K, change: i64) {
        match self.0.entry(key) {
            Entry::Vacant(_) if change == 0 => {}
            Entry::Vacant(entry) => _ = entry.insert(change),
            Entry::Occupied(entry) if *entry.get() == -change => _ = entry.remove(),
            Entry::Occupied(entry) => *entry.into_mut() += change,
        }
    }

    pub(crate) fn add_all(&mut self, other: &Self) {
        for (&key, &change) in &other.0 {
            self.add(key, change);
        }
    }

    /// Sets the counts of the chosen keys to zero. Returns whether that changed any.
    pub(crate) fn clear_where(&mut self, chosen: impl Fn(K) -> bool) -> bool {
        let before = self.0.len();
        self.0.retain(|&key, _| !chosen(key));
        self.0.len() != before
    }

    /// What `pick` makes of the keys whose counts are not zero: each value once, in ascending order.
    pub(crate) fn pick<V: Ord>(&self, pick: impl Fn(K) -> Option<V>) -> Vec<V> {
        let mut values = Vec::from_iter(self.0.keys().copied().filter_map(pick));
        values.sort_unstable();
        values.dedup();
        values
    }
}

/// For the state searches, to which equal counts must look the same whatever their history.
impl<K: Copy + Hash + Ord> Hash for HashedCounts<K> {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.pick(|key| Some((key, self.get(key)))).hash(state);
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;
    use std::hash::{BuildHasher, RandomState};

    use super::*;

    /// Every sequence of five changes to three keys, against an array.
    #[test]
    fn agrees_with_an_array_and_is_canonical() {
        let hasher = RandomState::new();
        let hash = |counts: &HashedCounts<u32>| hasher.hash_one(counts);
        for mut code in 0..9_u32.pow(5) {
            let (mut counts, mut array) = (HashedCounts::one(0), [1, 0, 0]);
            for _ in 0..5 {
                let (key, change) = (code % 3, i64::from(code / 3 % 3) - 1);
                code /= 9;
                counts.add(key, change);
                array[key as usize] += change;
            }
            let mut direct = HashedCounts::new();
            (0..3)
                .rev()
                .for_each(|key| direct.add(key, array[key as usize]));
            assert_eq!((&counts, hash(&counts)), (&direct, hash(&direct)));
            assert_eq!(counts.all_zero(), array == [0; 3]);
            let keys = Vec::from_iter((0..3).filter(|&key| array[key as usize] != 0));
            assert_eq!(counts.pick(Some), keys);
            assert_eq!(counts.pick(|_| Some(())).len(), keys.len().min(1));

            direct.add_all(&counts);
            assert_eq!(hash(&counts) == hash(&direct), counts.all_zero());
            assert_eq!(direct.clear_where(|key| key < 2), array[..2] != [0; 2]);
            assert_eq!([0, 1, 2].map(|key| direct.get(key)), [0, 0, 2 * array[2]]);
        }
    }

    #[test]
    fn routes_spread_over_a_table_with_neighbours_side_by_side() {
        let hasher = BuildHasherDefault::<PlaceHasher>::default();
        let routes = (0..128_u32).flat_map(|from| (0..128_u32).map(move |to| (from, to)));
        let hashes = Vec::from_iter(routes.map(|route| hasher.hash_one(route)));
        let size = hashes.len() as u64;
        for run in hashes.chunks(NEIGHBOURS as usize) {
            let first = run[0] % size / NEIGHBOURS * NEIGHBOURS;
            assert!(
                run.iter()
                    .map(|hash| hash % size)
                    .eq(first..first + NEIGHBOURS)
            );
        }
        let positions = BTreeSet::from_iter(hashes.iter().map(|hash| hash % size));
        let tags = BTreeSet::from_iter(hashes.iter().map(|hash| hash >> 57));
        assert!(positions.len() > hashes.len() / 2 && tags.len() == 128);
    }

    #[test]
    #[should_panic = "made of places"]
    fn a_key_of_another_kind_is_refused() {
        HashedCounts::one("key");
    }
}
