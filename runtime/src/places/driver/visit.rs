//! Visits: the groups of tasks that came to a place by message.

use std::cell::Cell;
use std::collections::btree_map::Entry;
use std::mem;
use std::ptr::{self, NonNull};
use std::sync::atomic::Ordering::Acquire;

use finish_protocols::{FinishId, Protocol, RecordId};

use super::step::{Step, step};
use super::{Books, Remote, Terms, let_go, root};
use crate::base::error::Failures;
use crate::base::place::Place;
use crate::base::unwind;
use crate::places::transport::{Cargo, Label, Parcel};
use crate::places::{Site, World};
use crate::scheduler::{Arena, Frame, Group, Kind, Task};

/// Tasks that arrived under one record, and their local descendants.
///
/// A visit never comes back from a count of zero; the next arrival starts another. So the thread
/// that takes the count to zero owns the visit.
#[repr(C)]
pub(super) struct Visit {
    /// First, so that a pointer to it is a pointer to the visit.
    group: Group,
    /// `None` for a task that the protocol has given up, which is here only to be dropped, and for a
    /// [`lone_task`].
    pub(super) record: Option<RecordId>,
    /// Used under the driver's lock, or by the owner after taking that.
    arrivals: Cell<u64>,
}

impl Visit {
    /// # Safety
    ///
    /// `group` stays alive for `'a`. It is a task's or a parent pointer, not one made from a
    /// reference, which would not cover the rest of the visit.
    pub(super) unsafe fn of<'a>(group: *const Group) -> Option<&'a Self> {
        // SAFETY: promised by the caller.
        let is_visit = unsafe { &*group }.is_visit();
        // SAFETY: visits are made only in this file, each as the first field of a `Visit`.
        is_visit.then(|| unsafe { &*group.cast() })
    }
}

/// Tasks that arrive one after another under one record. The first holds a unit of their visit,
/// and is not queued before the step ends, so the rest can be counted at once.
pub(super) struct Run {
    record: RecordId,
    visit: *const Visit,
    uncounted: u64,
}

/// Ends the run, before its tasks are queued.
pub(super) fn count_run(books: &mut Books) {
    if let Some(run) = books.run.take().filter(|run| run.uncounted > 0) {
        // SAFETY: the run's first task keeps the visit alive.
        let visit = unsafe { &*run.visit };
        visit.group.count.add(run.uncounted);
        visit.arrivals.set(visit.arrivals.get() + run.uncounted);
    }
}

/// Adds an arriving task to the visit of its record, and to the tasks to be queued.
#[inline]
pub(super) fn admit(step: &mut Step<'_>, record: Option<RecordId>, parcel: Parcel) {
    let Label {
        depth,
        protocol,
        terms,
    } = parcel.label;
    let task = match (parcel.cargo, record) {
        (Cargo::Closure(mut task), _) => {
            task.prefetch();
            let books = &mut *step.books;
            let visit = extend_run(books, record)
                .unwrap_or_else(|| start_run(books, record, task.group_ptr(), depth, protocol));
            // SAFETY: the visit counts this task before it is queued, and a record has one finish.
            unsafe { task.move_to(visit.cast()) };
            task
        }
        (Cargo::Packed(packed), Some(record)) => {
            let visit = extend_run(step.books, Some(record)).unwrap_or_else(|| {
                let root = step.hold_root(record.finish(), depth, terms);
                let visit = start_run(step.books, Some(record), root, depth, protocol);
                // SAFETY: the visit has a unit for this task.
                if unsafe { &*visit }.arrivals.get() > 1 {
                    // The visit is not new, so it holds its root already.
                    step.let_go_of_root(record.finish());
                }
                visit
            });
            let has_permit = terms.has_limit && packed.has_permit();
            // SAFETY: the visit counts this task before it is queued.
            let task = unsafe { packed.into_task(visit.cast()) };
            if terms == Terms::default() {
                task
            } else {
                step.stop_proxy(record.finish(), terms.stop);
                // SAFETY: the visit has a unit for this task.
                match unsafe { &*visit }.group.limit() {
                    Some(limit) => task.in_ticket(limit, has_permit),
                    None => task,
                }
            }
        }
        // Bytes have no destructor for a worker to run.
        (Cargo::Packed(_), None) => return,
    };
    step.books.arrivals.push(task);
}

/// The visit of the last arrival, if that was of `record`. It will count one more task.
#[inline]
fn extend_run(books: &mut Books, record: Option<RecordId>) -> Option<*const Visit> {
    let run = books
        .run
        .as_mut()
        .filter(|run| Some(run.record) == record)?;
    run.uncounted += 1;
    Some(run.visit)
}

/// Has a worker drop failures that no finish will report, as a lost task with no root.
pub(super) fn admit_void(books: &mut Books, failures: Failures) {
    struct Void(Failures);

    impl Drop for Void {
        fn drop(&mut self) {
            unwind::void(mem::take(&mut self.0));
        }
    }

    let (void, visit) = (Void(failures), start_run(books, None, ptr::null(), 1, None));
    // SAFETY: the visit counts the task, which borrows nothing.
    let task = unsafe { Task::new::<false, _>(&Arena::new(), visit.cast(), move |_| drop(void)) };
    books.arrivals.push(task);
}

/// A named task that no finish waits for, in a visit with no root. It spawns only under finishes
/// of its own.
pub(crate) fn lone_task(closure: impl FnOnce(&Frame) + Send + 'static) -> Task {
    let visit = Box::into_raw(Box::new(Visit {
        // SAFETY: there is no root.
        group: unsafe { Group::visit(Kind::Visit, ptr::null(), 1, root::tag(None)) },
        record: None,
        arrivals: Cell::new(1),
    }));
    // SAFETY: the visit counts the task, which borrows nothing.
    unsafe { Task::boxed(visit.cast(), closure) }
}

