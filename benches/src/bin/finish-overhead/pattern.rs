//! The ten patterns of X10's BenchMicro: what they run, with nothing about clocks.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use async_finish::{Place, Protocol, Scope, finish, here, places};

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

    /// Runs the pattern once. Each task leaves a mark.
    pub fn run(self, way: impl Way) {
        match self {
            Self::Empty => way.finish(|_| ()),
            Self::Local => local(way),
            Self::Single => way.finish(|s| way.send(s, next_place(), Then::Stop)),
            Self::FanOut => way.finish(|s| fan_out(way, s, Then::Stop)),
            Self::FanOutBack => way.finish(|s| fan_out(way, s, Then::SendTo(here()))),
            Self::FanOutLocal => way.finish(|s| fan_out(way, s, Then::Local)),
            Self::AllToAll => way.finish(|s| fan_out(way, s, Then::FanOut)),
            Self::AllToAllNested => way.finish(|s| fan_out(way, s, Then::FinishFanOut)),
            Self::Tree => tree(way),
            Self::Ring => ring(way, here()),
        }
    }
}

/// How a pattern opens its finishes, and how its tasks travel and are counted.
pub trait Way: Copy + Send {
    fn finish<'s>(self, body: impl FnOnce(&Scope<'s>));

    /// Sends a task that calls [`Then::run`].
    fn send<'s>(self, s: &Scope<'s>, place: Place, then: Then)
    where
        Self: 's;

    fn mark(self);
}

/// Within one process, tasks are closures that borrow the tally.
impl Way for &Tally {
    fn finish<'s>(self, body: impl FnOnce(&Scope<'s>)) {
        finish(body);
    }

    fn send<'s>(self, s: &Scope<'s>, place: Place, then: Then)
    where
        Self: 's,
    {
        s.async_at(place, move |s| then.run(self, s));
    }

    fn mark(self) {
        Tally::mark(self);
    }
}

/// What a task that was sent does after leaving its mark.
#[derive(Clone, Copy)]
#[cfg_attr(feature = "mpi", derive(serde::Serialize, serde::Deserialize))]
pub enum Then {
    Stop,
    SendTo(Place),
    Local,
    FanOut,
    FinishFanOut,
    Tree,
    RingTo(Place),
}

impl Then {
    pub fn run<'s>(self, way: impl Way + 's, s: &Scope<'s>) {
        way.mark();
        match self {
            Self::SendTo(home) => way.send(s, home, Self::Stop),
            Self::Local => local(way),
            Self::FanOut => fan_out(way, s, Self::Stop),
            Self::FinishFanOut => Pattern::FanOut.run(way),
            Self::Tree => tree(way),
            Self::RingTo(home) if here() != home => ring(way, home),
            Self::RingTo(_) | Self::Stop => {}
        }
    }
}

fn fan_out<'s>(way: impl Way + 's, s: &Scope<'s>, then: Then) {
    places().for_each(|place| way.send(s, place, then));
}

fn local(way: impl Way) {
    way.finish(|s| (0..LOCAL_TASKS).for_each(|_| s.spawn(move |_| way.mark())));
}

fn tree(way: impl Way) {
    let children = places().skip(2 * here().index() + 1).take(2);
    way.finish(|s| children.for_each(|child| way.send(s, child, Then::Tree)));
}

/// A finish over one task, which is what `at` is.
fn ring(way: impl Way, home: Place) {
    way.finish(|s| way.send(s, next_place(), Then::RingTo(home)));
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
