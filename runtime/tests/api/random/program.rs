//! Random programs, and the settings that they run under.

use std::time::Duration;

use async_finish::{Builder, Place, Protocol};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;
use proptest::{option, prop_oneof};

use crate::common::{ALL, UNCONFINED, pool};

#[derive(Clone, Debug)]
pub struct Case {
    pub settings: Settings,
    /// A finish that catches every failure.
    pub program: Step,
    /// How many steps the program has.
    pub steps: usize,
}

#[derive(Clone, Copy, Debug)]
pub struct Settings {
    pub protocol: Protocol,
    pub places: usize,
    workers: usize,
    spares: usize,
    latency: Duration,
    keep_alive: Duration,
    detect_blocking: bool,
    kills: bool,
}

/// Never empty, so a block has started when its first step has.
pub type Block = Vec<Step>;

#[derive(Clone, Debug)]
pub struct Step {
    pub id: usize,
    pub action: Action,
}

#[derive(Clone, Debug)]
pub enum Action {
    Yield,
    Sleep,
    Panic,
    Kill(Place),
    /// Spawns on the scope that is `up` finishes out, of those that the running task can name.
    /// With none, as directly inside `join` or `at`, the body runs in line.
    Spawn {
        up: usize,
        to: Option<Place>,
        body: Block,
    },
    /// A `finish`, which passes its failures on.
    Finish(Block),
    /// A `try_finish` or `finish_with`, which catches them.
    Catch(Option<Protocol>, Block),
    At(Place, Block),
    Join(Block, Block),
    Blocking(Block),
}

/// Which of the running task's `scopes`, outermost first, a spawn uses.
pub fn pick<T>(scopes: &[T], up: usize) -> Option<&T> {
    scopes.get(scopes.len().saturating_sub(up + 1))
}

impl Settings {
    pub fn builder(self) -> Builder {
        pool(self.places, self.workers)
            .protocol(self.protocol)
            .max_threads_per_place(self.workers + self.spares)
            .latency(self.latency)
            .keep_alive(self.keep_alive)
            .detect_blocking(self.detect_blocking)
    }
}

impl Step {
    fn new(action: Action) -> Self {
        Self { id: 0, action }
    }

    fn number(&mut self, next: &mut usize) {
        self.id = *next;
        *next += 1;
        let blocks = match &mut self.action {
            Action::Yield | Action::Sleep | Action::Panic | Action::Kill(_) => vec![],
            Action::Spawn { body, .. }
            | Action::Finish(body)
            | Action::Catch(_, body)
            | Action::At(_, body)
            | Action::Blocking(body) => vec![body],
            Action::Join(first, second) => vec![first, second],
        };
        for step in blocks.into_iter().flatten() {
            step.number(next);
        }
    }
}

pub fn cases() -> impl Strategy<Value = Case> {
    settings().prop_flat_map(|settings| {
        block(settings, 5).prop_map(move |body| {
            let (mut program, mut steps) = (Step::new(Action::Catch(None, body)), 0);
            program.number(&mut steps);
            Case {
                settings,
                program,
                steps,
            }
        })
    })
}

fn settings() -> impl Strategy<Value = Settings> {
    let threads = (1..=3usize, select(&[0, 1, 100][..]));
    let micros = |choices: &'static [u64]| select(choices).prop_map(Duration::from_micros);
    let times = (micros(&[0, 0, 0, 30]), micros(&[0, 5_000_000]));
    let switches = (any::<bool>(), prop::bool::weighted(0.75));
    (select(&ALL[..]), 1..=5usize, threads, times, switches).prop_map(
        |(protocol, places, (workers, spares), (latency, keep_alive), (detect_blocking, kills))| {
            Settings {
                protocol,
                places,
                workers,
                spares,
                latency,
                keep_alive,
                detect_blocking,
                kills: kills && protocol.is_resilient() && places > 1,
            }
        },
    )
}

fn block(settings: Settings, depth: u32) -> BoxedStrategy<Block> {
    vec(action(settings, depth).prop_map(Step::new), 1..=4).boxed()
}

fn action(settings: Settings, depth: u32) -> BoxedStrategy<Action> {
    let kill = match settings.kills {
        true => (1..settings.places)
            .prop_map(|index| Action::Kill(Place::new(index)))
            .boxed(),
        false => Just(Action::Yield).boxed(),
    };
    let leaf = prop_oneof![
        24 => Just(Action::Yield),
        3 => Just(Action::Sleep),
        2 => Just(Action::Panic),
        1 => kill,
    ];
    if depth == 0 {
        return leaf.boxed();
    }

    // A violation passes through the finishes that catch. A death that came first would stop at
    // them, and let steps run that the oracle skips. So no program has both.
    let protocols = select(if settings.kills {
        &UNCONFINED[..]
    } else {
        &ALL[..]
    });
    let place = (0..settings.places).prop_map(Place::new);
    let body = block(settings, depth - 1);
    let spawn = (
        select(&[0, 0, 1, 2][..]),
        option::weighted(0.7, place.clone()),
        body.clone(),
    );
    prop_oneof![
        3 => leaf,
        8 => spawn.prop_map(|(up, to, body)| Action::Spawn { up, to, body }),
        2 => body.clone().prop_map(Action::Finish),
        2 => (option::of(protocols), body.clone()).prop_map(|(p, body)| Action::Catch(p, body)),
        2 => (place, body.clone()).prop_map(|(place, body)| Action::At(place, body)),
        1 => (body.clone(), body.clone()).prop_map(|(first, second)| Action::Join(first, second)),
        1 => body.prop_map(Action::Blocking),
    ]
    .boxed()
}
