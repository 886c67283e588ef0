//! Cancellation, `fail_fast` and limits, for a finish with tasks in several processes.
//!
//! The protocols know nothing of these. A task carries its finish's [`Terms`], and the processes
//! trade [`Notice`]s beside their letters. No finish waits for a notice.
//!
//! Nobody knows where all of a finish's tasks are, so its home tells every process when it is
//! stopped, and again when it is over. In between, each keeps that in its books. If the home dies,
//! whoever knows tells the rest, and the entry stays for good. The store tells of the orphans that a
//! stopped finish has adopted.

use std::{mem, ptr};

use finish_protocols::{FinishId, Node};

use super::proxy::limited_finish;
use super::step::{Step, step};
use crate::base::error::Failures;
use crate::base::place::Place;
use crate::places::World;
use crate::places::transport::{Packed, Parcel};
use crate::scheduler::{Group, Trade};

/// What a task's finish asks of the process that the task goes to.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Terms {
    pub(super) has_limit: bool,
    pub(super) fails_fast: bool,
    pub(super) stop: Stop,
}

/// How far a finish has been stopped. It only grows.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Stop {
    #[default]
    None,
    /// A finish around it has been cancelled. Its tasks run, and `is_cancelled` tells them.
    Enclosed,
    Cancelled,
}

/// What one process tells another of a finish.
#[derive(Clone, Copy)]
pub(crate) enum Notice {
    /// From the home, or to it.
    Cancelled,
    /// From the home: a finish around it has been cancelled.
    Enclosed,
    /// From the home of a finish that was stopped.
    Over,
    /// From the store to the home: it has lost a task.
    Doomed,
    AskPermit,
    GrantPermit,
    ReturnPermit,
}

impl Terms {
    pub(crate) fn to_byte(self) -> u8 {
        u8::from(self.has_limit) | u8::from(self.fails_fast) << 1 | (self.stop as u8) << 2
    }

    pub(crate) fn from_byte(byte: u8) -> Option<Self> {
        let stops = [Stop::None, Stop::Enclosed, Stop::Cancelled];
        Some(Self {
            has_limit: byte & 1 != 0,
            fails_fast: byte & 2 != 0,
            stop: *stops.get(usize::from(byte >> 2))?,
        })
    }
}

impl From<Stop> for Notice {
    /// For a finish that has been stopped.
    fn from(stop: Stop) -> Self {
        match stop {
            Stop::Cancelled => Self::Cancelled,
            Stop::Enclosed | Stop::None => Self::Enclosed,
        }
    }
}

impl Notice {
    /// Each at the index that it casts to.
    pub(crate) const ALL: [Self; 7] = [
        Self::Cancelled,
        Self::Enclosed,
        Self::Over,
        Self::Doomed,
        Self::AskPermit,
        Self::GrantPermit,
        Self::ReturnPermit,
    ];
}

/// Tells the other processes that `group`'s finish has been cancelled here.
pub(in crate::places) fn spread_cancellation(world: &World, group: &Group) {
    in_books(world, |step| {
        let root = group.root_group();
        let is_root = |&finish: &FinishId| {
            (step.proxy(finish)).is_some_and(|proxy| ptr::eq(&proxy.group, root))
        };
        if let Some(finish) = step.books.proxies.keys().copied().find(is_root) {
            step.remember(finish, Stop::Cancelled);
            match home_of(finish) {
                home if world.is_dead(home) => step.tell_all(finish, Notice::Cancelled),
                home => world.transport.notify(home, finish, Notice::Cancelled),
            }
        }
        step.announce_stops();
    });
}

/// Passes on what the limit of `group`'s finish says.
pub(in crate::places) fn trade(world: &World, group: &Group, trade: Trade) {
    let finish = limited_finish(group);
    let (to, notice) = match trade {
        Trade::Ask => (home_of(finish), Notice::AskPermit),
        Trade::Grant(place) => (place, Notice::GrantPermit),
        Trade::GiveBack => (home_of(finish), Notice::ReturnPermit),
    };
    world.transport.notify(to, finish, notice);
}

/// Acts on a notice from another process.
pub(crate) fn heed(world: &World, from: Place, finish: FinishId, notice: Notice) {
    in_books(world, |step| step.heed(from, finish, notice));
}

/// Follows the death of another process, which will neither return permits nor grant any.
pub(crate) fn write_off(world: &World, dead: Place) {
    in_books(world, |step| {
        let pool = &step.site.pool;
        // It may have died before it had told all, or had heard itself.
        for (&finish, &stop) in &step.books.stopped {
            if home_of(finish) == dead {
                step.tell_all(finish, stop.into());
            }
        }
        for root in step
            .books
            .roots
            .keys()
            .filter_map(|&finish| step.root(finish))
        {
            pool.write_off(root, dead);
        }
        let orphaned = (step.books.proxies.keys()).filter(|&&finish| home_of(finish) == dead);
        for proxy in orphaned.filter_map(|&finish| step.proxy(finish)) {
            pool.lift_limit(&proxy.group);
        }
    });
}

