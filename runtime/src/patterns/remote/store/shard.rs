//! What one place holds of one shard. It sends nothing.

use std::collections::HashMap;

use serde::{Deserialize, Serialize};

use crate::base::place::Place;
use crate::cluster::Body;

/// A key, with its value or the news that it has none.
pub(super) type Item = (u64, Option<Body>);

/// What a holder knows of a key.
#[derive(Serialize, Deserialize)]
pub(in crate::patterns::remote) enum Found<T> {
    Value(T),
    Absent,
    /// All who knew have died.
    Lost,
}

#[derive(Default)]
pub(super) struct Shard {
    /// `None` marks a removal, until the shard is whole.
    items: HashMap<u64, Option<Body>>,
    /// Whether a key that is not in `items` has no value.
    is_whole: bool,
    /// The backup that is known to have all that this place has.
    pub(super) backed_up_at: Option<Place>,
}

impl Shard {
    /// That of a place which has been a holder from the start.
    pub(super) fn whole() -> Self {
        Self {
            is_whole: true,
            ..Self::default()
        }
    }

    pub(super) fn is_whole(&self) -> bool {
        self.is_whole
    }

    pub(super) fn get(&self, key: u64) -> Found<Body> {
        match self.items.get(&key) {
            Some(Some(value)) => Found::Value(value.clone()),
            None if !self.is_whole => Found::Lost,
            _ => Found::Absent,
        }
    }

    pub(super) fn keys(&self) -> Vec<u64> {
        self.items.keys().copied().collect()
    }

    /// The items of those `keys` that are still here.
    pub(super) fn items(&self, keys: &[u64]) -> Vec<Item> {
        let item = |key: &u64| Some((*key, self.items.get(key)?.clone()));
        keys.iter().filter_map(item).collect()
    }

    pub(super) fn write(&mut self, items: Vec<Item>) {
        for (key, value) in items {
            match value {
                None if self.is_whole => self.items.remove(&key),
                value => self.items.insert(key, value),
            };
        }
    }

    /// Takes in a repair's copies. A write may have overtaken them, so they only fill gaps.
    pub(super) fn fill(&mut self, items: Vec<Item>) {
        if !self.is_whole {
            for (key, value) in items {
                self.items.entry(key).or_insert(value);
            }
        }
    }

    /// Notes that a repair has filled every gap.
    pub(super) fn seal(&mut self) {
        self.is_whole = true;
        self.items.retain(|_, value| value.is_some());
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn item(key: u64, byte: u8) -> Item {
        let mut body = Body::default();
        body.bytes.push(byte);
        (key, Some(body))
    }

    #[test]
    fn a_late_copy_undoes_no_write() {
        let mut shard = Shard::default();
        shard.write(vec![item(1, 11), (2, None)]);
        shard.fill(vec![item(1, 10), item(2, 20), item(3, 30)]);
        assert!(matches!(shard.get(4), Found::Lost));
        shard.seal();
        shard.fill(vec![item(2, 20)]);

        let values = [1, 2, 3, 4].map(|key| match shard.get(key) {
            Found::Value(body) => Some(body.bytes[0]),
            Found::Absent => None,
            Found::Lost => panic!("a whole shard has lost {key}"),
        });
        assert_eq!(values, [Some(11), None, Some(30), None]);
    }
}
