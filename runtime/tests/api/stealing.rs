//! A spawn is private to its thread, and yet every queued task can be taken.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::sync::mpsc;
use std::{hint, mem, thread};

use async_finish::{Runtime, Scope, blocking, finish, join, try_finish};

use crate::common::process::subprocess;
use crate::common::sync::{Counter, Gate, gates};
use crate::common::*;

/// Ways for an owner to wait for a condition without ever calling the runtime.
const SILENCES: [fn(&dyn Fn() -> bool); 2] = [
    |is_over| eventually("the tasks are taken", is_over),
    |is_over| {
        while !is_over() {
            hint::spin_loop();
        }
    },
];

/// Calls `spawn` while the other of two workers is busy, so that nobody asks for its tasks.
fn unasked<R>(spawn: impl FnOnce(&Gate) -> R) -> R {
    let [busy, freed] = gates();
    finish(|s| {
        s.spawn(|_| {
            busy.open();
            freed.wait();
        });
        busy.wait();
        // A task that is taken back leaves the next ones private.
        fib(4);
        spawn(&freed)
    })
}

fn silent_owners_lose_their_tasks() {
    for silence in SILENCES {
        // One task, a few, and more than fit a deque's buffer.
        for tasks in [1, 5, 20_000] {
            let ran = Counter::default();
            unasked(|freed| {
                finish(|s| {
                    (0..tasks).for_each(|_| s.spawn(|_| ran.bump()));
                    freed.open();
                    silence(&|| ran.get() == tasks);
                })
            });
        }
        let ran = AtomicBool::new(false);
        unasked(|freed| {
            let first = || {
                freed.open();
                silence(&|| ran.load(SeqCst));
            };
            join(first, || ran.store(true, SeqCst))
        });
    }
}

#[test]
fn every_task_is_taken_from_an_owner_that_sleeps_or_spins() {
    run(pool(1, 2).detect_blocking(false), |_| {
        silent_owners_lose_their_tasks()
    });
}

/// The worker has gone to sleep beside a deque that was in use, but had no task.
#[test]
fn a_private_spawn_wakes_a_worker_that_fell_asleep() {
    run(pool(1, 2).detect_blocking(false), |_| {
        for silence in SILENCES {
            let ran = AtomicBool::new(false);
            unasked(|freed| {
                freed.open();
                linger();
                finish(|s| {
                    s.spawn(|_| ran.store(true, SeqCst));
                    silence(&|| ran.load(SeqCst));
                })
            });
        }
    });
}

#[test]
fn a_thief_takes_tasks_in_the_order_of_their_spawning() {
    run(pool(1, 2).detect_blocking(false), |_| {
        let (next, tasks) = (&AtomicUsize::new(0), 5000);
        finish(|s| {
            for task in 0..tasks {
                s.spawn(move |_| assert_eq!(next.fetch_add(1, SeqCst), task));
            }
            eventually("the tasks are taken", || next.load(SeqCst) == tasks);
        });
    });
}

/// A thread that took such tasks in bulk would start them out of order, and fill the cap.
#[test]
fn each_task_may_wait_for_the_one_before() {
    for place in [P0, P1] {
        run(pool(2, 2).max_threads_per_place(8), move |_| {
            let (first, mut previous) = mpsc::channel();
            first.send(0).unwrap();
            finish(|s| {
                for _ in 0..12_000 {
                    let (sender, receiver) = mpsc::channel();
                    let previous = mem::replace(&mut previous, receiver);
                    s.async_at(place, move |_| {
                        sender.send(previous.recv().unwrap() + 1).unwrap()
                    });
                }
            });
            assert_eq!(previous.recv(), Ok(12_000));
        });
    }
}

/// Records of many lengths cross the edge of the buffer in both directions, with and without
/// thieves, between finishes, joins and panics.
#[test]
fn tasks_of_any_size_survive_a_deep_queue() {
    fn spawn<'s, const N: usize>(s: &Scope<'s>, sum: &'s AtomicUsize, left: usize) {
        let bytes = [left as u8; N];
        s.spawn(move |s| {
            assert_eq!(bytes, [left as u8; N]);
            sum.fetch_add(left, SeqCst);
            if left % 500 == 7 {
                join(|| finish(|s| fill(s, sum, 6)), || fill_and_count(sum));
                fill(s, sum, 6);
            }
        });
    }

    fn fill<'s>(s: &Scope<'s>, sum: &'s AtomicUsize, tasks: usize) {
        let sizes = [
            spawn::<0>,
            spawn::<25>,
            spawn::<33>,
            spawn::<41>,
            spawn::<216>,
            spawn::<300>,
        ];
        (1..=tasks).for_each(|left| sizes[left % 6](s, sum, left));
    }

    fn fill_and_count(sum: &AtomicUsize) {
        let result = try_finish(|s| {
            (0..2000).for_each(|_| s.spawn(|_| _ = sum.fetch_add(1, SeqCst)));
            s.spawn(|_| std::panic::resume_unwind(Box::new("quiet")));
        });
        assert_eq!(failures(result).len(), 1);
    }

    for workers in [1, 2, 4] {
        run(pool(1, workers), |_| {
            let sum = AtomicUsize::new(0);
            finish(|s| fill(s, &sum, 10_000));
            assert_eq!(sum.into_inner(), 10_000 * 10_001 / 2 + 20 * (2 * 21 + 2000));
        });
    }
}

