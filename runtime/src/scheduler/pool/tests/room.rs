//! What a crew makes of its members' states.

use State::{Blocked, Idle, Running, Starting, Stuck};

use crate::scheduler::pool::rig::{Rig, config, stuck, waiting};
use crate::scheduler::pool::{Crew, Party, State};
use crate::scheduler::tests::Props;

/// Asks a crew with three turns and a cap of ten.
fn ask<R>(states: &[State], question: impl FnOnce(&mut Crew) -> R) -> R {
    question(&mut Rig::new(&config(3, 10), states).pools[0].crew())
}

fn running_and_stuck(running: usize, parties: usize) -> Vec<State> {
    Vec::from_iter((0..parties).map(stuck).chain(vec![Running; running]))
}

#[test]
fn the_cap_counts_pool_threads_that_are_in_use() {
    let rig = Rig::new(&config(1, 3), &[Idle, Idle, Starting, Running, Blocked]);
    let pool = &rig.pools[0];
    pool.add_puppet(Blocked, true);
    let look = |crew: &Crew| (crew.engaged(), crew.is_at_cap(), crew.has_surplus());
    assert_eq!((pool.threads(), pool.crew().cap()), (5, 3));
    assert_eq!(look(&pool.crew()), (2, false, false));
    pool.put(0, Blocked);
    assert_eq!(look(&pool.crew()), (3, true, false));
    pool.put(1, Blocked);
    assert_eq!(look(&pool.crew()), (4, true, true));
    assert!(pool.has_surplus());
}

#[test]
fn extra_turns_add_to_the_workers() {
    let turns = |running| {
        ask(&vec![Running; running], |crew| {
            crew.extra_turns = 2;
            (crew.has_free_turn(), crew.has_surplus())
        })
    };
    assert_eq!(
        [4, 5, 6].map(turns),
        [(true, false), (false, false), (false, true)]
    );
}

#[test]
fn twice_the_turns_running_or_stuck_hold_a_pool_back() {
    let verdict = |running, parties, extra_turns| {
        ask(&running_and_stuck(running, parties), |crew| {
            crew.extra_turns = extra_turns;
            (crew.is_held_back(), crew.is_crowded())
        })
    };
    assert_eq!(verdict(2, 3, 0), (false, false));
    assert_eq!(verdict(2, 4, 0), (true, false));
    assert_eq!(verdict(2, 5, 0), (true, true));
    assert_eq!(verdict(2, 5, 1), (true, false));
    assert_eq!(verdict(7, 0, 0), (false, false));
    assert!(!ask(&[Stuck(Party::Guests); 7], |crew| crew.is_held_back()));

    let mut eager = config(1, 10);
    eager.eager_stand_ins = true;
    assert!(
        !Rig::new(&eager, &running_and_stuck(1, 5)).pools[0]
            .crew()
            .is_held_back()
    );
}

#[test]
fn a_party_lasts_until_its_last_thread_resumes() {
    ask(&[Stuck(Party::Lasting); 2], |crew| {
        crew.set(0, Running);
        assert!(crew.has_lasting_block());
        crew.set(1, stuck(1));
        assert!(!crew.has_lasting_block());
    });
}

#[test]
fn a_pool_that_is_held_back_has_room_only_for_a_pass() {
    ask(&running_and_stuck(0, 6), |crew| {
        assert!(!crew.has_room() && crew.is_stalled() && !crew.needs_waiters());
        crew.passes = 1;
        assert!(crew.has_room() && !crew.is_stalled());
    });
}

#[test]
fn threads_that_are_starting_are_waited_for_if_they_will_fill_the_turns_or_the_cap() {
    let may_start = |running, blocked, starting| {
        let states = [
            vec![Running; running],
            vec![Blocked; blocked],
            vec![Starting; starting],
        ];
        ask(&states.concat(), |crew| crew.may_start())
    };
    assert!(may_start(3, 7, 0) && may_start(1, 0, 1) && may_start(0, 7, 2));
    assert!(!may_start(2, 0, 1) && !may_start(0, 0, 4));
    assert!(!may_start(0, 8, 2) && !may_start(0, 9, 2) && !may_start(0, 9, 1));
    assert!(!ask(&[Starting; 3], |crew| crew.has_room()));
    assert!(ask(&[Starting, Starting, Starting, Idle], |crew| crew
        .has_room()));
}

#[test]
fn hooks_may_swallow_twice_the_turns() {
    let has_few = |in_hook| {
        ask(&[], |crew| {
            crew.in_hook = in_hook;
            crew.has_few_in_hook()
        })
    };
    assert_eq!([5, 6, 7].map(has_few), [true, false, false]);
}

#[test]
fn a_refusal_leaves_only_idle_threads_and_a_shutdown_none() {
    for (state, has_idle) in [(Idle, true), (Blocked, false)] {
        ask(&[state], |crew| {
            assert!(crew.has_thread() && crew.may_start() && !crew.needs_watching());
            crew.refused = true;
            assert_eq!(crew.has_thread(), has_idle);
            assert!(!crew.may_start() && crew.needs_watching());
            (crew.refused, crew.shut_down) = (false, true);
            assert!(!crew.has_thread());
        });
    }
}

#[test]
fn the_monitor_watches_a_full_pool_and_one_with_an_extra_turn() {
    assert!(ask(&[Running; 3], |crew| crew.needs_watching()
        && crew.is_busy()));
    ask(&[Idle], |crew| {
        assert!(!crew.needs_watching() && !crew.is_busy());
        crew.extra_turns = 1;
        assert!(crew.needs_watching());
    });
}

#[test]
fn the_cap_is_passed_only_if_most_of_its_threads_wait() {
    let props = Props::new();
    let [outer, middle, inner] = props.nest().map(|root| waiting(root, true));
    let rig = Rig::new(&config(1, 6), &[middle, outer, outer, Blocked, Blocked]);
    let pool = &rig.pools[0];
    pool.add_puppet(inner, true);
    assert_eq!(pool.crew().depth_of_waits(), Some(2));
    assert_eq!(pool.crew().waits_at_cap(), []);

    let last = pool.add_puppet(Blocked, false).index;
    assert_eq!(pool.crew().depth_of_waits(), None);
    assert!(!pool.crew().has_room_past_cap(1));
    assert_eq!(pool.crew().waits_at_cap(), [1, 2, 3]);

    pool.put(last, outer);
    let has_room = |excess| pool.crew().has_room_past_cap(excess);
    assert_eq!([0, 1, 2].map(has_room), [false, true, true]);
    pool.put(3, Running);
    assert!(!has_room(2));
}

#[test]
fn a_dead_pool_gets_one_thread_more_than_it_uses() {
    ask(&[Running; 10], |crew| {
        crew.widen();
        assert!(crew.has_room() && crew.cap() == 11);
    });
}

#[test]
fn a_thread_is_newly_awake_unless_it_was_running_or_stuck() {
    ask(&[Idle], |crew| {
        let steps = [Running, stuck(0), Running, Blocked, Running].map(|state| {
            crew.set(0, state);
            crew.get(0).map(|member| (member.since, member.awake_since))
        });
        assert_eq!(steps, [(2, 2), (3, 2), (4, 2), (5, 2), (6, 6)].map(Some));
    });
}
