//! What a model needs of its engine, from loom.

use std::cell::{self, RefCell};
use std::ops::Deref;
use std::time::Duration;

use corosensei::stack::{DefaultStack, Stack};
use loom::sync::atomic;

pub(crate) use loom::cell::Cell;
pub(crate) use loom::sync::atomic::{AtomicBool, AtomicUsize, fence};
pub(crate) use loom::thread::{JoinHandle, Thread, ThreadId, current, park};
pub(crate) use loom::thread_local as plain_thread_local;

use super::{conditions, sleep, unwinding};

/// The threads that pools may start, in all. Of loom's others, one runs the closure and one supervises.
pub(crate) const POOL_THREADS: usize = loom::MAX_THREADS - 2;

std::thread_local! {
    /// How many calls of `stop_exploring` are in force.
    static STOPS: cell::Cell<usize> = const { cell::Cell::new(0) };
    static STARTED: cell::Cell<usize> = const { cell::Cell::new(0) };
    static STACKS_IN_USE: cell::Cell<usize> = const { cell::Cell::new(0) };
    static SPARE_STACKS: RefCell<Vec<DefaultStack>> = const { RefCell::new(Vec::new()) };
}

pub(super) fn reset() {
    STOPS.set(0);
    STARTED.set(1);
}

/// A search with this bound on preemptions, in which a schedule of more than `max_branches` steps fails.
pub(crate) fn search(preemptions: Option<usize>, max_branches: usize) -> loom::model::Builder {
    let mut builder = loom::model::Builder::new();
    builder.preemption_bound = preemptions;
    builder.max_branches = max_branches;
    // loom takes these from the environment, and a search that they cut short passes.
    builder.max_duration = None;
    builder.max_permutations = None;
    builder.checkpoint_file = None;
    builder
}

/// Has loom follow just one schedule, until `resume_exploring`.
pub(crate) fn stop_exploring() {
    if STOPS.replace(STOPS.get() + 1) == 0 {
        loom::stop_exploring();
    }
}

pub(crate) fn resume_exploring() {
    if STOPS.replace(STOPS.get() - 1) == 1 {
        loom::explore();
    }
}

pub(crate) fn unexplored<R>(f: impl FnOnce() -> R) -> R {
    stop_exploring();
    let result = f();
    resume_exploring();
    result
}

pub(super) fn spawn(stack_size: usize, main: impl FnOnce() + Send + 'static) -> JoinHandle<()> {
    if STARTED.replace(STARTED.get() + 1) == loom::MAX_THREADS {
        too_many_threads("needs another");
    }
    loom::thread::spawn(move || on_stack(stack_size, main))
}

pub(crate) fn too_many_threads(need: &str) -> ! {
    unwinding::fail(format!(
        "too many threads for loom, which leaves {POOL_THREADS} for all pools, and this program \
         {need}; use fewer places or workers, or check it with RUSTFLAGS=\"--cfg shuttle\""
    ))
}

/// Calls `f` on a stack of at least `size` bytes. loom's first thread has only some kilobytes.
pub(crate) fn on_stack<R>(size: usize, f: impl FnOnce() -> R) -> R {
    let fits = |stack: &DefaultStack| stack.base().get() - stack.limit().get() > size;
    let mut stack = (SPARE_STACKS.with_borrow_mut(Vec::pop).filter(fits))
        .unwrap_or_else(|| DefaultStack::new(size).expect("the system has memory for a stack"));
    STACKS_IN_USE.set(STACKS_IN_USE.get() + 1);
    let result = corosensei::on_stack(&mut stack, f);
    STACKS_IN_USE.set(STACKS_IN_USE.get() - 1);
    SPARE_STACKS.with_borrow_mut(|stacks| stacks.push(stack));
    result
}

/// Whether a schedule is under way.
pub(crate) fn has_threads() -> bool {
    STACKS_IN_USE.get() > 0
}

/// Nothing: the supervisor counts on being the only thread that yields.
pub(crate) fn yield_now() {}

/// The supervisor looks only when no other thread can run.
pub(super) fn is_asleep(thread: ThreadId) -> bool {
    conditions().is_supervised || sleep::is_asleep(thread)
}

pub(super) fn cpu_time(_: ThreadId) -> Duration {
    Duration::ZERO
}

/// Never, as only a join shows loom that a thread's work is done.
pub(super) const NOTICES_EXITS: bool = false;

/// Whether a panic is loom's own verdict, after which no thread may go on.
pub(super) fn is_verdict(message: &str) -> bool {
    const VERDICTS: [&str; 4] = [
        "Causality violation",
        "Model exceeded maximum number of branches",
        "Reached unexpected exploration state",
        "deadlock; threads",
    ];
    VERDICTS.iter().any(|start| message.starts_with(start))
}

/// Shows loom the order in which threads pass one lock.
#[derive(Default)]
pub(super) struct Latch(loom::sync::Mutex<()>);

impl Latch {
    pub(super) fn acquire(&self) {
        drop(self.0.lock());
    }

    /// Like the release of loom's own lock, it is no point for a switch.
    pub(super) fn release(&self) {
        unexplored(|| self.acquire());
    }
}

/// # Safety
///
/// As for the real one, and loom checks that.
pub(crate) unsafe fn load_own(atomic: &AtomicU64) -> u64 {
    // SAFETY: promised by the caller.
    unsafe { atomic.unsync_load() }
}

/// Declares an atomic of a group, which is freed while other threads go on.
///
/// Dropping one counts as a plain write, so loom fails a model in which some access does not happen
/// before the drop: a use after free, or a race with it. A user's model goes without that, as loom
/// doesn't see the order that std's `Arc` gives to a drop.
macro_rules! checked_on_drop {
    ($name:ident $(<$param:ident>)?, $value:ty) => {
        pub(crate) struct $name$(<$param>)?(atomic::$name$(<$param>)?);

        impl$(<$param>)? $name$(<$param>)? {
            pub(crate) fn new(value: $value) -> Self {
                Self(atomic::$name::new(value))
            }
        }

        impl$(<$param>)? Deref for $name$(<$param>)? {
            type Target = atomic::$name$(<$param>)?;

            fn deref(&self) -> &Self::Target {
                &self.0
            }
        }

        impl$(<$param>)? Drop for $name$(<$param>)? {
            fn drop(&mut self) {
                if !conditions().is_supervised {
                    self.0.with_mut(|_| ());
                }
            }
        }
    };
}

checked_on_drop!(AtomicU64, u64);
checked_on_drop!(AtomicPtr<T>, *mut T);
