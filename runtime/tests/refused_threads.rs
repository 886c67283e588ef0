//! The system refuses a thread.
//!
//! This binary replaces `pthread_attr_setstacksize`, which the standard library calls for each
//! new thread, and asks for a stack that no system can give. So the refusal is the system's own,
//! and a sanitizer still sees `pthread_create`.

#![cfg(all(target_os = "linux", target_env = "gnu", target_pointer_width = "64"))]

mod common;

use std::error::Error;
use std::ffi::c_int;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::time::Duration;
use std::{io, mem};

use async_finish::{at, blocking, finish, here, join, kill, places, try_finish};

use common::process::{isolated, stderr_so_far};
use common::sync::{Counter, Gate, burst};
use common::*;

/// How many more threads may start. Each test has a process of its own.
static ALLOWED: AtomicUsize = AtomicUsize::new(usize::MAX);
static REFUSED: AtomicUsize = AtomicUsize::new(0);

type SetStackSize = unsafe extern "C" fn(*mut libc::pthread_attr_t, usize) -> c_int;

/// # Safety
///
/// As for libc's function: `attributes` is initialised.
// SAFETY: it has the signature and the contract of the function that it replaces.
#[unsafe(no_mangle)]
unsafe extern "C" fn pthread_attr_setstacksize(
    attributes: *mut libc::pthread_attr_t,
    mut size: usize,
) -> c_int {
    if ALLOWED
        .fetch_update(SeqCst, SeqCst, |left| left.checked_sub(1))
        .is_err()
    {
        REFUSED.fetch_add(1, SeqCst);
        size = 1 << 62;
    }
    // SAFETY: the name is a C string.
    let original = unsafe { libc::dlsym(libc::RTLD_NEXT, c"pthread_attr_setstacksize".as_ptr()) };
    assert!(!original.is_null());
    // SAFETY: that is the signature of libc's function.
    let original = unsafe { mem::transmute::<*mut libc::c_void, SetStackSize>(original) };
    // SAFETY: promised by the caller.
    unsafe { original(attributes, size) }
}

fn allow(threads: usize) {
    ALLOWED.store(threads, SeqCst);
}

/// Runs `test` with and without the monitor, on three places that get no thread but their first.
fn short_handed(test: fn()) {
    isolated(move || {
        for detect_blocking in [true, false] {
            run(pool(3, 1).detect_blocking(detect_blocking), move |_| {
                REFUSED.store(0, SeqCst);
                allow(0);
                test();
                allow(usize::MAX);
                assert!(REFUSED.load(SeqCst) > 0, "no thread was asked for");
            });
        }
    });
}

fn await_refusal() {
    eventually("a thread is refused", || REFUSED.load(SeqCst) > 0);
}

#[test]
fn build_returns_the_error_and_leaves_no_thread() {
    isolated(|| {
        let before = proc::all_threads().len();
        // Four workers, the monitor and the courier.
        let builder = pool(2, 2).latency(Duration::from_micros(10));
        for allowed in 0..6 {
            allow(allowed);
            let error = builder.clone().build().unwrap_err();
            assert_mentions(&error.to_string(), &["refused", "thread"]);
            assert!(error.source().unwrap().is::<io::Error>());
            eventually("all threads exit", || proc::all_threads().len() == before);
        }
        allow(6);
        assert_eq!(builder.build().unwrap().run(|| at(P1, here)), P1);
    });
}

#[test]
fn the_global_runtime_fails_clearly_and_starts_later() {
    isolated(|| {
        allow(0);
        let message: String = payload_of(|| fib(10));
        assert_mentions(&message, &["global", "refused"]);
        allow(usize::MAX);
        assert_eq!(fib(10), 55);
    });
}

#[test]
fn a_place_carries_on_with_the_threads_that_it_has_and_says_so_once() {
    isolated(|| {
        run(pool(2, 1), |runtime| {
            allow(0);
            let ended = Counter::default();
            finish(|s| {
                for _ in 0..20 {
                    s.async_at(P1, |_| {
                        blocking(await_refusal);
                        ended.bump();
                    });
                }
            });
            assert_eq!((ended.get(), runtime.stats().threads), (20, 2));
        });
        let stderr = stderr_so_far();
        assert_eq!(stderr.lines().count(), 1, "{stderr}");
        assert_mentions(&stderr, &["refused", "place 1"]);
    });
}

#[test]
fn a_waiter_with_no_stand_in_finds_its_own_tasks() {
    short_handed(|| {
        let ended = Counter::default();
        finish(|s| {
            s.async_at(P1, |outer| {
                // Strangers, which need a stand-in, ahead of each task that comes back.
                (0..50).for_each(|_| outer.spawn(|_| ended.bump()));
                at(P2, || {
                    await_refusal();
                    join(|| at(P1, || ended.bump()), || at(P1, || ended.bump()));
                });
            });
        });
        assert_eq!(ended.get(), 52);
    });
}

/// It is the monitor that asks again for a place whose every thread is blocked.
#[test]
fn a_blocked_place_gets_its_stand_in_when_the_system_relents() {
    isolated(|| {
        run(pool(2, 1), |_| {
            allow(0);
            let released = Gate::default();
            finish(|s| {
                s.async_at(P1, |s| {
                    s.spawn(|_| released.open());
                    blocking(|| released.wait());
                });
                await_refusal();
                allow(usize::MAX);
            });
        })
    });
}

#[test]
fn a_place_grows_again_after_a_refusal() {
    short_handed(|| {
        finish(|s| {
            s.async_at(P1, |s| {
                s.spawn(|_| ());
                blocking(await_refusal);
            });
        });
        allow(usize::MAX);
        let met = Counter::default();
        burst(P1, 8, || met.bump());
        assert_eq!(met.get(), 8);
    });
}

#[test]
fn a_cycle_of_waits_ends_when_the_system_relents() {
    short_handed(|| {
        let ended = Counter::default();
        finish(|s| {
            for place in places().cycle().take(300) {
                s.async_at(place, |_| {
                    at(next_place(), || at(next_place(), || ended.bump()))
                });
            }
            await_refusal();
            linger();
            allow(usize::MAX);
        });
        assert_eq!(ended.get(), 300);
    });
}

#[test]
fn a_dead_place_drops_its_tasks_with_no_new_thread() {
    isolated(|| {
        for protocol in RESILIENT {
            run(pool(2, 1).protocol(protocol), |_| {
                allow(0);
                let dropped = Counter::default();
                let result = try_finish(|s| {
                    s.async_at(P1, |s| {
                        kill(here()).unwrap();
                        for token in (0..10).map(|_| dropped.token()) {
                            s.spawn(move |_| drop(token));
                        }
                    });
                });
                allow(usize::MAX);
                assert_eq!((failures(result), dropped.get()), (vec![died(P1)], 10));
            });
        }
    });
}
