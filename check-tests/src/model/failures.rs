//! Each kind of failure is named, and can be replayed.

use std::process::{Command, Output};
use std::{env, mem};

use async_finish::check::Model;
use async_finish::check::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use async_finish::check::sync::{Arc, Condvar, Mutex};
use async_finish::{Atomic, Place, Protocol, Runtime, blocking, finish, join, try_at};

use super::{assert_has, failure, with_workers};

#[test]
fn a_task_s_panic_keeps_its_message_and_its_line() {
    let message = failure(Model::new(), || {
        with_workers(2).run(|| finish(|s| s.spawn(|_| panic!("out of {}", "cheese"))));
    });
    assert!(message.starts_with("out of cheese\n"), "{message}");
    assert_has(&message, &["failures.rs:", "ASYNC_FINISH_REPLAY='"]);
}

#[test]
fn several_panics_keep_theirs() {
    let message = failure(Model::new(), || {
        with_workers(2).run(|| join(|| panic!("left"), || panic!("right")));
    });
    assert_has(
        message.split("That was").next().unwrap(),
        &["left", "right"],
    );
}

#[test]
fn locks_that_are_taken_in_two_orders_deadlock() {
    let message = failure(Model::new(), || {
        let [a, b] = [(); 2].map(|()| Arc::new(Mutex::new(())));
        let both = |first: Arc<Mutex<()>>, second: Arc<Mutex<()>>| {
            move || drop((first.lock(), second.lock()))
        };
        with_workers(2).run(|| join(both(a.clone(), b.clone()), both(b, a)));
    });
    assert!(message.starts_with("deadlock"), "{message}");
    assert_has(&message, &["ASYNC_FINISH_REPLAY='"]);
}

#[test]
fn a_wait_that_nobody_ends_is_a_deadlock() {
    let programs: [fn(); 2] = [
        || Atomic::new(false).when(|&flag| flag, |_| ()),
        || blocking(|| drop(Condvar::new().wait(Mutex::new(()).lock().unwrap()))),
    ];
    for wait in programs {
        let program = move || with_workers(1).run(|| finish(|s| s.spawn(|_| wait())));
        let message = failure(Model::new(), program);
        assert!(message.starts_with("deadlock"), "{message}");
    }
}

#[test]
fn a_lock_that_is_taken_twice_is_a_deadlock_even_if_the_program_handles_panics() {
    let message = failure(Model::new(), || {
        let lock = Mutex::new(());
        let twice = || drop((lock.lock(), lock.lock()));
        drop(with_workers(1).run(|| try_at(Place::new(0), twice)));
    });
    assert!(message.starts_with("deadlock"), "{message}");
}

#[test]
fn a_spin_that_never_ends_fails() {
    let message = failure(Model::new(), || {
        let flag = AtomicUsize::new(0);
        with_workers(1).run(|| finish(|_| while flag.load(SeqCst) == 0 {}));
    });
    assert_has(&message, &["a schedule doesn't end"]);
}

#[test]
fn a_runtime_must_be_the_closure_s_own() {
    let message = failure(Model::new(), || finish(|_| ()));
    assert_has(&message, &["no global runtime", "Runtime::run"]);
    let message = failure(Model::new(), || {
        let runtime = with_workers(2);
        runtime.run(|| finish(|s| s.spawn(|_| ())));
        mem::forget(runtime);
    });
    assert_has(&message, &["must drop its runtime"]);
}

#[test]
#[should_panic(expected = "only inside `check::Model::run`")]
fn a_runtime_outside_a_model_is_refused() {
    with_workers(1);
}

#[cfg(loom)]
#[test]
fn too_many_threads_point_to_shuttle() {
    let programs: [fn(); 2] = [
        || drop(Runtime::builder().places(8).build()),
        || {
            let count = Atomic::new(0);
            let meet = || {
                count.atomic(|count| *count += 1);
                count.when(|&count| count == 6, |_| ());
            };
            with_workers(1).run(|| finish(|s| (0..6).for_each(|_| s.spawn(|_| meet()))));
        },
    ];
    for program in programs {
        let message = failure(Model::new(), program);
        assert_has(&message, &["too many threads for loom", "--cfg shuttle"]);
    }
}

const CHILD: &str = "CHECK_TESTS_CHILD";

/// Runs a test of this file in a process of its own, and returns what that wrote.
fn child(test: &str, replay: &str) -> (bool, String) {
    let Output {
        status,
        stdout,
        stderr,
    } = Command::new(env::current_exe().unwrap())
        .args([
            "--exact",
            "--nocapture",
            &format!("model::failures::{test}"),
        ])
        .env(CHILD, "1")
        .env("ASYNC_FINISH_REPLAY", replay)
        .output()
        .unwrap();
    let text = String::from_utf8([stdout, stderr].concat()).unwrap();
    (status.success(), text)
}

#[test]
fn a_replay_runs_the_failing_schedule_and_no_other() {
    if env::var_os(CHILD).is_some() {
        Model::new().schedules(1).run(|| ());
        return Model::new().kills(1).run(|| {
            println!("a schedule begins");
            let runs = AtomicUsize::new(0);
            let builder = Runtime::builder().places(2).protocol(Protocol::Optimistic);
            let task = || runs.fetch_add(1, SeqCst);
            let result = builder.build().unwrap().run(|| try_at(Place::new(1), task));
            assert!(result.is_ok() || runs.load(SeqCst) == 0, "void, yet run");
        });
    }
    let test = "a_replay_runs_the_failing_schedule_and_no_other";
    let (passed, search) = child(test, "");
    assert!(!passed && search.matches("a schedule begins").count() > 1);
    let token = search.split("ASYNC_FINISH_REPLAY='").nth(1).unwrap();
    let token = token.split('\'').next().unwrap();

    for _ in 0..2 {
        let (passed, replay) = child(test, token);
        assert!(!passed);
        assert_eq!(replay.matches("a schedule begins").count(), 1, "{replay}");
        assert_has(
            &replay,
            &[
                "void, yet run",
                "place 1 is killed",
                token,
                "is not checked",
            ],
        );
    }
    for bad in [
        "yes",
        "2:loom::/no/such/file",
        "2:shuttle:1:x",
        "0:shuttle:1:1",
    ] {
        let (passed, text) = child(test, bad);
        assert!(!passed && !text.contains("a schedule begins"));
        assert_has(&text, &[&format!("ASYNC_FINISH_REPLAY is {bad:?}, but")]);
    }
}

#[test]
fn a_pass_says_what_was_explored() {
    if env::var_os(CHILD).is_some() {
        let model = Model::new().preemptions(1).schedules(12).seed(5);
        return model.run(|| _ = with_workers(2).run(|| join(|| (), || ())));
    }
    let (passed, text) = child("a_pass_says_what_was_explored", " ");
    assert!(passed);
    let bound = match cfg!(loom) {
        true => "schedules under loom (preemption bound 1; deaths up to 0)",
        false => "passed 12 random schedules under shuttle (seed 5; deaths up to 0)",
    };
    assert_has(&text, &[bound]);
}
