//! What the models are built from.

use std::panic;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use async_finish::check::internals::{self, Insides, JoinHandle, Parker, end_race, until_quiet};
use async_finish::{
    Builder, FailureKind, FinishError, Place, Protocol, Runtime, Scope, blocking, finish, places,
};
use loom::cell::Cell;
use loom::thread::ThreadId;

pub(super) const HOME: Place = Place::new(0);
pub(super) const P1: Place = Place::new(1);
pub(super) const P2: Place = Place::new(2);

/// One place with this many workers.
pub(super) fn one_place(workers: usize) -> Builder {
    Runtime::builder().workers_per_place(workers)
}

/// Places with one worker each.
pub(super) fn many_places(places: usize, protocol: Protocol) -> Builder {
    one_place(1).places(places).protocol(protocol)
}

/// Places whose pools have one worker, and this cap.
pub(super) fn capped(places: usize, max_threads: usize) -> Builder {
    one_place(1)
        .places(places)
        .max_threads_per_place(max_threads)
}

/// Runs `program` on a new runtime, and checks that it leaves no work and no record behind.
pub(super) fn run<R>(builder: Builder, program: impl FnOnce(&Runtime) -> R) -> R {
    run_and_check(builder, program, |_| ())
}

/// Like `run`. `check` runs once the race is over.
pub(super) fn run_and_check<R>(
    builder: Builder,
    program: impl FnOnce(&Runtime) -> R,
    check: impl FnOnce(&Runtime),
) -> R {
    let runtime = builder.build().unwrap();
    let outcome = runtime.run(|| program(&runtime));
    end_race();
    runtime.run(|| check(&runtime));
    let insides = Insides::of(&runtime);
    insides.shut_down();
    assert!(
        !runtime
            .run(places)
            .any(|place| insides.has_shared_work(place))
    );
    assert_eq!(runtime.stats().finish_records, 0);
    outcome
}

/// Checks that a place with one worker still runs a task, and only one at a time.
pub(super) fn has_one_turn(_: &Runtime) {
    let tasks = [Hog::new(), Hog::new()];
    finish(|s| {
        tasks.iter().for_each(|task| s.spawn(|_| task.run()));
        blocking(|| {
            until_quiet();
            let [first, second] = tasks.each_ref().map(Hog::release);
            assert!(first != second, "a turn was lost or gained");
        });
    });
}

/// Lets the other threads settle, and leaves the caller's next push private. No turn is free.
pub(super) fn lower_the_wire() {
    until_quiet();
    finish(|s| s.spawn(|_| ()));
}

/// The kind and place of each failure, sorted by place.
pub(super) fn failures(result: Result<(), FinishError>) -> Vec<(FailureKind, Place)> {
    let failures = result.err().map_or(Vec::new(), FinishError::into_failures);
    let mut failures: Vec<_> = failures.iter().map(|f| (f.kind(), f.place())).collect();
    failures.sort_by_key(|&(_, place)| place);
    failures
}

/// Panics without calling the hook, which would end the process.
pub(super) fn panic_quietly() {
    panic::resume_unwind(Box::new("planned"));
}

/// Starts a thread outside any runtime.
pub(super) fn thread(main: impl FnOnce() + Send + 'static) -> JoinHandle<()> {
    internals::spawn(String::new(), 1 << 20, main).unwrap()
}

/// Plain memory that one task borrows. Reading it fails the model unless the task's writes
/// happen before, so it shows an early release and a missing ordering alike.
#[derive(Default)]
pub(super) struct Mark {
    writer: Cell<Option<ThreadId>>,
    lent: Cell<bool>,
}

// SAFETY: a model's threads take turns on one real thread, and loom fails it on a data race.
unsafe impl Sync for Mark {}

impl Mark {
    /// For the task's closure to capture.
    pub(super) fn pen(&self) -> Pen<'_> {
        self.lent.set(true);
        Pen(self)
    }

    /// A task that only writes.
    pub(super) fn task<'m>(&'m self) -> impl FnOnce(&Scope<'_>) + Send + 'm {
        let pen = self.pen();
        move |_| pen.write()
    }

    /// Whether the task ran. Its closure must have been dropped, or never made.
    #[track_caller]
    pub(super) fn ran(&self) -> bool {
        assert!(!self.lent.get(), "a closure outlived its finish");
        self.writer.get().is_some()
    }

    /// Whether the task, which must have run, did so on another thread than the caller's.
    #[track_caller]
    pub(super) fn was_stolen(&self) -> bool {
        assert!(self.ran());
        self.writer.get() != Some(loom::thread::current().id())
    }
}

pub(super) struct Pen<'m>(&'m Mark);

impl Pen<'_> {
    pub(super) fn write(&self) {
        let earlier = self.0.writer.replace(Some(loom::thread::current().id()));
        assert_eq!(earlier, None, "a task ran twice");
    }
}

impl Drop for Pen<'_> {
    fn drop(&mut self) {
        self.0.lent.set(false);
    }
}

/// Blocks one thread, without telling the runtime, until another opens it.
pub(super) struct Gate(Parker);

impl Gate {
    pub(super) fn new() -> Self {
        Self(Parker::new())
    }

    pub(super) fn wait(&self) {
        self.0.park(None);
    }

    pub(super) fn open(&self) {
        self.0.unparker().unpark();
    }
}

/// A task that keeps its thread's turn until it is released.
pub(super) struct Hog {
    /// std's, so that looking at it is no operation for loom.
    started: AtomicBool,
    gate: Gate,
}

impl Hog {
    pub(super) fn new() -> Self {
        Self {
            started: AtomicBool::new(false),
            gate: Gate::new(),
        }
    }

    pub(super) fn run(&self) {
        self.started.store(true, Relaxed);
        self.gate.wait();
    }

    /// Returns whether the task had started.
    pub(super) fn release(&self) -> bool {
        let started = self.started.load(Relaxed);
        self.gate.open();
        started
    }
}
