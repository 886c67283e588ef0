//! Use after `fork` works or fails clearly, and never hangs.

use std::os::unix::process::ExitStatusExt;
use std::panic::{self, AssertUnwindSafe};
use std::process::ExitStatus;

use async_finish::{Protocol, at, blocking, finish, here, places};

use crate::common::process::{isolated, stderr_so_far};
use crate::common::sync::Gate;
use crate::common::*;

/// Returns the child's id in the parent, and `None` in the child, which dies if it hangs.
fn fork() -> Option<libc::pid_t> {
    // A thread that is starting or printing holds locks of the standard library.
    proc::sleeping_threads_but(Some("finish-monitor"));
    // SAFETY: no other thread holds a lock that the child needs. The monitor, which makes its
    // rounds while a task runs, takes only those of its runtime and of the allocator.
    let child = unsafe { libc::fork() };
    assert!(child >= 0);
    if child > 0 {
        return Some(child);
    }
    // SAFETY: `alarm` has no preconditions.
    unsafe { libc::alarm(40) };
    // SAFETY: this option takes one integer. It keeps an abort from leaving a core file.
    unsafe { libc::prctl(libc::PR_SET_DUMPABLE, 0 as libc::c_ulong) };
    None
}

fn exit(code: i32) -> ! {
    // SAFETY: `_exit` has no preconditions.
    unsafe { libc::_exit(code) }
}

fn wait(child: libc::pid_t) -> ExitStatus {
    let mut status = 0;
    // SAFETY: the output is a local.
    assert_eq!(unsafe { libc::waitpid(child, &mut status, 0) }, child);
    ExitStatus::from_raw(status)
}

#[track_caller]
fn in_child(test: impl FnOnce()) {
    let Some(child) = fork() else {
        exit(panic::catch_unwind(AssertUnwindSafe(test)).is_err().into());
    };
    let status = wait(child);
    assert!(status.success(), "{status}");
}

#[track_caller]
fn assert_aborted_clearly(child: Option<libc::pid_t>) {
    let status = wait(child.unwrap_or_else(|| exit(0)));
    assert_eq!(status.signal(), Some(libc::SIGABRT), "{status}");
    assert_mentions(&stderr_so_far(), &["forked inside a finish"]);
}

#[test]
fn the_global_runtime_starts_again_in_a_child_and_a_grandchild() {
    isolated(|| {
        let works = || assert_eq!((places().len(), at(P2, || fib(10))), (3, 55));
        pool(3, 1).build_global().unwrap();
        works();
        in_child(|| {
            works();
            in_child(works);
        });
        works();
    });
}

#[test]
fn a_parents_runtime_fails_clearly_in_the_child_and_a_new_one_works() {
    isolated(|| {
        let builder = pool(2, 1).protocol(Protocol::Place0);
        let mut runtime = builder.clone().build().ok();
        in_child(|| {
            let inherited = runtime.take().unwrap();
            let messages: [&str; 3] = [
                payload_of(|| inherited.run(here)),
                payload_of(|| inherited.stats()),
                payload_of(|| inherited.kill(P1)),
            ];
            for message in messages {
                assert_mentions(message, &["forked", "build a new one"]);
            }
            drop(inherited);
            assert_eq!(builder.build().unwrap().run(|| at(P1, here)), P1);
        });
        assert_eq!(runtime.unwrap().run(|| at(P1, here)), P1);
    });
}

#[test]
fn a_child_forked_inside_run_fails_clearly() {
    isolated(|| {
        run(pool(2, 1), |_| {
            in_child(|| assert_mentions(payload_of::<&str, _>(|| at(P1, here)), &["forked"]));
        })
    });
}

#[test]
fn a_child_forked_by_a_task_may_use_a_runtime_of_its_own() {
    isolated(|| {
        run(pool(2, 1).detect_blocking(false), |_| {
            let child = || assert_eq!(run(pool(3, 1), |_| at(P2, || fib(10))), 55);
            at(P1, || in_child(child));
            at(P1, || blocking(|| in_child(child)));
        })
    });
}

#[test]
fn a_child_that_would_wait_for_the_parents_tasks_aborts() {
    isolated(|| {
        run(pool(2, 1).detect_blocking(false), |_| {
            let forked = Gate::default();
            let child = finish(|s| {
                s.async_at(P1, |_| forked.wait());
                fork().inspect(|_| forked.open())
            });
            assert_aborted_clearly(child);
        })
    });
}

#[test]
fn a_child_that_returns_from_a_task_aborts() {
    isolated(|| {
        run(pool(2, 1).detect_blocking(false), |_| {
            assert_aborted_clearly(at(P1, fork));
        })
    });
}
