//! A worker on the test's own thread, among puppets.

mod find;
mod limited;
mod progress;
mod receipt;
mod run;
mod serve;
mod wait;

use std::cell::Cell;
use std::sync::Arc;

use super::{Frame, Receipt, Worker};
use crate::base::sync::{self, Mutex};
use crate::scheduler::pool::rig::{Rig, config};
use crate::scheduler::pool::{State, Wait};
use crate::scheduler::tests::with_deadline;

/// Plays `test` as a caller from outside. A running puppet, in seat 0, keeps any thread from being called.
fn play(test: impl FnOnce(&Rig, &Worker) + Send + 'static) {
    with_deadline(|| {
        let rig = Rig::new(&config(1, 9), &[State::Running]);
        rig.pools[0].as_guest(|worker| test(&rig, worker));
    });
}

fn finish(worker: &Worker, body: impl FnOnce(&Frame)) {
    let root = worker.root(0);
    // SAFETY: the thread has its turn, and the root is new.
    if let Err(result) = unsafe { worker.finish(&root, body) } {
        // SAFETY: `finish` has just returned an error.
        unsafe { worker.end_finish(&root) };
        // SAFETY: all the tasks have ended.
        assert!(unsafe { root.take_extra() }.into_vec().is_empty());
        result.unwrap_or_else(|payload| sync::resume_unwind(payload));
    }
}

fn spawn(frame: &Frame, task: impl FnOnce(&Frame) + Send + 'static) {
    // SAFETY: it borrows nothing.
    unsafe { frame.spawn(task) };
}

/// Calls `code` with too little stack to run a task.
fn low_on_stack<R>(worker: &Worker, code: impl FnOnce() -> R) -> R {
    let floor = worker.own().stack_floor.replace(usize::MAX);
    let result = code();
    worker.own().stack_floor.set(floor);
    result
}

/// What `worker` tells its pool that it waits for, as `code` parks once.
fn wait_of(worker: &Worker, code: impl FnOnce()) -> Wait {
    let seen = Cell::new(None);
    let look_and_wake = |_| {
        seen.set(Some(worker.pool().state_of(worker.index())));
        worker.unparker().unpark();
    };
    Rig::beside(look_and_wake, code);
    match seen.get() {
        Some(State::Waiting(wait)) => wait,
        _ => panic!("the thread did not wait"),
    }
}

/// The numbers of the tasks that have run, in order.
#[derive(Clone)]
struct Log(Arc<Mutex<Vec<usize>>>);

impl Log {
    fn new() -> Self {
        Self(Arc::new(Mutex::new(Vec::new())))
    }

    fn task(&self, number: usize) -> impl FnOnce(&Frame) + Send + use<> {
        let log = self.clone();
        move |_| log.0.lock().push(number)
    }

    fn spawn_named(&self, frame: &Frame, number: usize) -> Receipt {
        // SAFETY: the task borrows nothing.
        unsafe { frame.spawn_named(self.task(number), false) }
    }

    fn take(&self) -> Vec<usize> {
        std::mem::take(&mut self.0.lock())
    }
}
