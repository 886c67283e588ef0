//! A remote task on its way to another process, and as a task there.

use std::ptr::{self, NonNull};

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::{Bytes, Encoded, RemoteTask};
use crate::driver;
use crate::error::FinishError;
use crate::finish::try_finish;
use crate::place::Place;
use crate::scope::Scope;
use crate::task::{Fate, Group, Header, Task};
use crate::transport::Cargo;
use crate::transport::mpi::{Cluster, Ticket};
use crate::worker::Share;

/// Sends a task to a place that `must_send_to` has approved.
#[inline]
pub(super) fn send<T: RemoteTask>(
    scope: &Scope<'_>,
    place: Place,
    task: T,
    ticket: Option<Ticket>,
) {
    let share = scope.share();
    let mut traveller = Traveller::blank(ticket);
    // The other rank could not tell that the task of a cancelled finish is to be dropped.
    let is_cancelled = share.worker().site().is_alert() && scope.is_cancelled();
    if traveller.encoded.fill(scope, task) && !is_cancelled {
        let cargo = Cargo::Traveller(traveller);
        // SAFETY: a scope is only lent to a running task or body, and the caller checked the rule.
        unsafe { driver::send(share.worker(), share.group_ptr(), place, cargo) }
    }
}

/// Runs a task at another rank under a finish of its own, and returns its value, still encoded.
pub(super) fn ask<T: RemoteTask>(
    cluster: &Cluster,
    place: Place,
    task: T,
) -> Result<Option<Bytes>, FinishError> {
    let ticket = cluster.ticket();
    let verdict = try_finish(|s| send(s, place, task, Some(ticket)));
    let answer = cluster.claim(ticket);
    verdict.map(|()| answer.map(|traveller| traveller.encoded.bytes))
}

/// An encoded task with room to be queued where it arrives. No worker is at hand there, so it is
/// boxed rather than in an arena, which also keeps the messages that carry it small.
#[repr(C)]
pub(crate) struct Traveller {
    header: Header,
    encoded: Encoded,
    /// The call that waits for the task's value, if one does.
    ticket: Option<Ticket>,
}

// SAFETY: the header's group is only read while the traveller is a task, and the rest is data.
unsafe impl Send for Traveller {}

impl Traveller {
    #[inline]
    fn blank(ticket: Option<Ticket>) -> Box<Self> {
        let group = ptr::null();
        Box::new(Self {
            header: Header { act, group },
            encoded: Encoded::blank(),
            ticket,
        })
    }

    /// The number of the task's type, the call that waits for it, and its bytes.
    #[inline]
    pub(crate) fn parts(&self) -> (usize, Option<Ticket>, &[u8]) {
        (self.encoded.kind, self.ticket, &self.encoded.bytes)
    }

    #[inline]
    pub(crate) fn from_parts(kind: usize, ticket: Option<Ticket>, bytes: &[u8]) -> Box<Self> {
        let mut traveller = Self::blank(ticket);
        traveller.encoded.kind = kind;
        traveller.encoded.bytes.extend_from_slice(bytes);
        traveller
    }

    /// # Safety
    ///
    /// `root` is null or outlives the task, which is moved to a visit before it is queued.
    pub(crate) unsafe fn into_task(mut self: Box<Self>, root: *const Group) -> Task {
        self.header.group = root;
        // SAFETY: only `act` frees the box, which borrows nothing and may change threads.
        unsafe { Task::from_header(NonNull::from(Box::leak(self)).cast()) }
    }
}

/// # Safety
///
/// `header` came from `into_task`, and is not used again.
unsafe fn act(header: NonNull<Header>, share: &Share, fate: Fate) {
    // SAFETY: the header is the first field of the traveller that `into_task` leaked.
    let mut traveller = unsafe { Box::from_raw(header.cast::<Traveller>().as_ptr()) };
    // SAFETY: `'static` outlives every finish.
    let scope = unsafe { Scope::<'static>::from_share(share) };
    let world = share.worker().world();
    if fate == Fate::Run
        && traveller.encoded.run(scope, traveller.ticket.is_some())
        && let Some(ticket) = traveller.ticket.take()
        && let Some(cluster) = &world.cluster
    {
        cluster.answer(world, ticket, traveller);
    }
}

/// Bytes that are copied as a block, where serde would take them one by one.
#[derive(Deserialize)]
struct Block<'a>(&'a [u8]);

impl Serialize for Block<'_> {
    #[inline]
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_bytes(self.0)
    }
}

impl Serialize for Traveller {
    #[inline]
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let (kind, ticket, bytes) = self.parts();
        (kind, ticket, Block(bytes)).serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Box<Traveller> {
    #[inline]
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let (kind, ticket, Block(bytes)) = Deserialize::deserialize(deserializer)?;
        Ok(Traveller::from_parts(kind, ticket, bytes))
    }
}
