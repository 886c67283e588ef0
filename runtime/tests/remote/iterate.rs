//! The loop over blocks, and the deaths that it survives.

use std::fs;
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};

use async_finish::{
    Iterate, IterateError, Iterative, Place, Protocol, call, here, iterate, kill, remote,
};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::anywhere::{anywhere, assert_undeliverable};
use crate::common::*;
use crate::dice::Dice;
use crate::tasks::{Do, LIMIT, builder};

/// A folder for the calling test, which does not exist yet, and is removed in the end.
pub struct Scratch(pub PathBuf);

impl Scratch {
    pub fn new() -> Self {
        let name = format!("{}-{}", test_name().replace("::", "-"), std::process::id());
        Self(Path::new(env!("CARGO_TARGET_TMPDIR")).join(name))
    }
}

impl Drop for Scratch {
    fn drop(&mut self) {
        _ = fs::remove_dir_all(&self.0);
    }
}

/// When something befalls a block. The number is of the steps that it has taken.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
enum Moment {
    Made,
    Stepped(u64),
    Encoded(u64),
    Decoded,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
enum Mishap {
    Kill(Place),
    Call(Place),
    Panic,
}

/// A chaotic job, in which the least difference in the order of a sum changes everything after it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Chaos {
    blocks: usize,
    width: usize,
    steps_left: u64,
    sum: f64,
    /// Each with its block.
    mishaps: Vec<(usize, Moment, Mishap)>,
}

#[derive(Debug, Serialize, Deserialize)]
#[serde(remote = "Self")]
pub struct Cells {
    values: Vec<f64>,
    steps: u64,
    mishaps: Vec<(Moment, Mishap)>,
}

impl Cells {
    fn pass(&self, now: Moment) {
        for &(_, mishap) in self.mishaps.iter().filter(|(moment, _)| *moment == now) {
            match mishap {
                Mishap::Kill(victim) => kill(victim).unwrap(),
                Mishap::Call(place) => async_finish::finish(|s| s.send(place, Do::Here)),
                Mishap::Panic => fail("mishap"),
            }
        }
    }
}

impl Serialize for Cells {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.pass(Moment::Encoded(self.steps));
        Self::serialize(self, serializer)
    }
}

impl<'de> Deserialize<'de> for Cells {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Self::deserialize(deserializer).inspect(|cells| cells.pass(Moment::Decoded))
    }
}

#[remote]
impl Iterative for Chaos {
    const NAME: &str = "chaos";
    type Block = Cells;
    type Summary = f64;

    fn blocks(&self) -> usize {
        self.blocks
    }

    fn make_block(&self, index: usize) -> Cells {
        let own = self.mishaps.iter().filter(|(block, ..)| *block == index);
        let cells = Cells {
            values: Vec::from_iter((0..self.width).map(|i| 1.0 / (index + i + 3) as f64)),
            steps: 0,
            mishaps: own.map(|&(_, moment, mishap)| (moment, mishap)).collect(),
        };
        cells.pass(Moment::Made);
        cells
    }

    fn step(&self, index: usize, cells: &mut Cells) -> f64 {
        for value in &mut cells.values {
            *value = (*value * 997.0 + self.sum).fract();
        }
        cells.steps += 1;
        cells.pass(Moment::Stepped(cells.steps));
        cells.values.iter().sum::<f64>() * 1.7_f64.powi(index as i32 % 9)
    }

    fn combine(left: f64, right: f64) -> f64 {
        left + right
    }

    fn advance(&mut self, sum: f64) -> ControlFlow<()> {
        (self.sum, self.steps_left) = (sum, self.steps_left - 1);
        match self.steps_left {
            0 => ControlFlow::Break(()),
            _ => ControlFlow::Continue(()),
        }
    }
}

/// A job's steps, its last sum and its last blocks.
pub type End = (u64, f64, Vec<Vec<f64>>);

pub fn end(job: Iterate<'_, Chaos>) -> Result<End, IterateError> {
    let (progress, blocks) = job.gather()?;
    let values = blocks.into_iter().map(|cells| cells.values).collect();
    Ok((progress.steps, progress.state.sum, values))
}

impl Chaos {
    pub fn new(blocks: usize, width: usize, steps: u64) -> Self {
        Self {
            blocks,
            width,
            steps_left: steps,
            sum: 0.0,
            mishaps: Vec::new(),
        }
    }

