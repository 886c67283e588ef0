//! What `Model` finds, and how it says so.

mod deaths;
mod failures;
mod schedules;

use std::collections::BTreeSet;
use std::panic::{self, AssertUnwindSafe};
use std::sync::{Arc, Mutex};

use async_finish::Runtime;
use async_finish::check::Model;

fn with_workers(workers: usize) -> Runtime {
    (Runtime::builder().workers_per_place(workers).build()).unwrap()
}

/// Every value that `program` returns in some schedule, in order.
fn outcomes<T: Ord + Send + 'static>(
    model: Model,
    program: impl Fn() -> T + Send + Sync + 'static,
) -> Vec<T> {
    let all = Arc::new(Mutex::new(BTreeSet::new()));
    let seen = Arc::clone(&all);
    model.run(move || {
        let outcome = program();
        seen.lock().unwrap().insert(outcome);
    });
    Vec::from_iter(std::mem::take(&mut *all.lock().unwrap()))
}

/// The message with which the check of `program` fails.
fn failure(model: Model, program: impl Fn() + Send + Sync + 'static) -> String {
    let payload = panic::catch_unwind(AssertUnwindSafe(|| model.run(program)));
    *payload.expect_err("the check passed").downcast().unwrap()
}

#[track_caller]
fn assert_has(message: &str, parts: &[&str]) {
    for part in parts {
        assert!(message.contains(part), "no {part:?} in: {message}");
    }
}
