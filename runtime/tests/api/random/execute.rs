//! Runs a program on the real runtime, and records what happens.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;
use std::{panic, thread};

use async_finish::{Place, Scope, at, blocking, finish, finish_with, here, join, kill, try_finish};

use super::program::{Action, Block, Case, Step, pick};
use crate::common::sync::OnDrop;
use crate::common::{Summary, failures};

/// What became of one step. The counts are relaxed, so as to add no ordering to the runtime's.
#[derive(Default)]
pub struct Entry {
    pub runs: AtomicUsize,
    pub place: OnceLock<Place>,
    /// For a step that catches: the failures that it returned, if it did return.
    pub caught: OnceLock<Vec<Summary>>,
    /// For a step that waits: how many closures of its tasks exist.
    closures: AtomicUsize,
    /// That count when the wait returned or unwound.
    pub left_behind: AtomicUsize,
}

/// By step.
pub struct Trace(pub Vec<Entry>);

/// A scope, and the entry of the step that opened its finish.
type Open<'a, 's> = (&'a Scope<'s>, &'s Entry);

impl Entry {
    /// A value for a task's closure to capture.
    fn token(&self) -> impl Send + '_ {
        self.closures.fetch_add(1, Relaxed);
        OnDrop::new(|| _ = self.closures.fetch_sub(1, Relaxed))
    }
}

impl Trace {
    pub fn of(case: &Case) -> Self {
        let trace = Self(Vec::from_iter((0..case.steps).map(|_| Entry::default())));
        trace.step(&case.program, &[]);
        trace
    }

    pub fn ran(&self, step: usize) -> bool {
        self.0[step].runs.load(Relaxed) > 0
    }

    fn block<'s>(&'s self, block: &'s Block, scopes: &[Open<'_, 's>]) {
        block.iter().for_each(|step| self.step(step, scopes));
    }

    /// A closure that runs `block` with no scope, and that `waiter` must outlast.
    fn call<'s>(&'s self, block: &'s Block, waiter: &'s Entry) -> impl FnOnce() + Send + 's {
        let token = waiter.token();
        move || {
            let _token = token;
            self.block(block, &[]);
        }
    }

    fn step<'s>(&'s self, step: &'s Step, scopes: &[Open<'_, 's>]) {
        let entry = &self.0[step.id];
        entry.runs.fetch_add(1, Relaxed);
        entry.place.get_or_init(here);
        let _audit = OnDrop::new(|| {
            entry
                .left_behind
                .store(entry.closures.load(Relaxed), Relaxed)
        });
        let open = |body, s: &Scope<'s>| self.block(body, &[scopes, &[(s, entry)]].concat());

        match &step.action {
            Action::Yield => thread::yield_now(),
            Action::Sleep => thread::sleep(Duration::from_micros(50)),
            // This bypasses the panic hook, which would print.
            Action::Panic => panic::resume_unwind(Box::new(step.id.to_string())),
            Action::Kill(place) => kill(*place).unwrap(),
            Action::Spawn { up, to, body } => {
                let Some(&(scope, waiter)) = pick(scopes, *up) else {
                    return self.block(body, scopes);
                };
                let token = waiter.token();
                let task = move |s: &Scope<'s>| {
                    let _token = token;
                    self.block(body, &[(s, waiter)]);
                };
                match to {
                    Some(place) => scope.async_at(*place, task),
                    None => scope.spawn(task),
                }
            }
            Action::Finish(body) => finish(|s| open(body, s)),
            Action::Catch(protocol, body) => {
                let result = match protocol {
                    Some(protocol) => finish_with(*protocol, |s| open(body, s)),
                    None => try_finish(|s| open(body, s)),
                };
                entry.caught.get_or_init(|| failures(result));
            }
            Action::At(place, body) => at(*place, self.call(body, entry)),
            Action::Join(a, b) => join(self.call(a, entry), self.call(b, entry)).0,
            Action::Blocking(body) => blocking(|| self.block(body, scopes)),
        }
    }
}
