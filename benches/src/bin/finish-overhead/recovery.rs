//! Times the recovery from a death.
//!
//! The home sends a task to the last other place, the victim. That opens a finish over a task at every
//! other place, and dies once they all run, which leaves an orphan at each survivor. The orphans
//! end at once. The time runs from the kill until the finish at the home has reported the loss.
//!
//! No task is in transit at the death, and in one process the store learns of it with no delay.

use std::sync::{Barrier, OnceLock};
use std::time::Instant;

use async_finish::{FailureKind, Place, Protocol, at, blocking, finish, kill, places, try_finish};
use examples::console::Result;

use crate::pattern::Tally;
use crate::plan::Setting;
use crate::row::Sample;
use crate::timing::messages_once;

/// Takes one sample, on a runtime of its own since the dead stay dead.
pub fn sample(setting: Setting, protocol: Protocol) -> Result<Sample> {
    let runtime = setting.start(protocol)?;
    let victim = Place::new(setting.victim().expect("the case can run"));
    let tally = Tally::new(setting.places);
    let barrier = Barrier::new(setting.places);
    let meet = || _ = blocking(|| barrier.wait());
    let death = OnceLock::new();

    let orphan = || {
        meet(); // All are running.
        meet(); // The victim is dead.
        tally.mark();
    };
    let die = || {
        finish(|s| {
            for survivor in places().filter(|&place| place != victim) {
                s.async_at(survivor, |_| orphan());
            }
            meet();
            death.get_or_init(|| (runtime.stats().messages, Instant::now()));
            let killed = kill(victim);
            meet();
            killed.expect("the runtime is resilient and the victim is not place 0");
        });
    };
    let timed = || {
        let others = runtime.stats().finish_records;
        let result = try_finish(|s| s.async_at(victim, |_| die()));
        let end = Instant::now();
        // Counted here, as the way back from the home is no part of the recovery.
        let count = || messages_once(&runtime, setting, others).map_err(|error| error.to_string());
        (result, end, blocking(count))
    };
    let (result, end, all) = runtime.run(|| at(Place::new(setting.home), timed));

    let error = result.err().ok_or("the finish reported no loss")?;
    if !matches!(error.failures(), [failure]
        if failure.kind() == FailureKind::DeadPlace && failure.place() == victim)
    {
        return Err(error.into());
    }
    tally.check(setting.places as u64 - 1)?;
    let (messages, start) = death.into_inner().ok_or("the victim died too soon")?;
    Ok(Sample {
        nanos: (end - start).as_nanos() as f64,
        messages: (all? - messages) as f64,
        traffic: None,
    })
}