    fn with(mut self, block: usize, moment: Moment, mishap: Mishap) -> Self {
        self.mishaps.push((block, moment, mishap));
        self
    }

    /// How it should end, worked out without the library.
    pub fn expected(&self) -> End {
        fn total(sums: &[f64]) -> f64 {
            match sums.split_at(sums.len().next_power_of_two() / 2) {
                ([], only) => only[0],
                (left, right) => total(left) + total(right),
            }
        }
        let mut job = Self::new(self.blocks, self.width, self.steps_left);
        let mut blocks = Vec::from_iter((0..job.blocks).map(|index| job.make_block(index)));
        while job.steps_left > 0 {
            let sums = (blocks.iter_mut().enumerate()).map(|(i, cells)| job.step(i, cells));
            let sum = total(&Vec::from_iter(sums));
            _ = job.advance(sum);
        }
        let values = blocks.into_iter().map(|cells| cells.values).collect();
        (self.steps_left, job.sum, values)
    }
}

#[test]
fn the_result_is_the_same_to_the_bit_on_any_places() {
    for (places, blocks) in [(1, 1), (1, 37), (2, 37), (3, 37), (7, 37), (5, 3), (4, 64)] {
        let protocol = ALL[(places + blocks) % 4];
        run(pool(places, 2).protocol(protocol), move |_| {
            let job = Chaos::new(blocks, 3, 6);
            let expected = job.expected();
            assert_eq!(end(iterate(job).save_every(2)).unwrap(), expected);
        });
    }
}

#[test]
fn places_may_die_in_a_step_in_a_save_and_in_a_recovery() {
    anywhere(&RESILIENT, |_, _| {
        // Place 1 dies in a step, and place 3 as block 11 is restored. Place 2 dies in a later save.
        let job = Chaos::new(12, 3, 9)
            .with(4, Moment::Stepped(4), Mishap::Kill(P1))
            .with(11, Moment::Decoded, Mishap::Kill(P3))
            .with(8, Moment::Encoded(6), Mishap::Kill(P2));
        let (expected, mut begun) = (job.expected(), Vec::new());
        let job = iterate(job).save_every(3);
        assert_eq!(
            end(job.before_step(|it| begun.push(it.steps))).unwrap(),
            expected
        );
        assert_eq!(begun, [0, 1, 2, 3, 3, 4, 5, 3, 4, 5, 6, 7, 8]);
    });
}

/// Kills each of `victims` at a moment that `seed` picks, and checks the result.
fn survives(seed: u64, victims: &'static [usize], folder: Option<PathBuf>) {
    let (mut dice, mut job) = (Dice(seed), Chaos::new(20, 2, 8));
    for (order, &victim) in victims.iter().enumerate() {
        let moment = match dice.below(if order == 0 { 5 } else { 8 }) {
            0 => Moment::Made,
            1 | 2 => Moment::Stepped(1 + dice.below(8) as u64),
            3 | 4 => Moment::Encoded(2 + 2 * dice.below(4) as u64),
            _ => Moment::Decoded,
        };
        job = job.with(dice.below(20), moment, Mishap::Kill(Place::new(victim)));
    }
    println!("seed {seed}: {job:?}");
    let builder = pool(6, 1 + dice.below(2)).protocol(RESILIENT[dice.below(2)]);
    run(builder, move |_| {
        let expected = job.expected();
        let mut job = iterate(job).save_every(2);
        if let Some(folder) = folder {
            job = job.checkpoint(folder);
        }
        assert_eq!(end(job).unwrap(), expected);
        assert!(victims.iter().all(|&victim| Place::new(victim).is_dead()));
    });
}

fn seeds(usual: u64) -> impl Iterator<Item = u64> {
    0..if is_full_tier() { 30 * usual } else { usual }
}

#[test]
fn places_that_are_no_neighbours_may_die_at_any_moments() {
    seeds(100).for_each(|seed| survives(seed, &[3, 1, 5], None));
}

#[test]
fn with_a_folder_any_places_may_die_at_any_moments() {
    for seed in seeds(40) {
        let folder = Scratch::new();
        survives(seed, &[2, 3, 1, 5, 4], Some(folder.0.clone()));
    }
}

