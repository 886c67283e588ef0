//! What befalls a job, and drawing that at random.

use std::time::Duration;

use fastrand::Rng;
use finish_protocols::Protocol;

use super::network::Conditions;
use super::sample::Shape;
use crate::cluster::fuzz::pick;
use crate::cluster::wire::Window;

/// Something that a rank does or suffers.
#[derive(Clone, Debug)]
pub(crate) enum Act {
    /// Posts so many packets to that rank.
    Send(usize, Shape, usize),
    /// Sends that rank these bytes as a frame, behind the back of its own stream.
    Inject(usize, Vec<u8>),
    /// The same for a piece of so many bytes.
    InjectPiece(usize, usize),
    /// Stops for so long, as under `SIGSTOP`.
    Stall(Duration),
    Crash,
    /// Calls `kill` for that rank, which may be itself.
    Kill(usize),
    /// Ends the program. Only rank 0 can.
    End,
}

#[derive(Debug)]
pub(crate) struct Plan {
    pub(crate) ranks: usize,
    pub(crate) protocol: Protocol,
    pub(crate) timeout: Duration,
    pub(crate) conditions: Conditions,
    /// The share of polls that are a worker's, in a rank that is busy.
    pub(crate) workers: f64,
    /// Each with its time and its rank. One that is stalled then acts when it wakes.
    pub(crate) acts: Vec<(Duration, usize, Act)>,
}

impl Plan {
    /// A job with the default settings, to which nothing happens.
    pub(crate) fn plain(ranks: usize) -> Self {
        Self {
            ranks,
            protocol: Protocol::Optimistic,
            timeout: Duration::from_secs(10),
            conditions: Conditions {
                window: Window::WIDEST,
                latency: Duration::from_micros(100),
                eager_limit: 4096,
                reports_crashes: false,
            },
            workers: 0.0,
            acts: Vec::new(),
        }
    }

    /// A job with any settings, and bursts of traffic in its first time-out.
    pub(crate) fn random(rng: &mut Rng, ranks: usize) -> Self {
        let timeout = Duration::from_millis(pick(rng, &[100, 1000, 10_000]));
        let mut plan = Self {
            ranks,
            protocol: pick(rng, &[Protocol::Place0, Protocol::Optimistic]),
            timeout,
            conditions: Conditions {
                window: Window::within(pick(rng, &[0, 12, 30, usize::MAX])),
                latency: timeout / pick(rng, &[10_000, 100_000, 1_000_000]),
                eager_limit: pick(rng, &[64, 2048, 4096, 65_536]),
                reports_crashes: rng.u8(..4) == 0,
            },
            workers: pick(rng, &[0.0, 0.5, 0.99]),
            acts: Vec::new(),
        };
        for _ in 0..ranks {
            let (time, rank) = (plan.moment(rng), rng.usize(..ranks));
            plan.add_traffic(rng, time, rank);
        }
        if ranks > 16 {
            let (time, from) = (plan.moment(rng), rng.usize(1..ranks));
            plan.add(time, from, Act::Send(0, Shape::Huge, 1));
        }
        plan
    }

    pub(crate) fn add(&mut self, time: Duration, rank: usize, act: Act) {
        self.acts.push((time, rank, act));
    }

    /// A time in the first time-out.
    pub(crate) fn moment(&self, rng: &mut Rng) -> Duration {
        self.timeout.mul_f64(rng.f64())
    }

    /// A time so soon after `time` that what was sent then may be on its way.
    pub(crate) fn just_after(&self, rng: &mut Rng, time: Duration) -> Duration {
        time + self.conditions.latency.mul_f64(8.0 * rng.f64().powi(2))
    }

    /// Adds a burst to a rank and one from it. Rank 0 is often the other end.
    pub(crate) fn add_traffic(&mut self, rng: &mut Rng, time: Duration, rank: usize) {
        for is_sender in [true, false] {
            let other = match rng.u8(..3) {
                0 if rank != 0 => 0,
                _ => (rank + rng.usize(1..self.ranks)) % self.ranks,
            };
            let bursts = [
                (Shape::Tiny, 200),
                (Shape::Mixed, 40),
                (Shape::Medium, 60),
                (Shape::Large, 8),
            ];
            let (shape, most) = pick(rng, &bursts);
            let (from, to) = if is_sender {
                (rank, other)
            } else {
                (other, rank)
            };
            let time = self.just_after(rng, time);
            self.add(time, from, Act::Send(to, shape, rng.usize(1..=most)));
        }
    }

    /// Has a rank suffer `act` in the midst of traffic.
    pub(crate) fn add_amid_traffic(
        &mut self,
        rng: &mut Rng,
        time: Duration,
        rank: usize,
        act: Act,
    ) {
        self.add_traffic(rng, time, rank);
        self.add(self.just_after(rng, time), rank, act);
    }

    /// Stalls some ranks once each, for up to nearly the time-out, at about the times that `when` gives.
    ///
    /// A frame above the eager limit needs both its ranks awake in turn. Where there are such, a
    /// stall of rank 0 and another's add up, so the two share the time-out.
    pub(crate) fn add_stalls(&mut self, rng: &mut Rng, when: impl Fn(&Self, &mut Rng) -> Duration) {
        let mut longest = self.timeout.mul_f64(0.98);
        for rank in 0..self.ranks {
            if rng.u8(..3) > 0 {
                continue;
            }
            let (time, length) = (when(self, rng), longest.mul_f64((2.0 * rng.f64()).min(1.0)));
            self.add_amid_traffic(rng, time, rank, Act::Stall(length));
            if rank == 0 && self.conditions.eager_limit < 4096 {
                longest -= length;
            }
        }
    }

    /// Has a rank die in any of the ways that there are. One that is stopped may come back too late.
    pub(crate) fn add_death(&mut self, rng: &mut Rng, time: Duration, victim: usize) {
        let act = match rng.u8(..5) {
            0 | 1 => Act::Stall(self.stall_of(0) + self.timeout.mul_f64(1.4 + rng.f64())),
            2 if victim != 0 => {
                let killer = pick(rng, &[0, victim, victim % (self.ranks - 1) + 1]);
                self.add_traffic(rng, time, victim);
                return self.add(self.just_after(rng, time), killer, Act::Kill(victim));
            }
            _ => Act::Crash,
        };
        self.add_amid_traffic(rng, time, victim, act);
    }

    /// How long a rank is stalled in all.
    pub(crate) fn stall_of(&self, rank: usize) -> Duration {
        let length = |(_, stalled, act): &(_, usize, Act)| match act {
            Act::Stall(length) if *stalled == rank => *length,
            _ => Duration::ZERO,
        };
        self.acts.iter().map(length).sum()
    }

    /// Whether the plan gives cause to take a rank for dead.
    pub(crate) fn dooms(&self, rank: usize) -> bool {
        self.acts.iter().any(|&(_, actor, ref act)| match *act {
            Act::Stall(length) => actor == rank && length >= self.timeout,
            Act::Crash | Act::Inject(..) | Act::InjectPiece(..) => actor == rank,
            Act::Kill(victim) => victim == rank,
            Act::Send(..) | Act::End => false,
        })
    }
}
