//! What holds only between processes, while none dies.

use std::thread;
use std::time::{Duration, Instant};

use async_finish::{
    Builder, Clock, PlaceLocal, Protocol, RemoteTask, Runtime, at, broadcast, call, finish,
    finish_reduce, here, parallel, places, resilient_map, try_finish,
};

use crate::common::*;
use crate::job::{Job, RETURNED, rank};
use crate::tasks::{Do, Echo, builder, notes};

fn on_ranks(ranks: usize, protocols: &[Protocol], main: fn(&Runtime)) {
    Job::on(ranks).passes(protocols, |protocol| {
        builder(protocol).launch(main).unwrap();
    });
}

/// Checks that all three ranks refuse to start, with a reason that has these parts.
fn refuses(set_up: fn(Builder) -> Builder, parts: &[&str]) {
    let outcome = Job::on(3).run(Protocol::Default, |protocol| {
        let error = set_up(builder(protocol)).launch(|_| ()).unwrap_err();
        assert_mentions(&error.to_string(), parts);
    });
    assert_eq!(outcome.success().stdout.matches(RETURNED).count(), 3);
}

#[test]
fn ranks_with_different_tasks_refuse_to_start() {
    let set_up = |builder: Builder| match rank() {
        2 => builder.register::<Echo<bool>>(),
        _ => builder.register::<Echo<char>>(),
    };
    let reason = "ranks 0 and 2 are not set up alike; \
                  only rank 0 has task `remote::tasks::Echo<char> -> char`; \
                  only rank 2 has task `remote::tasks::Echo<bool> -> bool`";
    refuses(set_up, &[reason]);
}

#[test]
fn ranks_with_different_settings_refuse_to_start() {
    let set_up = |builder: Builder| match rank() {
        1 => builder.protocol(Protocol::Place0).max_encoded_size(9),
        _ => builder,
    };
    refuses(set_up, &["rank 1 has protocol place0, max_encoded_size 9"]);
}

#[test]
fn one_rank_with_a_bad_setting_stops_them_all() {
    let set_up = |builder: Builder| builder.workers_per_place(usize::from(rank() != 1));
    refuses(set_up, &["at rank 1, workers_per_place is 0"]);
}

#[test]
fn one_rank_that_is_refused_a_thread_stops_them_all() {
    let set_up = |builder: Builder| match rank() {
        1 => builder.stack_size(usize::MAX / 4),
        _ => builder,
    };
    refuses(set_up, &["at rank 1, the system refused to start a thread"]);
}

#[test]
fn simulated_latency_is_refused() {
    let set_up = |builder: Builder| builder.latency(Duration::from_millis(1));
    refuses(set_up, &["latency is set"]);
}

#[test]
fn pinning_is_left_to_the_launcher() {
    refuses(|builder| builder.pin_places(true), &["pin_places is set"]);
}

#[test]
fn the_order_of_registration_does_not_matter() {
    Job::on(2).passes(&[Protocol::Default], |_| {
        let builder = Runtime::builder().rank_timeout(Duration::MAX);
        let builder = match rank() {
            0 => builder.register::<Do>().register::<Echo<char>>(),
            _ => builder.register::<Echo<char>>().register::<Do>(),
        };
        let value = builder.launch(|_| call(P1, Echo('x')));
        assert_eq!(value.unwrap().unwrap(), 'x');
    });
}

#[test]
fn a_lone_rank_runs_everything_and_launches_once() {
    Job::on(1).passes(&[Protocol::Optimistic], |protocol| {
        let all = builder(protocol).launch(|_| broadcast(|| call(P0, Do::Fib(10)).unwrap()));
        assert_eq!(all.unwrap(), [(P0, vec![55])]);
        let error = builder(protocol).launch(|_| ()).unwrap_err();
        assert_mentions(&error.to_string(), &["only once"]);
    });
}

#[test]
fn a_panic_in_main_ends_the_job() {
    Job::on(3).passes(&[Protocol::Default], |protocol| {
        let launch = || builder(protocol).launch(|_| panic!("main"));
        assert_eq!(payload_of::<&str, _>(launch), "main");
    });
}

