//! Round trips and streams of remote tasks that each carry one `u64`.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use async_finish::{Place, Protocol, RemoteTask, Runtime, Scope, call, finish, places};
use examples::console::Result;
use serde::{Deserialize, Serialize};

use crate::{Costs, require_two, time};

/// What the stream has brought to this rank. The stream's finish orders its uses.
static SUM: AtomicU64 = AtomicU64::new(0);

#[derive(Serialize, Deserialize)]
enum Task {
    Increment(u64),
    Add(u64),
    TakeSum,
    Stream { to: Place, tasks: u64 },
}

impl RemoteTask for Task {
    type Output = u64;

    fn run(self, _: &Scope<'_>) -> u64 {
        match self {
            Self::Increment(n) => n + 1,
            Self::Add(n) => SUM.fetch_add(n, Relaxed),
            Self::TakeSum => SUM.swap(0, Relaxed),
            Self::Stream { to, tasks } => {
                finish(|s| (0..tasks).for_each(|n| s.send(to, Self::Add(n))));
                ask(to, Self::TakeSum)
            }
        }
    }
}

fn ask(place: Place, task: Task) -> u64 {
    call(place, task).expect("no task fails")
}

/// Returns only at rank 0.
pub fn measure(protocol: Protocol, batch: u64) -> Result<Costs> {
    let builder = Runtime::builder().workers_per_place(1).protocol(protocol);
    builder.register::<Task>().launch(|_| {
        require_two(places().len())?;
        let [zero, one] = [0, 1].map(Place::new);
        // Inside a finish, as most code is, the calling thread keeps its turn between calls.
        let round_trip = finish(|_| {
            time(batch, || {
                (0..batch).for_each(|n| assert_eq!(ask(one, Task::Increment(n)), n + 1));
            })
        });
        let [out, back] = [(zero, one), (one, zero)].map(|(from, to)| {
            time(batch, || {
                let sum = ask(from, Task::Stream { to, tasks: batch });
                assert_eq!(sum, (0..batch).sum());
            })
        });
        Ok([round_trip, out, back])
    })?
}
