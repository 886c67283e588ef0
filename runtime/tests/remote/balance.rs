//! The global load balancer.

use std::collections::BTreeSet;
use std::sync::atomic::{AtomicU32, Ordering::SeqCst};

use async_finish::{
    Bag, FinishError, Place, Protocol, balance, call, here, is_cancelled, kill, places, remote,
};
use fastrand::Rng;
use serde::{Deserialize, Serialize};

use crate::anywhere::anywhere;
use crate::common::*;
use crate::tasks::{Do, Fussy};

/// Ranges of numbers, each of which is a piece of work that takes some microseconds.
#[derive(Clone, Default, Serialize, Deserialize)]
struct Numbers {
    ranges: Vec<(u32, u32)>,
    /// Whoever meets the number does this.
    traps: Vec<(u32, Trap)>,
    /// Whoever splits the bag at a number with this remainder by 8 kills this place.
    thefts: Vec<(u32, Place)>,
    cargo: Option<Cargo>,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
enum Trap {
    Kill(Place),
    /// Kills the place when two outputs are merged, which is in a recovery or at the very end.
    KillLater(Place),
    Panic,
    Call(Place),
}

#[derive(Serialize, Deserialize)]
struct Cargo(Fussy);

impl Clone for Cargo {
    fn clone(&self) -> Self {
        Self(Fussy(self.0.0))
    }
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
struct Done {
    count: u64,
    /// A sum of hashes, which shows a number that is missing though another counts twice.
    digest: u64,
    places: BTreeSet<Place>,
    doomed: Vec<Place>,
}

fn hash(n: u32) -> u64 {
    Rng::with_seed(n.into()).u64(..)
}

#[remote]
impl Bag for Numbers {
    type Output = Done;

    fn process(&mut self, done: &mut Done) -> bool {
        let Some((n, end)) = self.ranges.pop() else {
            return false;
        };
        self.ranges.extend((n + 1 < end).then_some((n + 1, end)));
        spin(hash(n) % 20);
        (done.count, done.digest) = (done.count + 1, done.digest.wrapping_add(hash(n)));
        done.places.insert(here());
        for &(_, trap) in self.traps.iter().filter(|(at, _)| *at == n) {
            match trap {
                Trap::Kill(place) => kill(place).unwrap(),
                Trap::KillLater(place) => done.doomed.push(place),
                Trap::Panic => fail("a bad number"),
                Trap::Call(place) => std::panic::panic_any(call(place, Do::Here).unwrap_err()),
            }
        }
        true
    }

    fn split(&mut self) -> Option<Self> {
        let (start, end) = self
            .ranges
            .iter_mut()
            .find(|(start, end)| end - start > 1)?;
        // Lopsided, so that thieves must come back.
        let cut = *end - (*end - *start).div_ceil(5);
        let ranges = vec![(cut, std::mem::replace(end, cut))];
        for &(_, victim) in self.thefts.iter().filter(|(rest, _)| cut % 8 == *rest) {
            kill(victim).unwrap();
        }
        Some(Self {
            ranges,
            ..self.clone()
        })
    }

    fn merge(&mut self, other: Self) {
        self.ranges.extend(other.ranges);
    }

