//! `#[remote]` functions, and futures of them.

use std::path::Path;

use async_finish::FailureKind::{Cancelled, Undeliverable};
use async_finish::{
    FinishError, Place, PlaceHandle, Protocol, Scope, Team, blocking, call, finish, finish_with,
    here, kill, places, remote, try_finish,
};

use crate::anywhere::{anywhere, assert_undeliverable};
use crate::common::sync::Gate;
use crate::common::*;
use crate::tasks::{Do, Echo, Fussy, LIMIT, Make, notes};

#[remote]
pub fn place() -> Place {
    here()
}

#[remote]
fn describe(name: &str, path: &Path, (x, y): (u8, i8), mut rest: Vec<String>, _: ()) -> String {
    rest.reverse();
    format!("{name} {} {x} {y} {rest:?}", path.display())
}

/// Its parameters have the names of the function, and of what the attribute adds.
#[remote]
fn scope(scope: u8, team: u8, s: &Scope<'_>) -> u8 {
    s.spawn(move |_| note(team.into()));
    scope
}

#[remote]
fn relay(to: Place, text: String) -> Result<Vec<u64>, FinishError> {
    call(to, Do::Panic(text))
}

#[remote]
fn needs_team(_: &mut Team) {}

macro_rules! declare {
    ($name:ident, $kind:ty) => {
        #[remote]
        fn $name(value: $kind) -> usize {
            value.len()
        }
    };
}
declare!(length, &str);

#[remote]
fn interleave(a: Vec<f64>, tag: u8, b: &[i16], c: Vec<u8>, d: Vec<f32>) -> Vec<f64> {
    let others = (b.iter().map(|&n| n.into()))
        .chain(c.into_iter().map(f64::from))
        .chain(d.into_iter().map(f64::from));
    a.into_iter().chain([tag.into()]).chain(others).collect()
}

#[remote]
fn numbers(length: usize, value: u64) -> Vec<u64> {
    vec![value; length]
}

/// Makes a note at this place.
pub fn note(n: u64) {
    call(here(), Do::Note(n)).unwrap();
}

#[remote]
pub fn pass(gate: PlaceHandle<Gate>) {
    blocking(|| gate.get_or_init(Gate::default).wait());
}

#[remote]
pub fn open(gate: PlaceHandle<Gate>) {
    gate.get_or_init(Gate::default).open();
}

#[remote]
fn leave_behind(s: &Scope<'_>, gate: PlaceHandle<Gate>) -> u8 {
    s.spawn(move |_| pass(gate));
    7
}

#[remote]
fn send_on(s: &Scope<'_>, to: Place) {
    s.send(to, place::task());
}

