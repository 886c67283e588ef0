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

mod abroad;
mod proxy;
mod root;
mod step;
mod visit;

use std::collections::BTreeMap;
use std::mem;

use finish_protocols::{FinishId, Node, Protocol, RecordId};

pub(crate) use abroad::{Notice, Terms, heed, write_off};
pub(super) use abroad::{spread_cancellation, trade};
pub(crate) use root::tag;
pub(super) use step::{follow_up, read_mail};
pub(super) use visit::{end_visit, lone_task};

use crate::base::error::Failures;
use crate::base::place::Place;
use crate::base::sync::Mutex;
use crate::places::transport::{Cargo, Label, Letter, Parcel, Pile};
use crate::places::{Site, World};
use crate::scheduler::{Frame, Group, Task, Worker};
use abroad::Stop;
use proxy::Proxy;
use root::{Remote, let_go};
use step::{Step, step};
use visit::{Run, Visit};

/// A place's protocol state. Letters are sent under its lock, so they leave in the order in
/// which the machines produced them.
pub(crate) struct Driver(Mutex<Ledger>);

struct Ledger {
    node: Node<Parcel, Failures>,
    books: Books,
}

/// What the driver keeps beside the machines.
#[derive(Default)]
struct Books {
    /// The roots that the protocol holds. That hold keeps each alive.
    roots: BTreeMap<FinishId, *const Group>,
    /// The one of those that sent a task last, with its record.
    last_sender: Option<(*const Group, RecordId)>,
    /// For each finish of another process that has visits here. Its last visit frees it.
    proxies: BTreeMap<FinishId, *const Proxy>,
    /// The finishes that other processes know to be stopped, until they are over.
    stopped: BTreeMap<FinishId, Stop>,
    /// Whether this step has added to those, or has told the store of a death.
    may_have_orphans_to_stop: bool,
    /// The visit that an arrival joins. A visit is removed before it is freed.
    visits: BTreeMap<RecordId, *const Visit>,
    /// Buffers, empty between steps.
    letters: Pile,
    arrivals: Vec<Task>,
    /// The visit of the last arrival in this step, with those that it has yet to count.
    run: Option<Run>,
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
    pub(crate) fn stats(&self, world: &World) -> (u64, usize) {
        let ledger = self.0.lock();
        let has_home = |finish: &&FinishId| !world.is_dead(Place::from_id(finish.home()));
        let stopped = ledger.books.stopped.keys().filter(has_home);
        (
            ledger.books.messages,
            ledger.node.records() + stopped.count(),
        )
    }
}

/// Sends a task to `target` from the task or body that has `frame`, which SPMD's rule must allow.
#[inline]
pub(crate) fn send(world: &World, frame: &Frame, target: Place, cargo: Cargo) {
    let (site, group) = (world.site(frame.worker().place()), frame.group_ptr());
    match &cargo {
        Cargo::Closure(task) if world.has_leases() => Remote::of(task.group()).holds.add(1),
        _ => {}
    }
    let (depth, protocol) = (frame.group().depth(), root::asked(frame.group()));

    step(world, site, |node, step| {
        let record = match step.books.last_sender {
            Some((root, record)) if root == group => record,
            // SAFETY: a frame's group is alive, and the caller is running in it.
            _ => unsafe { record_of(group, node, step) },
        };
        let terms = match &cargo {
            Cargo::Packed(packed) => step.terms_for(frame.group(), target, &**packed),
            Cargo::Closure(_) => Terms::default(),
        };
        let label = Label {
            depth,
            protocol,
            terms,
        };
        let parcel = Parcel { cargo, label };
        if node.spawn(record, target.id(), parcel, step).is_err() {
            unreachable!("the scope enforces SPMD's rule");
        }
    });
    frame.worker().answer_poke();
}

/// The record that a group's tasks spawn under. A root gets its own on first use.
///
/// # Safety
///
/// `group` is alive, and has a running task or body.
unsafe fn record_of(
    group: *const Group,
    node: &mut Node<Parcel, Failures>,
    step: &mut Step<'_>,
) -> RecordId {
    let world = step.world;
    // SAFETY: promised by the caller.
    if let Some(visit) = unsafe { Visit::of(group) } {
        return visit.record.expect("a lost task doesn't run");
    }
    // SAFETY: promised by the caller.
    let root = unsafe { &*group };
    let record = *Remote::of(root).record.get_or_init(|| {
        let record = match root::asked(root) {
            _ if world.is_resilient() => node.open(world.config.protocol, visit::enclosing(root)),
            asked => node.open(asked.unwrap_or(world.config.protocol), None),
        };
        if step.site.pool.is_dead() {
            // SAFETY: no release will come to take the protocol's hold, which is still here.
            unsafe { let_go(group, 1) };
        } else {
            step.books.roots.insert(record.finish(), group);
        }
        record
    });
    if !step.site.pool.is_dead() {
        step.books.last_sender = Some((group, record));
    }
    record
}

/// Whether SPMD's rule forbids the tasks of `group` to spawn at another place.
pub(crate) fn is_confined(world: &World, group: &Group) -> bool {
    group.is_visit() && root::asked(group).unwrap_or(world.config.protocol) == Protocol::Spmd
}

/// Ends the body of a root whose local tasks are done, and waits for its remote ones.
pub(crate) fn close(worker: &Worker, root: &Group) {
    let Some(record) = root::record(root) else {
        return;
    };
    let world = World::of(worker);
    worker.arena().end_line();
    // The root's own failures stay with it.
    step(world, world.site(worker.place()), |node, step| {
        node.end(record, 1, Vec::new(), step)
    });
    worker.wait(root, &Remote::of(root).holds);
}

/// Feeds letters that came from another process to the machines of this one's place.
pub(crate) fn receive(world: &World, site: &Site, letters: impl Iterator<Item = Letter>) {
    step(world, site, |node, step| {
        letters.for_each(|Letter { from, message }| node.receive(from.id(), message, step));
    });
}

/// Tells the store of a death, and fences the place off.
pub(super) fn kill(world: &World, site: &Site) {
    world.alert();
    // The store hears first, or it could send an orphan's panic to a home that is dead. And it
    // hears with the flag, so it never believes the report of a task that the flag had dropped.
    let was_alive = step(world, world.site(Place::new(0)), |node, step| {
        let was_alive = site.pool.mark_dead();
        node.place_died(site.pool.place.id(), step);
        was_alive
    });
    if !was_alive {
        return;
    }
    step(world, site, |node, step| {
        node.die(step);
        step.books.last_sender = None;
        // No release will come. These roots now wait only for their leases.
        for root in mem::take(&mut step.books.roots).into_values() {
            // SAFETY: the books had the protocol's hold, and have just forgotten it.
            unsafe { let_go(root, 1) };
        }
    });
    site.pool.clear_out();
    world.deaths.announce();
}

/// Tells the store, which is in this process, of a death.
pub(crate) fn recover(world: &World, dead: Place) {
    step(world, world.site(Place::new(0)), |node, step| {
        node.place_died(dead.id(), step);
        step.books.may_have_orphans_to_stop = true;
    });
}
