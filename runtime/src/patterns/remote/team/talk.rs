//! How the members of a team talk.
//!
//! # No hang
//!
//! A member only ever waits for a note from one other. It says farewell to all that could wait for it
//! when its task ends, or a collective fails, and they pass that on as their own collectives fail.
//! Those are its partners in the [`butterfly`] and its two neighbours. An all-to-all waits for the rest
//! too, but only after a barrier, beyond which nothing but a death can keep a note back. Every member
//! hears of a death by itself.

use std::any::type_name;
use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::panic::AssertUnwindSafe;

use serde::Serialize;

use super::Team;
use super::butterfly::{self, Move, Side};
use crate::api::{context, here};
use crate::base::error::{Failure, FailureKind, FinishError, message_of};
use crate::base::place::Place;
use crate::base::sync;
use crate::cluster::desk::{self, Collective, Key, Note};
use crate::cluster::{Body, Fallible, codec};
use crate::patterns::remote::{owner, with_settings};

impl Team {
    /// Calls a member's task, and says farewell however that ends.
    pub(in crate::patterns::remote) fn take_part(
        key: Key,
        task: impl FnOnce(&mut Self) -> Fallible<()>,
    ) -> Fallible<()> {
        let slot = owner::slot(key);
        let index = slot
            .members
            .index_of(here())
            .expect("a round runs at its members");
        let mut team = Self {
            key,
            index,
            moves: butterfly::moves(index, slot.members.count()),
            slot,
            limit: with_settings(|settings| settings.max_size),
            current: Collective::default(),
            farewell: None,
        };
        let outcome = team.guard(task);
        team.say_farewell(breach(
            here(),
            "it returned without calling this collective".into(),
        ));
        outcome
    }

    /// Runs one collective on values of type `T`. All members must give the same `name` and `detail`.
    pub(super) fn collective<T, R>(
        &mut self,
        name: &str,
        detail: usize,
        run: impl FnOnce(&Self) -> Fallible<R>,
    ) -> Result<R, FinishError> {
        if let Some(farewell) = &self.farewell {
            return Err(FinishError::of(farewell.without_payload()));
        }
        let text = name.bytes().chain(type_name::<T>().bytes());
        // FNV-1a.
        let hash = |hash: u32, byte| (hash ^ u32::from(byte)).wrapping_mul(0x0100_0193);
        self.current = Collective {
            number: self.current.number + 1,
            signature: text
                .chain((detail as u64).to_le_bytes())
                .fold(0x811c_9dc5, hash),
        };
        self.guard(|team| run(team))
            .map_err(|failure| FinishError::of(*failure))
    }

    /// Calls `f`, and says farewell if that fails or unwinds.
    fn guard<R>(&mut self, f: impl FnOnce(&mut Self) -> Fallible<R>) -> Fallible<R> {
        let outcome = sync::catch_unwind(AssertUnwindSafe(|| f(self))).unwrap_or_else(|payload| {
            let reason = match (message_of(&*payload), payload.downcast_ref::<FinishError>()) {
                (Some(message), _) => format!("it panicked: {message}"),
                (None, Some(error)) => format!("it failed: {error}"),
                (None, None) => "it panicked".to_owned(),
            };
            self.say_farewell(breach(here(), reason));
            sync::resume_unwind(payload)
        });
        outcome.inspect_err(|failure| {
            self.say_farewell(match failure.kind() {
                FailureKind::DeadPlace | FailureKind::BrokenTeam => failure.without_payload(),
                _ => breach(here(), failure.message().unwrap_or_default().to_owned()),
            });
        })
    }

    fn say_farewell(&mut self, reason: Failure) {
        if self.farewell.is_some() {
            return;
        }
        let other = |&(Move::Give(other) | Move::Take(other, _)): &Move| other;
        let neighbours = self.neighbours().into_iter().flatten();
        for member in BTreeSet::from_iter(self.moves.iter().map(other).chain(neighbours)) {
            self.post(member, Note::Farewell(Box::new(reason.without_payload())));
        }
        self.farewell = Some(reason);
    }

    /// The members before and after this one.
    pub(super) fn neighbours(&self) -> [Option<usize>; 2] {
        let after = Some(self.index + 1).filter(|&after| after < self.size());
        [self.index.checked_sub(1), after]
    }

    /// Gives every member the values of all, merged. `take_in` adds another member's to this one's.
    pub(super) fn spread<V>(
        &self,
        mut value: V,
        encode: impl Fn(&V) -> Fallible<Body>,
        mut take_in: impl FnMut(V, Body, Side) -> Fallible<V>,
    ) -> Fallible<V> {
        for &next in &self.moves {
            match next {
                Move::Give(member) => self.send(member, encode(&value)?),
                Move::Take(member, side) => value = take_in(value, self.receive(member)?, side)?,
            }
        }
        Ok(value)
    }

    /// Gives every member the bodies of all, as one.
    pub(super) fn pool(&self, own: Body) -> Fallible<Body> {
        let take_in = |own, theirs, side: Side| Ok(side.merge(own, theirs, Body::chain));
        self.spread(own, |body| Ok(body.clone()), take_in)
    }

    pub(super) fn encode<T: Serialize + 'static>(&self, value: T) -> Fallible<Body> {
        codec::encode(value, self.limit)
    }

    pub(super) fn send(&self, member: usize, part: Body) {
        self.post(member, Note::Part(self.current, part));
    }

    fn post(&self, member: usize, note: Note) {
        let route = [self.index, member].map(|member| self.slot.members.place(member));
        context::with_world(|world| desk::post(world, self.key, route, note));
    }

    pub(super) fn receive(&self, member: usize) -> Fallible<Body> {
        let (members, from) = (&self.slot.members, self.slot.members.place(member));
        let mismatch = |place| {
            let reason = format!(
                "it called another collective than {} did, or on another type",
                here()
            );
            Box::new(breach(place, reason))
        };
        // Members in different collectives may each wait for one that has sent nothing to them.
        let is_astray = |note: &Note| matches!(*note, Note::Part(it, _) if it != self.current && it.number <= self.current.number);
        let give_up = |notes: &BTreeMap<Place, VecDeque<Note>>| {
            let dead = context::with_world(|world| members.casualty(world));
            let astray = || {
                notes
                    .iter()
                    .find(|(_, notes)| notes.front().is_some_and(is_astray))
            };
            let reason = dead.map(|dead| Box::new(Failure::dead_place(dead)));
            reason
                .or_else(|| Some(mismatch(*astray()?.0)))
                .map(Note::Farewell)
        };
        match (self.slot.notes)
            .wait_for_elsewhere(|notes| notes.get_mut(&from)?.pop_front(), give_up)
        {
            Note::Part(collective, part) if collective == self.current => Ok(part),
            Note::Part(..) => Err(mismatch(from)),
            Note::Farewell(reason) => Err(reason),
        }
    }
}

fn breach(place: Place, reason: String) -> Failure {
    Failure::new(FailureKind::BrokenTeam, place, Some(reason), None)
}
