//! Submitted jobs: awaited, waited for and dropped.

use std::pin::Pin;
use std::sync::{Arc, Mutex, mpsc};
use std::task::{Context, Poll, Wake, Waker};
use std::thread;

use async_finish::{FinishError, Job, Runtime, at, finish, here, is_cancelled, submit};
use tokio::runtime::Builder as Tokio;

use crate::common::process::subprocess;
use crate::common::sync::{Counter, Gate, OnDrop};
use crate::common::*;

fn poll<R>(job: &mut Job<R>, waker: &Waker) -> Poll<Result<R, FinishError>> {
    Pin::new(job).poll(&mut Context::from_waker(waker))
}

/// A job that ends when the gate is opened.
fn gated(runtime: &Runtime) -> (Job<u32>, Arc<Gate>) {
    let gate = Arc::new(Gate::default());
    let waited = Arc::clone(&gate);
    let job = runtime.submit(move || {
        waited.wait();
        7
    });
    (job, gate)
}

impl Wake for Counter {
    fn wake(self: Arc<Self>) {
        self.bump();
    }
}

#[test]
fn many_jobs_share_the_workers_under_either_of_tokios_executors() {
    run(pool(1, 2).detect_blocking(false), |runtime| {
        for mut tokio in [Tokio::new_current_thread(), Tokio::new_multi_thread()] {
            let sum = tokio.worker_threads(2).build().unwrap().block_on(async {
                let jobs = (0..5000_u64).map(|n| tokio::spawn(runtime.submit(move || n)));
                let mut sum = 0;
                for job in Vec::from_iter(jobs) {
                    sum += job.await.unwrap().unwrap();
                }
                sum
            });
            assert_eq!(sum, 4999 * 2500);
        }
        assert_eq!(runtime.stats().threads, 2);
    });
}

#[test]
fn an_executor_goes_on_while_it_awaits() {
    run(pool(1, 1), |runtime| {
        let value = Tokio::new_current_thread()
            .build()
            .unwrap()
            .block_on(async {
                let (job, gate) = gated(runtime);
                tokio::spawn(async move { gate.open() });
                job.await
            });
        assert_eq!(value.unwrap(), 7);
    });
}

#[test]
fn a_job_runs_at_place_0_and_reports_every_failure() {
    run_under(&ALL, pool(2, 1), |_, _| {
        assert_eq!(at(P1, || submit(here).wait()).unwrap(), P0);
        let job = submit(|| {
            finish(|s| {
                s.spawn(|_| fail("near"));
                s.async_at(P1, |_| fail("far"));
            })
        });
        assert_eq!(
            failures(job.wait()),
            [panicked(P0, "near"), panicked(P1, "far")]
        );
    });
}

#[test]
fn a_job_is_apart_from_the_finish_that_submits_it() {
    run(pool(1, 1), |runtime| {
        let (job, gate) = finish(|s| {
            s.cancel();
            assert!(!submit(is_cancelled).wait().unwrap());
            gated(runtime)
        });
        gate.open();
        assert_eq!(job.wait().unwrap(), 7);
    });
}

#[test]
fn jobs_wait_for_jobs_at_a_cap_of_one() {
    fn nest(depth: u32) -> u32 {
        match depth {
            0 => 0,
            _ => submit(move || nest(depth - 1)).wait().unwrap() + 1,
        }
    }
    run(pool(1, 1).max_threads_per_place(1), |_| {
        assert_eq!(nest(20), 20)
    });
}

#[test]
fn only_the_latest_waker_is_woken_and_none_is_kept() {
    run(pool(1, 1), |runtime| {
        let (mut job, gate) = gated(runtime);
        let counters = [(); 2].map(|()| Arc::new(Counter::default()));
        for counter in &counters {
            assert!(poll(&mut job, &Arc::clone(counter).into()).is_pending());
        }
        gate.open();
        eventually("the waker is gone", || Arc::strong_count(&counters[1]) == 1);
        assert_eq!(counters.each_ref().map(|counter| counter.get()), [0, 1]);
        assert_eq!(Arc::strong_count(&counters[0]), 1);
        assert!(matches!(poll(&mut job, Waker::noop()), Poll::Ready(Ok(7))));
        assert_mentions(&payload_of::<String, _>(|| job.wait()), &["already"]);
    });
}

