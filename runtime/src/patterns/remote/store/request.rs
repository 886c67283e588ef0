//! What the places of a store ask of each other.

use std::collections::HashMap;

use serde::{Deserialize, Serialize};

use super::shard::{Found, Item, Shard};
use crate::api::{Scope, context, here};
use crate::base::error::FinishError;
use crate::base::place::Place;
use crate::base::sync::UserMutex;
use crate::cluster::desk::{Key, Slot, Stored};
use crate::cluster::{self, ASYNC_FINISH_TASKS, Body, Encoded, Entry, Fallible, Members, codec};
use crate::patterns::remote::{fail, owner, with_settings};

/// How many values a repair sends at a time. It shares a round trip, and bounds the memory.
const BATCH: usize = 16;

#[derive(Serialize, Deserialize)]
pub(super) struct Request {
    pub(super) store: Key,
    pub(super) shard: usize,
    pub(super) operation: Operation,
}

/// The first three go to a shard's primary, which sends the others to its backup.
#[derive(Clone, Serialize, Deserialize)]
pub(super) enum Operation {
    Get(u64),
    Write(Vec<Item>),
    Repair,
    Mirror(Vec<Item>),
    Fill(Vec<Item>),
    Seal,
}

/// Only a `Get` has one.
pub(super) type Answer = Option<Found<Body>>;

/// The shards that a place has heard of.
#[derive(Default)]
struct Shards(UserMutex<HashMap<usize, Shard>>);

impl Stored for Shards {}

#[linkme::distributed_slice(ASYNC_FINISH_TASKS)]
static TASKS: &[Entry] = &[Entry::new::<Request>(
    || "a store's request".into(),
    0,
    serve,
)];

fn serve(body: &mut Body, _: &Scope<'_>, _: cluster::Request<'_>) -> Fallible<()> {
    let request: Request = codec::decode(std::mem::take(body))?;
    let answer = request.run().unwrap_or_else(|error| fail(error));
    *body = codec::encode(answer, usize::MAX)?;
    Ok(())
}

/// The live members in ring order from the one at `start`. The caller is one.
pub(super) fn ring(members: &Members, start: usize) -> impl Iterator<Item = Place> {
    let (count, here) = (members.count(), here());
    let all = (start..start + count).map(move |index| members.place(index % count));
    all.filter(move |&place| place == here || !place.is_dead())
}

impl Request {
    /// Runs the request at `place`. Its values have met the size limit, which is not applied again.
    pub(super) fn ask(self, place: Place) -> Result<Answer, FinishError> {
        if place == here() {
            return self.run();
        }
        let task = with_settings(|settings| settings.registry.number::<Self>()).and_then(|kind| {
            let body = codec::encode(self, usize::MAX)?;
            Ok(Encoded { kind, body })
        });
        let task = cluster::given(task.expect("a request is registered, and is plain data"));
        let answer = context::with_world(|world| cluster::ask(world, place, task))?;
        codec::decode(answer).map_err(|failure| FinishError::of(*failure))
    }

    fn run(self) -> Result<Answer, FinishError> {
        let holder = Holder {
            slot: &owner::slot(self.store),
            store: self.store,
            shard: self.shard,
        };
        match self.operation {
            Operation::Get(key) => return Ok(Some(holder.with(|shard| shard.get(key)))),
            Operation::Write(items) => holder.write(items)?,
            Operation::Repair => holder.repair()?,
            Operation::Mirror(items) => holder.with(|shard| shard.write(items)),
            Operation::Fill(items) => holder.with(|shard| shard.fill(items)),
            Operation::Seal => holder.with(Shard::seal),
        }
        Ok(None)
    }
}

/// This place, as a holder of one shard.
struct Holder<'s> {
    slot: &'s Slot,
    store: Key,
    shard: usize,
}

impl Holder<'_> {
    fn member(&self) -> usize {
        let member = self.slot.members.index_of(here());
        member.expect("only members have a slot")
    }

    fn with<R>(&self, f: impl FnOnce(&mut Shard) -> R) -> R {
        let next = (self.shard + 1) % self.slot.members.count();
        let new = || match [self.shard, next].contains(&self.member()) {
            true => Shard::whole(),
            false => Shard::default(),
        };
        let mut shards = owner::value(self.slot, Shards::default).0.lock();
        f(shards.entry(self.shard).or_insert_with(new))
    }

    fn backup(&self) -> Option<Place> {
        let is_resilient = context::with_world(|world| world.is_resilient());
        is_resilient.then(|| ring(&self.slot.members, self.member()).nth(1))?
    }

    fn tell(&self, backup: Place, operation: Operation) -> Result<(), FinishError> {
        let request = Request {
            store: self.store,
            shard: self.shard,
            operation,
        };
        request.ask(backup).map(drop)
    }

    /// It picks the backup after it has written, and a repair does so before it reads. So a repair
    /// that misses these items has a backup that gets them from here, or is dead.
    fn write(&self, items: Vec<Item>) -> Result<(), FinishError> {
        let copies = self.backup().map(|_| items.clone());
        self.with(|shard| shard.write(items));
        match self.backup().zip(copies) {
            Some((backup, copies)) => self.tell(backup, Operation::Mirror(copies)),
            None => Ok(()),
        }
    }

    fn repair(&self) -> Result<(), FinishError> {
        let is_new = |&backup: &Place| self.with(|shard| shard.backed_up_at != Some(backup));
        let Some(backup) = self.backup().filter(is_new) else {
            return Ok(());
        };
        let (keys, is_whole) = self.with(|shard| (shard.keys(), shard.is_whole()));
        for keys in keys.chunks(BATCH) {
            self.tell(backup, Operation::Fill(self.with(|it| it.items(keys))))?;
        }
        if is_whole {
            self.tell(backup, Operation::Seal)?;
            self.with(|shard| shard.backed_up_at = Some(backup));
        }
        Ok(())
    }
}
