//! Ranks that get SIGKILL or SIGSTOP.

use std::time::Duration;
use std::{process, thread};

use async_finish::{
    Place, Protocol, RemoteTask, Runtime, Scope, blocking, call, finish, is_cancelled, kill,
    places, remote, try_finish,
};
use libc::{SIGKILL, SIGSTOP};

use crate::common::*;
use crate::job::{Job, RETURNED, is_gone, is_mpich};
use crate::tasks::{Do, Echo, LIMIT, builder, notes};

const TIMEOUT: Duration = Duration::from_secs(1);

fn launch(protocol: Protocol, main: impl FnOnce(&Runtime)) {
    builder(protocol)
        .rank_timeout(TIMEOUT)
        .launch(main)
        .unwrap();
}

/// Checks that the job ends well, and that rank 0 declared just these ranks dead.
fn survives(protocols: &[Protocol], victims: &[Place], main: fn(&Runtime)) {
    let program = |protocol| {
        launch(protocol, |runtime| {
            main(runtime);
            await_no_records(runtime);
            assert_eq!(Vec::from_iter(places().filter(|p| p.is_dead())), victims);
        });
    };
    for outcome in Job::on(4).passes(protocols, program) {
        for victim in victims {
            let notice = format!("rank {} has not answered for 1s", victim.index());
            assert_mentions(&outcome.stderr, &[&notice]);
        }
    }
}

/// Rank 2 gets `signal` inside a finish of its own, once that has an orphan running at rank 1.
fn orphans_are_adopted(signal: i32) {
    let orphan = Do::All(vec![
        Do::Note(0).sent_to(P2),
        Do::AwaitDeath(P2),
        Do::Note(1).sent_to(P3),
        Do::Panic("orphan".into()),
    ]);
    let victim = Do::All(vec![orphan.sent_to(P1), Do::AwaitNote, Do::Raise(signal)]);
    let result = call(P2, victim.finished(Protocol::Default));
    assert_eq!(failures(result), [panicked(P1, "orphan"), died(P2)]);
    assert_eq!(notes(P3), [1]);

    // Everyone has fenced it.
    for from in [P0, P1, P3] {
        call(from, Do::AwaitDeath(P2)).unwrap();
        assert_eq!(failures(call(from, Do::Here.called_at(P2))), [died(P2)]);
    }
}

#[test]
fn finishes_recover_from_sigkill() {
    survives(&RESILIENT, &[P2], |_| orphans_are_adopted(SIGKILL));
}

#[test]
fn finishes_recover_from_sigstop_and_the_job_still_ends() {
    survives(&RESILIENT, &[P2], |_| orphans_are_adopted(SIGSTOP));
}

#[test]
fn a_flood_for_dead_ranks_does_not_hold_up_the_living() {
    survives(&[Protocol::Optimistic], &[P1, P2], |runtime| {
        let large = || Echo(vec![7_u8; LIMIT / 2]);
        let result = try_finish(|s| {
            for victim in [P1, P2] {
                s.send(victim, Do::Raise(SIGKILL));
                (0..8).for_each(|_| s.send(victim, large()));
                s.send(P3, Do::Stream(victim, 0, 3000));
            }
            // This waits for ranks that are dead and not yet declared so.
            assert!(runtime.stats().messages > 0);
        });
        assert_eq!(failures(result), [died(P1), died(P2)]);
        assert!(call(P3, large()).unwrap() == large().0);
    });
}

#[test]
fn the_value_of_a_call_whose_home_died_is_dropped() {
    survives(&RESILIENT, &[P1], |_| {
        let callee = Do::All(vec![
            Do::Raise(SIGKILL).sent_to(P1),
            Do::AwaitDeath(P1),
            Do::Note(5),
            Do::Here,
        ]);
        assert_eq!(failures(call(P1, callee.called_at(P2))), [died(P1)]);
        assert_eq!(notes(P2), [5]);
    });
}

#[test]
fn a_rank_that_comes_back_is_fenced_for_good() {
    let program = |protocol| {
        launch(protocol, |_| {
            let pid = call(P1, Do::Pid).unwrap()[0];
            let stop = Do::All(vec![Do::Raise(SIGSTOP), Do::Note(1).sent_to(P2)]);
            assert_eq!(failures(call(P1, stop)), [died(P1)]);
            // SAFETY: the call takes no pointer. The process is this job's stopped rank.
            unsafe { libc::kill(pid as i32, libc::SIGCONT) };
            eventually("it exits", || crate::job::is_gone(&pid.to_string()));
            assert_eq!(notes(P2), []);
        });
    };
    for outcome in Job::on(3).passes(&RESILIENT, program) {
        assert_mentions(
            &outcome.stderr,
            &["rank 1 exits, as it has been declared dead"],
        );
    }
}

