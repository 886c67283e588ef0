//! One place's share of all four protocols, and the routing of events to them.

use std::collections::BTreeSet;
use std::mem;

use crate::effects::{self, Effects};
use crate::message::{Kind, Request};
use crate::resilient::STORE;
use crate::{FinishId, Message, PlaceId, Protocol, RecordId};
use crate::{default, optimistic, place0, spmd};

/// The protocol state of one place, for tasks of type `T` and failures of type `E`.
///
/// The node of place 0 also holds the resilient protocols' store. The [crate's
/// documentation](crate) has an example, and says what a node expects of its runtime.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Node<T, E> {
    here: PlaceId,
    alive: bool,
    /// How many finishes have been opened here.
    opened: u64,
    default: default::Place<E>,
    spmd: spmd::Place<E>,
    place0: place0::Place<T, E>,
    optimistic: optimistic::Place<T, E>,
    /// This and the stores stay empty except at place 0.
    dead: BTreeSet<PlaceId>,
    place0_store: place0::Store<E>,
    optimistic_store: optimistic::Store<E>,
}

impl<T, E> Node<T, E> {
    /// Makes the node of place `here`.
    pub fn new(here: PlaceId) -> Self {
        Self {
            here,
            alive: true,
            opened: 0,
            default: default::Place::new(here),
            spmd: spmd::Place::new(here),
            place0: place0::Place::new(),
            optimistic: optimistic::Place::new(),
            dead: BTreeSet::new(),
            place0_store: place0::Store::new(),
            optimistic_store: optimistic::Store::new(),
        }
    }

    /// Opens a finish whose home is this place. Its body is one running task of the record returned.
    ///
    /// This sends nothing, and can wait until the finish first spawns at another place.
    ///
    /// `parent` adopts the finish's tasks if this place dies. It is the finish of the innermost
    /// enclosing task that came here by message: any finish in between would die with this one.
    /// `None` will do at the top level, and where no place can die.
    ///
    /// ```
    /// use finish_protocols::{Node, Protocol};
    ///
    /// let mut node = Node::<(), ()>::new(3);
    /// let finish = node.open(Protocol::Spmd, None).finish();
    /// assert_eq!((finish.home(), finish.protocol()), (3, Protocol::Spmd));
    /// assert_eq!(node.records(), 1);
    /// ```
    #[inline]
    pub fn open(&mut self, protocol: Protocol, parent: Option<FinishId>) -> RecordId {
        let finish = FinishId::new(self.opened, self.here, protocol);
        self.opened += 1;
        if self.alive {
            match protocol {
                Protocol::Default => self.default.open(finish),
                Protocol::Spmd => self.spmd.open(finish),
                Protocol::Place0 => self.place0.open(finish, parent),
                Protocol::Optimistic => self.optimistic.open(finish, parent),
            }
        }
        RecordId::of(finish)
    }

    /// Spawns `task` at `target`, on behalf of a running task of `record`.
    ///
    /// The spawner never has to wait: under a resilient protocol the node holds the task until the
    /// store has answered.
    ///
    /// # Errors
    ///
    /// Gives the task back if the finish uses [`Protocol::Spmd`] and this place is not its home.
    ///
    /// # Panics
    ///
    /// If `target` is this place, or `record` has no running task.
    #[inline]
    pub fn spawn(
        &mut self,
        record: RecordId,
        target: PlaceId,
        task: T,
        out: &mut impl Effects<T, E>,
    ) -> Result<(), T> {
        assert!(
            target != self.here,
            "place {target} spawned a local task through its node"
        );
        if !self.alive {
            out.discard(task);
            return Ok(());
        }
        match record.finish().protocol() {
            Protocol::Default => self.default.spawn(record, target, task, out),
            Protocol::Spmd => self.spmd.spawn(record, target, task, out)?,
            Protocol::Place0 => self.place0.spawn(record, target, task, out),
            Protocol::Optimistic => self.optimistic.spawn(record, target, task, out),
        }
        Ok(())
    }

