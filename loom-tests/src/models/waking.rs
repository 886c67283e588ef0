//! No queued task is left beside a sleeping thread and a free turn.
//!
//! The spawner keeps its turn and waits at a gate that its task opens, so another thread must
//! run the task. The race ends when all sleep, and a task left queued then is a deadlock.

use std::sync::Arc;

use async_finish::check::internals::{
    self, Bound, Insides, end_race, explore, set_up, start_race, use_up_stack, with_either_fence,
};
use async_finish::{Protocol, blocking, finish};

use super::props::{Gate, HOME, Mark, P1, lower_the_wire, many_places, one_place, run, thread};

/// A worker frees its turn, by going to sleep or by blocking, while the next task is pushed.
fn against_a_push(bound: Bound, blocks: bool, before_the_race: fn()) {
    explore(bound, move || {
        run(one_place(2), |_| {
            let (go, resume, done) = (Gate::new(), Gate::new(), Gate::new());
            set_up();
            finish(|s| {
                s.spawn(|_| {
                    go.wait();
                    if blocks {
                        blocking(|| resume.wait());
                    }
                });
                before_the_race();
                start_race();
                go.open();
                s.spawn(|_| done.open());
                end_race();
                done.wait();
                resume.open();
            });
        });
    });
}

#[test]
fn sleep_against_a_push() {
    against_a_push(Bound::quick(4), false, || ());
}

#[test]
fn blocking_against_a_push() {
    against_a_push(Bound::tiers(4, 5), true, || ());
}

/// The push is private, unless the worker has asked for it.
#[test]
fn sleep_against_a_private_push() {
    with_either_fence(|| against_a_push(Bound::tiers(3, 5), false, lower_the_wire));
}

/// The worker doesn't search, so it has not asked.
#[test]
fn blocking_against_a_private_push() {
    with_either_fence(|| against_a_push(Bound::tiers(3, 4), true, lower_the_wire));
}

/// As `sleep_against_a_push`, with a task of an outer finish, which goes to the inbox.
#[test]
fn sleep_against_the_inbox() {
    explore(Bound::quick(3), || {
        run(one_place(2), |_| {
            let (go, done) = (Gate::new(), Gate::new());
            set_up();
            finish(|outer| {
                outer.spawn(|_| go.wait());
                start_race();
                go.open();
                finish(|_| outer.spawn(|_| done.open()));
                end_race();
                done.wait();
            });
        });
    });
}

/// The second push calls nobody if a thread is searching. That thread must, when it stops.
#[test]
fn a_searcher_that_stops_calls_the_next() {
    explore(Bound::tiers(2, 3), || {
        run(one_place(3), |_| {
            let (second_ran, done) = (Gate::new(), Gate::new());
            finish(|s| {
                s.spawn(|_| {
                    second_ran.wait();
                    done.open();
                });
                s.spawn(|_| second_ran.open());
                end_race();
                done.wait();
            });
        });
    });
}

/// Two tasks reach the inbox as a worker comes to it, and the first waits for the second.
#[test]
fn two_tasks_in_the_inbox_get_two_threads() {
    explore(Bound::tiers(2, 2), || {
        run(one_place(3), |_| {
            let (go, second_ran, done) = (Gate::new(), Gate::new(), Gate::new());
            set_up();
            finish(|outer| {
                outer.spawn(|_| go.wait());
                start_race();
                finish(|_| {
                    outer.spawn(|_| {
                        second_ran.wait();
                        done.open();
                    });
                    outer.spawn(|_| second_ran.open());
                });
                go.open();
                end_race();
                done.wait();
            });
        });
    });
}

/// Two callers from outside hold both turns, and one leaves as the other pushes.
#[test]
fn a_caller_leaves_against_a_push() {
    explore(Bound::tiers(3, 5), || {
        run(one_place(2), |runtime| {
            let (go, done) = (Arc::new(Gate::new()), Gate::new());
            let (insides, gate) = (Insides::of(runtime), Arc::clone(&go));
            set_up();
            let other = thread(move || insides.run(|| finish(|_| gate.wait())));
            finish(|s| {
                start_race();
                go.open();
                s.spawn(|_| done.open());
                end_race();
                done.wait();
            });
            internals::join(other);
        });
    });
}

#[test]
fn a_waiter_low_on_stack_gets_a_stand_in() {
    explore(Bound::tiers(3, 4), || {
        run(one_place(1), |_| {
            let mark = Mark::default();
            use_up_stack();
            finish(|s| s.spawn(mark.task()));
            assert!(mark.was_stolen());
        });
    });
}

/// The task may not run until the store has answered place 1, and the only thread of place 0
/// listens for a moment and then blocks. Either it or the sender must read the request.
#[test]
fn a_listener_against_a_sender() {
    explore(Bound::tiers(3, 3), || {
        run(many_places(2, Protocol::Place0), |runtime| {
            let done = Gate::new();
            finish(|s| {
                s.async_at(P1, |_| done.open());
                Insides::of(runtime).listen_briefly(HOME);
                done.wait();
            });
        });
    });
}

/// A task is queued as the only thread comes out of its start hook.
#[test]
fn a_spawn_against_the_end_of_a_hook() {
    explore(Bound::tiers(3, 4), || {
        run(one_place(2).on_thread_start(|_| ()), |_| {
            let done = [Gate::new(), Gate::new()];
            finish(|s| {
                done.iter().for_each(|gate| s.spawn(|_| gate.open()));
                done.iter().for_each(Gate::wait);
                end_race();
            });
        })
    });
}
