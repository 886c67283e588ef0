//! A remote task on its way to another process, and as a task there.

use std::any::Any;
use std::cell::RefCell;
use std::ptr::{self, NonNull};

use finish_protocols::Protocol;
use serde::de::Error;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

#[cfg(feature = "mpi")]
use super::mpi::abroad::run_for_answer;
use super::wire::Ticket;
use super::{Body, Encoded, Request};
use crate::api::Scope;
use crate::places::driver::{Notice, Terms};
use crate::places::transport::{Cargo, Label, Packed, Parcel};
use crate::scheduler::{Fate, Frame, Group, Header, Task};

/// An encoded task with room to be queued where it arrives. No worker is at hand there, so it is
/// boxed rather than in an arena, which also keeps the messages that carry it small.
#[repr(C)]
pub(crate) struct Traveller {
    header: Header,
    pub(super) encoded: Encoded,
    /// The call or future that waits for the task's value, if one does.
    ticket: Option<Ticket>,
}

// SAFETY: the header's group is only read while the traveller is a task, and the rest is data.
unsafe impl Send for Traveller {}

/// How many spent travellers a thread keeps: those of a frame or two. They arrive and end in batches,
/// which an allocator's own cache is too small for.
const KEPT: usize = 256;

thread_local! {
    #[expect(clippy::vec_box, reason = "the boxes are what is kept")]
    static SPENT: RefCell<Vec<Box<Traveller>>> = const { RefCell::new(Vec::new()) };
}

impl Traveller {
    #[inline]
    pub(super) fn blank(ticket: Option<Ticket>) -> Box<Self> {
        let spent = SPENT.try_with(|spent| spent.borrow_mut().pop());
        let mut traveller = spent.ok().flatten().unwrap_or_else(Self::allocate);
        traveller.ticket = ticket;
        traveller
    }

    #[cold]
    fn allocate() -> Box<Self> {
        let group = ptr::null();
        Box::new(Self {
            header: Header { act, group },
            encoded: Encoded::default(),
            ticket: None,
        })
    }

    #[inline]
    pub(super) fn from_parts(kind: usize, ticket: Option<Ticket>, body: Body) -> Box<Self> {
        let mut traveller = Self::blank(ticket);
        traveller.encoded = Encoded { kind, body };
        traveller
    }

    /// One that no call waits for, and that has only bytes.
    #[inline]
    pub(crate) fn from_bytes(kind: usize, bytes: &[u8]) -> Box<Self> {
        let mut traveller = Self::blank(None);
        traveller.encoded.kind = kind;
        traveller.encoded.body.bytes.extend_from_slice(bytes);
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

    #[inline]
    pub(crate) fn of_mut(parcel: &mut Parcel) -> &mut Self {
        let Cargo::Packed(packed) = &mut parcel.cargo else {
            unreachable!("a scope sends no closure to another process");
        };
        let packed: &mut dyn Any = &mut **packed;
        packed.downcast_mut().expect("only travellers are packed")
    }

    #[inline]
    pub(crate) fn body(&self) -> &Body {
        &self.encoded.body
    }

    #[inline]
    pub(crate) fn body_mut(&mut self) -> &mut Body {
        &mut self.encoded.body
    }
}

impl Packed for Traveller {
    unsafe fn into_task(mut self: Box<Self>, group: *const Group) -> Task {
        self.header.group = group;
        // SAFETY: only `act` frees the box, which borrows nothing and may change threads.
        unsafe { Task::from_header(NonNull::from(Box::leak(self)).cast()) }
    }

    fn has_permit(&self) -> bool {
        self.ticket.is_some()
    }

    #[inline]
    fn retire(mut self: Box<Self>) {
        let Body { bytes, blocks } = &mut self.encoded.body;
        if bytes.spilled() || blocks.capacity() > 0 {
            return;
        }
        bytes.clear();
        let _ = SPENT.try_with(|spent| {
            let mut spent = spent.borrow_mut();
            if spent.len() < KEPT {
                spent.push(self);
            }
        });
    }

    fn in_brief(&self) -> Option<(usize, &[u8])> {
        let Encoded { kind, body } = &self.encoded;
        (self.ticket.is_none() && body.blocks.is_empty()).then_some((*kind, &body.bytes))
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
    match traveller.ticket {
        #[cfg(feature = "mpi")]
        Some(ticket) => run_for_answer(scope, ticket, &mut traveller.encoded, fate),
        #[cfg(not(feature = "mpi"))]
        Some(_) => unreachable!("only MPI has places in other processes"),
        None if fate == Fate::Run => {
            scope.attempt(|| traveller.encoded.run(scope, Request::plain(false)));
        }
        None => {}
    }
    traveller.retire();
}

impl Serialize for Traveller {
    #[inline]
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        (self.encoded.kind, self.ticket, &self.encoded.body).serialize(serializer)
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
        let Label {
            depth,
            protocol,
            terms,
        } = self.label;
        (Traveller::of(self), depth, protocol, terms.to_byte()).serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Parcel {
    #[inline]
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let (traveller, depth, protocol, terms): (Box<Traveller>, u32, Option<Protocol>, u8) =
            Deserialize::deserialize(deserializer)?;
        let terms = Terms::from_byte(terms).ok_or_else(|| Error::custom("unknown terms"))?;
        Ok(Self {
            cargo: Cargo::Packed(traveller),
            label: Label {
                depth,
                protocol,
                terms,
            },
        })
    }
}

impl Serialize for Notice {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        (*self as u8).serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Notice {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let notice = Self::ALL.get(usize::from(u8::deserialize(deserializer)?));
        notice
            .copied()
            .ok_or_else(|| Error::custom("an unknown notice"))
    }
}
