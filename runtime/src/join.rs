//! `join`: a finish over two closures, with nothing on the heap.

use std::cell::Cell;
use std::mem::ManuallyDrop;
use std::panic::{self, AssertUnwindSafe};
use std::ptr::NonNull;
use std::thread;

use crate::context::Turn;
use crate::task::{Fate, Group, Header, Task};
use crate::trace::Origin;
use crate::unwind::{self, AbortOnUnwind};
use crate::worker::{Share, Worker};

/// Runs `a` and `b`, in parallel if a worker is free, and returns both results.
///
/// `a` runs on the calling thread. So does `b`, afterwards, unless another worker of this place
/// has taken it. As with [`finish`](crate::finish), a lock may be held across the call.
///
/// # Panics
///
/// If either closure does, once both have ended. A lone panic is raised again with its own
/// payload, and two as a [`FinishError`](crate::FinishError).
///
/// Also if this starts the global runtime, and that fails or one of its variables is bad.
///
/// # Examples
///
/// ```
/// fn sum(values: &[u64]) -> u64 {
///     if values.len() <= 16 {
///         return values.iter().sum();
///     }
///     let (left, right) = values.split_at(values.len() / 2);
///     let (a, b) = async_finish::join(|| sum(left), || sum(right));
///     a + b
/// }
/// assert_eq!(sum(&[1; 1000]), 1000);
/// ```
#[inline]
#[track_caller]
pub fn join<A: Send, B: Send>(
    a: impl FnOnce() -> A + Send,
    b: impl FnOnce() -> B + Send,
) -> (A, B) {
    let turn = Turn::take();
    let worker = turn.worker();
    let origin = Origin::current();
    let root = Group::root(worker, None, 1);
    // Each path below empties the job, so it needs no drop.
    let job = ManuallyDrop::new(Job::new(&root, move || origin.run(b)));
    // SAFETY: this frame stays until the task is taken back or has ended, and both its closure
    // and its result are `Send`.
    let task = unsafe { Task::from_header(NonNull::from(&*job).cast()) };
    let id = task.id();

    let guard = AbortOnUnwind;
    worker.push(task);
    let a = panic::catch_unwind(AssertUnwindSafe(a));
    let taken_back = a.is_ok()
        && !worker.is_low_on_stack(&root)
        && !worker.site().is_dead()
        && worker.pop_if(|task| task.id() == id).is_some();
    guard.disarm();

    match a {
        Ok(a) if taken_back => (a, job.take_closure()()),
        a => job.await_end(worker, &root, a),
    }
}

/// The second closure, as a task in the caller's frame. The task's holder owns both cells, and
/// then the caller again.
#[repr(C)]
struct Job<F, R> {
    header: Header,
    closure: Cell<Option<F>>,
    result: Cell<Option<R>>,
}

impl<F: FnOnce() -> R, R> Job<F, R> {
    #[inline]
    fn new(group: &Group, closure: F) -> Self {
        Self {
            header: Header {
                act: Self::act,
                group,
            },
            closure: Cell::new(Some(closure)),
            result: Cell::new(None),
        }
    }

    #[inline]
    fn take_closure(&self) -> F {
        self.closure.take().expect("a job runs once")
    }

    /// # Safety
    ///
    /// `header` points to a `Job<F, R>` whose task the caller holds.
    unsafe fn act(header: NonNull<Header>, share: &Share, fate: Fate) {
        // SAFETY: the header is the job's first field, and `join` waits for the task.
        let job = unsafe { header.cast::<Self>().as_ref() };
        // A discarded closure stays for `await_end`.
        if fate == Fate::Run {
            share.catch(|| job.result.set(Some(job.take_closure()())));
        }
    }

    /// Finishes a join in which `b` stays a task.
    #[cold]
    #[track_caller]
    fn await_end<A>(&self, worker: &Worker, root: &Group, a: thread::Result<A>) -> (A, R) {
        let guard = AbortOnUnwind;
        let a = a.map_err(|payload| unwind::attribute(worker, payload));
        worker.wait(root, &root.count);
        guard.disarm();

        let (mut b, unrun) = (self.result.take(), self.closure.take());
        let (a, panic) = match a {
            Ok(a) => (Some(a), None),
            Err(payload) => (None, Some(payload)),
        };
        // SAFETY: the one task has ended.
        let error = unsafe { unwind::verdict(worker, root, panic) };
        // A dead place that is already unwinding must return, so it runs `b` after all.
        if let Some(closure) = unrun {
            b = Some(closure());
        }
        match (a, b, error) {
            (Some(a), Some(b), _) => (a, b),
            (a, b, Some(error)) => unwind::raise(worker, unwind::discard(worker, (a, b), error)),
            (_, _, None) => unreachable!("a closure with no result has failed"),
        }
    }
}