    fn combine(mut left: Done, right: Done) -> Done {
        left.doomed.extend(right.doomed);
        left.doomed.drain(..).for_each(|place| kill(place).unwrap());
        left.places.extend(right.places);
        Done {
            count: left.count + right.count,
            digest: left.digest.wrapping_add(right.digest),
            ..left
        }
    }
}

fn numbers(count: u32) -> Numbers {
    Numbers {
        ranges: vec![(0, count)],
        ..Numbers::default()
    }
}

#[remote]
fn assert_exact(bag: Numbers) -> Result<Done, FinishError> {
    let (_, count) = bag.ranges[0];
    let done = balance(bag)?;
    let digest = (0..count).map(hash).fold(0, u64::wrapping_add);
    assert_eq!((done.count, done.digest), (count.into(), digest));
    Ok(done)
}

#[test]
fn every_piece_counts_once_and_every_place_gets_some() {
    anywhere(&ALL, |_, _| {
        assert_eq!(assert_exact(numbers(3000)).unwrap().places.len(), 4);
        assert_eq!(
            call(P2, assert_exact::task(numbers(3000)))
                .unwrap()
                .places
                .len(),
            4
        );
        assert_exact(numbers(1)).unwrap();
        assert_eq!(balance(Numbers::default()).unwrap().count, 0);
    });
    for (count, workers) in [(1, 1), (1, 3), (2, 2), (3, 1), (13, 1)] {
        run_under(
            &[Protocol::Default, Protocol::Optimistic],
            pool(count, workers),
            |_, _| {
                assert_eq!(
                    assert_exact(numbers(3000)).unwrap().places.len(),
                    places().len()
                );
            },
        );
    }
}

#[test]
fn a_failure_is_an_error_and_never_a_number() {
    anywhere(&[Protocol::Default, Protocol::Place0], |_, protocol| {
        let trapped = |count, trap| Numbers {
            traps: vec![(count - 1, trap)],
            ..numbers(count)
        };
        // It would take hours if the others went on.
        let endless = Numbers {
            traps: vec![(5, Trap::Panic)],
            ..numbers(u32::MAX)
        };
        assert_eq!(failures(balance(endless)), [panicked(P0, "a bad number")]);

        let cargo = Some(Cargo(Fussy(Fussy::REFUSES_TO_ENCODE)));
        let error = balance(Numbers {
            cargo,
            ..numbers(100)
        })
        .unwrap_err();
        assert_mentions(&error.to_string(), &["Numbers", "would not encode"]);

        if protocol.is_resilient() {
            kill(P3).unwrap();
            assert_eq!(failures(balance(trapped(100, Trap::Call(P3)))), [died(P3)]);
        }
    });
}

/// Kills `victims` at random moments: in the work, as a bag is split for a thief, and in recoveries.
fn doomed_numbers(rng: &mut Rng, victims: &[Place]) -> Numbers {
    let count = rng.u32(200..4000);
    let (mut bag, moment) = (numbers(count), rng.u32(..count));
    for &victim in victims {
        match rng.u8(..4) {
            0 => bag.traps.push((rng.u32(..count), Trap::Kill(victim))),
            // Several at once.
            1 => bag.traps.push((moment, Trap::Kill(victim))),
            2 => bag.traps.push((rng.u32(..count), Trap::KillLater(victim))),
            _ => bag.thefts.push((rng.u32(..8), victim)),
        }
    }
    bag
}

#[test]
fn the_output_is_exact_after_deaths_at_random_moments() {
    let mut deaths = 0;
    let seeds = if is_full_tier() { 5000 } else { 120 };
    for seed in 0..seeds {
        let mut rng = Rng::with_seed(seed);
        let builder = pool(rng.usize(2..9), rng.usize(1..4)).protocol(RESILIENT[rng.usize(..2)]);
        println!("seed {seed}");
        deaths += run(builder, move |_| {
            let home = Place::new(rng.usize(..2));
            let victims = Vec::from_iter(
                places()
                    .skip(1)
                    .filter(|&place| place != home && rng.bool()),
            );
            call(home, assert_exact::task(doomed_numbers(&mut rng, &victims))).unwrap();
            places().filter(|place| place.is_dead()).count() as u64
        });
    }
    assert!(deaths > seeds, "{deaths}");
}

#[test]
fn the_output_is_exact_after_the_deaths_of_ranks() {
    anywhere(&RESILIENT, |_, protocol| {
        let mut rng = Rng::with_seed(protocol as u64);
        for victims in [&[P2][..], &[P1, P3]] {
            assert_exact(doomed_numbers(&mut rng, victims)).unwrap();
        }
        assert!(places().any(Place::is_dead));
    });
}

/// So many like steps, each of which first does what its script says.
#[derive(Clone, Serialize, Deserialize)]
struct Steps(u32, Script);

#[derive(Clone, Copy, Serialize, Deserialize)]
enum Script {
    /// Kills place 2 when this many steps have been taken in the process, lost ones included.
    KillAfter(u32),
    /// At place 2, one worker fails and another then kills the place, whose failure is never heard of.
    Sabotage,
}

static TAKEN: AtomicU32 = AtomicU32::new(0);
static TAKEN_BY_SABOTEURS: AtomicU32 = AtomicU32::new(0);

impl Script {
    fn play(self, is_first: bool) {
        match self {
            Self::KillAfter(steps) if TAKEN.fetch_add(1, SeqCst) == steps => kill(P2).unwrap(),
            // The first step there is alone, and leads to the second worker.
            Self::Sabotage if here() == P2 => match TAKEN_BY_SABOTEURS.fetch_add(1, SeqCst) {
                1 => {
                    eventually("the round is cancelled", is_cancelled);
                    kill(P2).unwrap();
                }
                2 => fail("unheard"),
                _ => {}
            },
            // So that the others have work in hand then.
            Self::Sabotage if !is_first => eventually("place 2 is dead", || P2.is_dead()),
            _ => {}
        }
    }
}

#[remote]
impl Bag for Steps {
    type Output = u32;

    fn process(&mut self, done: &mut u32) -> bool {
        self.1.play(*done == 0);
        spin(100);
        (self.0, *done) = (self.0 - 1, *done + 1);
        self.0 > 0
    }

    fn split(&mut self) -> Option<Self> {
        let half = self.0 / 2;
        self.0 -= half;
        (half > 0).then_some(Self(half, self.1))
    }

    fn merge(&mut self, other: Self) {
        self.0 += other.0;
    }

    fn combine(left: u32, right: u32) -> u32 {
        left + right
    }
}

#[test]
fn a_late_death_does_not_start_the_work_again() {
    run(pool(4, 1).protocol(Protocol::Optimistic), |_| {
        assert_eq!(balance(Steps(4000, Script::KillAfter(3600))).unwrap(), 4000);
        // Even with no backup at all, only the victim's own part would be done twice.
        let taken = TAKEN.load(SeqCst);
        assert!(P2.is_dead() && taken < 3600 + 4000, "{taken}");
    });
}

#[test]
fn a_failure_that_dies_with_its_place_leaves_no_work_undone() {
    run(pool(3, 2).protocol(Protocol::Optimistic), |_| {
        assert_eq!(balance(Steps(400, Script::Sabotage)).unwrap(), 400);
        assert!(P2.is_dead());
    });
}
