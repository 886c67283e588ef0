//! Times a pattern on a runtime in this process.

use std::thread;
use std::time::{Duration, Instant};

use async_finish::{Protocol, Runtime};
use examples::console::Result;

use crate::pattern::{Pattern, Tally};
use crate::plan::Setting;
use crate::row::Sample;

/// Starts a runtime and warms it up. Each call of the result takes a sample of about `length`.
pub fn sampler(
    setting: Setting,
    protocol: Protocol,
    pattern: Pattern,
    length: Duration,
) -> Result<impl FnMut() -> Result<Sample>> {
    let runtime = setting.start(protocol)?;
    let length = length.as_nanos() as f64;
    let mut runs = 1;
    let nanos = loop {
        let nanos = batch(&runtime, setting, pattern, runs)?.nanos;
        if nanos * runs as f64 >= length / 3.0 {
            break nanos.max(1.0);
        }
        runs *= 2;
    };
    let runs = ((length / nanos) as u64).max(1);
    Ok(move || batch(&runtime, setting, pattern, runs))
}

/// The mean cost of `runs` runs in a row.
fn batch(runtime: &Runtime, setting: Setting, pattern: Pattern, runs: u64) -> Result<Sample> {
    let tally = Tally::new(setting.places);
    let before = runtime.stats().messages;
    let time = runtime.run(|| {
        let start = Instant::now();
        (0..runs).for_each(|_| pattern.run(&tally));
        start.elapsed()
    });
    tally.check(runs * pattern.tasks(setting.places))?;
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
