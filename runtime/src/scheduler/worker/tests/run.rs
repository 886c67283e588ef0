use super::{Log, finish, play, spawn};
use crate::scheduler::deque::Status;
use crate::scheduler::tuning::BUFFER;

#[test]
fn a_finish_with_no_shared_task_runs_those_that_were_spilled() {
    play(|_, worker| {
        finish(worker, |outer| {
            // A deque that has one task on offer shares no more.
            spawn(outer, |_| ());
            let log = Log::new();
            finish(worker, |inner| {
                (0..BUFFER / 8).for_each(|number| spawn(inner, log.task(number)))
            });
            assert!(log.take().into_iter().eq((0..BUFFER / 8).rev()));
        });
    });
}

#[test]
fn a_caller_leaves_a_deque_that_nobody_need_seize() {
    play(|rig, _| {
        let seat = rig.pools[0].as_guest(|worker| {
            finish(worker, |frame| spawn(frame, |_| ()));
            assert!(worker.seat.deque.status() == Status::Private);
            rig.pools[0].seat(worker.index()).unwrap()
        });
        assert!(seat.deque.status() == Status::Empty);
    });
}
