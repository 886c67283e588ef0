use std::cell::Cell;
use std::sync::Arc;

use super::{Log, finish, low_on_stack, play, wait_of};
use crate::base::place::Place;
use crate::base::sync::Mutex;
use crate::scheduler::inbox::Want;
use crate::scheduler::tuning::MOST_SEARCHED;
use crate::scheduler::worker::{Frame, Receipt};

fn elsewhere(mut receipt: Receipt) -> Receipt {
    receipt.place = Place::new(1);
    receipt
}

#[test]
fn a_waiter_runs_its_task_only_if_that_is_queued_here_and_it_has_the_stack() {
    play(|_, worker| {
        finish(worker, |frame| {
            let log = Log::new();
            let [_, receipt, _] = [0, 1, 2].map(|number| log.spawn_named(frame, number));
            worker.run_queued(&elsewhere(receipt), || true);
            worker.run_queued(&receipt, || false);
            low_on_stack(worker, || worker.run_queued(&receipt, || true));
            assert!(log.take().is_empty() && worker.pool().inbox.is_empty());
            worker.run_queued(&receipt, || true);
            assert_eq!(log.take(), [1]);
        });
    });
}

#[test]
fn a_stranger_at_the_address_of_a_task_that_has_ended_is_queued_again() {
    play(|_, worker| {
        let log = Log::new();
        finish(worker, |frame| {
            let is_queued = Cell::new(true);
            worker.run_queued(&log.spawn_named(frame, 0), || is_queued.take());
            assert_eq!(log.take(), []);
        });
        assert_eq!(log.take(), [0]);
    });
}

#[test]
fn a_deque_moves_to_the_inbox_only_if_it_is_too_long_to_find_a_task_in() {
    play(|_, worker| {
        finish(worker, |frame| {
            let log = Log::new();
            let first = log.spawn_named(frame, 0);
            let receipts =
                Vec::from_iter((0..2 * MOST_SEARCHED).map(|n| log.spawn_named(frame, n)));
            worker.run_queued(&first, || true);
            assert!(log.take() == [0] && worker.pool().inbox.is_empty());
            worker.run_queued(&receipts[MOST_SEARCHED], || true);
            assert!(log.take() == [MOST_SEARCHED] && !worker.pool().inbox.is_empty());
        });
    });
}

#[test]
fn a_waiter_claims_its_task_while_that_is_queued_here() {
    play(|_, worker| {
        finish(worker, |frame| {
            let receipt = Log::new().spawn_named(frame, 0);
            let claim = |receipt, is_queued| {
                let wait = wait_of(worker, || worker.park_for_task(&receipt, || is_queued));
                assert!(wait.is_for_one_task && wait.depth == 2);
                (wait.want, wait.has_stack)
            };
            let named = Some(Want::Named(receipt.lane, receipt.id));
            assert!(claim(receipt, true) == (named, true));
            assert!(low_on_stack(worker, || claim(receipt, true)) == (named, false));
            assert!(
                claim(receipt, false).0.is_none() && claim(elsewhere(receipt), true).0.is_none()
            );

            let mut limited = receipt;
            limited.is_limited = true;
            assert!(claim(limited, true) == (Some(Want::Of(receipt.lane)), false));
        });
    });
}

#[test]
fn a_wait_is_deeper_than_its_finish_and_than_a_task_that_the_cap_was_passed_for() {
    play(|_, worker| {
        finish(worker, |_| {
            let depth = || wait_of(worker, || worker.park_for_elsewhere()).depth;
            assert_eq!(depth(), 2);
            worker.own().rescue_depth.set(5);
            assert_eq!(depth(), 6);
        });
    });
}

/// Its waiter may take any task at its address for it, until the closure says that it has started.
#[test]
fn a_named_task_keeps_its_address_while_it_runs() {
    play(|_, worker| {
        let (log, child) = (Log::new(), Arc::new(Mutex::new(None)));
        finish(worker, |frame| {
            let (log, seen) = (log.clone(), Arc::clone(&child));
            let task = move |frame: &Frame| *seen.lock() = Some(log.spawn_named(frame, 0).id);
            // SAFETY: the task borrows nothing.
            let receipt = unsafe { frame.spawn_named(task, false) };
            worker.run_queued(&receipt, || true);
            assert!(child.lock().is_some_and(|child| child != receipt.id));
        });
    });
}
