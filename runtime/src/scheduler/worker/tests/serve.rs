use std::iter;

use State::{Idle, Running};

use super::{Log, spawn};
use crate::scheduler::inbox::Want;
use crate::scheduler::pool::State;
use crate::scheduler::pool::rig::{Rig, config, stuck};
use crate::scheduler::task::Task;
use crate::scheduler::tests::{Props, with_deadline};
use crate::scheduler::tuning::INBOX_PERIOD;
use crate::scheduler::worker::{self, Frame};

const PERIOD: usize = INBOX_PERIOD as usize;
const NEXT: usize = usize::MAX;

/// Queues `first`, and then a task that logs `NEXT`. Returns the log as of when the calling thread,
/// as a spare thread of a pool with one turn and these puppets, has run out of work or retired.
fn serve(puppets: &[State], first: impl FnOnce(&Frame, &Log) + Send + 'static) -> Vec<usize> {
    let (props, log, rig) = (Props::new(), Log::new(), Rig::new(&config(1, 9), puppets));
    let (pool, [root], in_first) = (&rig.pools[0], props.nest(), log.clone());
    let index = pool.add_puppet(Idle, false).index;
    root.count.add(2);
    // SAFETY: the root has counted the task, and is waited for below.
    let first = unsafe { Task::boxed(root, move |frame| first(frame, &in_first)) };
    // SAFETY: as above.
    pool.queue([first, unsafe { Task::boxed(root, log.task(NEXT)) }]);
    pool.grant_pass();
    worker::main(pool, index);
    let served = log.take();

    pool.put(0, Running);
    pool.as_guest(|worker| worker.wait(root, &root.count));
    // SAFETY: all the tasks have ended.
    assert!(unsafe { root.take_extra() }.into_vec().is_empty());
    served
}

#[test]
fn a_thread_turns_to_the_inbox_after_a_period_of_its_own_tasks_and_else_keeps_them_private() {
    with_deadline(|| {
        let log = serve(&[Idle], |frame, log| {
            (0..2 * PERIOD).for_each(|number| spawn(frame, log.task(number)));
        });
        let newest_first = |numbers: std::ops::Range<_>| numbers.rev();
        let expected = newest_first(PERIOD..2 * PERIOD)
            .chain([NEXT])
            .chain(newest_first(0..PERIOD));
        assert_eq!(log, Vec::from_iter(expected));

        let log = serve(&[Idle], |frame, log| {
            let next = frame.worker().take_from_inbox(Want::Any);
            frame.worker().run_claims(next.unwrap(), || true, || None);
            for log in iter::repeat_n(log.clone(), 3 * PERIOD) {
                spawn(frame, move |frame| {
                    log.task(frame.worker().deque().has_private().into())(frame)
                });
            }
        });
        assert_eq!(log[1..3 * PERIOD - 1], [1; 3 * PERIOD - 2]);
    });
}

#[test]
fn a_thread_leaves_its_tasks_and_retires_when_too_many_run() {
    with_deadline(|| {
        let log = serve(&[Idle], |frame, log| {
            (0..3).for_each(|number| spawn(frame, log.task(number)));
            frame.worker().pool().put(0, Running);
        });
        assert_eq!(log, []);
    });
}

#[test]
fn a_thread_retires_from_a_crowded_pool_only_after_a_task_that_paused() {
    with_deadline(|| {
        let (crowd, pause) = ([stuck(0), stuck(1)], |frame: &Frame, _: &Log| {
            frame.worker().seat.poke()
        });
        assert_eq!(serve(&crowd, |_, _| ()), [NEXT]);
        assert_eq!(serve(&crowd, pause), []);
        assert_eq!(serve(&[Idle], pause), [NEXT]);
    });
}