#[test]
fn a_recovery_makes_new_copies_at_once() {
    run_under(&RESILIENT, pool(4, 1), |_, _| {
        let (job, mut victims) = (Chaos::new(8, 3, 5), vec![P3, P2, P1]);
        let expected = job.expected();
        let job = iterate(job).save_every(3).before_step(|now| {
            if let Some(victim) = victims.pop_if(|_| now.steps == 3) {
                kill(victim).unwrap();
            }
        });
        assert_eq!(end(job).unwrap(), expected);
        assert_eq!(victims, []);
    });
}

/// A job in which places 1 and 2 die together after five steps. It notes each step that it begins.
fn losing_a_copy(begun: &mut Vec<u64>) -> Iterate<'_, Chaos> {
    iterate(Chaos::new(8, 3, 7))
        .save_every(4)
        .before_step(|now| {
            begun.push(now.steps);
            assert_eq!(now.resumed_from, None);
            if now.steps == 5 {
                [P1, P2].into_iter().for_each(|it| kill(it).unwrap());
            }
        })
}

#[test]
fn a_block_that_is_lost_with_its_copy_is_named() {
    run_under(&RESILIENT, pool(4, 1), |_, _| {
        let error = end(losing_a_copy(&mut Vec::new())).unwrap_err();
        assert_mentions(&error.to_string(), &["both copies of 2", "no checkpoint"]);
        assert!(matches!(error, IterateError::Lost { blocks, .. } if blocks == [2, 3]));
    });
}

#[test]
fn a_block_that_is_lost_with_its_copy_comes_from_the_disk() {
    anywhere(&[Protocol::Optimistic], |_, _| {
        let (folder, mut begun) = (Scratch::new(), Vec::new());
        let outcome = end(losing_a_copy(&mut begun).checkpoint(&folder.0));
        assert_eq!(outcome.unwrap(), Chaos::new(8, 3, 7).expected());
        assert_eq!(begun, [0, 1, 2, 3, 4, 5, 4, 5, 6]);
    });
}

#[remote]
fn last_sum(job: Chaos) -> f64 {
    iterate(job).save_every(1).run().unwrap().state.sum
}

#[test]
fn any_place_may_run_the_loop() {
    run_under(&RESILIENT, pool(4, 1), |_, _| {
        let job = Chaos::new(8, 3, 4).with(0, Moment::Stepped(3), Mishap::Kill(P1));
        let (_, sum, _) = job.expected();
        assert_eq!(call(P2, last_sum::task(job)).unwrap(), sum);
    });
}

fn failed(job: Chaos) -> Result<(), async_finish::FinishError> {
    match iterate(job).save_every(1).run() {
        Err(IterateError::Failed(error)) => Err(error),
        other => panic!("{other:?}"),
    }
}

#[test]
fn what_fails_is_an_error_and_no_retry() {
    run(builder(Protocol::Optimistic), |_| {
        for moment in [Moment::Made, Moment::Stepped(2), Moment::Encoded(2)] {
            let job = Chaos::new(4, 3, 5).with(2, moment, Mishap::Panic);
            assert_eq!(failures(failed(job)), [panicked(P2, "mishap")]);
        }
        let huge = Chaos::new(1, LIMIT / 8, 2);
        assert_undeliverable(failed(huge), here(), &["Cells", "max_encoded_size"]);

        let stubborn = Chaos::new(4, 3, 5)
            .with(0, Moment::Stepped(2), Mishap::Kill(P3))
            .with(0, Moment::Stepped(2), Mishap::Call(P3));
        assert_eq!(failures(failed(stubborn)), [died(P3)]);

        let empty: String = payload_of(|| iterate(Chaos::new(0, 3, 5)).run());
        assert_mentions(&empty, &["chaos", "no blocks"]);
        let never: &str = payload_of(|| iterate(Chaos::new(1, 3, 5)).save_every(0));
        assert_mentions(never, &["at least 1"]);
    });
}

#[test]
fn a_runtime_that_is_not_resilient_makes_no_copies() {
    run(pool(3, 1), |_| {
        let job = Chaos::new(4, 3, 3).with(2, Moment::Encoded(1), Mishap::Panic);
        assert_eq!(iterate(job).save_every(1).run().unwrap().saves, 0);
    });
}
