//! The global runtime and its variables. It starts once, so each case has a process of its own.

use std::collections::HashSet;
use std::sync::{Barrier, Mutex};
use std::thread;

use async_finish::{Runtime, at, blocking, finish, here, kill, places, try_finish};

use crate::common::process::{isolated, subprocess};
use crate::common::*;

#[test]
fn variables_set_places_and_protocol_in_any_case_and_spacing() {
    let describe = |count, protocol| {
        let variables = [
            ("ASYNC_FINISH_PLACES", count),
            ("ASYNC_FINISH_PROTOCOL", protocol),
        ];
        let outcome = subprocess(&variables, || {
            let last = places().next_back().unwrap();
            let confined = try_finish(|s| s.async_at(last, |s| s.async_at(P0, |_| ()))).is_err();
            let resilient = kill(last).is_ok();
            println!("{last}, confined: {confined}, resilient: {resilient}");
        });
        outcome.success().stdout
    };
    for (count, protocol, expected) in [
        ("", " ", "place 0, confined: false, resilient: false"),
        ("2", "", "place 1, confined: false, resilient: false"),
        ("2", "Default", "place 1, confined: false, resilient: false"),
        (" 3 ", "SPMD", "place 2, confined: true, resilient: false"),
        ("2", " Place0", "place 1, confined: false, resilient: true"),
        (
            "4\n",
            "optimistic\t",
            "place 3, confined: false, resilient: true",
        ),
    ] {
        assert_eq!(describe(count, protocol).trim(), expected);
    }
}

#[cfg(target_os = "linux")]
#[test]
fn workers_follow_their_variable_or_else_the_cpus() {
    let workers = |variables: &[_]| -> usize {
        let outcome = subprocess(variables, || {
            let count = places().len();
            let mut threads = proc::sleeping_runtime_threads();
            threads.retain(|thread| thread.name.starts_with("finish-p"));
            println!("{}", threads.len() / count);
        });
        outcome.success().stdout.trim().parse().unwrap()
    };
    let cpus = thread::available_parallelism().unwrap().get().min(512);
    assert_eq!(workers(&[]), cpus);
    assert_eq!(workers(&[("ASYNC_FINISH_PLACES", "3")]), (cpus / 3).max(1));
    assert_eq!(workers(&[("ASYNC_FINISH_WORKERS", " 5 ")]), 5);
}

#[test]
fn a_bad_variable_is_named_with_its_value_and_what_is_allowed() {
    for (name, value, allowed) in [
        ("ASYNC_FINISH_PLACES", "0", "1 to 4096"),
        ("ASYNC_FINISH_PLACES", "4097", "1 to 4096"),
        ("ASYNC_FINISH_PLACES", "many", "1 to 4096"),
        ("ASYNC_FINISH_WORKERS", "0", "1 to 512"),
        ("ASYNC_FINISH_WORKERS", "-1", "1 to 512"),
        ("ASYNC_FINISH_WORKERS", "1.5", "1 to 512"),
        ("ASYNC_FINISH_PROTOCOL", "eager", "place0 or optimistic"),
    ] {
        let outcome = subprocess(&[(name, value)], || finish(|_| ()));
        assert!(!outcome.status.success());
        assert_mentions(&outcome.stderr, &[name, &format!("{value:?}"), allowed]);
    }
}

#[test]
fn build_global_works_once_and_overrides_the_variables() {
    subprocess(&[("ASYNC_FINISH_PLACES", "many")], || {
        // Neither of these starts the global runtime.
        assert_eq!(blocking(here), P0);
        pool(3, 1).build_global().unwrap();
        assert_eq!(at(P2, here), P2);

        let error = pool(5, 1).build_global().unwrap_err();
        assert_mentions(&error.to_string(), &["already started"]);
        assert_eq!(places().len(), 3);
    })
    .success();
}

#[test]
fn build_global_fails_after_first_use() {
    isolated(|| {
        assert_eq!((fib(10), places().len()), (55, 1));
        let error = Runtime::builder().build_global().unwrap_err();
        assert_mentions(&error.to_string(), &["already started"]);
    });
}

#[test]
fn threads_that_race_to_start_it_get_the_same_runtime() {
    let variables = [
        ("ASYNC_FINISH_PLACES", "2"),
        ("ASYNC_FINISH_PROTOCOL", "place0"),
    ];
    subprocess(&variables, || {
        let (barrier, verdicts) = (Barrier::new(8), Mutex::new(HashSet::new()));
        thread::scope(|threads| {
            for _ in 0..8 {
                threads.spawn(|| {
                    barrier.wait();
                    finish(|_| {
                        if barrier.wait().is_leader() {
                            kill(P1).unwrap();
                        }
                        barrier.wait();
                        verdicts.lock().unwrap().insert(P1.is_dead());
                    });
                });
            }
        });
        assert_eq!(verdicts.into_inner().unwrap(), HashSet::from([true]));
    })
    .success();
}
