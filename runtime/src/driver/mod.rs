//! Feeds each place's protocol state machines, and acts on what they say.
//!
//! A finish meets the driver at its first `async_at`. The machines see whole groups, never
//! local tasks: a root's body ends when all its local tasks have, and a visit likewise.
//!
//! # Leases
//!
//! Where places can die, the protocol's release is not enough to return on: a dead place's
//! threads go on, and a lost closure is yet to be dropped, and both may borrow from the root's
//! frame. So each task that is sent takes a lease on its root, and gives it back once it has
//! ended or been dropped. Leases guard memory only. They never stand in for a release.
//!
//! A task that goes to another process borrows nothing, and takes no lease.

mod step;
mod visit;

use std::collections::BTreeMap;
use std::mem;

use finish_protocols::{FinishId, Node, Protocol, RecordId};

pub(crate) use step::follow_up;
pub(crate) use visit::{end_visit, is_lost};

use crate::error::Failure;
use crate::place::Place;
use crate::sync::Mutex;
use crate::task::{Count, Group, Task};
use crate::transport::{Cargo, Followup, Letter, Parcel};
use crate::worker::Worker;
use crate::world::{Site, World};
use step::{Step, step};
use visit::Visit;

/// A place's protocol state. Letters are sent under its lock, so they leave in the order in
/// which the machines produced them.
pub(crate) struct Driver(Mutex<Ledger>);

struct Ledger {
    node: Node<Parcel, Failure>,
    books: Books,
}

/// What the driver keeps beside the machines.
#[derive(Default)]
struct Books {
    /// The roots that the protocol holds. That hold keeps each alive.
    roots: BTreeMap<FinishId, *const Group>,
    /// The visit that an arrival joins. A visit is removed before it is freed.
    visits: BTreeMap<RecordId, *const Visit>,
    /// Buffers, empty between steps.
    letters: Vec<Letter>,
    arrivals: Vec<Task>,
    messages: u64,
}

// SAFETY: groups are made to be shared, and the rest of a visit is only used under the lock
// that guards these books.
unsafe impl Send for Books {}

impl Driver {
    pub(crate) fn new(place: Place) -> Self {
        Self(Mutex::new(Ledger {
            node: Node::new(place.id()),
            books: Books::default(),
        }))
    }

    /// The messages that this place has sent, and the records that it holds.
    pub(crate) fn stats(&self) -> (u64, usize) {
        let ledger = self.0.lock();
        (ledger.books.messages, ledger.node.records())
    }
}

/// Sends a task from a task or body of `group` to `target`.
///
/// # Safety
///
/// The calling thread holds a unit of `group`, and SPMD's rule allows it to send.
pub(crate) unsafe fn send(worker: &Worker, group: *const Group, target: Place, cargo: Cargo) {
    let (world, site) = (worker.world(), worker.site());
    match &cargo {
        Cargo::Closure(task) if world.has_leases() => task.group().make_extra().holds.add(1),
        _ => {}
    }
    // SAFETY: the caller's unit keeps the group alive.
    let &Group {
        depth, protocol, ..
    } = unsafe { &*group };
    let parcel = Parcel {
        cargo,
        depth,
        protocol,
    };

    step(world, site, |node, step| {
        // SAFETY: the caller's unit keeps the group alive.
        let record = unsafe { record_of(group, node, step) };
        if node.spawn(record, target.id(), parcel, step).is_err() {
            unreachable!("the scope enforces SPMD's rule");
        }
    });
    worker.count_spawn();
}

/// The record that a group's tasks spawn under. A root gets its own on first use.
///
/// # Safety
///
/// `group` is alive, and has a running task or body.
unsafe fn record_of(
    group: *const Group,
    node: &mut Node<Parcel, Failure>,
    step: &mut Step<'_>,
) -> RecordId {
    let world = step.world;
    // SAFETY: promised by the caller.
    if let Some(visit) = unsafe { Visit::of(group) } {
        return visit.record.expect("a lost task doesn't run");
    }
    // SAFETY: promised by the caller.
    let root = unsafe { &*group };
    *root.make_extra().record.get_or_init(|| {
        let record = match root.protocol {
            _ if world.is_resilient() => node.open(world.config.protocol, visit::enclosing(root)),
            asked => node.open(asked.unwrap_or(world.config.protocol), None),
        };
        if step.site.is_dead() {
            // SAFETY: no release will come to take the protocol's hold, which is still here.
            unsafe { let_go(group, 1) };
        } else {
            step.books.roots.insert(record.finish(), group);
        }
        record
    })
}