#[test]
fn a_function_is_a_task_with_nothing_to_register() {
    anywhere(&[Protocol::Default], |_, _| {
        assert_eq!(place(), P0);
        assert!(places().all(|there| call(there, place::task()).unwrap() == there));

        let rest = vec!["a".into(), "b".into()];
        let task = describe::task("name".into(), "a/b".into(), (1, -2), rest, ());
        assert_eq!(call(P1, task).unwrap(), r#"name a/b 1 -2 ["b", "a"]"#);
        assert_eq!(call(P2, scope::task(3, 4)).unwrap(), 3);
        assert_eq!(notes(P2), [4]);
        assert_eq!(call(P3, length::task("four".into())).unwrap(), 4);

        let relayed = call(P1, relay::task(P2, "passed on".into()));
        assert_eq!(failures(relayed), [panicked(P2, "passed on")]);
        let alone = call(P1, needs_team::task()).unwrap_err();
        assert_mentions(&alone.to_string(), &["needs_team", "only `everywhere`"]);
    });
}

#[test]
fn vectors_of_numbers_travel_whole_within_the_size_limit() {
    anywhere(&[Protocol::Default, Protocol::Place0], |_, _| {
        for length in [0, 1, 400, 501, 3_000, 30_001] {
            let a = Vec::from_iter((0..length).map(|n| f64::from(n) / 3.0));
            let b = Vec::from_iter((0..length / 2).map(|n| -n as i16));
            let c = Vec::from_iter((0..length).map(|n| n as u8));
            let expected = interleave(a.clone(), 9, &b, c.clone(), vec![0.5]);
            let task = interleave::task(a, 9, b, c, vec![0.5]);
            assert!(call(P3, task).unwrap() == expected, "{length}");
        }
        // It is the encoded size that counts, and that of a small integer is one byte.
        assert_eq!(
            call(P1, numbers::task(LIMIT / 2, 1)).unwrap().len(),
            LIMIT / 2
        );
        let limit = ["Vec<u64>", "max_encoded_size"];
        assert_undeliverable(call(P1, numbers::task(LIMIT / 2, 1 << 60)), P1, &limit);
        let halves = interleave::task(vec![0.0; LIMIT / 16], 0, vec![], vec![0; LIMIT / 2], vec![]);
        assert_undeliverable(call(P1, halves), P0, &["max_encoded_size"]);
    });
}

#[test]
fn a_future_brings_a_value_or_a_failure_and_keeps_no_thread() {
    anywhere(&ALL, |runtime, _| {
        let start = |s: &Scope, n: u32| s.remote_future(Place::new(n as usize % 4), Do::Fib(n % 9));
        let futures = finish(|s| Vec::from_iter((0..2000).map(|n| start(s, n))));
        for (n, future) in (0..).zip(futures) {
            assert_eq!(future.wait().unwrap(), [fib(n % 9)]);
        }
        assert!(runtime.stats().threads < 20);

        for there in [P0, P2] {
            // The value comes while the task's child, and so its finish, is still waiting.
            let gate = PlaceHandle::new();
            finish(|s| {
                let future = s.remote_future(there, leave_behind::task(*gate));
                assert_eq!(future.wait().unwrap(), 7);
                s.send(there, open::task(*gate));
            });

            let result = try_finish(|s| {
                let future = s.remote_future(there, Do::Panic("no".into()));
                assert_eq!(failures(future.wait()), [panicked(there, "no")]);
                let stranger = s.remote_future(there, Echo('?'));
                assert_undeliverable(stranger.wait(), P0, &["not registered"]);
                let make = |how| s.remote_future(there, Make(how, 0)).wait();
                assert_undeliverable(make(Fussy::REFUSES_TO_ENCODE), there, &["not encode"]);
                assert_undeliverable(make(Fussy::REFUSES_TO_DECODE), P0, &["not decode"]);
            });
            // A value that won't decode is the handle's alone.
            let unsent = |place| (place, Undeliverable, String::new());
            assert_eq!(
                failures(result),
                [unsent(P0), unsent(there), panicked(there, "no")]
            );

            finish(|s| {
                s.cancel();
                let unrun = s.remote_future(there, Do::Note(1)).wait();
                assert_eq!(failures(unrun), [(there, Cancelled, String::new())]);
            });
            assert_eq!(notes(there), []);
        }

        let breach = finish_with(Protocol::Spmd, |s| {
            assert_eq!(
                failures(s.remote_future(P1, send_on::task(P2)).wait()),
                [violated(P1)]
            );
        });
        assert_eq!(failures(breach), [violated(P1)]);
    });
}

#[remote]
fn await_a_victim(victim: Place) {
    let result = try_finish(|s| {
        let running = s.remote_future(victim, Do::AwaitDeath(victim));
        // It is in order behind the first, which has therefore started.
        s.remote_future(victim, place::task()).wait().unwrap();
        kill(victim).unwrap();
        assert_eq!(failures(running.wait()), [died(victim)]);
        assert_eq!(
            failures(s.remote_future(victim, place::task()).wait()),
            [died(victim)]
        );
    });
    assert_eq!(failures(result), [died(victim)]);
}

#[test]
fn a_future_fails_with_its_place() {
    anywhere(&RESILIENT, |_, _| {
        call(P1, await_a_victim::task(P2)).unwrap();
        await_a_victim(P3);
    });
}
