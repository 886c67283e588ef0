//! Exhaustive search of a world, with stateright. Nothing bounds it but the program and the rules.

use std::collections::BTreeSet;
use std::env;
use std::sync::Mutex;
use std::time::Instant;

use stateright::{Checker, HasDiscoveries, Model, Property};

use crate::program::Program;
use crate::world::{Action, Rules, Sight, World};

/// Whether `ASYNC_FINISH_TIER` asks for the larger searches too.
pub fn full_tier() -> bool {
    let tier = env::var("ASYNC_FINISH_TIER").unwrap_or_default();
    match tier.trim().to_ascii_lowercase().as_str() {
        "" | "quick" => false,
        "full" => true,
        _ => panic!("ASYNC_FINISH_TIER={tier:?}: expected quick or full"),
    }
}

struct Search {
    program: &'static Program,
    rules: Rules,
    /// Kept out of the states, which would otherwise differ by their history.
    sights: Mutex<BTreeSet<Sight>>,
}

impl Model for Search {
    /// A world, or the promise that the last action broke.
    type State = Result<World<'static>, String>;
    type Action = Action;

    fn init_states(&self) -> Vec<Self::State> {
        vec![Ok(World::new(self.program, self.rules))]
    }

    fn actions(&self, state: &Self::State, actions: &mut Vec<Action>) {
        if let Ok(world) = state {
            actions.extend(world.pending().chain(world.deaths()));
        }
    }

    fn next_state(&self, state: &Self::State, action: Action) -> Option<Self::State> {
        let mut world = state.as_ref().ok()?.clone();
        Some(world.apply(action).map(|sights| {
            if !sights.is_empty() {
                self.sights.lock().unwrap().extend(sights);
            }
            world
        }))
    }

    /// The last two are the Executor module's. The states form a finite graph with no cycle (see
    /// `MAX_HOPS`), so a run terminates correctly if it never comes to rest anywhere else.
    fn properties(&self) -> Vec<Property<Self>> {
        vec![
            Property::always("the oracle's promises", |_, state: &Self::State| {
                state.is_ok()
            }),
            Property::always("CorrectTermination", |_, state| {
                at_rest(state).is_none_or(World::is_over)
            }),
            Property::always("PartialCorrectness", |_, state| {
                at_rest(state).is_none_or(|world| world.check_end().is_ok())
            }),
        ]
    }
}

fn at_rest<'s>(state: &'s Result<World<'static>, String>) -> Option<&'s World<'static>> {
    state
        .as_ref()
        .ok()
        .filter(|world| world.pending().next().is_none())
}

/// Searches every run of each program, and asserts that among them they show all of `expected`.
pub fn search(
    name: &str,
    programs: impl IntoIterator<Item = Program>,
    rules: Rules,
    expected: &[Sight],
) {
    let start = Instant::now();
    let (mut searched, mut states, mut sights) = (0, 0, BTreeSet::new());
    for program in programs {
        // The checker's threads want a model that lives for good.
        let program = &*Box::leak(Box::new(program));
        let checker = Search {
            program,
            rules,
            sights: Mutex::default(),
        }
        .checker()
        .finish_when(HasDiscoveries::AnyFailures)
        .spawn_dfs()
        .join();
        if let Some((property, path)) = checker.discoveries().into_iter().next() {
            let mut trace = format!("{program:?}\n{rules:?}\n");
            for (state, action) in path.into_vec() {
                trace += &match (state, action) {
                    (Ok(world), Some(action)) => world.describe(action) + "\n",
                    (Ok(world), None) => world.check_end().err().unwrap_or_default(),
                    (Err(error), _) => error,
                };
            }
            panic!("{name} breaks {property}:\n{trace}");
        }
        searched += 1;
        states += checker.unique_state_count();
        sights.append(&mut checker.model().sights.lock().unwrap());
    }
    let (deaths, seconds) = (rules.deaths, start.elapsed().as_secs_f64());
    println!("{name}: {searched} program(s), {deaths} death(s), {states} states, {seconds:.2} s");
    for sight in expected {
        assert!(
            sights.contains(sight),
            "{name} never shows {sight:?}, only {sights:?}"
        );
    }
}
