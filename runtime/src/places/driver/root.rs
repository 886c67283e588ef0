//! What the driver keeps with a root.

use std::sync::OnceLock;

use finish_protocols::{FinishId, Protocol, RecordId};

use crate::base::sync::AtomicBool;
use crate::scheduler::{Count, Group};

/// Attached to a root that has sent a task to another place, or lies above one that has.
pub(super) struct Remote {
    /// The root's record in its protocol. Set under the lock of its place's driver.
    pub(super) record: OnceLock<RecordId>,
    /// The finish that would adopt this root, if the driver has noted it. Set under the same lock.
    pub(super) adopter: OnceLock<Option<FinishId>>,
    /// What a root with a record waits for when its local tasks are done: one unit until the
    /// protocol releases it and, where places can die, a lease for each task that it sent.
    pub(super) holds: Count,
    /// Whether the protocol has released the root. Only assertions read it.
    pub(super) released: AtomicBool,
}

impl Default for Remote {
    fn default() -> Self {
        Self {
            record: OnceLock::new(),
            adopter: OnceLock::new(),
            holds: Count::new(1),
            released: AtomicBool::new(false),
        }
    }
}

impl Remote {
    #[inline]
    pub(super) fn of(root: &Group) -> &Self {
        root.attachment().unwrap_or_else(|| root.attach())
    }
}

/// The record of a root that has sent a task to another place.
#[inline]
pub(super) fn record(root: &Group) -> Option<RecordId> {
    root.attachment::<Remote>()?.record.get().copied()
}

/// Gives up `units` of a root's holds, and wakes its waiter if they were the last.
///
/// # Safety
///
/// The caller has that many. The root may be gone afterwards.
pub(super) unsafe fn let_go(root: *const Group, units: u64) {
    // SAFETY: the caller's units keep the root alive until they are given up.
    let holds = &raw const Remote::of(unsafe { &*root }).holds;
    // SAFETY: the units are the caller's.
    unsafe { Count::sub(holds, units) };
}

/// What a finish may ask for, by its group's tag. `None` is the runtime's protocol.
const BY_TAG: [Option<Protocol>; 5] = [
    None,
    Some(Protocol::Default),
    Some(Protocol::Spmd),
    Some(Protocol::Place0),
    Some(Protocol::Optimistic),
];

#[inline]
pub(crate) fn tag(asked: Option<Protocol>) -> u16 {
    let tag = BY_TAG.iter().position(|&protocol| protocol == asked);
    tag.expect("every protocol has a tag") as u16
}

#[inline]
pub(super) fn asked(group: &Group) -> Option<Protocol> {
    BY_TAG[usize::from(group.tag)]
}