/// A worker takes arrivals in batches of 32, within which it may run ahead. A frame holds hundreds.
#[test]
fn streams_keep_their_order_and_lose_nothing() {
    const TASKS: u64 = 20_000;
    Job::on(4).passes(&ALL, |protocol| {
        let main = |_: &Runtime| {
            finish(|s| {
                for from in [P0, P1, P2] {
                    let first = from.index() as u64 * TASKS;
                    s.send(from, Do::Stream(P3, first, TASKS).finished(protocol));
                }
            });
            let mut notes = notes(P3);
            // A stable sort, so each sender's notes stay as they came.
            notes.sort_by_key(|n| n / TASKS);
            assert!(notes.iter().zip(0..).all(|(n, due)| n.abs_diff(due) <= 32));
            notes.sort();
            assert!(notes.into_iter().eq(0..3 * TASKS));
        };
        let threads = if rank() == 3 { 1 } else { 8 };
        let builder = builder(protocol).max_threads_per_place(threads);
        builder.detect_blocking(false).launch(main).unwrap();
    });
}

/// The sender keeps its only worker, so the progress thread must send the rest and take the answer.
#[test]
fn messages_move_while_no_worker_polls() {
    on_ranks(2, &[Protocol::Default, Protocol::Place0], |runtime| {
        finish(|s| {
            let before = runtime.stats().messages;
            (0..3).for_each(|n| s.send(P1, Do::Note(n)));
            s.send(P1, Do::Note(9).sent_to(P0));
            Do::AwaitNote.run(s);
            assert!(runtime.stats().messages >= before + 5);
        });
        assert_eq!([notes(P0), notes(P1)].map(|notes| notes.len()), [1, 3]);
    });
}

/// A rank that spins takes at least half a core here, and one that sleeps a few percent.
#[test]
fn an_idle_rank_does_not_burn_a_core() {
    on_ranks(2, &[Protocol::Optimistic], |_| {
        let used = || [P0, P1].map(|place| call(place, Do::CpuTime).unwrap()[0]);
        let (start, before) = (Instant::now(), used());
        thread::sleep(Duration::from_secs(1));
        for (before, after) in before.into_iter().zip(used()) {
            let share = (after - before) as f64 / start.elapsed().as_nanos() as f64;
            println!("idle at {:.1}% of a core", 100.0 * share);
            assert!(share < 0.2);
        }
    });
}

#[test]
fn closures_do_not_leave_their_process() {
    on_ranks(2, &[Protocol::Default], |_| {
        let refusal = |attempt: &dyn Fn(), parts: &[&str]| {
            let error = try_finish(|_| attempt()).unwrap_err();
            assert_mentions(&error.to_string(), parts);
        };
        let direct = ["cannot send a closure to place 1", "`RemoteTask`"];
        refusal(&|| at(P1, || ()), &direct);
        refusal(&|| finish(|s| s.async_at(P1, |_| ())), &direct);
        refusal(&|| finish(|s| drop(s.future_at(P1, |_| ()))), &direct);

        let indirect = ["send closures", "another process", "`everywhere`"];
        refusal(&|| drop(broadcast(|| ())), &indirect);
        refusal(&|| drop(PlaceLocal::new(|| ())), &indirect);
        refusal(&|| drop(resilient_map(&[1], |_| ())), &indirect);
        refusal(&|| parallel(0..1).across_places().for_each(drop), &indirect);
    });
}

#[test]
fn the_rest_of_the_library_works_within_a_rank() {
    on_ranks(3, &[Protocol::Default], |_| {
        assert_eq!(at(P0, here), P0);
        let index = |place| call(place, Do::Here).unwrap()[0];
        let add = |a, b| a + b;
        let sum = finish_reduce(0, add, |s, sum| {
            let clock = Clock::new();
            for place in places() {
                let mut clock = clock.register();
                s.spawn(move |s| {
                    clock.advance();
                    sum.offer(s.future(move |_| index(place)).wait().unwrap());
                });
            }
        });
        assert_eq!(sum, 3);
        assert_eq!(parallel(&[P1, P2]).map_reduce(|&p| index(p), add), Some(3));
    });
}
