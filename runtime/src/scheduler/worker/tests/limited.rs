use super::{Log, finish, low_on_stack, play, spawn};
use crate::base::place::Place;
use crate::scheduler::inbox::Want;
use crate::scheduler::limit::Order;
use crate::scheduler::pool::State;
use crate::scheduler::pool::rig::{Event, Rig};
use crate::scheduler::task::Task;
use crate::scheduler::worker::{Frame, Receipt, Worker};
use crate::scheduler::{Limit, Rules};

fn with_one_permit(worker: &Worker, body: impl FnOnce(&Frame)) {
    finish(worker, |frame| {
        frame.group().set_rules(Rules {
            limit: Some(Limit::new(1)),
            ..Rules::default()
        });
        frame.as_limited_body(body);
    });
}

/// Calls `test` in the task that has the only permit.
fn in_limited_task(test: impl FnOnce(&Frame, &Worker) + Send + 'static) {
    play(|_, worker| {
        with_one_permit(worker, |body| {
            spawn(body, |frame| test(frame, frame.worker()))
        });
    });
}

#[test]
fn a_task_lends_its_permit_and_runs_the_borrower_if_it_has_a_turn_and_the_stack() {
    in_limited_task(|frame, worker| {
        let log = Log::new();
        let [a, b, c] = [0, 1, 2].map(|number| log.spawn_named(frame, number));
        let lend = |receipt| worker.lend_permit(frame.group(), receipt, || true);
        lend(&a);
        assert!(log.take() == [0] && worker.pool().inbox.is_empty());

        low_on_stack(worker, || lend(&b));
        assert!(!worker.pool().inbox.is_empty());
        let group = worker.block();
        lend(&c);
        // SAFETY: that came from `block`, just above.
        unsafe { worker.unblock(group) };
        assert_eq!(log.take(), []);
    });
}

#[test]
fn a_borrower_at_another_place_is_queued_there() {
    in_limited_task(|frame, worker| {
        let (log, other) = (Log::new(), worker.pool().host().pool(Place::new(1)));
        other.add_puppet(State::Running, false);
        frame.group().count.add(1);
        // SAFETY: the group has just counted the task.
        let task = unsafe { Task::boxed(frame.group_ptr(), log.task(0)) };
        let receipt = Receipt::for_inbox(frame, task.id(), other.place);
        let _ = frame.limit().unwrap().push(other, task, Order::Oldest);

        worker.run_queued(&receipt, || true);
        assert_eq!(log.take(), []);
        let ticket = other.inbox.take(Want::Any);
        worker.pool().submit(ticket.unwrap());
    });
}

#[test]
fn only_code_under_a_task_of_the_same_finish_has_a_permit_to_lend() {
    in_limited_task(|frame, worker| {
        let log = Log::new();
        let receipt = log.spawn_named(frame, 0);
        finish(worker, |inner| {
            inner.group().set_rules(Rules {
                is_body: true,
                ..Rules::default()
            });
            worker.run_queued(&receipt, || true);
        });
        let mut of_another = receipt;
        of_another.lane.root += 1;
        worker.run_queued(&of_another, || true);
        assert_eq!(log.take(), []);

        finish(worker, |_| worker.run_queued(&receipt, || true));
        assert_eq!(log.take(), [0]);
    });
}

#[test]
fn a_body_that_is_woken_before_there_is_room_waits_again() {
    play(|_, worker| {
        with_one_permit(worker, |body| {
            let (pool, limit) = (worker.pool(), body.limit().unwrap());
            limit.send_abroad(Place::new(1));
            let (mut polls, mut parks) = (0, 0);
            let others = |event| {
                if event == Event::Poll {
                    return polls += 1;
                }
                assert!(pool.is_waiting(&worker.seat));
                parks += 1;
                if parks == 1 {
                    pool.put(worker.index(), State::Running);
                    worker.unparker().unpark();
                } else {
                    pool.lift_limit(body.group());
                }
            };
            Rig::beside(others, || body.await_room(limit));
            assert!(polls > 1 && parks == 2);
        });
    });
}
