//! Runs one of the runtime's own models in every interleaving within its bound, and says how many
//! there were.
//!
//! Unlike a user's, it has no supervisor. So it has a thread more, no timer covers for a lost wake-up,
//! and loom reports a deadlock as soon as all threads sleep.

use std::cell::Cell;
use std::collections::BTreeSet;
use std::io::{self, Write};
use std::sync::{Arc, Mutex, Once};
use std::time::Instant;
use std::{env, panic, process, thread};

use super::{Conditions, engine, os, sleep};

/// The longest interleaving, in operations. One that is longer fails, as a livelock.
const MAX_BRANCHES: usize = 5_000;

/// How often a thread that could go on may be preempted in one interleaving, by tier.
#[derive(Clone, Copy)]
pub struct Bound {
    quick: Option<usize>,
    full: Option<usize>,
}

impl Bound {
    /// No bound in either tier.
    pub const NONE: Self = Self {
        quick: None,
        full: None,
    };

    /// A bound for each tier.
    pub const fn tiers(quick: usize, full: usize) -> Self {
        Self {
            quick: Some(quick),
            full: Some(full),
        }
    }

    /// No bound in the full tier.
    pub const fn quick(quick: usize) -> Self {
        Self {
            quick: Some(quick),
            full: None,
        }
    }

    fn in_this_tier(self) -> Option<usize> {
        let tier = env::var_os("ASYNC_FINISH_TIER").unwrap_or_default();
        match tier.to_string_lossy().trim().to_lowercase().as_str() {
            "" | "quick" => self.quick,
            "full" => self.full,
            _ => panic!("ASYNC_FINISH_TIER is {tier:?}, but must be quick or full"),
        }
    }
}

std::thread_local! {
    /// The number of the interleaving that this thread is running, or zero outside a model.
    static INTERLEAVING: Cell<u64> = const { Cell::new(0) };
    static HAS_PROCESS_FENCE: Cell<bool> = const { Cell::new(true) };
}

/// Calls `test` on a system with the process-wide fence, and on one without.
pub fn with_either_fence(test: impl Fn()) {
    test();
    HAS_PROCESS_FENCE.set(false);
    test();
    HAS_PROCESS_FENCE.set(true);
}

/// Explores `model`, and returns all the outcomes that it had. A test that compares those with
/// the ones it expects shows that its race is really run.
pub fn explore<T: Ord + Send + 'static>(
    bound: Bound,
    model: impl Fn() -> T + Send + Sync + 'static,
) -> Vec<T> {
    let builder = engine::search(bound.in_this_tier(), MAX_BRANCHES);
    exit_on_panic_in_model();

    let start = Instant::now();
    let outcomes = Arc::new(Mutex::new(BTreeSet::new()));
    let seen = Arc::clone(&outcomes);
    builder.check(move || {
        INTERLEAVING.set(INTERLEAVING.get() + 1);
        super::begin(Conditions {
            has_process_fence: HAS_PROCESS_FENCE.get(),
            is_supervised: false,
            ..Conditions::PLAIN
        });
        let outcome = engine::on_stack(super::CALLER_STACK, &model);
        assert_eq!(os::take_stderr(), [""; 0], "the runtime warned");
        seen.lock().unwrap().insert(outcome);
    });

    let bound = builder.preemption_bound;
    print(&format!(
        "{:<58} bound {:<4} {:>8} interleavings {:>6.2} s",
        model_name(),
        bound.map_or("none".to_owned(), |bound| bound.to_string()),
        INTERLEAVING.take(),
        start.elapsed().as_secs_f64(),
    ));
    let outcomes = std::mem::take(&mut *outcomes.lock().unwrap());
    outcomes.into_iter().collect()
}

/// Runs what follows in one interleaving only, up to [`start_race`].
pub fn set_up() {
    engine::stop_exploring();
}

/// Waits until all other threads are asleep, and explores from there. Any thread may call it.
pub fn start_race() {
    sleep::until_quiet();
    engine::resume_exploring();
}

/// Waits until all other threads are asleep, and runs the rest in one interleaving only.
pub fn end_race() {
    sleep::until_quiet();
    loom::skip_branch();
}

/// A failed model cannot unwind: the runtime would catch the panic as a task's, or abort and lose
/// the captured message. Tasks that mean to panic use `resume_unwind`, which calls no hook.
fn exit_on_panic_in_model() {
    static HOOK: Once = Once::new();
    HOOK.call_once(|| {
        let outside = panic::take_hook();
        panic::set_hook(Box::new(move |info| match INTERLEAVING.get() {
            0 => outside(info),
            number => {
                let name = model_name();
                print(&format!("{name} FAILED in interleaving {number}: {info}"));
                process::exit(101);
            }
        }));
    });
}

fn model_name() -> String {
    let test = thread::current();
    let name = test.name().unwrap_or("?").replace("models::", "");
    name + if HAS_PROCESS_FENCE.get() {
        ""
    } else {
        "/fallback"
    }
}

/// Unlike `eprintln!`, this is not captured by the test harness.
fn print(line: &str) {
    let _ = io::stderr().write_all(format!("{line}\n").as_bytes());
}
