//! Programs that must behave alike on in-process places and on ranks.

use std::sync::{Mutex, PoisonError};

use async_finish::FailureKind::{Panic, Undeliverable};
use async_finish::{
    FinishError, Place, Protocol, Runtime, call, finish, finish_with, here, places, try_finish,
};

use crate::common::*;
use crate::tasks::{Do, Echo, Fussy, LIMIT, MEETING, Make, builder, notes};

/// Launches `program` under each protocol: in this process, and with the feature, on four ranks.
pub fn anywhere(protocols: &[Protocol], program: fn(&Runtime, Protocol)) {
    static TURN: Mutex<()> = Mutex::new(());
    let launch = move |protocol| {
        let main = |runtime: &Runtime| {
            program(runtime, protocol);
            await_no_records(runtime);
        };
        builder(protocol).launch(main).unwrap();
    };
    #[cfg(feature = "mpi")]
    crate::job::Job::on(4).passes(protocols, launch);
    let _turn = TURN.lock().unwrap_or_else(PoisonError::into_inner);
    for &protocol in protocols {
        with_deadline(move || launch(protocol));
    }
}

#[track_caller]
pub fn assert_undeliverable<T>(result: Result<T, FinishError>, place: Place, parts: &[&str]) {
    let error = result.err().expect("the finish fails");
    let [failure] = error.failures() else {
        panic!("{error}");
    };
    assert_eq!((failure.kind(), failure.place()), (Undeliverable, place));
    assert_mentions(&error.to_string(), parts);
}

#[test]
fn a_call_brings_its_value_home_between_any_two_places() {
    anywhere(&ALL, |_, _| {
        assert_eq!((here(), places().len()), (P0, 4));
        for (from, to) in places().flat_map(|from| places().map(move |to| (from, to))) {
            let task = Do::All(vec![Do::Here, Do::Fib(10)]).called_at(to);
            let all = Do::All(vec![task; 5]);
            assert_eq!(call(from, all).unwrap(), [to.index() as u64, 55].repeat(5));
        }
        // Many at once, each of which must get its own value.
        finish(|s| {
            for n in 0..40_u8 {
                s.spawn(move |_| assert_eq!(call(P2, Echo(vec![n])).unwrap(), [n]));
            }
        });
        // It is a finish.
        let late = Do::Note(7).spawned().spawned();
        call(P1, late).unwrap();
        assert_eq!(notes(P1), [7]);
    });
}

#[test]
fn a_finish_waits_for_tasks_that_go_everywhere() {
    anywhere(&UNCONFINED, |_, _| {
        finish(|s| s.send(P1, Do::Tree(5)));
        let counts = places().map(|place| notes(place).len());
        assert_eq!(Vec::from_iter(counts), [341, 342, 341, 341]);
    });
}

/// The first 512 calls fill the caller's cap, and make up no meeting.
#[test]
fn calls_whose_tasks_meet_may_outnumber_the_cap() {
    let program = |_: &Runtime| {
        let hosts = [P1, P2, P3].repeat(MEETING);
        finish(|s| {
            for host in hosts {
                s.spawn(move |_| {
                    let visit = Do::All(vec![Do::Meet, Do::Here]);
                    assert_eq!(call(host, visit).unwrap(), [host.index() as u64]);
                });
            }
        });
    };
    // It takes seconds, so each build runs it in one way.
    let launch = move |protocol| builder(protocol).launch(program).unwrap();
    #[cfg(feature = "mpi")]
    crate::job::Job::on(4).passes(&[Protocol::Default], launch);
    #[cfg(not(feature = "mpi"))]
    with_deadline(move || launch(Protocol::Default));
}

#[test]
fn the_protocols_nest_in_each_other() {
    anywhere(&[Protocol::Default], |_, _| {
        for (outer, inner) in ALL.into_iter().flat_map(|a| ALL.map(|b| (a, b))) {
            let fan_out = Do::All(places().map(|place| Do::Note(1).sent_to(place)).collect());
            let task = fan_out.finished(inner);
            finish_with(outer, |s| places().for_each(|p| s.send(p, task.clone()))).unwrap();
            places().for_each(|place| assert_eq!(notes(place), [1; 4], "{inner} in {outer}"));
        }
    });
}

#[test]
fn a_remote_task_of_an_spmd_finish_may_not_send() {
    anywhere(&[Protocol::Spmd, Protocol::Optimistic], |_, _| {
        let breach = Do::All(vec![Do::Note(1).sent_to(P0), Do::Note(2)]);
        let result = finish_with(Protocol::Spmd, |s| s.send(P1, breach));
        assert_eq!(failures(result), [violated(P1)]);
        assert_eq!([notes(P0), notes(P1)], [[]; 2]);
    });
}

