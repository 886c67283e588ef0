//! Times a pattern.

use std::thread;
use std::time::{Duration, Instant};

use async_finish::{Protocol, Runtime, finish};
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
        let sample = batch(&runtime, setting, runs, || pattern.run(&tally))?;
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

/// The mean cost of `runs` runs in a row.
pub fn batch(runtime: &Runtime, setting: Setting, runs: u64, run: impl Fn()) -> Result<Sample> {
    let before = runtime.stats().messages;
    let timed = || {
        let start = Instant::now();
        (0..runs).for_each(|_| run());
        start.elapsed()
    };
    // Within a finish the thread is a worker already, so entering the pool is not timed.
    let time = runtime.run(|| finish(|_| timed()));
    Ok(Sample {
        nanos: time.as_nanos() as f64 / runs as f64,
        messages: (final_messages(runtime, setting)? - before) as f64 / runs as f64,
    })
}

/// How many messages have been sent, once those that free records after a release have arrived.
pub fn final_messages(runtime: &Runtime, setting: Setting) -> Result<u64> {
    let patience = Duration::from_secs(30) + 10 * setting.latency;
    let start = Instant::now();
    while let records @ 1.. = runtime.stats().finish_records {
        if start.elapsed() > patience {
            return Err(format!("{records} records outlived their finish by {patience:?}").into());
        }
        thread::sleep(Duration::from_micros(50));
    }
    Ok(runtime.stats().messages)
}
