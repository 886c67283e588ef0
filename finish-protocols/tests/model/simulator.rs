//! Random programs under random schedules, each decided by one seed.

use std::collections::BTreeMap;
use std::env;

use fastrand::Rng;
use finish_protocols::{PlaceId, Protocol};

use crate::program::{PROTOCOLS, Program, Stmt};
use crate::world::{Action, Rules, Sight, World};

const QUICK_PROGRAMS: u64 = 50_000;
const MAX_PLACES: PlaceId = 6;

/// Writes a random program.
struct Author<'r> {
    rng: &'r mut Rng,
    places: PlaceId,
    /// How many more blocks it may write.
    budget: u32,
    /// Whether each finish picks its own protocol.
    mixed: bool,
}

impl Author<'_> {
    fn block(&mut self, here: PlaceId, depth: u32) -> Vec<Stmt> {
        let mut block = Vec::new();
        for _ in 0..self.rng.u32(u32::from(depth < 4)..=3) {
            if self.budget == 0 {
                break;
            }
            self.budget -= 1;
            block.push(match self.rng.u32(..10) {
                0 => Stmt::At(here, self.block(here, depth + 1)),
                1..=3 => {
                    let protocol = self.mixed.then(|| PROTOCOLS[self.rng.usize(..4)]);
                    Stmt::Finish(protocol, self.block(here, depth + 1))
                }
                _ => {
                    let target = (here + self.rng.u32(1..self.places)) % self.places;
                    Stmt::At(target, self.block(target, depth + 1))
                }
            });
        }
        if self.rng.u32(..5) == 0 {
            // Mostly last, where it cuts nothing short.
            let early = self.rng.u32(..4) == 0;
            let position = if early {
                self.rng.usize(..=block.len())
            } else {
                block.len()
            };
            block.insert(position, Stmt::Fail);
        }
        block
    }
}

/// How likely each kind of action is. The odds differ widely and hold for a whole run, so that a
/// slow link, a slow place or late news stays behind for long.
struct Pace {
    links: [[u32; MAX_PLACES as usize]; MAX_PLACES as usize],
    places: [u32; MAX_PLACES as usize],
    account: u32,
    loss: u32,
    news: u32,
}

impl Pace {
    fn new(rng: &mut Rng) -> Self {
        let mut odds = || [1, 8, 64, 64][rng.usize(..4)];
        Self {
            links: std::array::from_fn(|_| std::array::from_fn(|_| odds())),
            places: std::array::from_fn(|_| odds()),
            account: odds(),
            loss: odds(),
            news: odds(),
        }
    }

    fn odds(&self, program: &Program, action: Action) -> u32 {
        match action {
            Action::Run(id) => self.places[program.blocks[id].place as usize],
            Action::Account(_) => self.account,
            Action::Deliver { from, to } => self.links[from as usize][to as usize],
            Action::Lose { .. } => self.loss,
            Action::Stop(_) | Action::Declare(_) | Action::Gossip { .. } => self.news,
        }
    }

    fn choose(&self, rng: &mut Rng, program: &Program, actions: &[Action]) -> Option<Action> {
        let total: u32 = actions
            .iter()
            .map(|&action| self.odds(program, action))
            .sum();
        let mut ticket = rng.u32(..total.max(1));
        actions.iter().copied().find(|&action| {
            let Some(rest) = ticket.checked_sub(self.odds(program, action)) else {
                return true;
            };
            ticket = rest;
            false
        })
    }
}

