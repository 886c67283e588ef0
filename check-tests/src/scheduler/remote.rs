//! The toolkit for clusters, on places in one process, with deaths at any step.

use std::ops::ControlFlow;

use async_finish::{
    Bag, BlockArray, FinishError, Iterative, PlaceHandle, ResilientStore, Team, balance, blocking,
    everywhere, finish, iterate, places, remote,
};
use serde::{Deserialize, Serialize};

use super::check;
use super::props::{Count, builder, mortal_places, run};

#[derive(Clone, Serialize, Deserialize)]
struct Numbers(Vec<u64>);

#[remote]
impl Bag for Numbers {
    type Output = u64;

    fn process(&mut self, sum: &mut u64) -> bool {
        self.0.pop().map(|number| *sum += number).is_some()
    }

    fn split(&mut self) -> Option<Self> {
        (self.0.len() > 1).then(|| Self(self.0.split_off(self.0.len() / 2)))
    }

    fn merge(&mut self, other: Self) {
        self.0.extend(other.0);
    }

    fn combine(left: u64, right: u64) -> u64 {
        left + right
    }
}

#[test]
fn the_balancer_counts_each_piece_once() {
    check(2, |rng| {
        let count = rng.u32(8..24);
        let bag = Numbers((0..count).map(|piece| 1 << (2 * piece)).collect());
        let sum = bag.0.iter().sum::<u64>();
        assert_eq!(run(mortal_places(rng), || balance(bag)).unwrap(), sum);
    });
}

/// Each step adds one to each of five blocks.
#[derive(Clone, Serialize, Deserialize)]
struct Counting {
    sums: Vec<u64>,
}

#[remote]
impl Iterative for Counting {
    const NAME: &str = "counting";
    type Block = u64;
    type Summary = u64;

    fn blocks(&self) -> usize {
        5
    }

    fn make_block(&self, index: usize) -> u64 {
        index as u64
    }

    fn step(&self, _: usize, block: &mut u64) -> u64 {
        *block += 1;
        *block
    }

    fn combine(left: u64, right: u64) -> u64 {
        left + right
    }

    fn advance(&mut self, sum: u64) -> ControlFlow<()> {
        self.sums.push(sum);
        match self.sums.len() {
            3 => ControlFlow::Break(()),
            _ => ControlFlow::Continue(()),
        }
    }
}

#[test]
fn a_loop_takes_each_step_once() {
    check(1, |rng| {
        let job = Counting { sums: Vec::new() };
        let result = run(mortal_places(rng), || iterate(job).save_every(1).gather());
        let (progress, blocks) = result.unwrap();
        assert_eq!(progress.state.sums, [15, 20, 25]);
        assert_eq!(blocks, [3, 4, 5, 6, 7]);
    });
}

#[test]
fn the_store_outlives_one_death() {
    check(1, |rng| {
        run(mortal_places(rng), || {
            let store = ResilientStore::new();
            for (key, value) in [(0, 1), (1, 2), (2, 3), (1, 4)] {
                store.put(key, value).unwrap();
            }
            store.remove(2).unwrap();
            let values = [0, 1, 2].map(|key| store.get(key).unwrap());
            assert_eq!(values, [Some(1), Some(4), None]);
        });
    });
}

#[remote]
fn count_members(team: &mut Team) -> Result<bool, FinishError> {
    team.barrier()?;
    Ok(team.all_reduce(1, |a, b| a + b)? == team.size())
}

#[test]
fn a_team_agrees_or_hears_of_a_death() {
    check(2, |rng| {
        run(mortal_places(rng), || {
            match everywhere(count_members::task()).gather() {
                Ok(answers) => assert!(answers.iter().all(|&(_, is_right)| is_right)),
                Err(_) => assert!(places().any(|place| place.is_dead())),
            }
        });
    });
}

#[test]
fn tasks_take_turns_at_a_block() {
    check(0, |rng| {
        run(builder(rng), || {
            let array = BlockArray::<u8>::new(1);
            let add = || {
                let mut block = array.block();
                block[0] = blocking(|| block[0] + 1);
            };
            finish(|s| (0..4).for_each(|_| s.spawn(|_| add())));
            assert_eq!(array.to_vec().unwrap(), [4]);
        });
    });
}

#[test]
fn a_place_s_value_is_made_once() {
    check(0, |rng| {
        let made = Count::default();
        run(builder(rng), || {
            let handle = PlaceHandle::<usize>::new();
            let read = || assert_eq!(*handle.get_or_init(|| blocking(|| made.add())), 1);
            finish(|s| (0..4).for_each(|_| s.spawn(|_| read())));
        });
    });
}
