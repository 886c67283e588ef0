//! Collectives.

use async_finish::FailureKind::{self, BrokenTeam, DeadPlace};
use async_finish::{
    BlockArray, FinishError, Place, PlaceHandle, Protocol, Team, call, everywhere, finish, here,
    kill, remote,
};
use serde::{Deserialize, Serialize};

use crate::anywhere::anywhere;
use crate::common::sync::Counter;
use crate::common::*;
use crate::tasks::{Do, Fussy, builder};

#[remote]
fn arrive(arrivals: PlaceHandle<Counter>, adds: bool) -> usize {
    let arrivals = arrivals.get_or_init(Counter::default);
    adds.then(|| arrivals.bump());
    arrivals.get()
}

#[remote]
fn use_all(team: &mut Team, arrivals: PlaceHandle<Counter>) -> Result<u64, FinishError> {
    let (me, size) = (team.index(), team.size());
    for round in 1..=3 {
        call(P0, arrive::task(arrivals, true))?;
        team.barrier()?;
        assert_eq!(call(P0, arrive::task(arrivals, false))?, round * size);
        team.barrier()?;
    }
    for root in 0..size {
        let made = team.broadcast(root, || (me, vec![root; 3000]))?;
        assert!(made == (root, vec![root; 3000]));
    }
    let in_order = team.all_reduce(format!("{me},"), |left, right| left + &right)?;
    assert_eq!(
        in_order,
        String::from_iter((0..size).map(|i| format!("{i},")))
    );
    let add = |a: Vec<u32>, b: Vec<u32>| Vec::from_iter(a.iter().zip(b).map(|(a, b)| a + b));
    assert!(team.all_reduce(vec![1; 40_000], add)? == vec![size as u32; 40_000]);

    for length in [0, 3, 9_000] {
        // Each digit stays in its place only if the order does.
        let mut digits = Vec::from_iter((0..length).map(|i| (me as u64 + i % 2, 16_u64)));
        team.all_reduce_each(&mut digits, |(a, m), (b, n)| (a * n + b, m * n))?;
        let number = |odd| (0..size as u64).fold(0, |all, digit| 16 * all + digit + odd);
        assert!((0..).zip(digits).all(|(i, (all, _))| all == number(i % 2)));
    }
    let mut counts = vec![me as f64; 40_000];
    team.all_reduce_each(&mut counts, f64::max)?;
    assert!(counts == vec![size as f64 - 1.0; 40_000]);

    let rows = Vec::from_iter((0..size).map(|i| vec![i as f64; i * 1000]));
    assert!(team.all_gather(rows[me].clone())? == rows);
    assert!(team.all_gather(())?.len() == size);
    let got = team.all_to_all(Vec::from_iter((0..size).map(|to| (me, to))))?;
    assert!(got.into_iter().eq((0..size).map(|from| (from, me))));

    let sum = team.all_reduce(0.1 * (me as f64 + 1.0).powi(9), |a, b| a + b)?;
    Ok(sum.to_bits())
}

fn check_collectives() {
    let arrivals = PlaceHandle::new();
    let sums = everywhere(use_all::task(*arrivals)).gather().unwrap();
    assert!(sums.iter().all(|(_, sum)| *sum == sums[0].1));
}

