//! Times a pattern.

use std::thread;
use std::time::{Duration, Instant};

use async_finish::{Place, Protocol, Runtime, at, finish};
use examples::console::Result;

use crate::pattern::{Pattern, Tally};
use crate::plan::Setting;
use crate::row::Sample;

/// Takes a sample of about `length`, after a warm-up that tells how many runs that is.
///
/// Each sample has a runtime of its own. The system tends to leave threads on the CPUs where they
/// began, so the samples of one runtime would share its luck, and their spread would hide that.
pub fn sample(
    setting: Setting,
    protocol: Protocol,
    pattern: Pattern,
    length: Duration,
) -> Result<Sample> {
    let runtime = setting.start(protocol)?;
    calibrated(length, |runs| {
        let tally = Tally::new(setting.places);
        let home = Place::new(setting.home);
        let at_home = |runs| Ok(runtime.run(|| at(home, || timed(runs, || pattern.run(&tally)))));
        let sample = batch(&runtime, setting, runs, at_home)?;
        tally.check(runs * pattern.tasks(setting.places))?;
        Ok(sample)
    })
}

/// Takes batches of more and more runs, until it can take one of about `length`.
pub fn calibrated(length: Duration, batch: impl Fn(u64) -> Result<Sample>) -> Result<Sample> {
    let length = length.as_nanos() as f64;
    let mut runs = 1;
    loop {
        let nanos = batch(runs)?.nanos;
        if nanos * runs as f64 >= length / 16.0 {
            return batch(((length / nanos.max(1.0)) as u64).max(1));
        }
        runs *= 4;
    }
}

/// The time of `runs` runs in a row.
pub fn timed(runs: u64, run: impl Fn()) -> Duration {
    // Within a finish the thread is a worker already, so entering the pool is not timed.
    finish(|_| {
        let start = Instant::now();
        (0..runs).for_each(|_| run());
        start.elapsed()
    })
}

/// The mean cost of `runs` runs. `at_home` goes to the home, and times so many runs there.
pub fn batch(
    runtime: &Runtime,
    setting: Setting,
    runs: u64,
    at_home: impl Fn(u64) -> Result<Duration>,
) -> Result<Sample> {
    let counted = |runs| -> Result<(Duration, u64)> {
        let before = messages_once(runtime, setting, 0)?;
        let time = at_home(runs)?;
        Ok((time, messages_once(runtime, setting, 0)? - before))
    };
    // The way to the home and back is no part of the pattern.
    let ((_, fare), (time, messages)) = (counted(0)?, counted(runs)?);
    Ok(Sample {
        nanos: time.as_nanos() as f64 / runs as f64,
        messages: (messages - fare) as f64 / runs as f64,
        traffic: None,
    })
}

/// How many messages have been sent, once only `others` records are left. Those that free a record
/// come after its release.
pub fn messages_once(runtime: &Runtime, setting: Setting, others: usize) -> Result<u64> {
    let patience = Duration::from_secs(30) + 10 * setting.latency;
    let start = Instant::now();
    while let records @ 1.. = runtime.stats().finish_records.saturating_sub(others) {
        if start.elapsed() > patience {
            return Err(format!("{records} records outlived their finish by {patience:?}").into());
        }
        thread::sleep(Duration::from_micros(50));
    }
    Ok(runtime.stats().messages)
}
