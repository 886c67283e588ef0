//! Whom a pool calls for a queued task.

use std::sync::atomic::Ordering::Relaxed;

use State::{Blocked, Idle, Running};

use crate::base::os;
use crate::scheduler::deque::Owner;
use crate::scheduler::inbox::Want;
use crate::scheduler::pool::rig::{Rig, config, stuck, waiting};
use crate::scheduler::pool::{Pool, State};
use crate::scheduler::task::{Arena, Group, TaskId};
use crate::scheduler::tests::Props;

fn submit(pool: &Pool, props: &Props, group: &Group) -> TaskId {
    props.tasks(group, 1, |task| pool.submit(task))[0]
}

/// Pushes two tasks for the puppet in seat 0. The first is shared, and the second is private.
fn push_two(pool: &Pool, props: &Props, group: &Group) -> Vec<TaskId> {
    let seat = pool.seat(0).unwrap();
    // SAFETY: a puppet has no thread of its own.
    let owner = unsafe { Owner::of(&seat.deque) };
    props.tasks(group, 2, |task| {
        // SAFETY: a task is one word, and its group is never ended.
        unsafe { owner.push(group, task, || ()) };
    })
}

#[test]
fn one_thread_searches_at_a_time_and_calls_the_next() {
    let (props, rig) = (Props::new(), Rig::new(&config(2, 9), &[Idle; 3]));
    let (pool, [root]) = (&rig.pools[0], props.nest());
    submit(pool, &props, root);
    assert!(pool.take_calls() == [None] && pool.state_of(2) == Running);
    submit(pool, &props, root);
    pool.wake();
    assert!(pool.take_calls().is_empty() && pool.seems_open());
    pool.stop_searching();
    assert!(pool.take_calls() == [None] && pool.seems_open());
    pool.stop_searching();
    pool.wake();
    assert!(pool.take_calls().is_empty() && !pool.seems_open());
}

#[test]
fn a_free_turn_calls_nobody_without_work() {
    let rig = Rig::new(&config(1, 9), &[Running, Idle]);
    let pool = &rig.pools[0];
    pool.step_aside(&pool.seat(0).unwrap(), Blocked);
    assert!(!pool.has_work() && pool.take_calls().is_empty() && pool.is_at_rest());
    rig.mail.store(1, Relaxed);
    pool.update_and_notify(|_| ());
    assert!(pool.take_calls() == [None] && !pool.is_at_rest());
}

#[test]
fn a_pool_finds_work_in_a_deque_and_knows_when_it_is_gone() {
    for process_fence in [os::allow_process_fence(), false] {
        let mut config = config(1, 9);
        config.process_fence = process_fence;
        let (props, rig) = (Props::new(), Rig::new(&config, &[Running]));
        let (pool, [root]) = (&rig.pools[0], props.nest());
        push_two(pool, &props, root);
        let (seat, arena) = (pool.seat(0).unwrap(), Arena::new());
        assert!(pool.has_work());
        assert!(seat.deque.lock().steal(|_| true, &arena).is_some());
        assert!(pool.has_work());
        // Where a searcher can seize the deque, that is left to it.
        assert_eq!(seat.deque.lock().has_task(), !process_fence);
        assert_eq!(
            pool.fence.seize([&seat.deque])[0].take_all(&arena).count(),
            1
        );
        assert!(!pool.has_work());
    }
}

#[test]
fn a_pass_calls_one_thread_and_moves_the_deques_to_the_inbox() {
    let states = [stuck(0), stuck(1), Idle, Idle];
    let (props, rig) = (Props::new(), Rig::new(&config(1, 9), &states));
    let (pool, [root]) = (&rig.pools[0], props.nest());
    let ids = push_two(pool, &props, root);
    pool.notify();
    assert!(pool.take_calls().is_empty() && pool.inbox.is_empty());
    pool.grant_pass();
    assert!(pool.take_calls() == [None] && pool.crew().passes == 0);
    assert!(
        ids.iter()
            .all(|&id| pool.inbox.has(Want::Named(root.lane(), id)))
    );
}

#[test]
fn a_stalled_pool_wakes_the_waiter_whose_task_is_queued() {
    let props = Props::new();
    let ([first], [second]) = (props.nest(), props.nest());
    let states = [
        Blocked,
        Blocked,
        waiting(first, true),
        waiting(second, true),
        Idle,
    ];
    let rig = Rig::new(&config(1, 4), &states);
    let pool = &rig.pools[0];
    push_two(pool, &props, second);
    pool.notify();
    assert!(pool.state_of(2) == states[2] && pool.state_of(3) == Running);
    assert!(pool.take_calls().is_empty());
}

#[test]
fn a_stalled_pool_wakes_any_waiter_for_its_mail() {
    let props = Props::new();
    let rig = Rig::new(&config(1, 1), &[waiting(props.chain(1)[0], false), Idle]);
    rig.mail.store(1, Relaxed);
    rig.pools[0].notify();
    assert!(rig.pools[0].state_of(0) == Running);
}

