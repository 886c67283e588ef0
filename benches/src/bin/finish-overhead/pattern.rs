//! The ten patterns of X10's BenchMicro: what they run, with nothing about clocks.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use async_finish::{Place, Protocol, Scope, at, finish, here, places};

const LOCAL_TASKS: u64 = 100;

/// A shape of tasks under one outermost finish, whose home is place 0.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Pattern {
    Empty,
    Local,
    Single,
    FanOut,
    FanOutBack,
    FanOutLocal,
    AllToAll,
    AllToAllNested,
    Tree,
    Ring,
}

impl Pattern {
    pub const ALL: [Self; 10] = [
        Self::Empty,
        Self::Local,
        Self::Single,
        Self::FanOut,
        Self::FanOutBack,
        Self::FanOutLocal,
        Self::AllToAll,
        Self::AllToAllNested,
        Self::Tree,
        Self::Ring,
    ];

    /// Its position in [`ALL`](Self::ALL), from 1.
    pub fn number(self) -> usize {
        self as usize + 1
    }

    /// Its name and what it does.
    pub fn describe(self) -> (&'static str, &'static str) {
        match self {
            Self::Empty => ("empty", "a finish with no task"),
            Self::Local => ("local", "100 local tasks"),
            Self::Single => ("single", "one task at the next place"),
            Self::FanOut => ("fan-out", "one task at every place"),
            Self::FanOutBack => ("fan-out-back", "as 4, and each sends a task home"),
            Self::FanOutLocal => ("fan-out-local", "as 4, and each finishes 100 local tasks"),
            Self::AllToAll => ("all-to-all", "as 4, and each sends a task to every place"),
            Self::AllToAllNested => ("all-to-all-nested", "as 7, each under its own finish"),
            Self::Tree => ("tree", "place i finishes tasks at 2i+1 and 2i+2"),
            Self::Ring => ("ring", "nested `at` through all places and back home"),
        }
    }

    /// SPMD forbids a remote task to spawn elsewhere under the same finish.
    pub fn runs_under(self, protocol: Protocol) -> bool {
        protocol != Protocol::Spmd || !matches!(self, Self::FanOutBack | Self::AllToAll)
    }

    /// How many tasks one run has, on this many places.
    pub fn tasks(self, places: usize) -> u64 {
        let n = places as u64;
        match self {
            Self::Empty => 0,
            Self::Local => LOCAL_TASKS,
            Self::Single => 1,
            Self::FanOut | Self::Ring => n,
            Self::FanOutBack => 2 * n,
            Self::FanOutLocal => n + n * LOCAL_TASKS,
            Self::AllToAll | Self::AllToAllNested => n + n * n,
            Self::Tree => n - 1,
        }
    }

    /// Runs the pattern once. Each task marks the tally.
    pub fn run(self, tally: &Tally) {
        match self {
            Self::Empty => finish(|_| ()),
            Self::Local => local(tally),
            Self::Single => finish(|s| send(s, next_place(), tally, |_| ())),
            Self::FanOut => finish(|s| fan_out(s, tally, |_| ())),
            Self::FanOutBack => {
                let home = here();
                finish(|s| fan_out(s, tally, move |s| send(s, home, tally, |_| ())));
            }
            Self::FanOutLocal => finish(|s| fan_out(s, tally, |_| local(tally))),
            Self::AllToAll => finish(|s| fan_out(s, tally, |s| fan_out(s, tally, |_| ()))),
            Self::AllToAllNested => finish(|s| fan_out(s, tally, |_| Self::FanOut.run(tally))),
            Self::Tree => tree(tally),
            Self::Ring => ring(here(), tally),
        }
    }
}

fn send<'s>(
    s: &Scope<'s>,
    place: Place,
    tally: &'s Tally,
    then: impl FnOnce(&Scope<'s>) + Send + 's,
) {
    s.async_at(place, move |s| {
        tally.mark();
        then(s);
    });
}

fn fan_out<'s>(s: &Scope<'s>, tally: &'s Tally, then: impl FnOnce(&Scope<'s>) + Copy + Send + 's) {
    places().for_each(|place| send(s, place, tally, then));
}

fn local(tally: &Tally) {
    finish(|s| (0..LOCAL_TASKS).for_each(|_| s.spawn(|_| tally.mark())));
}

fn tree(tally: &Tally) {
    let children = places().skip(2 * here().index() + 1).take(2);
    finish(|s| children.for_each(|child| send(s, child, tally, |_| tree(tally))));
}

fn ring(home: Place, tally: &Tally) {
    at(next_place(), || {
        tally.mark();
        if here() != home {
            ring(home, tally);
        }
    });
}

fn next_place() -> Place {
    Place::new((here().index() + 1) % places().len())
}

/// Counts the tasks that ran. Each place has its own cache line, so no two share anything.
pub struct Tally(Vec<Counter>);

#[derive(Default)]
#[repr(align(128))]
struct Counter(AtomicU64);

impl Tally {
    pub fn new(places: usize) -> Self {
        Self((0..places).map(|_| Counter::default()).collect())
    }

    pub fn mark(&self) {
        // Ordering: the end of the task's finish orders this before `check`, which takes `self`.
        self.0[here().index()].0.fetch_add(1, Relaxed);
    }

    /// Compares the number of marks with the number there should be.
    pub fn check(self, expected: u64) -> Result<(), String> {
        match self
            .0
            .into_iter()
            .map(|counter| counter.0.into_inner())
            .sum::<u64>()
        {
            ran if ran == expected => Ok(()),
            ran => Err(format!("{expected} tasks should have run, not {ran}")),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_missing_task_fails_the_check() {
        let tally = Tally::new(1);
        tally.mark();
        assert_eq!(
            tally.check(2).unwrap_err(),
            "2 tasks should have run, not 1"
        );
    }
}
