//! Exhaustive search of the load balancer's hand-over of work.
//!
//! Any member with work may give any of it to any other, make a backup, or process it. Letters come in
//! any order, those of the dead may be lost, and a member learns of a death at any later time. In each
//! state with no letter on its way, a recovery must give each piece once, or say that it cannot.

use std::collections::BTreeSet;

use finish_protocols::handover::{Account, Letter, Post, Ring, recover};
use stateright::{Checker, Model, Property};

use crate::search::full_tier;

/// A set of pieces, a bit for each.
type Pieces = u8;

/// What is still to do, and what is done.
type Work = [Pieces; 2];

#[derive(Clone, Copy)]
struct Search {
    ring: Ring,
    pieces: Pieces,
    /// The most hand-overs in a run, and the most deaths.
    moves: u8,
    deaths: usize,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
struct World {
    /// `None` once dead.
    members: Vec<Option<(Account<Work, Pieces>, Work)>>,
    /// Each with its sender and its receiver, in the order of their text.
    letters: Vec<(usize, usize, Letter<Work, Pieces>)>,
    /// Who knows of whose death.
    news: BTreeSet<(usize, usize)>,
    moves: u8,
    /// Whether a live member has been given a piece that it has, or has done.
    has_twins: bool,
}

#[derive(Clone, Debug, PartialEq)]
enum Action {
    /// A member processes `done`, and then makes a backup or gives this thief its loot.
    HandOver {
        member: usize,
        done: Pieces,
        gift: Option<(usize, Pieces)>,
    },
    Deliver(usize),
    Lose(usize),
    Die(usize),
    Learn(usize, usize),
}

impl World {
    fn live(&self) -> impl Iterator<Item = usize> {
        (0..self.members.len()).filter(|&member| self.members[member].is_some())
    }

    fn dead(&self) -> impl Iterator<Item = usize> {
        (0..self.members.len()).filter(|&member| self.members[member].is_none())
    }

    fn post(&mut self, from: usize, post: Post<Work, Pieces>) {
        (self.letters).extend(post.into_iter().map(|(to, letter)| (from, to, letter)));
        self.letters
            .sort_by_cached_key(|letter| format!("{letter:?}"));
    }

    /// If all is quiet: each set of pieces that a recovery finds, or `None` if it gives up.
    fn recovered(&self, ring: Ring) -> Option<Option<Vec<Pieces>>> {
        let survivors = || self.members.iter().flatten();
        let is_dead = |member: usize| self.members[member].is_none();
        self.letters.is_empty().then(|| {
            let statements = survivors().map(|(account, _)| account.statement(is_dead));
            let (works, lost) = recover(ring, statements.collect())?;
            let works = survivors().map(|(_, work)| *work).chain(works);
            Some(works.flatten().chain(lost).collect())
        })
    }
}

impl Model for Search {
    type State = World;
    type Action = Action;

    fn init_states(&self) -> Vec<World> {
        let work = |member| {
            [
                if member == self.ring.home {
                    self.pieces
                } else {
                    0
                },
                0,
            ]
        };
        let member = |member| Some((Account::new(self.ring, member), work(member)));
        vec![World {
            members: (0..self.ring.size).map(member).collect(),
            letters: Vec::new(),
            news: BTreeSet::new(),
            moves: 0,
            has_twins: false,
        }]
    }

    fn actions(&self, world: &World, actions: &mut Vec<Action>) {
        for (index, &(from, _, _)) in world.letters.iter().enumerate() {
            actions.push(Action::Deliver(index));
            actions.extend(world.members[from].is_none().then_some(Action::Lose(index)));
        }
        for member in world.live() {
            if member != 0 && member != self.ring.home && world.dead().count() < self.deaths {
                actions.push(Action::Die(member));
            }
            let (account, [due, _]) = world.members[member].as_ref().unwrap();
            if world.moves == self.moves || *due == 0 {
                continue;
            }
            let news = world
                .dead()
                .filter(|&dead| !world.news.contains(&(member, dead)));
            actions.extend(
                news.filter(|_| account.needs_backups())
                    .map(|dead| Action::Learn(member, dead)),
            );
            // The pieces are alike, so it is enough to part with the lowest, or with all.
            for part in BTreeSet::from([due & due.wrapping_neg(), *due]) {
                let hand_over = |done, gift| Action::HandOver { member, done, gift };
                actions.extend(account.needs_backups().then(|| hand_over(part, None)));
                let thieves = (0..self.ring.size).filter(|&thief| thief != member);
                actions.extend(thieves.map(|thief| hand_over(0, Some((thief, part)))));
            }
        }
    }