#[test]
fn a_pool_that_is_only_held_back_sweeps_for_a_deputy_alone() {
    for has_stack in [true, false] {
        let props = Props::new();
        let [root] = props.nest();
        let states = [stuck(0), stuck(1), waiting(root, has_stack), Idle];
        let rig = Rig::new(&config(1, 9), &states);
        let pool = &rig.pools[0];
        let ids = push_two(pool, &props, root);
        pool.notify();
        assert!(pool.take_calls() == Vec::from_iter((!has_stack).then_some(Some(ids[0]))));
        assert!(pool.state_of(2) == states[2] && pool.inbox.is_empty() == has_stack);
    }
}

#[test]
fn a_waiter_with_no_stack_gets_one_deputy_at_a_time() {
    let props = Props::new();
    let [root] = props.nest();
    let rig = Rig::new(&config(1, 2), &[Blocked, waiting(root, false), Idle, Idle]);
    let pool = &rig.pools[0];
    let first = submit(pool, &props, root);
    assert!(pool.take_calls() == [Some(first)]);
    pool.put(3, Blocked);
    let second = submit(pool, &props, root);
    assert!(pool.take_calls().is_empty());
    assert!(pool.retire(&pool.seat(3).unwrap(), false));
    assert!(pool.take_calls() == [Some(second)]);
}

#[test]
fn the_cap_is_passed_for_a_stranger_as_deep_as_every_wait() {
    let props = Props::new();
    let ([_, awaited], [shallow, deep]) = (props.nest(), props.nest());
    let rig = Rig::new(&config(1, 1), &[waiting(awaited, true), Idle]);
    let pool = &rig.pools[0];
    submit(pool, &props, shallow);
    assert!(pool.take_calls().is_empty());
    let id = submit(pool, &props, deep);
    assert!(pool.take_calls() == [Some(id)]);
}

#[test]
fn a_pool_below_its_cap_passes_it_for_no_stranger() {
    let props = Props::new();
    let ([awaited], [stranger]) = (props.nest(), props.nest());
    let wait = waiting(awaited, true);
    let rig = Rig::new(&config(1, 9), &[stuck(0), stuck(1), wait, wait, wait, Idle]);
    submit(&rig.pools[0], &props, stranger);
    assert!(rig.pools[0].take_calls().is_empty());
}

#[test]
fn the_monitor_passes_the_cap_by_no_more_than_it_says() {
    let props = Props::new();
    let ([_, awaited], [shallow]) = (props.nest(), props.nest());
    let wait = waiting(awaited, true);
    let rig = Rig::new(&config(1, 1), &[wait, wait, Idle]);
    let pool = &rig.pools[0];
    pool.pass_cap(2);
    let ids = push_two(pool, &props, shallow);
    pool.pass_cap(1);
    assert!(pool.take_calls().is_empty() && pool.inbox.is_empty());
    pool.pass_cap(2);
    assert!(pool.take_calls() == [Some(ids[0])]);
}

#[test]
fn a_call_for_a_lane_needs_a_turn_a_thread_and_a_task_of_it() {
    let props = Props::new();
    let [outer, inner] = props.nest();
    let is_called = |third, cap, group| {
        let rig = Rig::new(&config(1, cap), &[stuck(0), stuck(1), third, Idle]);
        let id = submit(&rig.pools[0], &props, group);
        rig.pools[0].call_for(outer.lane());
        rig.pools[0].take_calls() == [Some(id)]
    };
    assert!(is_called(Blocked, 4, outer));
    assert!(!is_called(Running, 4, outer));
    assert!(!is_called(Blocked, 3, outer));
    assert!(!is_called(Blocked, 4, inner));
}

#[test]
fn no_thread_is_started_past_the_cap_for_mail_alone() {
    let props = Props::new();
    let rig = Rig::new(&config(1, 1), &[waiting(props.chain(1)[0], true)]);
    rig.mail.store(1, Relaxed);
    rig.pools[0].pass_cap(1);
    assert_eq!(rig.pools[0].threads(), 1);
}

#[test]
fn a_deque_whose_owner_took_its_task_back_is_no_work() {
    let (props, rig) = (Props::new(), Rig::new(&config(1, 9), &[Running]));
    let (pool, [root]) = (&rig.pools[0], props.nest());
    let seat = pool.seat(0).unwrap();
    // SAFETY: a puppet has no thread of its own.
    let owner = unsafe { Owner::of(&seat.deque) };
    // SAFETY: a task is one word, and its group is never ended.
    unsafe { owner.push(root, props.task(root), || ()) };
    // SAFETY: as above.
    assert!(unsafe { owner.reclaim(|_| true) }.is_some() && !pool.has_work());
}