/// Returns a visit that has a unit for one more task of `record`, whose root is `root`.
fn start_run(
    books: &mut Books,
    record: Option<RecordId>,
    root: *const Group,
    depth: u32,
    protocol: Option<Protocol>,
) -> *const Visit {
    count_run(books);
    let start = || -> *const Visit {
        let kind = record.map_or(Kind::Lost, |_| Kind::Visit);
        Box::into_raw(Box::new(Visit {
            // SAFETY: any root waits for the visit's report or for its leases, and gave its depth.
            group: unsafe { Group::visit(kind, root, depth, root::tag(protocol)) },
            record,
            arrivals: Cell::new(1),
        }))
    };
    let visit = match record.map(|record| books.visits.entry(record)) {
        None => start(),
        Some(Entry::Vacant(entry)) => *entry.insert(start()),
        Some(Entry::Occupied(mut entry)) => {
            // SAFETY: a visit leaves the books before it is freed.
            let visit = unsafe { &**entry.get() };
            if visit.group.count.try_add() {
                visit.arrivals.set(visit.arrivals.get() + 1);
            } else {
                entry.insert(start());
            }
            *entry.get()
        }
    };
    books.run = record.map(|record| Run {
        record,
        visit,
        uncounted: 0,
    });
    visit
}

/// Reports a visit's end to the protocol, and frees it.
///
/// # Safety
///
/// `group` is a visit whose count the calling thread took to zero.
pub(crate) unsafe fn end_visit(world: &World, site: &Site, group: *const Group) {
    let pointer = group.cast::<Visit>();
    // SAFETY: the caller owns the visit.
    let visit = unsafe { &*pointer };
    let root = visit.group.finish();
    // SAFETY: the count was zero, so all the visit's tasks have ended.
    let failures = unsafe { visit.group.take_extra() };
    let failures = world.transport.export(failures);
    let has_leases = world.has_leases() && !root.is_null();

    if let Some(record) = visit.record {
        step(world, site, |node, step| {
            if let Entry::Occupied(entry) = step.books.visits.entry(record)
                && ptr::eq(*entry.get(), pointer)
            {
                entry.remove();
            }
            if cfg!(debug_assertions) && world.is_resilient() {
                assert_unreleased(world, site, &visit.group);
            }
            // As one item, which the protocol passes on without a look inside.
            let failures = Vec::from_iter((!failures.is_empty()).then_some(failures));
            node.end(record, visit.arrivals.get(), failures, step);
            if world.config.rank.is_some() {
                // Nothing looks at the visit's root after this.
                step.let_go_of_root(record.finish());
            }
        });
    } else if site.pool.is_dead() || root.is_null() {
        unwind::void(failures);
    } else if !failures.is_empty() {
        // SAFETY: only a death loses a task, so it has a lease, which keeps the root alive.
        unsafe { &*root }.record(failures);
    }

    // SAFETY: every visit is boxed, and this one is out of the books.
    let visit = unsafe { Box::from_raw(pointer.cast_mut()) };
    if has_leases {
        // SAFETY: each arrival came with a lease.
        unsafe { let_go(root, visit.arrivals.get()) };
    }
}

/// Leases would hide an early release from the caller, so debug builds look for one: neither
/// the finish of a task at a live place, nor the one that adopted it, may have been released.
fn assert_unreleased(world: &World, site: &Site, group: &Group) {
    for remote in group.chain().filter_map(Group::attachment::<Remote>) {
        let Some(finish) = remote.record.get().map(|record| record.finish()) else {
            continue;
        };
        // Ordering: pairs with `Step::release`.
        assert!(
            !remote.released.load(Acquire) || site.pool.is_dead(),
            "{finish:?} was released before its task ended"
        );
        if !world.is_dead(Place::from_id(finish.home())) {
            return;
        }
    }
}

/// The finish that adopts `root` if its place dies: that of the innermost task around it that
/// came by message. The roots in between would die with it.
pub(super) fn enclosing(root: &Group) -> Option<FinishId> {
    /// The answer is noted at every so many levels, so that a deep chain isn't walked for each.
    const STRIDE: u32 = 64;

    let noted = |group: &Group| group.attachment::<Remote>()?.adopter.get().copied();
    let (mut last, mut to_note) = (root, Vec::new());
    for group in root
        .chain()
        .take_while(|group| !group.is_visit() && group.depth() > 0)
    {
        last = group;
        if group.depth().is_multiple_of(STRIDE) {
            if noted(group).is_some() {
                break;
            }
            to_note.push(group);
        }
    }
    let adopter = noted(last).unwrap_or_else(|| finish_around(last));
    for group in to_note {
        Remote::of(group).adopter.get_or_init(|| adopter);
    }
    adopter
}

/// The finish of the visit that a root was opened in, if it was not opened on the ground.
fn finish_around(root: &Group) -> Option<FinishId> {
    let outer = NonNull::new(root.parent().cast_mut())?;
    // SAFETY: it is a parent pointer, and a group's parent outlives it.
    let visit = unsafe { Visit::of(outer.as_ptr()) }?;
    let record = visit.record.or_else(|| {
        // SAFETY: a visit's root, if it has one, outlives it.
        root::record(unsafe { visit.group.finish().as_ref() }?)
    });
    record.map(RecordId::finish)
}