#[test]
fn panics_come_home_with_message_and_place() {
    anywhere(&ALL, |_, _| {
        let long = "x".repeat(50_000);
        let result = try_finish(|s| {
            s.send(P1, Do::Panic("one".into()).spawned());
            s.send(P2, Do::Panic(long.clone()).called_at(P3));
            s.send(P2, Do::PanicOddly);
            s.send(P3, Do::Note(1));
        });
        let expected = [panicked(P1, "one"), panicked(P2, ""), panicked(P3, &long)];
        assert_eq!(failures(result), expected);
        assert_eq!(notes(P3), [1]);

        let lone = || finish(|s| s.send(P1, Do::Panic("lone".into())));
        assert_eq!(payload_of::<String, _>(lone), "lone");
    });
}

#[test]
fn a_task_that_cannot_travel_fails_its_finish_and_nothing_else() {
    anywhere(&ALL, |_, _| {
        for place in [P0, P2] {
            let stranger = try_finish(|s| {
                s.send(place, Echo('?'));
                s.send(place, Do::Note(1));
            });
            assert_undeliverable(stranger, P0, &["Echo<char>", "not registered"]);
            assert_eq!(notes(place), [1]);

            let send = |how| try_finish(|s| s.send(place, Echo(Fussy(how))));
            send(Fussy::CONTENT).unwrap();
            assert_undeliverable(send(Fussy::REFUSES_TO_ENCODE), P0, &["Fussy", "not encode"]);
            assert_undeliverable(send(Fussy::REFUSES_TO_DECODE), place, &["not decode"]);
            assert_undeliverable(send(Fussy::WRITES_TOO_MUCH), place, &["read less"]);
            let panics = [Fussy::PANICS_TO_ENCODE, Fussy::PANICS_TO_DECODE].map(send);
            let expected = [[panicked(P0, "encoding")], [panicked(place, "decoding")]];
            assert_eq!(panics.map(failures), expected);
        }
    });
}

#[test]
fn a_value_that_cannot_travel_fails_its_call() {
    anywhere(&[Protocol::Spmd, Protocol::Place0], |_, _| {
        let make = |how| call(P1, Make(how, 0));
        assert_eq!(make(Fussy::CONTENT).unwrap().0, Fussy(Fussy::CONTENT));
        assert_undeliverable(make(Fussy::REFUSES_TO_ENCODE), P1, &["not encode"]);
        assert_undeliverable(make(Fussy::REFUSES_TO_DECODE), P0, &["not decode"]);
        let panics = [Fussy::PANICS_TO_ENCODE, Fussy::PANICS_TO_DECODE].map(make);
        let expected = [[panicked(P1, "encoding")], [panicked(P0, "decoding")]];
        assert_eq!(panics.map(failures), expected);
        // Nobody waits for this one, so it is never encoded.
        finish(|s| s.send(P1, Make(Fussy::REFUSES_TO_ENCODE, 0)));
    });
}

#[test]
fn values_travel_whole_up_to_the_size_limit() {
    anywhere(&[Protocol::Default, Protocol::Optimistic], |_, _| {
        // The longest has three bytes of length in front.
        let longest = LIMIT - 3;
        for length in (14..19).chain(3965..3995).chain([0, 100_000, longest]) {
            let bytes = Vec::from_iter((0..length).map(|i| (i % 251) as u8));
            assert!(call(P3, Echo(bytes.clone())).unwrap() == bytes, "{length}");
        }
        let limit = ["1048576 bytes", "max_encoded_size"];
        assert_undeliverable(call(P3, Echo(vec![0_u8; longest + 1])), P0, &limit);
        assert_undeliverable(call(P3, Make(Fussy::CONTENT, LIMIT)), P3, &limit);
    });
}

#[test]
fn stats_count_every_place() {
    anywhere(&[Protocol::Default], |runtime, _| {
        assert_eq!(runtime.stats().threads, 4);
        call(P1, Do::Here.called_at(P2)).unwrap();
        assert_eq!(runtime.stats().messages, 4);
    });
}

#[test]
fn a_cancelled_finish_sends_nothing() {
    anywhere(&[Protocol::Default], |_, _| {
        let cancelled = Do::All(vec![Do::Cancel, Do::Note(1).sent_to(P2)]);
        call(P1, cancelled.finished(Protocol::Default)).unwrap();
        assert_eq!(notes(P2), []);
    });
}

#[test]
fn a_place_that_is_out_of_range_panics() {
    anywhere(&[Protocol::Default], |_, _| {
        let nowhere = Place::new(4);
        let text: String = payload_of(|| call(nowhere, Do::Here));
        assert_mentions(&text, &["place 4 is out of range"]);
        let sent = failures(try_finish(|s| s.send(nowhere, Do::Here)));
        assert_eq!(sent, [(P0, Panic, text)]);
    });
}

#[test]
fn kill_works_from_any_place() {
    anywhere(&RESILIENT, |runtime, _| {
        call(P1, Do::Kill(P3)).unwrap();
        assert!(P3.is_dead());
        assert_eq!(failures(call(P1, Do::Here.called_at(P3))), [died(P3)]);
        assert_eq!(failures(call(P2, Do::Kill(P2))), [died(P2)]);
        assert_eq!(call(P1, Do::Here).unwrap(), [1]);
        runtime.kill(P1).unwrap();
        assert_eq!(failures(call(P1, Do::Here)), [died(P1)]);
        assert!(runtime.kill(P0).is_err());
    });
}