#[test]
fn collectives_give_every_member_the_right_values() {
    anywhere(&ALL, |_, protocol| {
        // Teams at once don't take each other's notes.
        finish(|s| (0..3).for_each(|_| s.spawn(|_| check_collectives())));
        if protocol.is_resilient() {
            kill(P1).unwrap();
            check_collectives();
        }
    });
    (1..=13).for_each(|places| run(pool(places, 1), |_| check_collectives()));
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
enum Fault {
    Panics,
    Returns,
    CallsAnother,
    CannotEncode,
}

const COLLECTIVES: usize = 6;

fn collective(team: &mut Team, which: usize, value: u8) -> Result<(), FinishError> {
    let own = || Fussy(value);
    match which % COLLECTIVES {
        0 => team.all_reduce(own(), |a, _| a).map(drop),
        1 => team.all_gather(own()).map(drop),
        2 => team
            .all_to_all(Vec::from_iter((0..team.size()).map(|_| own())))
            .map(drop),
        3 => team.broadcast(0, own).map(drop),
        4 => team.all_reduce_each(&mut [0; 3], u8::max),
        _ => team.barrier(),
    }
}

/// Tells place 0 what this member's collective failed with.
#[remote]
fn report(log: Log, place: Place, is_death: bool, culprit: Place, text: String) {
    let kind = if is_death { DeadPlace } else { BrokenTeam };
    log.get_or_init(Default::default)
        .lock()
        .unwrap()
        .push((place, kind, culprit, text));
}

type Log = PlaceHandle<std::sync::Mutex<Vec<(Place, FailureKind, Place, String)>>>;

#[remote]
fn go_wrong(team: &mut Team, which: usize, culprit: Place, fault: Fault, log: Log) {
    collective(team, which, Fussy::CONTENT).unwrap();
    if here() == culprit {
        return match fault {
            Fault::Panics => fail("the culprit"),
            Fault::Returns => (),
            Fault::CallsAnother => assert!(collective(team, which + 1, Fussy::CONTENT).is_err()),
            Fault::CannotEncode => assert!(collective(team, 1, Fussy::REFUSES_TO_ENCODE).is_err()),
        };
    }
    let error = collective(team, which, Fussy::CONTENT).unwrap_err();
    assert_eq!(team.barrier().unwrap_err().to_string(), error.to_string());
    let [failure] = error.failures() else {
        panic!("{error}")
    };
    assert!([DeadPlace, BrokenTeam].contains(&failure.kind()), "{error}");
    let is_death = failure.kind() == DeadPlace;
    call(
        P0,
        report::task(log, here(), is_death, failure.place(), error.to_string()),
    )
    .unwrap();
}

fn check_faults() {
    let size = async_finish::places().len();
    for (which, culprit) in
        (0..COLLECTIVES).flat_map(|i| async_finish::places().map(move |p| (i, p)))
    {
        for (fault, reason) in [
            (Fault::Panics, "it panicked: the culprit"),
            (Fault::Returns, "returned without calling"),
            (Fault::CallsAnother, "another collective"),
            (Fault::CannotEncode, "would not encode"),
        ] {
            let log = Log::new();
            let result = everywhere(go_wrong::task(which, culprit, fault, *log)).run();
            let own = matches!(fault, Fault::Panics).then(|| panicked(culprit, "the culprit"));
            assert_eq!(
                failures(result),
                Vec::from_iter(own),
                "{fault:?} in {which}"
            );
            let log = log.get().unwrap().lock().unwrap().clone();
            assert_eq!(log.len(), size - 1);
            for (_, kind, blamed, text) in log {
                // Of two that disagree, each blames the other.
                assert!(
                    kind == BrokenTeam
                        && (blamed == culprit || matches!(fault, Fault::CallsAnother))
                );
                assert_mentions(&text, &[reason]);
            }
        }
    }
}

#[test]
fn a_member_that_goes_wrong_fails_the_others() {
    anywhere(&[Protocol::Default], |_, _| check_faults());
    [2, 3, 6, 7]
        .into_iter()
        .for_each(|places| run(pool(places, 1), |_| check_faults()));
}

#[remote]
fn die_between(team: &mut Team, which: usize, victim: Place, log: Log) {
    // The death may cut the first collective short at another member.
    let error = loop {
        match collective(team, which, Fussy::CONTENT) {
            Ok(()) if here() == victim => return kill(victim).unwrap(),
            Ok(()) => {}
            Err(error) => break error,
        }
    };
    assert_eq!(failures::<()>(Err(error)), [died(victim)]);
    call(P0, report::task(log, here(), true, victim, String::new())).unwrap();
}

fn check_deaths(first: usize) {
    let size = async_finish::places().len();
    // Place 2 is the parent of place 3 in the tree.
    for (deaths, victim) in [2, size - 1, 1].map(Place::new).into_iter().enumerate() {
        let log = Log::new();
        let result = everywhere(die_between::task(first + deaths, victim, *log)).run();
        assert_eq!(failures(result), [died(victim)]);
        assert_eq!(log.get().unwrap().lock().unwrap().len(), size - deaths - 1);
    }
}

#[test]
fn a_member_that_dies_fails_the_others() {
    anywhere(&RESILIENT, |_, protocol| {
        check_deaths(protocol as usize % 2 * 3)
    });
    for (first, protocol) in (0..COLLECTIVES).flat_map(|i| RESILIENT.map(|p| (i, p))) {
        run(pool(7, 1).protocol(protocol), move |_| check_deaths(first));
    }
}

#[remote]
fn misuse(team: &mut Team, is_root: bool) -> Result<(), FinishError> {
    match is_root {
        true => team.broadcast(2, || ()),
        false => team.all_to_all(vec![(); 3]).map(drop),
    }
}

#[test]
fn a_bad_argument_is_named() {
    run(pool(2, 1), |_| {
        for (is_root, text) in [(true, "the root is 2"), (false, "there are 3 values")] {
            let error = everywhere(misuse::task(is_root)).run().unwrap_err();
            assert_mentions(&error.to_string(), &[text, "the team has 2 members"]);
        }
    });
}

#[remote]
fn stray(team: &mut Team, array: BlockArray<u8>, first_stray: usize) -> Result<(), FinishError> {
    if team.index() >= first_stray {
        array.block().exchange_halos(team, 1)?;
    }
    team.barrier()
}

#[test]
fn halos_against_another_collective_are_an_error() {
    for size in 2..=8 {
        run(pool(size, 1), move |_| {
            for first_stray in 1..size {
                let array = BlockArray::new(size);
                let failures = failures(everywhere(stray::task(*array, first_stray)).run());
                assert_eq!(failures.len(), size);
                assert!(failures.iter().all(|(_, kind, _)| *kind == BrokenTeam));
            }
        });
    }
}

#[remote]
fn call_a_waiting_member(team: &mut Team) -> Result<(), FinishError> {
    if here() == P1 {
        call(P2, Do::Here)?;
    }
    team.barrier()
}

#[remote]
fn wait_for_a_call_back() {
    finish(|s| s.remote_future(P2, Do::Here.called_at(P1)).wait().map(drop)).unwrap();
}

#[test]
fn a_member_or_a_future_that_waits_lets_its_place_pass_the_cap() {
    let launch = |protocol| {
        let main = |_: &_| {
            call(P1, wait_for_a_call_back::task()).unwrap();
            everywhere(call_a_waiting_member::task()).run().unwrap();
        };
        builder(protocol)
            .max_threads_per_place(1)
            .launch(main)
            .unwrap();
    };
    #[cfg(feature = "mpi")]
    crate::job::Job::on(4).passes(&[Protocol::Default], launch);
    with_deadline(move || launch(Protocol::Default));
}
