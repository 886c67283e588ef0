//! A remote task on its way to another process, and as a task there.

use std::any::Any;
use std::ptr::{self, NonNull};

use finish_protocols::Protocol;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::{Cluster, Ticket};
use crate::api::{Scope, try_finish};
use crate::base::error::FinishError;
use crate::base::place::Place;
use crate::cluster::{Body, Encoded, RemoteTask};
use crate::places::driver;
use crate::places::transport::{Cargo, Packed, Parcel};
use crate::scheduler::{Fate, Frame, Group, Header, Task};

/// Sends a task to a place that `must_send_to` has approved.
#[inline]
#[track_caller]
pub(in crate::cluster) fn send<T: RemoteTask>(
    scope: &Scope<'_>,
    place: Place,
    task: T,
    ticket: Option<Ticket>,
) {
    let frame = scope.frame();
    assert!(
        frame.limit().is_none() && !frame.group().fails_fast(),
        "cannot send a task to {place}, which is in another process, under a finish with `limit` or \
         `fail_fast`; spawn a task here that uses `call`"
    );
    let mut traveller = Traveller::blank(ticket);
    // The other rank could not tell that the task of a cancelled finish is to be dropped.
    let is_cancelled = frame.worker().pool().is_alert() && scope.is_cancelled();
    if traveller.encoded.fill(scope, task) && !is_cancelled {
        driver::send(scope.world(), frame, place, Cargo::Packed(traveller));
    }
}

/// Runs a task at another rank under a finish of its own, and returns its value, still encoded.
pub(in crate::cluster) fn ask<T: RemoteTask>(
    cluster: &Cluster,
    place: Place,
    task: T,
) -> Result<Option<Body>, FinishError> {
    let ticket = cluster.ticket();
    let verdict = try_finish(|s| send(s, place, task, Some(ticket)));
    let answer = cluster.claim(ticket);
    verdict.map(|()| answer.map(|traveller| traveller.encoded.body))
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

    /// The number of the task's type, the call that waits for it, and its body.
    #[inline]
    pub(crate) fn parts(&self) -> (usize, Option<Ticket>, &Body) {
        (self.encoded.kind, self.ticket, &self.encoded.body)
    }

    #[inline]
    pub(crate) fn from_parts(kind: usize, ticket: Option<Ticket>, body: Body) -> Box<Self> {
        let mut traveller = Self::blank(ticket);
        traveller.encoded.kind = kind;
        traveller.encoded.body = body;
        traveller
    }

    /// The task of a parcel that is on its way to another rank.
    #[inline]
    pub(crate) fn of(parcel: &Parcel) -> &Self {
        let Cargo::Packed(packed) = &parcel.cargo else {
            unreachable!("a scope sends no closure to another process");
        };
        let packed: &dyn Any = &**packed;
        packed.downcast_ref().expect("only travellers are packed")
    }
}

impl Packed for Traveller {
    unsafe fn into_task(mut self: Box<Self>, root: *const Group) -> Task {
        self.header.group = root;
        // SAFETY: only `act` frees the box, which borrows nothing and may change threads.
        unsafe { Task::from_header(NonNull::from(Box::leak(self)).cast()) }
    }
}

/// # Safety
///
/// `header` came from `into_task`, and is not used again.
unsafe fn act(header: NonNull<Header>, frame: &Frame, fate: Fate) {
    // SAFETY: the header is the first field of the traveller that `into_task` leaked.
    let mut traveller = unsafe { Box::from_raw(header.cast::<Traveller>().as_ptr()) };
    // SAFETY: `'static` outlives every finish.
    let scope = unsafe { Scope::<'static>::from_frame(frame) };
    let world = scope.world();
    if fate == Fate::Run
        && traveller.encoded.run(scope, traveller.ticket.is_some())
        && let Some(ticket) = traveller.ticket.take()
        && let Some(cluster) = Cluster::of(world)
    {
        cluster.answer(world, ticket, traveller);
    }
}

impl Serialize for Traveller {
    #[inline]
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.parts().serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Box<Traveller> {
    #[inline]
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let (kind, ticket, body) = Deserialize::deserialize(deserializer)?;
        Ok(Traveller::from_parts(kind, ticket, body))
    }
}

impl Serialize for Parcel {
    #[inline]
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        (Traveller::of(self), self.depth, self.protocol).serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Parcel {
    #[inline]
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let (traveller, depth, protocol): (Box<Traveller>, u32, Option<Protocol>) =
            Deserialize::deserialize(deserializer)?;
        Ok(Self {
            cargo: Cargo::Packed(traveller),
            depth,
            protocol,
        })
    }
}
