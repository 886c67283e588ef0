//! Which runtime and place the calling thread is at, and how it takes and leaves a turn there.

use std::cell::Cell;
use std::mem;
use std::ptr::{self, NonNull};

use crate::api::global;
use crate::base::os::{self, Process};
use crate::base::place::Place;
use crate::base::sync::plain_thread_local;
use crate::places::World;
use crate::scheduler::{Group, Key, Worker, current};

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
    static OUTSIDE: Cell<Outside> = Cell::new(Outside::Global);
}

/// Calls `f` with the thread's worker, whether or not it has a turn.
pub(crate) fn with_seated<R>(f: impl FnOnce(Option<&Worker>) -> R) -> R {
    let worker = current::get().or_else(|| match OUTSIDE.with(Cell::get) {
        Outside::Blocked(worker, _) => Some(worker),
        Outside::Global | Outside::Runtime(_) => None,
    });
    // SAFETY: a frame below this one keeps the worker alive.
    f(worker.map(|worker| unsafe { worker.as_ref() }))
}

/// Calls `f` with the thread's worker and the group of the calling code, if that is under a finish.
pub(crate) fn with_group<R>(f: impl FnOnce(&Worker, &Group) -> R) -> Option<R> {
    with_seated(|worker| {
        let worker = worker?;
        let f = |group: &Group| (group.depth() > 0).then(|| f(worker, group));
        match OUTSIDE.with(Cell::get) {
            // SAFETY: the group outlives the `blocking` frame below this one.
            Outside::Blocked(_, group) if !worker.has_turn() => f(unsafe { &*group }),
            _ => worker.with_group(f),
        }
    })
}

/// Calls `f` with the thread's runtime, which starts the global one if need be.
#[track_caller]
pub(crate) fn with_world<R>(f: impl FnOnce(&World) -> R) -> R {
    let seated = with_seated(|worker| worker.map(|worker| NonNull::from(World::of(worker))));
    let world = match (seated, OUTSIDE.with(Cell::get)) {
        (Some(world), _) | (None, Outside::Runtime(world)) => world,
        _ => return f(global::world()),
    };
    // SAFETY: a frame below this one keeps the world alive.
    f(unsafe { world.as_ref() })
}

/// Whether the thread's runtime has this address. It starts none.
#[cfg(feature = "serde")]
pub(crate) fn is_in_world(address: usize) -> bool {
    let is_outside = with_seated(|worker| worker.is_none());
    let needs_global = is_outside && matches!(OUTSIDE.with(Cell::get), Outside::Global);
    (!needs_global || global::started().is_some())
        && with_world(|world| world.address() == address && world.process.is_current())
}

/// Has a forked child cut its one thread off from a pool that no longer exists.
pub(super) fn watch_forks() {
    extern "C" fn forget_worker() {
        current::clear();
        OUTSIDE.with(|outside| {
            if let Outside::Blocked(..) = outside.get() {
                outside.set(Outside::Global);
            }
        });
    }
    // SAFETY: the handler only writes thread-locals that need no set-up.
    unsafe { Process::watch_forks(forget_worker) };
}

/// The thread's worker, if it has a turn.
///
/// # Safety
///
/// The reference doesn't outlive the caller's frame.
#[inline]
pub(super) unsafe fn running<'w>() -> Option<&'w Worker> {
    // SAFETY: a frame below the caller's keeps the worker alive.
    current::get().map(|worker| unsafe { worker.as_ref() })
}

/// A turn for the length of one finish or join. It is dropped on the thread and in the frame
/// that took it.
pub(crate) struct Turn {
    worker: NonNull<Worker>,
    source: Source,
}

/// What the thread was doing before.
enum Source {
    Running,
    Blocked,
    Outside(Key),
}

impl Turn {
    #[inline]
    #[track_caller]
    pub(crate) fn take() -> Self {
        match current::get() {
            Some(worker) => Self {
                worker,
                source: Source::Running,
            },
            None => Self::borrow(),
        }
    }

    #[inline]
    pub(crate) fn worker(&self) -> &Worker {
        // SAFETY: the worker belongs to this turn, or to a frame below it.
        unsafe { self.worker.as_ref() }
    }

    #[cold]
    #[track_caller]
    fn borrow() -> Self {
        if let Outside::Blocked(worker, group) = OUTSIDE.with(Cell::get) {
            let source = Source::Blocked;
            // SAFETY: the `blocking` frame below this one keeps the worker alive.
            let blocked = unsafe { worker.as_ref() };
            // SAFETY: that frame has the group from `block`.
            unsafe { unblock(blocked, group) };
            return Self { worker, source };
        }
        let (key, floor) = with_world(|world| {
            world.assert_not_forked();
            let floor = os::stack_floor(ASSUMED_STACK, world.config.caller_stack);
            (world.site(Place::new(0)).pool.admit(), floor)
        });
        // SAFETY: the pool gave the worker a turn, and `give_back` clears before it returns the key.
        unsafe { key.begin(floor) };
        Self {
            worker: NonNull::from(&*key),
            source: Source::Outside(key),
        }
    }

    /// Undoes `borrow`.
    #[cold]
    fn give_back(&mut self) {
        World::of(self.worker()).process.abort_if_forked();
        let Source::Outside(key) = mem::replace(&mut self.source, Source::Running) else {
            self.worker().block();
            return;
        };
        current::clear();
        let pool = NonNull::from(key.pool());
        // SAFETY: the runtime is the global one, or borrowed by a frame below this one.
        unsafe { pool.as_ref() }.dismiss(key);
    }
}

impl Drop for Turn {
    #[inline]
    fn drop(&mut self) {
        if !matches!(self.source, Source::Running) {
            self.give_back();
        }
    }
}

/// # Safety
///
/// As for `Worker::unblock`.
unsafe fn unblock(worker: &Worker, group: *const Group) {
    World::of(worker).process.abort_if_forked();
    // SAFETY: promised by the caller.
    unsafe { worker.unblock(group) };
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
            // SAFETY: `without_turn` has the group from `block`, and is only now returning.
            unsafe { unblock(self.0, self.1) };
        }
    }

    let Some(pointer) = current::get() else {
        return f();
    };
    // SAFETY: a frame below this one keeps the worker alive.
    let worker = unsafe { pointer.as_ref() };
    let group = worker.block();
    let _resume = Resume(worker, group);
    let _restore = Restore::set(Outside::Blocked(pointer, group));
    f()
}

/// Calls `f` at place 0 of `world`. A thread that is at another place leaves it meanwhile.
pub(crate) fn at_home<R>(world: &World, f: impl FnOnce() -> R) -> R {
    let home = &world.site(Place::new(0)).pool;
    if with_seated(|worker| worker.is_some_and(|worker| ptr::eq(worker.pool(), home))) {
        return f();
    }
    without_turn(|| {
        let _restore = Restore::set(Outside::Runtime(world.into()));
        f()
    })
}
