//! The exchanges as remote tasks and collectives. A small task carries one `u64`.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use async_finish::{
    Place, Protocol, RemoteTask, Runtime, Team, call, everywhere, finish, places, remote,
};
use examples::console::Result;
use serde::{Deserialize, Serialize};

use crate::{Costs, require_two, time, time_all_reduces, time_echoes};

/// What the stream has brought to this rank. The stream's finish orders its uses.
static SUM: AtomicU64 = AtomicU64::new(0);

#[remote]
fn increment(n: u64) -> u64 {
    n + 1
}

#[remote]
fn add(n: u64) {
    SUM.fetch_add(n, Relaxed);
}

#[remote]
fn take_sum() -> u64 {
    SUM.swap(0, Relaxed)
}

#[remote]
fn stream(to: Place, tasks: u64) -> u64 {
    finish(|s| (0..tasks).for_each(|n| s.send(to, add::task(n))));
    ask(to, take_sum::task())
}

#[remote]
fn echo(numbers: Vec<f64>) -> Vec<f64> {
    numbers
}

#[derive(Serialize, Deserialize)]
struct Samples(Vec<f64>);

#[remote]
fn echo_struct(samples: Samples) -> Samples {
    samples
}

#[remote]
fn all_reduces(team: &mut Team, batch: u64, kib: usize) -> [f64; 2] {
    let mut sums = Vec::new();
    time_all_reduces(batch, kib, |ones| {
        // Bare MPI leaves its input as it is, too.
        ones.clone_into(&mut sums);
        team.all_reduce_each(&mut sums, |a, b| a + b)
            .expect("no member fails");
        sums[ones.len() - 1]
    })
}

fn ask<T: RemoteTask>(place: Place, task: T) -> T::Output {
    call(place, task).expect("no task fails")
}

/// Returns only at rank 0.
pub fn measure(protocol: Protocol, batch: u64, kib: usize) -> Result<Costs> {
    let builder = Runtime::builder().workers_per_place(1).protocol(protocol);
    // Inside a finish, as most code is, the calling thread keeps its turn between calls.
    builder.launch(|_| finish(|_| measure_rows(batch, kib)))?
}

fn measure_rows(batch: u64, kib: usize) -> Result<Costs> {
    require_two(places().len())?;
    let [zero, one] = [0, 1].map(Place::new);
    let round_trip = time(batch, || {
        (0..batch).for_each(|n| assert_eq!(ask(one, increment::task(n)), n + 1));
    });
    let [out, back] = [(zero, one), (one, zero)].map(|(from, to)| {
        time(batch, || {
            assert_eq!(ask(from, stream::task(to, batch)), (0..batch).sum())
        })
    });
    let long = time_echoes(batch, kib, |numbers| ask(one, echo::task(numbers)));
    let nested = time_echoes(batch, kib, |numbers| {
        ask(one, echo_struct::task(Samples(numbers))).0
    });
    let (_, [short_sum, long_sum]) = everywhere(all_reduces::task(batch, kib)).gather()?[0];
    Ok([round_trip, out, back, long, nested, short_sum, long_sum])
}