/// Runs the program of `seed`, and returns its protocol and what it showed.
fn simulate(
    seed: u64,
    mut trace: Option<&mut Vec<String>>,
) -> Result<(Protocol, Vec<Sight>), String> {
    let rng = &mut Rng::with_seed(seed);
    let protocol = PROTOCOLS[[0, 1, 2, 2, 2, 3, 3, 3][rng.usize(..8)]];
    let places = rng.u32(2..=MAX_PLACES);
    let rules = Rules {
        deaths: if protocol.is_resilient() {
            rng.u32(0..=3)
        } else {
            0
        },
        suspicion: rng.bool(),
        batching: rng.bool(),
        eager_open: rng.bool(),
    };
    let (budget, mixed) = (rng.u32(1..=24), rules.deaths == 0 && rng.bool());
    let body = Author {
        rng,
        places,
        budget,
        mixed,
    }
    .block(0, 0);
    let program = Program::new(places, protocol, &body);
    if let Some(trace) = &mut trace {
        trace.push(format!("{program:?}\n{rules:?}"));
    }

    let pace = Pace::new(rng);
    let span = 6 * program.blocks.len();
    let mut until_death = rng.usize(..span);
    let mut world = World::new(&program, rules);
    let (mut sights, mut actions, mut declared) = (Vec::new(), Vec::new(), Vec::new());
    loop {
        actions.clear();
        if until_death == 0 {
            actions.extend(world.deaths());
            // Half the time, the next death falls within the recovery from this one.
            let gap = if rng.bool() { 12 } else { span };
            until_death = rng.usize(1..=gap);
        }
        until_death -= 1;
        if actions.is_empty() {
            actions.extend(world.pending());
        }
        let Some(mut action) = pace.choose(rng, &program, &actions) else {
            break;
        };
        if rng.u32(..32) == 0
            && let Some(&dead) = rng.choice(&declared)
        {
            action = Action::Gossip {
                dead,
                hearer: rng.u32(..places),
            };
        }
        if let Action::Declare(place) = action {
            declared.push(place);
        }
        if let Some(trace) = &mut trace {
            trace.push(world.describe(action));
        }
        sights.extend(world.apply(action)?);
    }
    world.check_end()?;
    sights.sort();
    sights.dedup();
    Ok((protocol, sights))
}

/// Runs `seed` and prints its trace.
fn replay(seed: u64) {
    let mut trace = Vec::new();
    let result = simulate(seed, Some(&mut trace));
    println!("{}", trace.join("\n"));
    if let Err(error) = result {
        panic!("{error}\nreplay this with ASYNC_FINISH_SEED={seed}");
    }
}

fn number(variable: &str) -> Option<u64> {
    let text = env::var(variable).ok()?;
    Some(
        text.trim()
            .parse()
            .unwrap_or_else(|_| panic!("{variable}={text:?} is not a number")),
    )
}

#[test]
fn random_programs_satisfy_the_oracle() {
    if let Some(seed) = number("ASYNC_FINISH_SEED") {
        return replay(seed);
    }
    let programs = number("ASYNC_FINISH_PROGRAMS").unwrap_or(QUICK_PROGRAMS);
    let mut runs_showing = BTreeMap::<_, u64>::new();
    for seed in 0..programs {
        let Ok((protocol, sights)) = simulate(seed, None) else {
            replay(seed);
            panic!("seed {seed} failed, but not when it was replayed");
        };
        for sight in sights {
            *runs_showing.entry((protocol, sight)).or_default() += 1;
        }
    }
    println!("{programs} programs; runs that showed each sight: {runs_showing:?}");
    if programs < QUICK_PROGRAMS {
        return;
    }

    use Sight::*;
    let recovery = [
        Orphan,
        OrphanOfOrphan,
        AdoptedFailure,
        DroppedTask,
        Denial,
        Refusal,
        DeathAmongOrphans,
    ];
    let expected = [
        (Protocol::Default, &[Batch][..]),
        (Protocol::Spmd, &[SpmdViolation]),
        (Protocol::Place0, &recovery),
        (Protocol::Optimistic, &recovery),
        (Protocol::Optimistic, &[Batch, DeathWhileAnswering]),
    ];
    for (protocol, sights) in expected {
        for &sight in sights {
            assert!(
                runs_showing.contains_key(&(protocol, sight)),
                "no {sight:?} under {protocol}"
            );
        }
    }
}

#[test]
fn a_seed_decides_its_trace() {
    let trace = |seed| {
        let mut trace = Vec::new();
        simulate(seed, Some(&mut trace)).unwrap();
        trace
    };
    for seed in 0..50 {
        assert_eq!(trace(seed), trace(seed));
        assert_ne!(trace(seed), trace(seed + 1));
    }
}
