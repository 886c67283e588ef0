//! What stands in this process for the root of a finish whose home is in another.
//!
//! It is the parent of the finish's visits, so the scheduler finds the finish's rules and its
//! cancellation where it would if the root were here.

use std::cell::Cell;
use std::collections::btree_map::Entry;
use std::sync::OnceLock;

use finish_protocols::{FinishId, RecordId};

use super::abroad::{Stop, Terms};
use super::root;
use super::step::Step;
use crate::base::place::Place;
use crate::scheduler::{Group, Limit, Rules};

pub(super) struct Proxy {
    pub(super) group: Group,
    /// This and the next are used under the driver's lock.
    visits: Cell<usize>,
    /// Whether a finish around it has been cancelled, which keeps the pool on alert.
    is_enclosed: Cell<bool>,
}

/// Attached to a proxy with rules, which has to name its finish with no look at the books.
#[derive(Default)]
struct Name(OnceLock<FinishId>);

/// The finish of a group whose limit trades with another process.
pub(super) fn limited_finish(group: &Group) -> FinishId {
    let root = group.root_group();
    let name = root.attachment::<Name>().and_then(|name| name.0.get());
    let finish = name
        .copied()
        .or_else(|| root::record(root).map(RecordId::finish));
    finish.expect("a finish that is in two processes has a name")
}

impl Step<'_> {
    /// The root of `finish` or its proxy, for a visit that will call `let_go_of_root`.
    pub(super) fn hold_root(&mut self, finish: FinishId, depth: u32, terms: Terms) -> *const Group {
        let home = Place::from_id(finish.home());
        if home == self.site.pool.place {
            // The protocol holds a root until the tasks that it lets run have ended.
            return self.books.roots[&finish];
        }
        let pointer = *self.books.proxies.entry(finish).or_insert_with(|| {
            let group = Group::proxy(depth);
            if terms.has_limit || terms.fails_fast {
                // No permit will come from a dead home.
                let has_limit = terms.has_limit && !self.world.is_dead(home);
                group.set_rules(Rules {
                    limit: has_limit.then(Limit::borrower),
                    fails_fast: terms.fails_fast,
                    ..Rules::default()
                });
                group.attach::<Name>().0.get_or_init(|| finish);
            }
            Box::into_raw(Box::new(Proxy {
                group,
                visits: Cell::new(0),
                is_enclosed: Cell::new(false),
            }))
        });
        // SAFETY: a proxy leaves the books before it is freed.
        let Proxy { group, visits, .. } = unsafe { &*pointer };
        visits.set(visits.get() + 1);
        if let Some(&stop) = self.books.stopped.get(&finish) {
            self.stop_proxy(finish, stop);
        }
        group
    }

    /// Undoes `hold_root`, and frees a proxy that has no visit left.
    pub(super) fn let_go_of_root(&mut self, finish: FinishId) {
        let Entry::Occupied(entry) = self.books.proxies.entry(finish) else {
            return;
        };
        // SAFETY: a proxy leaves the books before it is freed.
        let visits = &unsafe { &**entry.get() }.visits;
        if visits.replace(visits.get() - 1) > 1 {
            return;
        }
        // SAFETY: `hold_root` boxed it, and neither the books nor any task has it now.
        let proxy = unsafe { Box::from_raw(entry.remove().cast_mut()) };
        for is_alert in [proxy.group.is_cancelled(), proxy.is_enclosed.get()] {
            if is_alert {
                self.site.pool.end_cancellation();
            }
        }
        // SAFETY: the finish has no task here. Their failures went to their visits.
        drop(unsafe { proxy.group.take_extra() });
    }

    pub(super) fn proxy(&self, finish: FinishId) -> Option<&Proxy> {
        // SAFETY: a proxy leaves the books before it is freed, which takes `&mut self`.
        (self.books.proxies.get(&finish)).map(|&proxy| unsafe { &*proxy })
    }

    /// Has the tasks of `finish` that are here see `stop`, if its home is elsewhere.
    pub(super) fn stop_proxy(&self, finish: FinishId, stop: Stop) {
        let (Some(proxy), pool) = (self.proxy(finish), &self.site.pool) else {
            return;
        };
        match stop {
            Stop::Cancelled => _ = pool.cancel_here(&proxy.group),
            Stop::Enclosed if !proxy.is_enclosed.replace(true) => {
                pool.alert();
                proxy.group.cancel_around();
            }
            Stop::Enclosed | Stop::None => {}
        }
    }
}
