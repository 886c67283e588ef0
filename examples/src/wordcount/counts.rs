//! How often each word occurs, and the figures that are reported of that.

use std::cmp::Reverse;
use std::collections::{HashMap, hash_map};
use std::fmt;
use std::iter::Sum;

use serde::{Deserialize, Serialize};

use super::words;

/// How many of the most frequent words are reported.
const TOP: usize = 10;

/// How often each word occurs. Extending it adds to the counts.
#[derive(Debug, Default)]
pub struct Counts(HashMap<String, u64>);

impl Counts {
    /// Counts the words of `text`.
    pub fn of(text: &str) -> Self {
        // Folding costs more than hashing, so it is done once for each spelling.
        let mut spellings = HashMap::new();
        for word in words::split(text) {
            *spellings.entry(word).or_default() += 1;
        }
        let mut counts = Self::default();
        counts.extend(spellings.into_iter().map(|(w, n)| (words::fold(w), n)));
        counts
    }

    /// The figures of these words.
    pub fn summary(&self) -> Summary {
        let top = most_frequent(self.0.iter().map(|(word, &count)| (word, count)).collect());
        Summary {
            words: self.0.values().sum(),
            distinct: self.0.len(),
            top: top.into_iter().map(|(w, n)| (w.clone(), n)).collect(),
        }
    }
}

impl Extend<(String, u64)> for Counts {
    fn extend<I: IntoIterator<Item = (String, u64)>>(&mut self, counts: I) {
        for (word, count) in counts {
            *self.0.entry(word).or_default() += count;
        }
    }
}

impl IntoIterator for Counts {
    type Item = (String, u64);
    type IntoIter = hash_map::IntoIter<String, u64>;

    fn into_iter(self) -> Self::IntoIter {
        self.0.into_iter()
    }
}

/// The figures of some [`Counts`]. Those of counts that share no word can be summed.
#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Summary {
    words: u64,
    distinct: usize,
    top: Vec<(String, u64)>,
}

impl Sum for Summary {
    fn sum<I: Iterator<Item = Self>>(parts: I) -> Self {
        parts.fold(Self::default(), |all, part| Self {
            words: all.words + part.words,
            distinct: all.distinct + part.distinct,
            top: most_frequent([all.top, part.top].concat()),
        })
    }
}

impl fmt::Display for Summary {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "words={} distinct={} top:", self.words, self.distinct)?;
        (self.top.iter()).try_for_each(|(word, count)| write!(f, " {word}={count}"))
    }
}

/// The first [`TOP`] by count, and then by word.
fn most_frequent<Word: Ord>(mut counts: Vec<(Word, u64)>) -> Vec<(Word, u64)> {
    let order = |(a, m): &(Word, u64), (b, n): &(Word, u64)| (Reverse(m), a).cmp(&(Reverse(n), b));
    if counts.len() > TOP {
        counts.select_nth_unstable_by(TOP, order);
        counts.truncate(TOP);
    }
    counts.sort_unstable_by(order);
    counts
}
