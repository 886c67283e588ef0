//! Which runtime and place the calling thread is at, and how it takes and leaves a turn there.

use std::cell::Cell;
use std::ptr::{self, NonNull};

use crate::place::Place;
use crate::pool::State;
use crate::sync::plain_thread_local;
use crate::task::Group;
use crate::worker::Worker;
use crate::world::World;
use crate::{global, os};

/// The stack that a caller from outside is taken to have left, where the system doesn't tell.
const ASSUMED_STACK: usize = 128 << 10;

/// Where a thread without a turn is. Whatever sets a pointer here keeps its target alive, and
/// restores the old value before it returns.
#[derive(Clone, Copy)]
enum Outside {
    /// At place 0 of the global runtime.
    Global,
    /// At place 0, inside `Runtime::run`.
    Runtime(NonNull<World>),
    /// Inside `blocking`, which interrupted a task or body of this group.
    Blocked(NonNull<Worker>, *const Group),
}

plain_thread_local! {
    /// The thread's worker while it has a turn, and otherwise null.
    static WORKER: Cell<*const Worker> = Cell::new(ptr::null());
    static OUTSIDE: Cell<Outside> = Cell::new(Outside::Global);
}

#[inline]
fn running() -> Option<NonNull<Worker>> {
    NonNull::new(WORKER.with(Cell::get).cast_mut())
}

#[inline]
fn set_running(worker: *const Worker) {
    WORKER.with(|cell| cell.set(worker));
}

/// Calls `f` with the thread's worker, whether or not it has a turn.
pub(crate) fn with_seated<R>(f: impl FnOnce(Option<&Worker>) -> R) -> R {
    let worker = running().or_else(|| match OUTSIDE.with(Cell::get) {
        Outside::Blocked(worker, _) => Some(worker),
        Outside::Global | Outside::Runtime(_) => None,
    });
    // SAFETY: a frame below this one keeps the worker alive.
    f(worker.map(|worker| unsafe { worker.as_ref() }))
}

/// Calls `f` with the thread's runtime, which starts the global one if need be.
#[track_caller]
pub(crate) fn with_world<R>(f: impl FnOnce(&World) -> R) -> R {
    let seated = with_seated(|worker| worker.map(|worker| NonNull::from(worker.world())));
    let world = match (seated, OUTSIDE.with(Cell::get)) {
        (Some(world), _) | (None, Outside::Runtime(world)) => world,
        _ => return f(global::world()),
    };
    // SAFETY: a frame below this one keeps the world alive.
    f(unsafe { world.as_ref() })
}

/// Runs a pool thread's work.
pub(crate) fn with_worker(worker: &Worker, work: impl FnOnce()) {
    set_running(worker);
    work();
    set_running(ptr::null());
}

/// Cuts a forked child's one thread off from a pool that no longer exists.
#[cfg(unix)]
pub(crate) fn forget_worker() {
    set_running(ptr::null());
    OUTSIDE.with(|outside| {
        if let Outside::Blocked(..) = outside.get() {
            outside.set(Outside::Global);
        }
    });
}

/// A turn for the length of one finish or join. It is dropped on the thread and in the frame
/// that took it.
pub(crate) struct Turn {
    worker: NonNull<Worker>,
    /// Whether the thread had no turn before.
    borrowed: bool,
}

impl Turn {
    #[inline]
    #[track_caller]
    pub(crate) fn take() -> Self {
        match running() {
            Some(worker) => Self {
                worker,
                borrowed: false,
            },
            None => Self {
                worker: Self::borrow(),
                borrowed: true,
            },
        }
    }

    #[inline]
    pub(crate) fn worker(&self) -> &Worker {
        // SAFETY: the worker belongs to this turn, or to a frame below it.
        unsafe { self.worker.as_ref() }
    }

    #[cold]
    #[track_caller]
    fn borrow() -> NonNull<Worker> {
        if let Outside::Blocked(worker, group) = OUTSIDE.with(Cell::get) {
            // SAFETY: the `blocking` frame below this one keeps the worker alive.
            resume(unsafe { worker.as_ref() }, group);
            return worker;
        }
        let worker = with_world(|world| {
            world.assert_not_forked();
            world.site(Place::new(0)).pool.admit()
        });
        worker.set_stack_floor(os::stack_floor(ASSUMED_STACK));
        let worker = NonNull::from(Box::leak(worker));
        set_running(worker.as_ptr());
        worker
    }

    /// Undoes `borrow`, which found the same in `OUTSIDE`.
    #[cold]
    fn give_back(worker: NonNull<Worker>) {
        // SAFETY: the turn that is ending kept the worker alive.
        let seated = unsafe { worker.as_ref() };
        seated.world().process.abort_if_forked();
        if let Outside::Blocked(..) = OUTSIDE.with(Cell::get) {
            block(seated);
            return;
        }
        set_running(ptr::null());
        let pool = NonNull::from(seated.pool());
        // SAFETY: `borrow` leaked this box, and the thread has just forgotten it.
        let worker = unsafe { Box::from_raw(worker.as_ptr()) };
        // SAFETY: the runtime is the global one, or borrowed by a frame below this one.
        unsafe { pool.as_ref() }.dismiss(worker);
    }
}

impl Drop for Turn {
    #[inline]
    fn drop(&mut self) {
        if self.borrowed {
            Self::give_back(self.worker);
        }
    }
}

fn block(worker: &Worker) {
    set_running(ptr::null());
    worker.set_current(ptr::null());
    worker.step_aside(State::Blocked);
}

fn resume(worker: &Worker, group: *const Group) {
    worker.world().process.abort_if_forked();
    worker.pool().resume(worker.seat());
    worker.set_current(group);
    set_running(worker);
}

/// Sets `OUTSIDE` until it is dropped.
struct Restore(Outside);

impl Restore {
    fn set(outside: Outside) -> Self {
        Self(OUTSIDE.with(|cell| cell.replace(outside)))
    }
}

impl Drop for Restore {
    fn drop(&mut self) {
        OUTSIDE.with(|cell| cell.set(self.0));
    }
}

/// Calls `f` without a turn.
pub(crate) fn without_turn<R>(f: impl FnOnce() -> R) -> R {
    struct Resume<'w>(&'w Worker, *const Group);

    impl Drop for Resume<'_> {
        fn drop(&mut self) {
            resume(self.0, self.1);
        }
    }

    let Some(pointer) = running() else { return f() };
    // SAFETY: a frame below this one keeps the worker alive.
    let worker = unsafe { pointer.as_ref() };
    let _resume = Resume(worker, worker.current());
    let _restore = Restore::set(Outside::Blocked(pointer, worker.current()));
    block(worker);
    f()
}

/// Calls `f` at place 0 of `world`. A thread that is at another place leaves it meanwhile.
pub(crate) fn at_home<R>(world: &World, f: impl FnOnce() -> R) -> R {
    let home = world.site(Place::new(0));
    if with_seated(|worker| worker.is_some_and(|worker| ptr::eq(worker.site(), home))) {
        return f();
    }
    without_turn(|| {
        let _restore = Restore::set(Outside::Runtime(world.into()));
        f()
    })
}
