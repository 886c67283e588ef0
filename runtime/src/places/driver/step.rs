//! One event at one place: what is done under the driver's lock, and what is left for after.

use std::mem;
use std::sync::atomic::Ordering::Release;

use finish_protocols::{Effects, FinishId, Message, Node, PlaceId, RecordId};
use smallvec::SmallVec;

use super::{Books, Ledger, Notice, Remote, let_go, visit};
use crate::base::error::{Failure, Failures};
use crate::base::place::Place;
use crate::base::unwind::AbortOnUnwind;
use crate::places::transport::{Followup, KEPT_ROOM, Letter, Parcel};
use crate::places::{Site, World};

/// Carries out what the machines of one place say.
pub(super) struct Step<'a> {
    pub(super) world: &'a World,
    pub(super) site: &'a Site,
    pub(super) books: &'a mut Books,
    chores: &'a mut Chores,
}

/// What must wait until no driver is locked: another place's driver, and waking threads.
#[derive(Default)]
struct Chores {
    followups: SmallVec<[(Place, Followup); 4]>,
    /// Finishes of this process that have lost a task.
    doomed: Vec<FinishId>,
}

/// Runs `event` on a place's machines, and then all that follows from it.
#[inline]
pub(super) fn step<R>(
    world: &World,
    site: &Site,
    event: impl FnOnce(&mut Node<Parcel, Failures>, &mut Step<'_>) -> R,
) -> R {
    let guard = AbortOnUnwind;
    let mut chores = Chores::default();
    let result = chores.locked(world, site, event);
    if !chores.followups.is_empty() || !chores.doomed.is_empty() {
        chores.finish(world);
    }
    guard.disarm();
    result
}

/// Does what the sender of a letter owes the place that it went to.
pub(crate) fn follow_up(world: &World, place: Place, followup: Followup) {
    let mut chores = Chores::default();
    chores.add(place, followup);
    chores.finish(world);
}

/// Feeds the letters in a place's mailbox to its machines, and returns their number.
pub(crate) fn read_mail(world: &World, site: &Site) -> usize {
    let mut chores = Chores::default();
    let letters = chores.read(world, site);
    chores.finish(world);
    letters
}

impl Chores {
    #[inline]
    fn add(&mut self, place: Place, followup: Followup) {
        if followup != Followup::Nothing && self.followups.last() != Some(&(place, followup)) {
            self.followups.push((place, followup));
        }
    }

    #[inline]
    fn locked<R>(
        &mut self,
        world: &World,
        site: &Site,
        event: impl FnOnce(&mut Node<Parcel, Failures>, &mut Step<'_>) -> R,
    ) -> R {
        let Ledger { node, books } = &mut *site.driver.0.lock();
        let mut step = Step {
            world,
            site,
            books,
            chores: self,
        };
        let result = event(node, &mut step);
        if step.books.may_have_orphans_to_stop {
            step.stop_orphans(node);
        }
        if !books.arrivals.is_empty() {
            visit::count_run(books);
            site.pool.queue(books.arrivals.drain(..));
            books.arrivals.shrink_to(KEPT_ROOM);
            self.add(site.pool.place, Followup::Notify);
        }
        result
    }

    /// A loop rather than recursion, as reading one place's mail can send more.
    fn finish(&mut self, world: &World) {
        while let Some((place, followup)) = self.followups.pop() {
            let site = world.site(place);
            match followup {
                Followup::Notify => site.pool.notify(),
                Followup::Read if !site.mailbox.is_empty() => _ = self.read(world, site),
                Followup::Read | Followup::Nothing => {}
            }
        }
        for finish in mem::take(&mut self.doomed) {
            let home = world.site(Place::from_id(finish.home()));
            step(world, home, |_, step| step.fail_early(finish));
        }
    }

    fn read(&mut self, world: &World, site: &Site) -> usize {
        self.locked(world, site, |node, step| {
            // Taken under the driver's lock, or two readers could swap two batches.
            let (mut rest, mut count) = (mem::take(&mut step.books.letters), 0);
            let first = site.mailbox.take(&mut rest);
            let mut read = |Letter { from, message }| {
                count += 1;
                node.receive(from.id(), message, step);
            };
            first.into_iter().for_each(&mut read);
            rest.drain(read);
            step.books.letters = rest;
            count
        })
    }
}

impl Effects<Parcel, Failures> for Step<'_> {
    #[inline]
    fn send(&mut self, to: PlaceId, message: Message<Parcel, Failures>) {
        let (from, to) = (self.site.pool.place, Place::from_id(to));
        self.books.messages += 1;
        let followup = self
            .world
            .transport
            .send(self.world, to, Letter { from, message });
        self.chores.add(to, followup);
    }

    fn run(&mut self, record: RecordId, parcel: Parcel) {
        visit::admit(self, Some(record), parcel);
    }

    /// A destructor is user code, so a worker drops the closure, as a task of its own.
    fn discard(&mut self, parcel: Parcel) {
        visit::admit(self, None, parcel);
    }

    /// So is a payload's, and this thread may be the one that carries the place's mail.
    fn void(&mut self, failures: Vec<Failures>) {
        let mut failures = Failures::from_iter(failures);
        if failures.has_foreign_payload() {
            visit::admit_void(self.books, failures);
        }
    }

    fn doomed(&mut self, finish: FinishId) {
        let home = Place::from_id(finish.home());
        match self.world.config.rank {
            Some(here) if here != home => self.world.transport.notify(home, finish, Notice::Doomed),
            _ => self.chores.doomed.push(finish),
        }
    }

    fn release(&mut self, finish: FinishId, failures: Vec<Failures>, dead: Vec<PlaceId>) {
        let root = self
            .books
            .roots
            .remove(&finish)
            .expect("a finish is released once");
        self.books.last_sender = None;
        self.announce_end(finish);
        // SAFETY: the protocol's hold keeps the root alive.
        let group = unsafe { &*root };
        let mut failures = Failures::from_iter(failures);
        for id in dead {
            failures.push(Failure::dead_place(Place::from_id(id)));
        }
        if !failures.is_empty() {
            group.record(failures);
        }
        if cfg!(debug_assertions) {
            // Ordering: pairs with `assert_unreleased`, which must see the deaths before this.
            Remote::of(group).released.store(true, Release);
        }
        // SAFETY: the books had the protocol's hold, and have just forgotten it.
        unsafe { let_go(root, 1) };
    }
}
