//! Runs the patterns in virtual time, on the protocols' own state machines.
//!
//! | Module | Stands for |
//! |---|---|
//! | [`costs`] | The hardware |
//! | [`network`] | The MPI transport: frames, and when they leave |
//! | [`place`] | A rank with one worker, and the runtime's driver of its `Node` |
//! | [`script`] | The code of a task, which is the pattern's own |

mod costs;
mod network;
mod place;
mod script;

use async_finish::Protocol;
use examples::console::Result;

pub use costs::Costs;

use crate::pattern::{Pattern, check_marks};
use crate::plan::{Case, Setting};
use crate::row::{Sample, Traffic};
use network::{Event, Nanos, Network};
use place::Place;
use script::Work;

/// The most places for a pattern in which each sends to all. The tasks, and the store's counts, grow
/// with the square of that.
pub const MOST_ALL_TO_ALL: usize = 1024;
/// The time is that of the last run. Like a real one, it starts as the one before is released, and so
/// meets whatever that has left to do.
const RUNS: u64 = 2;

/// Simulates one case. The same arguments give the same sample.
pub fn sample(costs: Costs, setting: Setting, protocol: Protocol, case: Case) -> Result<Sample> {
    let mut machine = Machine {
        places: Vec::from_iter((0..setting.places).map(|index| Place::new(index, protocol))),
        network: Network::new(costs, setting),
        home: setting.home,
    };
    match case {
        Case::Pattern(pattern) => machine.time(pattern),
        Case::Recovery => machine.recover(setting.victim().expect("the case can run")),
    }
}

struct Machine {
    places: Vec<Place>,
    network: Network,
    home: usize,
}

impl Machine {
    fn time(&mut self, pattern: Pattern) -> Result<Sample> {
        self.places[self.home].repeat(Work::Outermost(pattern), RUNS);
        self.network.wake(self.home, 0.0);
        self.run();
        let &[.., start, end] = &self.places[self.home].releases[..] else {
            return Err("a finish was never released".into());
        };
        self.conclude(end - start, RUNS, pattern.tasks(self.places.len()))
    }

    /// As in a real run, the orphans wait for the kill, and no message tells the store of that.
    fn recover(&mut self, victim: usize) -> Result<Sample> {
        self.places[self.home].repeat(Work::VisitVictim(victim), 1);
        self.network.wake(self.home, 0.0);
        let death = self.run();
        self.network.forget_traffic();
        for (index, place) in self.places.iter_mut().enumerate() {
            place.hear_of_death(victim, &mut self.network.port(index, death));
        }
        self.run();
        let home = &self.places[self.home];
        let (&[end], true) = (&home.releases[..], home.dead == [victim]) else {
            return Err("the finish did not report the death".into());
        };
        self.conclude(end - death, 1, self.places.len() as u64 - 1)
    }

    /// Runs until nothing is left to happen, and returns the time of that.
    fn run(&mut self) -> Nanos {
        let mut now = 0.0;
        while let Some(Event { at, place, frame }) = self.network.next_event() {
            now = at;
            self.places[place].wake(frame, &mut self.network.port(place, at));
        }
        now
    }

    /// Lets the last messages arrive, and checks that all ran, and that nothing is left.
    fn conclude(&mut self, nanos: Nanos, runs: u64, tasks: u64) -> Result<Sample> {
        self.network.send_deferred();
        self.run();
        check_marks(self.places.iter().map(|p| p.marks).sum(), runs * tasks)?;
        if let records @ 1.. = self.places.iter().map(Place::records).sum::<usize>() {
            return Err(format!("{records} records outlived their finish").into());
        }
        let counts = &self.network.counts;
        let by_place = counts.by_place.iter().enumerate().rev();
        let (busiest, &most) =
            (by_place.max_by_key(|&(_, count)| count)).expect("there is a place");
        Ok(Sample {
            nanos,
            messages: counts.messages as f64 / runs as f64,
            traffic: Some(Traffic {
                bytes: counts.bytes as f64 / runs as f64,
                busiest: (most > 0).then(|| (busiest, most as f64 / counts.messages as f64)),
            }),
        })
    }
}

#[cfg(test)]
mod tests;
