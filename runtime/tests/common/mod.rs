//! What the test binaries share: runtimes under a deadline, gates, and child processes.

#![allow(dead_code, reason = "each test binary uses a part of this")]

#[cfg(target_os = "linux")]
pub mod proc;
pub mod process;
pub mod sync;

use std::panic::{self, AssertUnwindSafe};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::{Duration, Instant};
use std::{env, thread};

use async_finish::{Builder, FailureKind, FinishError, Place, Protocol, Runtime, here, places};

pub const P0: Place = Place::new(0);
pub const P1: Place = Place::new(1);
pub const P2: Place = Place::new(2);
pub const P3: Place = Place::new(3);

pub const ALL: [Protocol; 4] = [
    Protocol::Default,
    Protocol::Spmd,
    Protocol::Place0,
    Protocol::Optimistic,
];
pub const RESILIENT: [Protocol; 2] = [Protocol::Place0, Protocol::Optimistic];
/// The protocols under which a remote task may spawn at any place.
pub const UNCONFINED: [Protocol; 3] = [Protocol::Default, Protocol::Place0, Protocol::Optimistic];

/// Whether `ASYNC_FINISH_TIER=full` asks for the largest sizes.
pub fn is_full_tier() -> bool {
    env::var("ASYNC_FINISH_TIER").is_ok_and(|tier| tier.trim().eq_ignore_ascii_case("full"))
}

/// How long a test may take before it counts as hung.
fn deadline() -> Duration {
    let is_slow = is_full_tier() || cfg!(miri);
    Duration::from_secs(if is_slow { 1200 } else { 100 })
}

pub fn test_name() -> String {
    let name = thread::current().name().map(str::to_owned);
    name.expect("the harness names a thread after its test")
}

/// Runs `test` on a thread of its own, which is abandoned if it hangs.
pub fn with_deadline<R: Send + 'static>(test: impl FnOnce() -> R + Send + 'static) -> R {
    let (alive, ended) = mpsc::channel::<()>();
    let thread = thread::Builder::new().name(test_name()).spawn(move || {
        let _alive = alive;
        test()
    });
    let hung = ended.recv_timeout(deadline()) == Err(RecvTimeoutError::Timeout);
    assert!(!hung, "still running after {:?}", deadline());
    let result = thread.unwrap().join();
    result.unwrap_or_else(|payload| panic::resume_unwind(payload))
}

/// Polls for a state that the runtime reaches in its own time.
#[track_caller]
pub fn eventually(what: &str, mut condition: impl FnMut() -> bool) {
    let start = Instant::now();
    while !condition() {
        assert!(start.elapsed() < deadline() / 2, "never happened: {what}");
        thread::sleep(Duration::from_millis(1));
    }
}

/// Gives a faulty runtime time to do what it must not. No test needs this to pass.
pub fn linger() {
    thread::sleep(Duration::from_millis(20));
}

pub fn pool(places: usize, workers: usize) -> Builder {
    Runtime::builder().places(places).workers_per_place(workers)
}

/// Runs `test` in a new runtime under the deadline, and checks that it leaves no record behind.
pub fn run<R: Send + 'static>(
    builder: Builder,
    test: impl FnOnce(&Runtime) -> R + Send + 'static,
) -> R {
    with_deadline(move || {
        let runtime = builder.build().unwrap();
        let result = runtime.run(|| test(&runtime));
        await_no_records(&runtime);
        result
    })
}

/// As [`run`], once for each protocol.
pub fn run_under(protocols: &[Protocol], builder: Builder, test: fn(&Runtime, Protocol)) {
    for &protocol in protocols {
        println!("under {protocol}");
        run(builder.clone().protocol(protocol), move |runtime| {
            test(runtime, protocol)
        });
    }
}

pub fn await_no_records(runtime: &Runtime) {
    eventually("every record is freed", || {
        runtime.stats().finish_records == 0
    });
}

pub fn next_place() -> Place {
    Place::new((here().index() + 1) % places().len())
}

/// One finish and one spawn for each call.
pub fn fib(n: u32) -> u64 {
    if n < 2 {
        return n.into();
    }
    let mut a = 0;
    let b = async_finish::finish(|s| {
        s.spawn(|_| a = fib(n - 1));
        fib(n - 2)
    });
    a + b
}

/// A failure in a form that can be compared. The text is a panic's, and otherwise empty.
pub type Summary = (Place, FailureKind, String);

pub fn panicked(place: Place, message: &str) -> Summary {
    (place, FailureKind::Panic, message.to_owned())
}

pub fn died(place: Place) -> Summary {
    (place, FailureKind::DeadPlace, String::new())
}

pub fn violated(place: Place) -> Summary {
    (place, FailureKind::SpmdViolation, String::new())
}

/// A finish's failures, by place and then by text.
pub fn failures<T>(result: Result<T, FinishError>) -> Vec<Summary> {
    let failures = result.err().map_or(Vec::new(), FinishError::into_failures);
    let mut all = Vec::from_iter(failures.iter().map(|failure| {
        let kind = failure.kind();
        let text = failure.message().filter(|_| kind == FailureKind::Panic);
        (failure.place(), kind, text.unwrap_or_default().to_owned())
    }));
    all.sort_by_key(|(place, _, text)| (*place, text.clone()));
    all
}

/// The payload that `code` must unwind with.
#[track_caller]
pub fn payload_of<T: 'static, R>(code: impl FnOnce() -> R) -> T {
    let Err(payload) = panic::catch_unwind(AssertUnwindSafe(code)) else {
        panic!("expected a panic");
    };
    *payload.downcast().expect("the payload has another type")
}

#[track_caller]
pub fn assert_mentions(text: &str, parts: &[&str]) {
    for part in parts {
        assert!(text.contains(part), "{part:?} is missing from:\n{text}");
    }
}

/// Panics without the hook, which would print each of a great many.
pub fn fail(message: &'static str) {
    panic::resume_unwind(Box::new(message))
}

pub fn nap(milliseconds: u64) {
    thread::sleep(Duration::from_millis(milliseconds));
}

/// Computes for this long.
pub fn spin(microseconds: u64) {
    let start = Instant::now();
    while start.elapsed() < Duration::from_micros(microseconds) {}
}
