//! Tasks for a thread that has no arena, in which each would keep a whole chunk.

use std::ptr::NonNull;

use super::{Fate, Group, Header, Task};
use crate::scheduler::Frame;

#[repr(C)]
struct Boxed<F> {
    header: Header,
    closure: Option<F>,
}

impl Task {
    /// A named task in a box of its own.
    ///
    /// # Safety
    ///
    /// As for `new`.
    pub(crate) unsafe fn boxed<F: FnOnce(&Frame) + Send>(group: *const Group, closure: F) -> Self {
        let (act, closure) = (act::<F>, Some(closure));
        let header = Header { act, group };
        Self(NonNull::from(Box::leak(Box::new(Boxed { header, closure }))).cast())
    }
}

/// # Safety
///
/// `header` came from `Task::boxed` with this `F`, and is not used again.
unsafe fn act<F: FnOnce(&Frame)>(header: NonNull<Header>, frame: &Frame, fate: Fate) {
    // SAFETY: the header is the first field of the box that `boxed` leaked.
    let mut task = unsafe { Box::from_raw(header.cast::<Boxed<F>>().as_ptr()) };
    frame.catch(|| {
        if let (Some(closure), Fate::Run) = (task.closure.take(), fate) {
            closure(frame);
        }
    });
}
