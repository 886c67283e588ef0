//! Threads that come, step aside and go.

use std::sync::{Arc, Barrier};

use State::{Blocked, Idle, Running, Starting, Vacant, Waiting};

use crate::base::sync;
use crate::scheduler::pool::rig::{Rig, config, stuck};
use crate::scheduler::pool::{State, Wait};
use crate::scheduler::tests::with_deadline;

#[test]
fn blocking_or_waiting_for_one_task_leaves_a_pass_until_it_ends() {
    let wait = |is_for_one_task| {
        Waiting(Wait {
            depth: 1,
            want: None,
            has_stack: true,
            is_for_one_task,
        })
    };
    for (state, other, passes) in [
        (Blocked, stuck(2), 1),
        (wait(true), stuck(2), 1),
        (wait(false), stuck(2), 0),
        (Blocked, Idle, 0),
    ] {
        let rig = Rig::new(&config(1, 9), &[Running, stuck(1), other]);
        let (pool, seat) = (&rig.pools[0], rig.pools[0].seat(0).unwrap());
        pool.step_aside(&seat, state);
        assert_eq!(pool.crew().passes, passes);
        assert_eq!(pool.is_waiting(&seat), state != Blocked);
        seat.poke();
        pool.resume(&seat);
        assert!(pool.crew().passes == 0 && pool.state_of(0) == Running && !seat.is_poked());
    }
}

#[test]
fn a_thread_retires_from_a_surplus_or_from_a_crowd_that_it_blocked_in() {
    let retires = |others: [State; 2], has_blocked| {
        let rig = Rig::new(&config(1, 9), &[stuck(0), others[0], others[1]]);
        let pool = &rig.pools[0];
        let retires = pool.retire(&pool.seat(0).unwrap(), has_blocked);
        assert!(pool.state_of(0) == if retires { Idle } else { Running });
        retires
    };
    assert!(retires([Running, Idle], false));
    assert!(retires([stuck(1), stuck(2)], true));
    assert!(!retires([stuck(1), stuck(2)], false));
    assert!(!retires([stuck(1), Idle], true));
}

#[test]
fn a_thread_that_has_called_its_hook_is_idle() {
    let rig = Rig::new(&config(1, 9), &[stuck(0)]);
    let (pool, seat) = (&rig.pools[0], rig.pools[0].seat(0).unwrap());
    pool.crew().in_hook = 2;
    seat.count_look_blocked();
    pool.report_ready(&seat);
    assert!(pool.state_of(0) == Idle && pool.crew().in_hook == 1 && seat.looks_blocked() == 0);
}

#[test]
fn only_a_spare_thread_times_out() {
    with_deadline(|| {
        let rig = Rig::new(&config(1, 9), &[Idle, Idle]);
        let pool = &rig.pools[0];
        let parks_until_exit = |index| {
            let (key, mut parks) = (pool.claim(index), 0);
            let unparker = key.unparker().clone();
            let wake = |_| {
                parks += 1;
                pool.crew().shut_down = parks == 3;
                unparker.unpark();
            };
            Rig::beside(wake, || assert!(pool.await_call(key).is_none()));
            assert!(pool.state_of(index) == Vacant);
            parks
        };
        assert_eq!([1, 0].map(parks_until_exit), [1, 3]);
    });
}

#[test]
fn seats_beyond_the_workers_are_removed_and_the_lowest_index_is_used_again() {
    let rig = Rig::new(&config(2, 9), &[]);
    let pool = &rig.pools[0];
    let seats = || Vec::from_iter(pool.roster().iter().map(|seat| seat.index));
    let [a, b, c, d] = [(); 4].map(|()| pool.admit());
    pool.dismiss(b);
    pool.dismiss(a);
    assert!(!pool.crew().has_leftovers() && !pool.crew().remove_spare_seats());
    pool.dismiss(d);
    assert!(pool.crew().needs_watching());
    pool.tidy();
    assert_eq!((seats(), c.index()), (vec![0, 2, 3], 2));
    assert_eq!([(); 4].map(|()| pool.admit().index()), [3, 0, 1, 4]);
}

#[test]
fn a_thread_keeps_its_handle_and_counts_as_in_its_hook_until_that_returns() {
    with_deadline(|| {
        let (gate, mut config) = (Arc::new(Barrier::new(2)), config(1, 9));
        let in_hook = Arc::clone(&gate);
        config.on_thread_start.0 = Some(Arc::new(move |_| _ = in_hook.wait()));
        let rig = Rig::new(&config, &[]);
        let pool = &rig.pools[0];
        pool.start().unwrap();
        assert!(pool.state_of(0) == Starting && pool.crew().in_hook == 1 && !pool.owns_caller());

        // These leave a seat too many, so there is something to tidy.
        for key in [pool.admit(), pool.admit()] {
            pool.dismiss(key);
        }
        pool.tidy();
        gate.wait();
        let handles = pool.shut_down();
        assert_eq!(handles.len(), 1);
        handles.into_iter().for_each(sync::join);
        assert_eq!((pool.threads(), pool.crew().in_hook), (0, 0));
    });
}
