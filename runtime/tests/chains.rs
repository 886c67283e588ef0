//! Random chains of adaptors against std's, with panics planted at random items.
//!
//! Each case is made from a seed, which a failure names. `ASYNC_FINISH_SEED` chooses the first. They
//! are a binary of their own, as every pairing of a chain and a consumer takes long to compile.

mod common;

use std::env;
use std::sync::Arc;
use std::sync::atomic::{AtomicIsize, Ordering::SeqCst};

use async_finish::{Failure, Parallel, parallel, try_finish};

use crate::common::sync::Counter;
use crate::common::*;

/// A value that counts how many of its kind are alive, and owns memory for the sanitizers to watch.
struct Tracked(Box<u64>, Arc<AtomicIsize>);

impl Tracked {
    fn new(value: u64, alive: &Arc<AtomicIsize>) -> Self {
        alive.fetch_add(1, SeqCst);
        Self(Box::new(value), Arc::clone(alive))
    }

    fn with(&self, value: u64) -> Self {
        Self::new(value, &self.1)
    }
}

impl Drop for Tracked {
    fn drop(&mut self) {
        self.1.fetch_sub(1, SeqCst);
    }
}

fn mix(value: u64) -> u64 {
    let value = (value ^ value >> 31)
        .wrapping_add(0x1234_5677)
        .wrapping_mul(0x9e37_79b9_7f4a_7c15);
    value ^ value >> 29
}

/// All of a case's choices come from its seed. A stage that is not chosen passes its items on.
struct Case {
    seed: u64,
    /// One call of a closure in so many panics, or none.
    panic_rate: Option<u64>,
    panics: Counter,
}

impl Case {
    fn choose(&self, question: u64, answers: u64) -> u64 {
        mix(mix(self.seed) ^ question) % answers
    }

    /// What closure number `stage` makes of an item.
    fn hash(&self, stage: u64, item: &Tracked) -> u64 {
        let hash = mix(*item.0 ^ mix(self.seed ^ stage));
        if self
            .panic_rate
            .is_some_and(|rate| mix(hash).is_multiple_of(rate))
        {
            self.panics.bump();
            fail("planted");
        }
        hash
    }

    fn map(&self, stage: u64, item: Tracked) -> Tracked {
        item.with(self.hash(stage, &item))
    }

    fn keeps(&self, stage: u64, item: &Tracked) -> bool {
        self.hash(stage, item) % 4 >= self.choose(stage, 3)
    }

    fn expand(&self, stage: u64, item: Tracked) -> impl Iterator<Item = Tracked> {
        let count = if self.choose(stage, 2) == 0 {
            1
        } else {
            self.hash(stage, &item) % 4
        };
        (0..count).map(move |n| self.map(stage + n, item.with(*item.0)))
    }

    fn is_rare(&self, item: &Tracked) -> bool {
        self.hash(90, item).is_multiple_of(150)
    }
}

/// The same text is a parallel loop or a serial one. `$find` and `$reduce` are where the names differ.
macro_rules! consume {
    ($case:ident, $chain:expr, $find:ident, $reduce:ident) => {{
        let (chain, value) = ($chain, |item: Tracked| *item.0);
        let checked = |item: Tracked| {
            if $case.is_rare(&item) {
                Err(item)
            } else {
                Ok(item)
            }
        };
        let values = |items: Vec<Tracked>| Vec::from_iter(items.into_iter().map(value));
        match $case.choose(1, 10) {
            0 | 1 => values(chain.collect()),
            2 => chain
                .map(checked)
                .collect::<Result<_, _>>()
                .map_or_else(|e| vec![!value(e)], values),
            3 => vec![chain.map(|item| value(item) >> 32).sum()],
            4 => vec![chain.count() as u64],
            5 => values(Vec::from_iter(
                chain.min_by_key(|item| $case.hash(91, item) % 9),
            )),
            6 => values(Vec::from_iter(
                chain.max_by_key(|item| $case.hash(91, item) % 9),
            )),
            7 => values(Vec::from_iter({ chain }.$find(|item| $case.is_rare(item)))),
            8 => vec![{ chain }.any(|item| $case.is_rare(&item)).into()],
            _ => values(
                chain
                    .map(|item| vec![item])
                    .$reduce(concat)
                    .unwrap_or_default(),
            ),
        }
    }};
}

