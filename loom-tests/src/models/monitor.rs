//! The monitor, which stands in for threads that block without saying so.

use async_finish::check::internals::{
    self, Bound, Insides, allow_time_outs, end_race, explore, set_up, start_race, time_out,
    until_quiet,
};
use async_finish::{Runtime, blocking, finish};

use super::props::{Gate, HOME, Hog, has_one_turn, one_place, run_and_check, thread};

/// How many looks it takes to find a thread stuck.
const LOOKS: u32 = 3;

/// The last look finds the worker asleep, and it wakes before or after the monitor acts on that.
#[test]
fn marking_stuck_against_resuming() {
    let threads = explore(Bound::tiers(2, 3), || {
        let program = |runtime: &Runtime| {
            let (resume, done) = (Gate::new(), Gate::new());
            set_up();
            let monitor = finish(|s| {
                s.spawn(|_| resume.wait());
                s.spawn(|_| done.open());
                blocking(|| {
                    until_quiet();
                    let mut insides = Insides::of(runtime);
                    for _ in 1..LOOKS {
                        insides.look(HOME);
                    }
                    start_race();
                    let monitor = thread(move || insides.look(HOME));
                    resume.open();
                    end_race();
                    done.wait();
                    monitor
                })
            });
            internals::join(monitor);
            runtime.stats().threads
        };
        run_and_check(one_place(1), program, has_one_turn)
    });
    assert_eq!(threads, [1, 2]);
}

/// A thread that was marked stuck resumes as its stand-in starts, and finds that it must retire.
#[test]
fn a_stuck_thread_resumes_against_its_stand_in() {
    explore(Bound::NONE, || {
        let program = |runtime: &Runtime| {
            let (resume, queued) = (Gate::new(), [Hog::new(), Hog::new()]);
            set_up();
            finish(|s| {
                s.spawn(|_| resume.wait());
                queued.iter().for_each(|task| s.spawn(|_| task.run()));
                blocking(|| {
                    start_race();
                    let mut insides = Insides::of(runtime);
                    for _ in 0..LOOKS {
                        insides.look(HOME);
                    }
                    resume.open();
                    end_race();
                    let [first, second] = queued.each_ref().map(Hog::release);
                    assert!(first != second, "a turn was lost or gained");
                });
            });
        };
        run_and_check(one_place(1), program, has_one_turn);
    });
}

/// The monitor finds the place quiet just as a caller takes the only turn and blocks on its task.
#[test]
fn arming_against_disarming() {
    explore(Bound::tiers(3, 4), || {
        let program = |runtime: &Runtime| {
            let done = Gate::new();
            set_up();
            Insides::of(runtime).start();
            finish(|_| until_quiet());
            start_race();
            assert_eq!(time_out(), 1);
            allow_time_outs(LOOKS);
            finish(|s| {
                s.spawn(|_| done.open());
                done.wait();
            });
            allow_time_outs(0);
        };
        run_and_check(one_place(1), program, |_| {
            time_out();
            until_quiet();
            assert_eq!(time_out(), 0, "an idle runtime keeps waking up");
        });
    });
}

/// Two stuck threads hold a place of one turn back. One resumes as the monitor grants a pass, and
/// the task that the other needs gets a thread either way.
#[test]
fn a_pass_against_resuming() {
    explore(Bound::tiers(1, 2), || {
        let program = |runtime: &Runtime| {
            let ([first, second], done) = ([Gate::new(), Gate::new()], Gate::new());
            let mut insides = Insides::of(runtime);
            set_up();
            finish(|s| {
                s.spawn(|_| first.wait());
                s.spawn(|_| second.wait());
                s.spawn(|_| {
                    second.open();
                    done.open();
                });
                blocking(|| {
                    for _ in 0..3 * LOOKS {
                        until_quiet();
                        insides.look(HOME);
                    }
                    start_race();
                    assert_eq!(runtime.stats().threads, 2, "the place is held back");
                    first.open();
                    insides.grant_pass(HOME);
                    done.wait();
                    end_race();
                });
            });
        };
        run_and_check(one_place(1), program, has_one_turn);
    });
}
