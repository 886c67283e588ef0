//! What a model needs of its engine, from shuttle.

use std::cell::RefCell;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

pub(crate) use shuttle::sync::atomic::{AtomicBool, AtomicPtr, AtomicU64, AtomicUsize, fence};
pub(crate) use shuttle::thread::{JoinHandle, Thread, ThreadId, current, park, yield_now};
pub(crate) use shuttle::thread_local as plain_thread_local;
pub(crate) use std::cell::Cell;

/// The CPU time of one step: some dozens make a thread seem busy to the monitor.
const STEP_TIME: Duration = Duration::from_micros(50);

/// What the system knows of the threads, by their numbers.
#[derive(Default)]
struct Table {
    runnable: Vec<usize>,
    steps: Vec<u32>,
}

std::thread_local! {
    static TABLE: RefCell<Table> = RefCell::default();
}

pub(super) fn reset() {
    TABLE.take();
}

/// Notes that the next step is `chosen`'s, and which threads could have taken it.
pub(crate) fn note_step(chosen: usize, runnable: &[usize]) {
    TABLE.with_borrow_mut(|table| {
        runnable.clone_into(&mut table.runnable);
        table.steps.resize(table.steps.len().max(chosen + 1), 0);
        table.steps[chosen] += 1;
    });
}

pub(super) fn is_asleep(thread: ThreadId) -> bool {
    TABLE.with_borrow(|table| !table.runnable.contains(&thread.into()))
}

pub(super) fn cpu_time(thread: ThreadId) -> Duration {
    STEP_TIME * TABLE.with_borrow(|table| table.steps[usize::from(thread)])
}

pub(super) fn spawn(stack_size: usize, main: impl FnOnce() + Send + 'static) -> JoinHandle<()> {
    let builder = shuttle::thread::Builder::new().stack_size(stack_size);
    builder.spawn(main).expect("shuttle refuses no thread")
}

pub(super) const NOTICES_EXITS: bool = true;

/// Whether a panic is shuttle's own verdict: on a thread that takes a lock which it holds.
pub(super) fn is_verdict(message: &str) -> bool {
    message.starts_with("deadlock! task")
}

/// Makes the taking of a lock a point for a switch.
#[derive(Default)]
pub(super) struct Latch(AtomicBool);

impl Latch {
    pub(super) fn acquire(&self) {
        self.0.load(SeqCst);
    }

    pub(super) fn release(&self) {}
}

/// # Safety
///
/// As for the real one.
pub(crate) unsafe fn load_own(atomic: &AtomicU64) -> u64 {
    // SAFETY: a model has one real thread, so nothing races with the read.
    unsafe { atomic.raw_load() }
}
