//! The sorts' constants, each with its reason. No guarantee depends on their values.

/// Each doubling adds a level of merges, which costs more than a level of std's sort. With fewer,
/// one worker is left with the disorder of a slice that is mostly sorted.
pub(super) const LEAVES_PER_WORKER: usize = 4;
/// Two leaves of numbers this long take about as long to sort as a worker does to wake. A slow
/// comparison gains from the second worker even so.
pub(super) const SHORTEST_LEAF: usize = 512;
/// The most elements that one task merges. A cut costs a binary search, and the shorter the pieces,
/// the more of them turn out to be in order already.
pub(super) const LONGEST_MERGE: usize = 4096;
/// The most bytes that one task copies: some microseconds' worth, which outweighs a theft.
pub(super) const LONGEST_COPY: usize = 128 << 10;

// Order that is there already.

/// The most elements that one task checks for order. For numbers, that is about a wake-up's time.
pub(super) const LONGEST_SCAN: usize = 16 << 10;
/// About how many pairs of neighbours in a leaf are compared, to guess whether it is nearly sorted.
pub(super) const SAMPLES: usize = 64;
/// How many of them may be out of order. With more, merging is slower than std's sort.
pub(super) const MOST_DESCENTS: usize = 4;
/// The parts into which such a leaf is cut. Up to this length, std sorts by insertion.
pub(super) const LONGEST_TWIG: usize = 20;
/// How many elements a search for streaks must find, to be quicker than moving them one by one.
pub(super) const SHORTEST_STREAKS: usize = 12;
/// The rounds of single moves after a search that found fewer. They double with each such search.
pub(super) const FIRST_ROUNDS: usize = 4;