/// Whether SPMD's rule forbids the tasks of `group` to spawn at another place.
pub(crate) fn is_confined(world: &World, group: &Group) -> bool {
    group.is_visit() && group.protocol.unwrap_or(world.config.protocol) == Protocol::Spmd
}

/// Ends the body of a root whose local tasks are done, and waits for its remote ones.
pub(crate) fn close(worker: &Worker, root: &Group) {
    let Some(extra) = root.extra() else { return };
    let Some(&record) = extra.record.get() else {
        return;
    };
    worker.arena.end_line();
    // The root's own failures stay with it.
    step(worker.world(), worker.site(), |node, step| {
        node.end(record, 1, Vec::new(), step)
    });
    worker.wait(root, &extra.holds);
}

/// Gives up `units` of a root's holds, and wakes its waiter if they were the last.
///
/// # Safety
///
/// The caller has that many. The root may be gone afterwards.
unsafe fn let_go(root: *const Group, units: u64) {
    // SAFETY: the caller's units keep the root alive until they are given up.
    let root = unsafe { &*root };
    let (waiter, holds) = (root.waiter(), &raw const root.make_extra().holds);
    // SAFETY: the units are the caller's.
    if unsafe { Count::sub(holds, units) } {
        // SAFETY: a seat lasts as long as its runtime.
        unsafe { &*waiter }.unparker.unpark();
    }
}

/// Feeds a place's letters, if it has any, to its machines.
#[inline]
pub(crate) fn read_mail(world: &World, site: &Site) {
    if !site.pool.mailbox.is_empty() {
        follow_up(world, site.pool.place, Followup::Read);
    }
}

/// Feeds letters that came from another process to the machines of this one's place.
#[cfg(feature = "mpi")]
pub(crate) fn receive(world: &World, site: &Site, letters: impl Iterator<Item = Letter>) {
    step(world, site, |node, step| {
        letters.for_each(|Letter { from, message }| node.receive(from.id(), message, step));
    });
}

/// A worker's promise to read its place's mail, which spares the senders that work.
pub(crate) struct Listener<'w>(&'w Worker);

impl<'w> Listener<'w> {
    /// Returns `None` if the runtime has one place, and so no mail.
    pub(crate) fn new(worker: &'w Worker) -> Option<Self> {
        (worker.world().config.places > 1).then(|| {
            worker.pool().mailbox.listen();
            Self(worker)
        })
    }
}

impl Drop for Listener<'_> {
    fn drop(&mut self) {
        self.0.pool().mailbox.stop_listening();
        read_mail(self.0.world(), self.0.site());
    }
}

/// Tells the store of a death, and fences the place off.
pub(crate) fn kill(world: &World, site: &Site) {
    world.alert();
    // The store hears first, or it could send an orphan's panic to a home that is dead. And it
    // hears with the flag, so it never believes the report of a task that the flag had dropped.
    let was_alive = step(world, world.site(Place::new(0)), |node, step| {
        let was_alive = site.mark_dead();
        node.place_died(site.pool.place.id(), step);
        was_alive
    });
    if !was_alive {
        return;
    }
    step(world, site, |node, step| {
        node.die(step);
        // No release will come. These roots now wait only for their leases.
        for root in mem::take(&mut step.books.roots).into_values() {
            // SAFETY: the books had the protocol's hold, and have just forgotten it.
            unsafe { let_go(root, 1) };
        }
    });
    site.pool.widen();
    world.deaths.announce();
}

/// Tells the store, which is in this process, of a death.
#[cfg(feature = "mpi")]
pub(crate) fn recover(world: &World, dead: Place) {
    step(world, world.site(Place::new(0)), |node, step| {
        node.place_died(dead.id(), step)
    });
}
