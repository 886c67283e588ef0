//! The ten patterns of X10's BenchMicro: what they run, with nothing about clocks.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use async_finish::{Place, Protocol, Scope, finish, here, places};
use serde::{Deserialize, Serialize};

const LOCAL_TASKS: u64 = 100;

/// A shape of tasks under one outermost finish.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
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

    /// Whether every place sends a task to every place.
    pub fn is_all_to_all(self) -> bool {
        matches!(self, Self::AllToAll | Self::AllToAllNested)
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

    /// Runs the pattern once. Each task leaves a mark.
    pub fn run(self, way: impl Way) {
        match self {
            Self::Empty => way.finish(|_| ()),
            Self::Local => local(way),
            Self::Single => way.finish(|s| way.send(s, next_place(way), Then::Stop)),
            Self::FanOut => way.finish(|s| fan_out(way, s, Then::Stop)),
            Self::FanOutBack => way.finish(|s| fan_out(way, s, Then::SendTo(way.here()))),
            Self::FanOutLocal => way.finish(|s| fan_out(way, s, Then::Local)),
            Self::AllToAll => way.finish(|s| fan_out(way, s, Then::FanOut)),
            Self::AllToAllNested => way.finish(|s| fan_out(way, s, Then::FinishFanOut)),
            Self::Tree => tree(way, way.here()),
            Self::Ring => ring(way, way.here()),
        }
    }
}

/// How a pattern opens its finishes, and how its tasks travel and are counted.
pub trait Way: Copy {
    type Scope<'s>
    where
        Self: 's;

    fn finish<'s>(self, body: impl FnOnce(&Self::Scope<'s>))
    where
        Self: 's;

    /// Sends a task that calls [`Then::run`].
    fn send<'s>(self, s: &Self::Scope<'s>, place: Place, then: Then)
    where
        Self: 's;

    /// Spawns a local task that only leaves its mark.
    fn spawn<'s>(self, s: &Self::Scope<'s>)
    where
        Self: 's;

    fn mark(self);

    fn here(self) -> Place {
        here()
    }

    fn places(self) -> usize {
        places().len()
    }
}

/// Within one process, tasks are closures that borrow the tally.
impl Way for &Tally {
    type Scope<'s>
        = Scope<'s>
    where
        Self: 's;

    fn finish<'s>(self, body: impl FnOnce(&Self::Scope<'s>))
    where
        Self: 's,
    {
        finish(body);
    }

    fn send<'s>(self, s: &Self::Scope<'s>, place: Place, then: Then)
    where
        Self: 's,
    {
        s.async_at(place, move |s| then.run(self, s));
    }

    fn spawn<'s>(self, s: &Self::Scope<'s>)
    where
        Self: 's,
    {
        s.spawn(move |_| self.mark());
    }

    fn mark(self) {
        Tally::mark(self);
    }
}

/// What a task that was sent does after leaving its mark.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub enum Then {
    Stop,
    SendTo(Place),
    Local,
    FanOut,
    FinishFanOut,
    Tree(Place),
    RingTo(Place),
}

impl Then {
    pub fn run<'s, W: Way + 's>(self, way: W, s: &W::Scope<'s>) {
        way.mark();
        match self {
            Self::SendTo(home) => way.send(s, home, Self::Stop),
            Self::Local => local(way),
            Self::FanOut => fan_out(way, s, Self::Stop),
            Self::FinishFanOut => Pattern::FanOut.run(way),
            Self::Tree(root) => tree(way, root),
            Self::RingTo(home) if way.here() != home => ring(way, home),
            Self::RingTo(_) | Self::Stop => {}
        }
    }
}

fn fan_out<'s, W: Way + 's>(way: W, s: &W::Scope<'s>, then: Then) {
    (0..way.places()).for_each(|index| way.send(s, Place::new(index), then));
}

fn local(way: impl Way) {
    way.finish(|s| (0..LOCAL_TASKS).for_each(|_| way.spawn(s)));
}

/// Places are counted from the root's.
fn tree(way: impl Way, root: Place) {
    let own = (way.here().index() + way.places() - root.index()) % way.places();
    let children = (0..way.places()).skip(2 * own + 1);
    let children =
        (children.take(2)).map(|child| Place::new((root.index() + child) % way.places()));
    way.finish(|s| children.for_each(|child| way.send(s, child, Then::Tree(root))));
}

/// A finish over one task, which is what `at` is.
fn ring(way: impl Way, home: Place) {
    way.finish(|s| way.send(s, next_place(way), Then::RingTo(home)));
}

fn next_place(way: impl Way) -> Place {
    Place::new((way.here().index() + 1) % way.places())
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
        let marks = self.0.into_iter().map(|counter| counter.0.into_inner());
        check_marks(marks.sum(), expected)
    }
}

pub fn check_marks(ran: u64, expected: u64) -> Result<(), String> {
    if ran == expected {
        return Ok(());
    }
    Err(format!("{ran} tasks ran, but {expected} should have"))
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
            "1 tasks ran, but 2 should have"
        );
    }
}
