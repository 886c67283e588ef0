//! What the seeded tests of the wire and of checkpoints share: seeds, damage, and a count of the heap.
//!
//! `ASYNC_FINISH_SEED` runs one seed alone, and `ASYNC_FINISH_TIER=full` runs many more.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::collections::BTreeSet;
use std::env;
use std::panic::{self, AssertUnwindSafe};

use fastrand::Rng;

/// How many times more seeds the full tier has.
const FULL: u64 = 100;

/// The names of the situations that a test has met.
pub(crate) type Sights = BTreeSet<&'static str>;

/// Runs `case` for `quick` seeds, which between them must meet all that is `wanted`.
pub(crate) fn for_seeds(quick: u64, wanted: &[&str], case: impl Fn(&mut Rng) -> Sights) {
    let run = |seed| {
        let outcome = panic::catch_unwind(AssertUnwindSafe(|| case(&mut Rng::with_seed(seed))));
        outcome.unwrap_or_else(|_| panic!("repeat this with ASYNC_FINISH_SEED={seed}"))
    };
    if let Ok(seed) = env::var("ASYNC_FINISH_SEED") {
        run(seed.trim().parse().expect("ASYNC_FINISH_SEED is a number"));
        return;
    }
    let tier = env::var("ASYNC_FINISH_TIER").unwrap_or_default();
    let seeds = match tier.trim().to_lowercase().as_str() {
        "" | "quick" => quick,
        "full" => quick * FULL,
        _ => panic!("ASYNC_FINISH_TIER is {tier:?}, but must be quick or full"),
    };
    let met = Sights::from_iter((0..seeds).flat_map(run));
    let missed = Vec::from_iter(wanted.iter().filter(|&sight| !met.contains(sight)));
    assert!(missed.is_empty(), "no seed met {missed:?}, only {met:?}");
}

pub(crate) fn pick<T: Copy>(rng: &mut Rng, choices: &[T]) -> T {
    choices[rng.usize(..choices.len())]
}

/// Up to `most` random bytes. Half the time they are mostly small, as tags and lengths are.
pub(crate) fn noise(rng: &mut Rng, most: usize) -> Vec<u8> {
    let (length, is_tame) = (rng.usize(..=most), rng.bool());
    let byte = |_| match is_tame && rng.u8(..8) > 0 {
        true => rng.u8(..5),
        false => rng.u8(..),
    };
    (0..length).map(byte).collect()
}

/// A number just beside a power of two, which no honest length is likely to be.
pub(crate) fn lie(rng: &mut Rng) -> u64 {
    (u64::MAX >> rng.u32(..48))
        .wrapping_add(rng.u64(..3))
        .max(1 << 16)
        - rng.u64(..3)
}

/// Changes the bytes in one way: by a flip, a cut, a gap, an insertion, or a huge number.
pub(crate) fn damage(rng: &mut Rng, bytes: &mut Vec<u8>) {
    let before = bytes.clone();
    while *bytes == before {
        let start = rng.usize(..=bytes.len());
        let mut replace = |length: usize, new: &[u8]| {
            bytes.splice(start..before.len().min(start + length), new.iter().copied());
        };
        match rng.u8(..7) {
            0 | 1 if start < before.len() => replace(1, &[before[start] ^ (1 << rng.u8(..8))]),
            2 => replace(before.len(), &[]),
            3 => replace(rng.usize(1..20), &[]),
            4 => replace(8, &lie(rng).to_le_bytes()),
            5 => replace(1, &postcard::to_stdvec(&lie(rng)).unwrap()),
            _ => replace(rng.usize(..4), &noise(rng, 20)),
        }
    }
}

/// The value of `f`, and the most heap that this thread held meanwhile, beyond what it had before.
/// A request that the system refuses counts too.
pub(crate) fn with_peak<R>(f: impl FnOnce() -> R) -> (R, usize) {
    HEAP.set((0, 0));
    (f(), HEAP.get().1.cast_unsigned())
}

thread_local! {
    /// The bytes that this thread has allocated and not freed, and the most that those have been.
    static HEAP: Cell<(isize, isize)> = const { Cell::new((0, 0)) };
}

struct Counting;

#[global_allocator]
static ALLOCATOR: Counting = Counting;

fn count(change: isize) {
    let (held, peak) = HEAP.get();
    let held = held.saturating_add(change);
    HEAP.set((held, peak.max(held)));
}

// SAFETY: the system's allocator does the work, and counting neither allocates nor unwinds.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        count(layout.size().cast_signed());
        // SAFETY: the caller promises a layout that is not empty.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, memory: *mut u8, layout: Layout) {
        count(-layout.size().cast_signed());
        // SAFETY: `alloc` had this memory from the system, with this layout.
        unsafe { System.dealloc(memory, layout) }
    }
}