/// Does nothing if all the places are in this process.
fn in_books(world: &World, f: impl FnOnce(&mut Step<'_>)) {
    if let Some(here) = world.config.rank {
        step(world, world.site(here), |_, step| f(step));
    }
}

fn home_of(finish: FinishId) -> Place {
    Place::from_id(finish.home())
}

impl Step<'_> {
    /// The terms of a task of `group` that is leaving for `target`, which its limit then counts.
    ///
    /// The lock makes sure that a cancellation is either in these or announced after them, and that
    /// a death is either seen here or written off later.
    #[inline]
    pub(super) fn terms_for(&self, group: &Group, target: Place, task: &dyn Packed) -> Terms {
        let rules = group.rules();
        let limit = rules.and_then(|rules| rules.limit.as_ref());
        if let Some(limit) = limit.filter(|_| !task.has_permit() && !self.world.is_dead(target)) {
            limit.send_abroad(target);
        }
        Terms {
            has_limit: limit.is_some(),
            fails_fast: rules.is_some_and(|rules| rules.fails_fast),
            stop: self.stop_of(group),
        }
    }

    #[inline]
    fn stop_of(&self, group: &Group) -> Stop {
        if !self.site.pool.is_alert() || !group.is_under_cancelled() {
            return Stop::None;
        }
        match group.is_cancelled() {
            true => Stop::Cancelled,
            false => Stop::Enclosed,
        }
    }

    fn root(&self, finish: FinishId) -> Option<&Group> {
        // SAFETY: the protocol's hold keeps a root alive while it is in the books.
        (self.books.roots.get(&finish)).map(|&root| unsafe { &*root })
    }

    fn heed(&mut self, from: Place, finish: FinishId, notice: Notice) {
        let (pool, transport) = (&self.site.pool, &self.world.transport);
        let is_home = home_of(finish) == pool.place;
        let proxy = self.proxy(finish).map(|proxy| &proxy.group);
        match (notice, self.root(finish).or(proxy)) {
            (Notice::Cancelled, Some(root)) if is_home => {
                pool.cancel_here(root);
                self.announce_stops();
            }
            // The release has overtaken the notice.
            (Notice::Cancelled, None) if is_home => transport.notify(from, finish, Notice::Over),
            (Notice::Cancelled, _) => self.stop(finish, Stop::Cancelled),
            (Notice::Enclosed, _) => self.stop(finish, Stop::Enclosed),
            (Notice::Over, _) => _ = self.books.stopped.remove(&finish),
            (Notice::Doomed, _) => self.fail_early(finish),
            (Notice::AskPermit, Some(root)) => pool.trade(root, from, Trade::Ask),
            (Notice::ReturnPermit, Some(root)) => pool.trade(root, from, Trade::GiveBack),
            (Notice::GrantPermit, Some(proxy)) => pool.trade(proxy, from, Trade::Grant(pool.place)),
            // The task that asked for it has run on another's.
            (Notice::GrantPermit, None) => transport.notify(from, finish, Notice::ReturnPermit),
            (Notice::AskPermit | Notice::ReturnPermit, _) => {}
        }
    }

    /// Stops a finish of another process.
    fn stop(&mut self, finish: FinishId, stop: Stop) {
        self.remember(finish, stop);
        self.stop_proxy(finish, stop);
        self.announce_stops();
    }

    /// Keeps a stop for the tasks that are still to come.
    fn remember(&mut self, finish: FinishId, stop: Stop) {
        let known = self.books.stopped.entry(finish).or_default();
        *known = stop.max(*known);
        self.books.may_have_orphans_to_stop = true;
    }

    /// Tells the other processes of each root here that is more stopped than they know.
    fn announce_stops(&mut self) {
        for finish in Vec::from_iter(self.books.roots.keys().copied()) {
            let stop = self
                .root(finish)
                .map_or(Stop::None, |root| self.stop_of(root));
            if stop > self.books.stopped.get(&finish).copied().unwrap_or_default() {
                self.remember(finish, stop);
                self.tell_all(finish, stop.into());
            }
        }
    }

    /// Stops the orphans of stopped finishes, which only the store can name.
    #[cold]
    pub(super) fn stop_orphans(&mut self, node: &Node<Parcel, Failures>) {
        while mem::take(&mut self.books.may_have_orphans_to_stop) {
            for (orphan, heir) in node.adoptions() {
                if self.books.stopped.contains_key(&heir)
                    && !self.books.stopped.contains_key(&orphan)
                {
                    self.stop(orphan, Stop::Enclosed);
                    self.tell_all(orphan, Notice::Enclosed);
                }
            }
        }
    }

    /// Comes with the release of a root here.
    #[inline]
    pub(super) fn announce_end(&mut self, finish: FinishId) {
        if !self.books.stopped.is_empty() && self.books.stopped.remove(&finish).is_some() {
            self.tell_all(finish, Notice::Over);
        }
    }

    /// At the home of a finish that has lost a task, in this process or another.
    pub(super) fn fail_early(&mut self, finish: FinishId) {
        let Some(root) = self.root(finish).filter(|root| root.fails_fast()) else {
            return;
        };
        if self.site.pool.cancel_here(root) && self.world.config.rank.is_some() {
            self.announce_stops();
        }
    }

    fn tell_all(&self, finish: FinishId, notice: Notice) {
        let places = (0..self.world.config.places).map(Place::new);
        for place in places.filter(|&place| place != self.site.pool.place) {
            self.world.transport.notify(place, finish, notice);
        }
    }
}