macro_rules! chain {
    ($case:ident, $source:expr, $more:expr, $find:ident, $reduce:ident) => {{
        let pair =
            |(index, (a, b)): (usize, (Tracked, Tracked))| a.with(*a.0 ^ *b.0 ^ index as u64);
        let indexed = $source
            .map(|item| $case.map(10, item))
            .zip($more)
            .enumerate()
            .map(pair);
        match $case.choose(2, 3) {
            0 => consume!($case, indexed, $find, $reduce),
            1 => {
                let chain = indexed
                    .filter(|item| $case.keeps(20, item))
                    .flat_map(|item| $case.expand(30, item));
                consume!($case, chain, $find, $reduce)
            }
            _ => {
                let chain = indexed.flat_map(|item| $case.expand(40, item));
                let chain =
                    chain.filter_map(|item| $case.keeps(50, &item).then(|| $case.map(60, item)));
                consume!($case, chain, $find, $reduce)
            }
        }
    }};
}

fn concat(mut left: Vec<Tracked>, right: Vec<Tracked>) -> Vec<Tracked> {
    left.extend(right);
    left
}

/// Returns whether anything panicked.
fn check(seed: u64) -> bool {
    let calm = Case {
        seed,
        panic_rate: None,
        panics: Counter::default(),
    };
    let case = &Case {
        panic_rate: [None, Some(40), Some(3000)][calm.choose(3, 3) as usize],
        panics: Counter::default(),
        ..calm
    };
    let alive = Arc::default();
    let source = |question| {
        let length = case.choose(question, [3, 40, 900][case.choose(4, 3) as usize]);
        Vec::from_iter((0..length).map(|n| Tracked::new(n, &alive)))
    };
    let expected = chain!(calm, source(5).into_iter(), source(6), find, reduce);

    let mut items = parallel(source(5));
    let options: [&dyn Fn(_) -> _; 4] = [
        &Parallel::across_places,
        &Parallel::fail_fast,
        &|items: Parallel<_>| items.limit(1 + case.choose(7, 5) as usize),
        &|items: Parallel<_>| items.grain(1 + case.choose(8, 30) as usize),
    ];
    for (question, option) in (100..).zip(options) {
        if case.choose(question, 3) == 0 {
            items = option(items);
        }
    }
    match try_finish(|_| chain!(case, items, source(6), find_first, reduce_with)) {
        Ok(values) => assert_eq!((values, case.panics.get()), (expected, 0), "seed {seed}"),
        Err(error) => {
            let is_planted = |failure: &Failure| failure.message() == Some("planted");
            assert!(
                error.failures().iter().all(is_planted),
                "seed {seed}: {error}"
            );
            assert_eq!(error.failures().len(), case.panics.get(), "seed {seed}");
        }
    }
    assert_eq!(alive.load(SeqCst), 0, "seed {seed}");
    case.panics.get() > 0
}

#[test]
fn random_chains_equal_those_of_std() {
    let first = env::var("ASYNC_FINISH_SEED").map_or(0, |seed| seed.trim().parse().unwrap());
    let cases = if is_full_tier() { 20_000 } else { 500 };
    for (protocol, (places, workers)) in ALL.into_iter().zip([(1, 1), (2, 1), (1, 3), (3, 2)]) {
        run(pool(places, workers).protocol(protocol), move |_| {
            let panicked = (0..cases)
                .filter(|&case| check(u64::wrapping_add(first, case)))
                .count() as u64;
            assert!(
                cases / 10 < panicked && panicked < cases,
                "{panicked} cases panicked"
            );
        });
    }
}
