//! The tasks of a balanced job: its workers, and the messages between its places.

use std::panic::AssertUnwindSafe;
use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::Bag;
use super::depot::{Depot, Errands, Message};
use crate::api::{Scope, here};
use crate::base::sync::{self, UserMutex};
use crate::cluster::desk::{Key, Slot, Stored};
use crate::cluster::{Members, RemoteTask};
use crate::patterns::remote::owner;
use crate::places::World;
use finish_protocols::handover::{Letter, Ring};

/// How long a worker keeps a bag. A thief waits about that long at each hop, and the look around
/// between two slices takes about a hundredth of it.
const SLICE: Duration = Duration::from_micros(25);

impl<B: Bag> Stored for UserMutex<Depot<B>> {}

/// A job as one place sees it.
#[derive(Clone)]
pub(super) struct Station {
    key: Key,
    slot: Arc<Slot>,
}

pub(super) fn ring(world: &World, key: Key, members: &Members) -> Ring {
    Ring {
        size: members.count(),
        home: members.index_of(key.home).expect("the owner is a member"),
        is_resilient: world.is_resilient(),
    }
}

impl Station {
    pub(super) fn of(key: Key) -> Self {
        let slot = owner::slot(key);
        Self { key, slot }
    }

    pub(super) fn members(&self) -> &Members {
        &self.slot.members
    }

    pub(super) fn depot<B: Bag>(&self, world: &World) -> &UserMutex<Depot<B>> {
        owner::value(&self.slot, || {
            let (members, config) = (self.members(), &world.config);
            let member = members.index_of(here()).expect("only members have a slot");
            let (ring, deaths) = (
                ring(world, self.key, members),
                config.places - members.count(),
            );
            UserMutex::new(Depot::new(ring, member, config.workers, deaths))
        })
    }

    /// Changes the depot, and does what follows from that.
    pub(super) fn update<B: Bag>(&self, scope: &Scope<'_>, change: impl FnOnce(&mut Depot<B>)) {
        self.guard::<B>(scope, || {
            let mut depot = self.depot::<B>(scope.world()).lock();
            change(&mut depot);
            let errands = depot.take_errands();
            drop(depot);
            self.run_errands(scope, errands);
        });
    }

    /// Calls `f`, which runs the user's code. If that unwinds, the result is past saving.
    fn guard<B: Bag>(&self, scope: &Scope<'_>, f: impl FnOnce()) {
        if let Err(payload) = sync::catch_unwind(AssertUnwindSafe(f)) {
            self.depot::<B>(scope.world()).lock().is_spoiled = true;
            scope.cancel();
            sync::resume_unwind(payload);
        }
    }

    /// Returns whether a backup was among them.
    fn run_errands<B: Bag>(&self, scope: &Scope<'_>, errands: Errands<B>) -> bool {
        (0..errands.workers).for_each(|_| self.queue_worker::<B>(scope, 1));
        let mut has_backup = false;
        for (member, message) in errands.messages {
            has_backup |= matches!(message, Message::Letter(Letter::Backup { .. }));
            let place = self.members().place(member);
            if !scope.world().is_dead(place) {
                scope.send(
                    place,
                    Delivery {
                        key: self.key,
                        message,
                    },
                );
            }
        }
        has_backup
    }

    /// In order, so that the worker comes after the messages that are waiting.
    fn queue_worker<B: Bag>(&self, scope: &Scope<'_>, steps: u64) {
        let station = self.clone();
        scope.spawn_fifo(move |s| station.guard::<B>(s, || station.work::<B>(s, steps)));
    }

    /// Processes bags, `steps` at a time, until none is left or another task needs the thread.
    fn work<B: Bag>(&self, scope: &Scope<'_>, mut steps: u64) {
        let (world, pool) = (scope.world(), scope.frame().worker().pool());
        let is_dead = |member| world.is_dead(self.members().place(member));
        let (depot, mut held) = (self.depot::<B>(world), None);
        let mut start = sync::now();
        loop {
            let deaths = if world.is_resilient() {
                world.deaths.count()
            } else {
                0
            };
            let must_yield = held.is_some() && pool.has_shared_work();
            let mut locked = depot.lock();
            if let Some(held) = held {
                locked.put_back(held, (start, deaths), &is_dead);
            }
            let next = (!must_yield).then(|| locked.take_out(&is_dead));
            let errands = locked.take_errands();
            drop(locked);
            let is_quiet = errands.messages.is_empty() && errands.workers == 0;
            if self.run_errands(scope, errands) {
                depot.lock().schedule_backup(start);
            }
            let (mut bag, mut output) = match next {
                Some(Some(next)) => next,
                Some(None) => return,
                None => return self.queue_worker::<B>(scope, steps),
            };

            let begun = if is_quiet { start } else { sync::now() };
            let has_more = (0..steps).all(|_| bag.process(&mut output));
            start = sync::now();
            steps = next_steps(steps, start - begun, has_more);
            held = Some((has_more.then_some(bag), output));

            if scope.is_cancelled() || pool.is_dead() || world.is_dead(self.key.home) {
                return;
            }
            pool.host().poll();
            pool.host().read_mail(pool.place);
        }
    }
}

/// How many steps should fill a slice, given what the last took. It grows slowly, and shrinks at once.
fn next_steps(steps: u64, time: Duration, were_all_taken: bool) -> u64 {
    if time < SLICE / 2 {
        return if were_all_taken {
            steps.saturating_mul(2)
        } else {
            steps
        };
    }
    let fitting = u128::from(steps) * SLICE.as_nanos() / time.as_nanos();
    u64::try_from(fitting).unwrap_or(steps).max(1)
}

/// A message on its way.
#[derive(Serialize, Deserialize)]
#[serde(bound = "")]
pub(super) struct Delivery<B: Bag> {
    key: Key,
    message: Message<B>,
}

impl<B: Bag> RemoteTask for Delivery<B> {
    type Output = ();

    fn run(self, scope: &Scope<'_>) {
        let station = Station::of(self.key);
        let is_dead = |member| scope.world().is_dead(station.members().place(member));
        station.update(scope, |depot| depot.receive(self.message, &is_dead));
    }
}