    fn next_state(&self, world: &World, action: Action) -> Option<World> {
        let mut world = world.clone();
        match action {
            Action::HandOver { member, done, gift } => {
                let (account, work) = world.members[member].as_mut()?;
                *work = [
                    work[0] & !done & !gift.map_or(0, |(_, loot)| loot),
                    work[1] | done,
                ];
                let is_dead = |other| world.news.contains(&(member, other));
                let post = account.hand_over(Vec::from_iter(gift), || *work, is_dead);
                world.moves += 1;
                world.post(member, post);
            }
            Action::Deliver(index) => {
                let (_, to, letter) = world.letters.remove(index);
                if let Some((account, work)) = &mut world.members[to] {
                    let (loot, post) = account.receive(letter);
                    world.has_twins |= loot.unwrap_or(0) & (work[0] | work[1]) != 0;
                    work[0] |= loot.unwrap_or(0);
                    world.post(to, post);
                }
            }
            Action::Lose(index) => _ = world.letters.remove(index),
            Action::Die(member) => world.members[member] = None,
            Action::Learn(member, dead) => _ = world.news.insert((member, dead)),
        }
        Some(world)
    }

    fn properties(&self) -> Vec<Property<Self>> {
        vec![
            Property::always("each piece counts once", |search: &Self, world: &World| {
                let is_exact = |parts: Vec<Pieces>| {
                    let count: u32 = parts.iter().map(|part| part.count_ones()).sum();
                    let all = parts.iter().fold(0, |all, part| all | part);
                    (all, count) == (search.pieces, search.pieces.count_ones())
                };
                !world.has_twins && world.recovered(search.ring).flatten().is_none_or(is_exact)
            }),
            Property::always(
                "one death is never too many",
                |search: &Self, world: &World| {
                    world.dead().count() > 1 || world.recovered(search.ring) != Some(None)
                },
            ),
            Property::sometimes(
                "a backup saves work that was done",
                |search: &Self, world: &World| {
                    let survivors = world.members.iter().flatten();
                    let theirs = survivors.fold(0, |all, (_, [due, done])| all | due | done);
                    let ours = world.live().count() * 2;
                    let parts = world.recovered(search.ring).flatten().unwrap_or_default();
                    theirs != search.pieces && parts.get(ours + 1).is_some_and(|&done| done != 0)
                },
            ),
            Property::sometimes("two deaths are too many", |search: &Self, world: &World| {
                world.recovered(search.ring) == Some(None)
            }),
        ]
    }
}

fn check(size: usize, home: usize, pieces: u32, moves: u8, deaths: usize) {
    let ring = Ring {
        size,
        home,
        is_resilient: true,
    };
    let search = Search {
        ring,
        pieces: (1 << pieces) - 1,
        moves,
        deaths,
    };
    let checker = search.checker().spawn_dfs().join();
    println!(
        "{size} members, {moves} moves: {} states",
        checker.unique_state_count()
    );
    checker.assert_properties();
}

#[test]
fn three_members() {
    check(3, 0, 2, if full_tier() { 5 } else { 4 }, 2);
}

#[test]
fn four_members_one_of_which_changes_its_keeper() {
    check(4, 0, 2, if full_tier() { 4 } else { 3 }, 3);
}

#[test]
fn a_home_that_is_not_member_0() {
    check(4, 1, 2, if full_tier() { 4 } else { 3 }, 2);
}
