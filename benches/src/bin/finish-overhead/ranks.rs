//! Times the patterns across the ranks of an MPI job.
//!
//! A job has one runtime, so each finish names its protocol. A dead rank stays dead, so there is
//! no recovery to sample.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use async_finish::{Place, Protocol, RemoteTask, Runtime, Scope, call, finish_with, places};
use examples::console::Result;
use serde::{Deserialize, Serialize};

use crate::flags::Flags;
use crate::pattern::{Pattern, Then, Way, check_marks};
use crate::plan::{Case, Plan, Setting};
use crate::{report, timing};

/// The tasks that have run at this rank. The end of their finish orders them before `TakeMarks`.
static MARKS: AtomicU64 = AtomicU64::new(0);

#[derive(Clone, Copy, Serialize, Deserialize)]
struct Under(Protocol);

impl Way for Under {
    type Scope<'s> = Scope<'s>;

    fn finish<'s>(self, body: impl FnOnce(&Self::Scope<'s>))
    where
        Self: 's,
    {
        finish_with(self.0, body).expect("no task of a pattern fails");
    }

    fn send<'s>(self, s: &Self::Scope<'s>, place: Place, then: Then)
    where
        Self: 's,
    {
        s.send(place, Task(self, then));
    }

    fn spawn<'s>(self, s: &Self::Scope<'s>)
    where
        Self: 's,
    {
        s.spawn(move |_| self.mark());
    }

    fn mark(self) {
        MARKS.fetch_add(1, Relaxed);
    }
}

#[derive(Serialize, Deserialize)]
struct Task(Under, Then);

impl RemoteTask for Task {
    type Output = ();

    fn run(self, s: &Scope<'_>) {
        self.1.run(self.0, s);
    }
}

/// Times so many runs of a pattern.
#[derive(Serialize, Deserialize)]
struct Batch(Under, Pattern, u64);

impl RemoteTask for Batch {
    type Output = Duration;

    fn run(self, _: &Scope<'_>) -> Duration {
        let Self(way, pattern, runs) = self;
        timing::timed(runs, || pattern.run(way))
    }
}

#[derive(Serialize, Deserialize)]
struct TakeMarks;

impl RemoteTask for TakeMarks {
    type Output = u64;

    fn run(self, _: &Scope<'_>) -> u64 {
        MARKS.swap(0, Relaxed)
    }
}

pub fn run(flags: &Flags, plan: &Plan) -> Result {
    let builder = Runtime::builder().workers_per_place(1);
    let builder = builder
        .register::<Task>()
        .register::<Batch>()
        .register::<TakeMarks>();
    builder.launch(|runtime| {
        let mut plan = plan.clone();
        (plan.places, plan.latencies) = (vec![places().len()], vec![Duration::ZERO]);
        plan.cases.retain(|&case| case != Case::Recovery);
        if places().len() < 2 {
            return Err("--ranks needs at least 2, as in `mpirun -n 2 finish-overhead`".into());
        } else if plan.cases.is_empty() {
            return Err("nothing to measure: --ranks skips recovery".into());
        }
        plan.check()?;

        let sampler = |setting: Setting, protocol, case| {
            let Case::Pattern(pattern) = case else {
                unreachable!("the plan has no recovery");
            };
            let home = Place::new(setting.home);
            let at_home = |runs| Ok(call(home, Batch(Under(protocol), pattern, runs))?);
            timing::calibrated(plan.sample_time, |runs| {
                let sample = timing::batch(runtime, setting, runs, at_home)?;
                let marks = places().map(|place| Ok(call(place, TakeMarks)?));
                check_marks(
                    marks.sum::<Result<u64>>()?,
                    runs * pattern.tasks(setting.places),
                )?;
                Ok(sample)
            })
        };
        report(flags, &plan, &sampler)
    })?
}