#[test]
fn a_rank_that_is_only_busy_is_not_declared_dead() {
    survives(&[Protocol::Place0], &[], |_| {
        finish(|s| {
            s.send(P1, Do::Spin(2 * TIMEOUT + TIMEOUT / 2));
            blocking(|| thread::sleep(2 * TIMEOUT));
        });
    });
}

#[test]
fn a_death_that_nobody_has_noticed_does_not_hold_up_the_end() {
    Job::on(3).passes(&[Protocol::Optimistic], |protocol| {
        launch(protocol, |_| {
            let pid = call(P2, Do::Pid).unwrap()[0];
            assert_ne!(pid, process::id().into());
            // SAFETY: the call takes no pointer. The process is this job's idle rank.
            assert_eq!(unsafe { libc::kill(pid as i32, SIGKILL) }, 0);
        });
    });
}

fn ends_with_an_error(job: Job, victim: Place, signal: i32, reason: &str) -> bool {
    let succeeds = |protocol| {
        let outcome = job.run(protocol, |protocol| {
            launch(protocol, |_| drop(call(victim, Do::Raise(signal))));
        });
        assert!(!outcome.stdout.contains(RETURNED));
        assert_mentions(&(outcome.stdout + &outcome.stderr), &[reason]);
        outcome.status.success()
    };
    [Protocol::Default, Protocol::Spmd]
        .map(succeeds)
        .contains(&true)
}

#[test]
fn without_resilience_a_stopped_rank_fails_the_job() {
    let reason = "error: rank 2 has not answered for 1s; the job ends";
    assert!(!ends_with_an_error(Job::on(3), P2, SIGSTOP, reason));
}

#[test]
fn without_resilience_a_killed_rank_fails_the_job() {
    // The launcher ends this job, and MPICH's names no rank.
    let reason = if is_mpich() { "signal 9" } else { "rank 2" };
    assert!(!ends_with_an_error(Job::on(3), P2, SIGKILL, reason));
}

#[test]
fn without_resilience_the_job_ends_even_if_the_launcher_would_go_on() {
    let reason = "error: rank 2 has not answered for 1s; the job ends";
    ends_with_an_error(Job::on(3).with_recovery(), P2, SIGKILL, reason);
}

#[test]
fn the_others_give_up_on_a_silent_rank_0() {
    let outcome = Job::on(3).run(Protocol::Optimistic, |protocol| {
        launch(protocol, |_| drop(call(P0, Do::Raise(SIGSTOP))));
    });
    assert!(!outcome.stdout.contains(RETURNED));
    let reasons = [
        "rank 1 exits, as rank 0 has not",
        "rank 2 exits, as rank 0 has not",
    ];
    assert_mentions(&outcome.stderr, &reasons);
}

/// Tasks on other threads may be borrowing from them.
#[test]
fn a_killed_rank_destroys_no_thread_locals() {
    struct Loud;

    impl Drop for Loud {
        fn drop(&mut self) {
            eprintln!("<destroyed>");
        }
    }

    #[derive(serde::Serialize, serde::Deserialize)]
    struct Die;

    impl RemoteTask for Die {
        type Output = ();

        fn run(self, _: &Scope<'_>) {
            thread_local!(static LOUD: Loud = const { Loud });
            LOUD.with(|_| kill(P1).unwrap());
        }
    }

    let outcomes = Job::on(2).passes(&[Protocol::Optimistic], |protocol| {
        let result = builder(protocol)
            .register::<Die>()
            .launch(|_| call(P1, Die));
        assert_eq!(failures(result.unwrap()), [died(P1)]);
    });
    assert!(!outcomes[0].stderr.contains("<destroyed>"));
}

#[remote]
fn await_cancellation() {
    blocking(|| eventually("the finish is cancelled", is_cancelled));
}

#[remote]
fn cancel_once_gone(s: &Scope<'_>, pid: u32) {
    // SAFETY: the call takes no pointer.
    assert_eq!(unsafe { libc::kill(pid.cast_signed(), SIGKILL) }, 0);
    eventually("the home is gone", || is_gone(&pid.to_string()));
    s.cancel();
}

#[remote]
fn be_cancelled_too_late() {
    finish(|s| {
        s.send(P3, await_cancellation::task());
        // It is in order behind the first, which has therefore started.
        call(P3, Do::Here).unwrap();
        s.send(P2, cancel_once_gone::task(process::id()));
    });
}

#[test]
fn a_cancellation_outlives_a_home_that_is_not_yet_known_to_be_dead() {
    survives(&[Protocol::Optimistic], &[P1], |_| {
        assert_eq!(
            failures(call(P1, be_cancelled_too_late::task())),
            [died(P1)]
        );
    });
}