/// With no stand-in to be had, only the waiter can run its future.
#[test]
fn an_outermost_join_runs_a_future_that_it_waits_for() {
    run(pool(1, 1).max_threads_per_place(1), |runtime| {
        let ([full, waited], (sender, receiver)) = (&gates(), mpsc::channel());
        let spawn = move |s: &Scope| {
            blocking(|| full.wait());
            sender.send(s.future(|_| thread::current().id())).unwrap();
            blocking(|| waited.wait());
        };
        let fill_the_cap = |_: &Scope| {
            full.open();
            blocking(|| waited.wait());
        };
        thread::scope(|threads| {
            threads.spawn(|| runtime.run(|| finish(|s| (s.spawn(fill_the_cap), spawn(s)))));
            let future = receiver.recv().unwrap();
            let (runner, ()) = join(|| future.wait().unwrap(), || ());
            waited.open();
            assert_eq!(runner, thread::current().id());
        });
    });
}

#[test]
fn the_setting_for_the_process_wide_fence_is_checked() {
    let outcome = subprocess(&[("ASYNC_FINISH_MEMBARRIER", "maybe")], || {
        let error = Runtime::builder().build().unwrap_err().to_string();
        assert_mentions(&error, &["ASYNC_FINISH_MEMBARRIER", "maybe", "on or off"]);
    });
    outcome.success();
}

#[cfg(all(target_os = "linux", target_pointer_width = "64"))]
mod sandbox {
    use super::*;
    use crate::common::process::stderr_so_far;

    /// Has `membarrier` meet with `verdict` on every thread of this process, from now on.
    fn filter_membarrier(verdict: u32) {
        let step = |code: u32, jf, k| libc::sock_filter {
            code: code as u16,
            jt: 0,
            jf,
            k,
        };
        let mut steps = [
            step(libc::BPF_LD | libc::BPF_W | libc::BPF_ABS, 0, 0),
            step(
                libc::BPF_JMP | libc::BPF_JEQ,
                1,
                libc::SYS_membarrier as u32,
            ),
            step(libc::BPF_RET, 0, verdict),
            step(libc::BPF_RET, 0, libc::SECCOMP_RET_ALLOW),
        ];
        let program = libc::sock_fprog {
            len: 4,
            filter: steps.as_mut_ptr(),
        };
        let (mode, flags) = (
            libc::SECCOMP_SET_MODE_FILTER,
            libc::SECCOMP_FILTER_FLAG_TSYNC,
        );
        // SAFETY: this option takes four integers.
        let status = unsafe { libc::prctl(libc::PR_SET_NO_NEW_PRIVS, 1_u64, 0_u64, 0_u64, 0_u64) };
        assert_eq!(status, 0);
        // SAFETY: the kernel copies the program, which has as many steps as it says.
        let status = unsafe { libc::syscall(libc::SYS_seccomp, mode, flags, &program) };
        assert_eq!(status, 0);
    }

    const REFUSE: u32 = libc::SECCOMP_RET_ERRNO | libc::EPERM as u32;

    fn steal_under(verdict: u32) {
        filter_membarrier(verdict);
        run(pool(1, 2).detect_blocking(false), |_| {
            silent_owners_lose_their_tasks()
        });
    }

    #[test]
    fn with_the_setting_off_the_call_is_never_made() {
        let off = [("ASYNC_FINISH_MEMBARRIER", " Off ")];
        subprocess(&off, || steal_under(libc::SECCOMP_RET_KILL_PROCESS)).success();
    }

    #[test]
    fn a_runtime_that_is_refused_the_call_does_without() {
        subprocess(&[("ASYNC_FINISH_MEMBARRIER", "on")], || steal_under(REFUSE)).success();
    }

    #[test]
    fn a_runtime_that_is_refused_the_call_later_says_so_and_then_does_without() {
        let outcome = subprocess(&[("ASYNC_FINISH_MEMBARRIER", "on")], || {
            run(pool(1, 2).detect_blocking(false), |_| {
                unasked(|freed| {
                    filter_membarrier(REFUSE);
                    freed.open();
                    eventually("a warning", || !stderr_so_far().is_empty());
                });
                silent_owners_lose_their_tasks();
            })
        });
        let stderr = outcome.success().stderr;
        assert_eq!(stderr.lines().count(), 1, "{stderr}");
        assert_mentions(&stderr, &["membarrier", "ASYNC_FINISH_MEMBARRIER=off"]);
    }
}
