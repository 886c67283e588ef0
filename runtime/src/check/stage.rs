//! One schedule of a user's program, as its supervisor sees it under either engine.
//!
//! The supervisor is one more thread of the model. It kills places, lets time pass, and tells a deadlock.

use std::any::Any;
use std::panic::AssertUnwindSafe;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use super::report;
use crate::api::kill::kill_in;
use crate::base::error::{self, FinishError};
use crate::base::model::{sleep, unwinding};
use crate::base::place::Place;
use crate::base::sync::{self, Mutex};
use crate::places::World;

pub(super) type Program = Arc<dyn Fn() + Send + Sync>;

#[derive(Default)]
pub(super) struct Stage {
    /// Those of the runtimes that the program has built.
    pub(super) worlds: Mutex<Vec<Arc<World>>>,
    /// std's, which needs no ordering on one real thread.
    has_returned: AtomicBool,
}

impl Stage {
    /// Runs the program, whose panic fails the model.
    pub(super) fn play(&self, program: &Program) {
        if let Err(payload) = sync::catch_unwind(AssertUnwindSafe(&**program)) {
            unwinding::fail(describe(&*payload));
        }
        self.has_returned.store(true, Relaxed);
    }

    pub(super) fn has_returned(&self) -> bool {
        self.has_returned.load(Relaxed)
    }

    /// Fails a model whose threads are blocked for good.
    pub(super) fn deadlock(&self) -> ! {
        let message = match self.has_returned() {
            true => "the closure has returned, but threads are left; it must drop its runtime",
            false => "deadlock: every thread is blocked, and no stand-in can change that",
        };
        unwinding::fail(message.to_owned())
    }
}

pub(super) fn describe(payload: &(dyn Any + Send)) -> String {
    match (
        error::message_of(payload),
        payload.downcast_ref::<FinishError>(),
    ) {
        (Some(message), _) => message.to_owned(),
        (_, Some(error)) => error.to_string(),
        _ => "the program panicked, with no message".to_owned(),
    }
}

/// How many places can die, from place 1 on.
pub(super) fn mortals(world: &World) -> usize {
    match world.is_resilient() {
        true => world.config.places - 1,
        false => 0,
    }
}

/// Fails a model that was asked for deaths, and can have none.
pub(super) fn no_mortals() -> ! {
    unwinding::fail(
        "`kills` is set, but no place can die; the first runtime that the closure builds needs two \
         places or more, and `Protocol::Place0` or `Protocol::Optimistic`"
            .to_owned(),
    )
}

pub(super) fn kill(world: &World, victim: Place) {
    report::note(format!("{victim} is killed"));
    if let Err(error) = kill_in(world, victim) {
        unwinding::fail(error.to_string());
    }
}

/// Tells a deadlock from a wait that the monitor will end.
#[derive(Default)]
pub(super) struct Watchdog {
    stirs: u64,
    fruitless: u32,
}

impl Watchdog {
    /// Notes that no thread can run until time passes. After `patience` such times that led to nothing,
    /// it fails the model.
    pub(super) fn all_blocked(&mut self, stage: &Stage, patience: u32) {
        if self.stirs != sleep::stirs() {
            (self.stirs, self.fruitless) = (sleep::stirs(), 0);
        }
        self.fruitless += 1;
        if self.fruitless > patience {
            stage.deadlock();
        }
    }
}
