//! Seeded random programs on real threads, against a sequential oracle.
//!
//! | Variable | Effect |
//! |---|---|
//! | `ASYNC_FINISH_SOAK_SECONDS` | Goes on for that long, from a seed taken from the clock |
//! | `ASYNC_FINISH_SEED` | Repeats the program of that seed, under whatever schedules come up |

mod execute;
mod oracle;
mod program;

use std::cell::Cell;
use std::collections::BTreeSet;
use std::env;
use std::io::{self, Write};
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant, SystemTime};

use async_finish::{FailureKind, Place, places};
use proptest::prelude::*;
use proptest::test_runner::{Config, RngAlgorithm, TestCaseResult, TestError, TestRng, TestRunner};

use crate::common::process::subprocess_without_deadline;
use crate::common::{Summary, run};
use execute::Trace;
use oracle::{Catch, Prediction};
use program::Case;

const QUICK_PROGRAMS: u64 = 400;

/// One run of a program, beside what the oracle says of it.
struct Verdict {
    prediction: Prediction,
    trace: Trace,
    dead: BTreeSet<Place>,
}

impl Verdict {
    fn of(case: Case) -> Self {
        run(case.settings.builder(), move |_| {
            let trace = Trace::of(&case);
            Self {
                prediction: Prediction::of(&case, &trace),
                trace,
                dead: places().filter(|place| place.is_dead()).collect(),
            }
        })
    }

    fn survived(&self, step: usize) -> bool {
        self.prediction.places[step].is_some_and(|place| !self.dead.contains(&place))
    }

    fn check(&self) -> TestCaseResult {
        self.check_steps()?;
        self.check_reports()?;
        let mut catches = self.prediction.catches.iter();
        catches.try_for_each(|catch| self.check_catch(catch))
    }

    /// A death only takes steps away, and no task that is sent between two survivors.
    fn check_steps(&self) -> TestCaseResult {
        prop_assert!(self.trace.ran(0));
        for (id, entry) in self.trace.0.iter().enumerate() {
            prop_assert!(entry.runs.load(Relaxed) <= 1, "step {} ran twice", id);
            if let Some(&place) = entry.place.get() {
                prop_assert_eq!(Some(place), self.prediction.places[id], "step {}", id);
            }
            let left = entry.left_behind.load(Relaxed);
            prop_assert_eq!(left, 0, "step {} ended before its tasks were dropped", id);
        }
        for &(spawner, first) in &self.prediction.spawns {
            let is_due = self.trace.ran(spawner) && self.survived(spawner) && self.survived(first);
            prop_assert!(
                !is_due || self.trace.ran(first),
                "step {} lost its task",
                spawner
            );
        }
        Ok(())
    }

    /// Whatever is reported has happened, and no panic is reported twice.
    fn check_reports(&self) -> TestCaseResult {
        let mut panics = BTreeSet::new();
        for caught in self.trace.0.iter().filter_map(|entry| entry.caught.get()) {
            let mut deaths = BTreeSet::new();
            for (place, kind, text) in caught {
                let is_true = match kind {
                    FailureKind::DeadPlace => self.dead.contains(place) && deaths.insert(place),
                    FailureKind::Panic => text.parse().is_ok_and(|step: usize| {
                        self.trace.0[step].place.get() == Some(place) && panics.insert(step)
                    }),
                    _ => continue,
                };
                prop_assert!(is_true, "false or repeated: {:?}", (place, kind, text));
            }
        }
        Ok(())
    }

    /// A finish that reports no death did just what the oracle says. One that does still
    /// reports every panic that met no dead place on its way.
    fn check_catch(&self, Catch { id, account }: &Catch) -> TestCaseResult {
        let Some(caught) = self.trace.0[*id].caught.get() else {
            prop_assert!(
                !self.trace.ran(*id) || !self.survived(*id),
                "step {} unwound",
                id
            );
            return Ok(());
        };
        if caught
            .iter()
            .any(|(_, kind, _)| *kind == FailureKind::DeadPlace)
        {
            for fault in &account.faults {
                let is_due = self.trace.ran(fault.step) && fault.route.is_disjoint(&self.dead);
                let is_lost = is_due && !caught.contains(&fault.summary);
                prop_assert!(!is_lost, "step {} lost {:?}", id, fault.summary);
            }
            return Ok(());
        }
        let skipped = account.steps.iter().find(|&&step| !self.trace.ran(step));
        prop_assert_eq!(skipped, None, "step {} reports no loss", id);
        let mut expected: Vec<Summary> = account.faults.iter().map(|f| f.summary.clone()).collect();
        expected.sort_by_key(|(place, _, text)| (*place, text.clone()));
        prop_assert_eq!(caught, &expected, "the failures of step {}", id);
        Ok(())
    }
}

/// Runs the program of one seed, and shrinks it if it fails.
fn try_seed(seed: u64) {
    let config = Config {
        cases: 1,
        failure_persistence: None,
        max_shrink_time: 20_000,
        max_shrink_iters: 100_000,
        ..Config::default()
    };
    let rng = TestRng::from_seed(RngAlgorithm::ChaCha, &seed.to_le_bytes().repeat(4));
    let mut runner = TestRunner::new_with_rng(config, rng);
    // A failure may depend on the schedule, so each smaller program gets several chances.
    let tries = Cell::new(1);
    let result = runner.run(&program::cases(), |case| {
        (0..tries.replace(20)).try_for_each(|_| Verdict::of(case.clone()).check())
    });
    match result {
        Ok(()) => {}
        Err(TestError::Fail(reason, case)) => panic!("{reason}\n{case:?}"),
        Err(error) => panic!("{error}"),
    }
}

fn number_in(variable: &str) -> Option<u64> {
    let value = env::var(variable).ok()?;
    let number = value.trim().parse();
    Some(number.unwrap_or_else(|_| panic!("{variable} is {value:?}, but must be a whole number")))
}

#[test]
fn random_programs_match_the_oracle() {
    let soak = number_in("ASYNC_FINISH_SOAK_SECONDS").map(Duration::from_secs);
    let repeated = number_in("ASYNC_FINISH_SEED");

    // In a child that prints each seed first, so that an abort or a crash has a seed too.
    let outcome = subprocess_without_deadline(&[], || {
        let start = Instant::now();
        let clock = SystemTime::UNIX_EPOCH.elapsed().unwrap().as_micros() as u64;
        let first = soak.map_or(0, |_| clock);
        let goes_on = |&n: &u64| soak.map_or(n < QUICK_PROGRAMS, |soak| start.elapsed() < soak);
        for n in (0..).take_while(goes_on) {
            let seed = repeated.unwrap_or(first + n);
            println!("seed {seed}");
            try_seed(seed);
        }
    });

    let seeds = outcome
        .stdout
        .lines()
        .filter_map(|line| line.strip_prefix("seed "));
    let (status, stderr) = (outcome.status, &outcome.stderr);
    let last = seeds.clone().next_back().expect("no program ran");
    assert!(
        status.success(),
        "{stderr}\n{status}; repeat it with ASYNC_FINISH_SEED={last}"
    );
    if let Some(soak) = soak {
        // Not `eprintln!`, which the harness would swallow.
        writeln!(
            io::stderr(),
            "{} random programs ran in {soak:?}",
            seeds.count()
        )
        .unwrap();
    }
}