    /// Accounts for `tasks` running tasks of `record` that have ended, with all their local
    /// descendants. `failures` are theirs and their descendants'.
    ///
    /// # Panics
    ///
    /// If `tasks` is zero, or more than `record` has running. (An SPMD task that is ended twice
    /// goes unnoticed while other SPMD tasks run here.)
    #[inline]
    pub fn end(
        &mut self,
        record: RecordId,
        tasks: u64,
        failures: Vec<E>,
        out: &mut impl Effects<T, E>,
    ) {
        assert!(
            tasks > 0,
            "an end on {record:?} must account for at least one task"
        );
        if !self.alive {
            return effects::void(failures, out);
        }
        match record.finish().protocol() {
            Protocol::Default => self.default.end(record, tasks, failures, out),
            Protocol::Spmd => self.spmd.end(record, tasks, failures, out),
            Protocol::Place0 => self.place0.end(record, tasks, failures, out),
            Protocol::Optimistic => self.optimistic.end(record, tasks, failures, out),
        }
    }

    /// Handles a message that the node of place `from` sent to this one.
    ///
    /// # Panics
    ///
    /// May panic if messages are repeated, misdirected, or out of order between two places.
    #[inline]
    pub fn receive(&mut self, from: PlaceId, message: Message<T, E>, out: &mut impl Effects<T, E>) {
        if !self.alive {
            return message.abandon(out);
        }
        let Message { finish, kind } = message;
        match kind {
            Kind::Task(task) => match finish.protocol() {
                Protocol::Default => self.default.arrive(finish, task, out),
                Protocol::Spmd => self.spmd.arrive(finish, task, out),
                Protocol::Place0 => self.place0.arrive(finish, from, task, out),
                Protocol::Optimistic => self.optimistic.arrive(finish, from, task, out),
            },
            Kind::Report { ended, tally } => self.default.report(finish, from, ended, tally, out),
            Kind::Done(failures) => self.spmd.done(finish, failures, out),
            Kind::Request(request) => self.serve(finish, from, request, out),
            Kind::Reply(reply) => match finish.protocol() {
                Protocol::Place0 => self.place0.reply(finish, reply, out),
                _ => self.optimistic.reply(finish, reply, out),
            },
        }
    }

    fn serve(
        &mut self,
        finish: FinishId,
        from: PlaceId,
        request: Request<E>,
        out: &mut impl Effects<T, E>,
    ) {
        if self.dead.contains(&from) {
            // Recovery has written off whatever this is about.
            return Message {
                finish,
                kind: Kind::Request(request),
            }
            .abandon(out);
        }
        match finish.protocol() {
            Protocol::Place0 => self
                .place0_store
                .request(finish, from, request, &self.dead, out),
            _ => self
                .optimistic_store
                .request(finish, from, request, &self.dead, out),
        }
    }

    /// Tells the node that `place` has died, so that the resilient finishes recover.
    ///
    /// Only place 0 acts on the news, and only the first time. It may hear before the place has
    /// really stopped, since the store ignores the place from now on. Hearing early has one
    /// advantage: a release sent to a home that is already dead takes its failures with it.
    ///
    /// # Panics
    ///
    /// If `place` is 0.
    pub fn place_died(&mut self, place: PlaceId, out: &mut impl Effects<T, E>) {
        assert!(place != STORE, "place 0 holds the store and cannot die");
        if self.here == STORE && self.dead.insert(place) {
            self.place0_store.recover(place, &self.dead, out);
            self.optimistic_store.recover(place, &self.dead, out);
        }
    }

    /// Makes this place dead: discards the tasks that it holds, voids its failures, and forgets its
    /// records without releasing any finish.
    ///
    /// From now on the node sends, runs and releases nothing. It discards every task and voids
    /// every failure that it is given, those inside messages too.
    ///
    /// No protocol survives the death of place 0, but it is a way to empty its node at shutdown.
    pub fn die(&mut self, out: &mut impl Effects<T, E>) {
        let dead = Self {
            alive: false,
            opened: self.opened,
            ..Self::new(self.here)
        };
        let was = mem::replace(self, dead);
        was.default.abandon(out);
        was.spmd.abandon(out);
        was.place0.abandon(out);
        was.optimistic.abandon(out);
        was.place0_store.abandon(out);
        was.optimistic_store.abandon(out);
    }

    /// At place 0: each unfinished finish whose home has died, with one around it that waits for its
    /// tasks. That one may be in the list itself.
    pub fn adoptions(&self) -> impl Iterator<Item = (FinishId, FinishId)> {
        (self.place0_store.adoptions()).chain(self.optimistic_store.adoptions(&self.dead))
    }

    /// How many protocol records this place has, the store's included.
    ///
    /// It is zero everywhere once all finishes are over and all messages have arrived.
    pub fn records(&self) -> usize {
        self.default.records()
            + self.spmd.records()
            + self.place0.records()
            + self.optimistic.records()
            + self.place0_store.records()
            + self.optimistic_store.records()
    }
}
