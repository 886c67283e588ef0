//! Whom an idle member asks for work, and whom a busy one owes some.
//!
//! This follows "Lifeline-based Global Load Balancing" (Saraswat, Kambadur, Kodali, Grove and
//! Krishnamoorthy, 2011). A thief tries a few victims at random. It then asks its *lifelines*, which
//! remember that until they have work, and does nothing more. The lifelines of a member are those
//! 1, 2, 4 and so on before it, so work can reach any member from any other in log n steps.

use std::collections::VecDeque;
use std::hash::{BuildHasher, RandomState};

/// How many random victims a thief tries. Each costs it a round trip before its lifelines know.
pub(super) const RANDOM_TRIES: u8 = 2;

pub(super) struct Lifelines {
    member: usize,
    size: usize,
    /// The members that have this one as a lifeline, and are waiting for it.
    pub(super) waiting: VecDeque<usize>,
    /// Only for its seed.
    random: RandomState,
    draws: u64,
}

impl Lifelines {
    /// At first all wait on the edges of a binomial tree from `home`, along which the work spreads.
    pub(super) fn new(member: usize, home: usize, size: usize) -> Self {
        let depth = (member + size - home) % size;
        let children = steps(size).filter(|&step| step > depth && depth + step < size);
        Self {
            member,
            size,
            waiting: children.map(|step| (member + step) % size).collect(),
            random: RandomState::new(),
            draws: 0,
        }
    }

    pub(super) fn own(&self, is_dead: impl Fn(usize) -> bool) -> Vec<usize> {
        let (member, size) = (self.member, self.size);
        // The next live member before a dead one stands in for it.
        let live = |step| {
            (step..size)
                .map(|step| (member + size - step) % size)
                .find(|&it| !is_dead(it))
        };
        let mut lifelines = Vec::from_iter(steps(size).filter_map(live));
        lifelines.dedup();
        lifelines
    }

    /// Another live member, unless the draw finds a dead one or all are lifelines anyway.
    pub(super) fn draw(&mut self, is_dead: impl Fn(usize) -> bool) -> Option<usize> {
        let others = self.size - 1;
        if others <= steps(self.size).count() {
            return None;
        }
        self.draws += 1;
        let step = 1 + self.random.hash_one(self.draws) as usize % others;
        Some((self.member + step) % self.size).filter(|&victim| !is_dead(victim))
    }

    pub(super) fn add_waiter(&mut self, thief: usize) {
        if !self.waiting.contains(&thief) {
            self.waiting.push_back(thief);
        }
    }

    /// Follows a death. Any thief may be waiting for the dead member's answer, and so for ever, so all
    /// that could ask this one are taken to have done so.
    pub(super) fn reseed(&mut self, is_dead: impl Fn(usize) -> bool) {
        let (member, size) = (self.member, self.size);
        let live = |step| {
            (step..size)
                .map(|step| (member + step) % size)
                .find(|&it| !is_dead(it))
        };
        self.waiting.retain(|&thief| !is_dead(thief));
        steps(size)
            .filter_map(live)
            .for_each(|thief| self.add_waiter(thief));
    }
}

/// The powers of two below `size`.
fn steps(size: usize) -> impl Iterator<Item = usize> {
    (0..usize::BITS)
        .map(|bit| 1 << bit)
        .take_while(move |&step| step < size)
}