#[test]
fn a_waker_may_poll_its_job() {
    struct Inline(Mutex<Job<u32>>, mpsc::Sender<bool>);

    impl Wake for Inline {
        fn wake(self: Arc<Self>) {
            let is_ready = poll(&mut self.0.lock().unwrap(), Waker::noop()).is_ready();
            self.1.send(is_ready).unwrap();
        }
    }

    run(pool(1, 1), |runtime| {
        let ((job, gate), (sender, answers)) = (gated(runtime), mpsc::channel());
        let inline = Arc::new(Inline(Mutex::new(job), sender));
        assert!(poll(&mut inline.0.lock().unwrap(), &Arc::clone(&inline).into()).is_pending());
        gate.open();
        assert_eq!(answers.recv(), Ok(true));
    });
}

#[test]
fn a_job_that_tokio_drops_runs_before_its_runtime_is_gone() {
    with_deadline(|| {
        let runtime = pool(1, 1).detect_blocking(false).build().unwrap();
        let ((first, gate), (sender, values)) = (gated(&runtime), mpsc::channel());
        let second = runtime.submit(move || drop(submit(move || sender.send(fib(10)))));
        let tokio = Tokio::new_current_thread().build().unwrap();
        tokio.spawn(second);
        tokio.block_on(tokio::task::yield_now());
        drop(tokio);
        thread::spawn(move || {
            linger();
            gate.open();
        });
        drop(runtime);
        assert_eq!(values.try_recv(), Ok(55));
        let tokio = Tokio::new_multi_thread().worker_threads(1).build().unwrap();
        assert_eq!(tokio.block_on(first).unwrap(), 7);
    });
}

#[test]
fn a_job_may_drop_its_own_runtime() {
    with_deadline(|| {
        let exits = Arc::new(Counter::default());
        let counted = Arc::clone(&exits);
        let builder = pool(2, 1).detect_blocking(false);
        let runtime = builder
            .on_thread_exit(move |_| counted.bump())
            .build()
            .unwrap();
        let (sender, runtimes) = mpsc::channel::<Runtime>();
        let first = runtime.submit(move || drop(runtimes.recv()));
        let second = runtime.submit(|| at(P1, here));
        sender.send(runtime).unwrap();
        assert_eq!((first.wait().unwrap(), second.wait().unwrap()), ((), P1));
        eventually("the threads exit", || exits.get() >= 2);
    });
}

#[test]
fn what_a_detached_job_hides_is_printed() {
    let outcome = subprocess(&[], || {
        let runtime = pool(1, 1).detect_blocking(false).build().unwrap();
        let bomb = || OnDrop::new(|| fail("bomb"));
        let (_first, gate) = gated(&runtime);
        drop((runtime.submit(|| fail("early")), runtime.submit(bomb)));
        let late = (runtime.submit(|| fail("late")), runtime.submit(bomb));
        gate.open();
        drop(runtime);
        payload_of::<&str, _>(move || {
            let _late = late;
            fail("unwinding");
        });
    });
    let stderr = outcome.success().stderr;
    assert_mentions(&stderr, &["early", "late"]);
    assert_eq!(stderr.matches("a detached job failed").count(), 2);
    assert_eq!(stderr.matches("panicked in `drop`").count(), 2);
}

#[cfg(target_os = "linux")]
#[test]
fn a_forked_child_refuses_its_parents_jobs() {
    crate::common::process::isolated(|| {
        let runtime = pool(1, 1).build().unwrap();
        let (job, gate) = gated(&runtime);
        proc::sleeping_threads_but(Some("finish-monitor"));
        // SAFETY: the other threads are asleep, or hold no lock that the child needs.
        let child = unsafe { libc::fork() };
        if child == 0 {
            let is_refused = payload_of::<&str, _>(|| job.wait()).contains("forked");
            drop(runtime);
            let works = submit(|| 1).wait().is_ok();
            // SAFETY: `_exit` has no preconditions.
            unsafe { libc::_exit(if is_refused && works { 7 } else { 1 }) }
        }
        let mut status = 0;
        // SAFETY: the output is a local.
        assert_eq!(unsafe { libc::waitpid(child, &mut status, 0) }, child);
        gate.open();
        assert_eq!((libc::WEXITSTATUS(status), job.wait().unwrap()), (7, 7));
    });
}
