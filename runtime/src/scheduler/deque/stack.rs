//! The memory of a deque's private records.
//!
//! A record's *position* counts bytes from the deque's first, so it stays the same when the record
//! moves. The newest records are in a buffer of fixed size. When that fills, its older half is
//! *spilled* to the heap, so a thread that goes to and fro at any depth seldom crosses an edge.

use std::collections::VecDeque;
use std::mem;
use std::ptr::{self, NonNull};

use super::record::{MAX_RECORD, Pop, Shape, WORD, Word};
use super::spill::Spill;
use crate::scheduler::task::{Arena, Task};
use crate::scheduler::tuning::BUFFER;

/// A word that ends no record, and then the records.
type Buffer = [Word; 1 + BUFFER / WORD];

// A spill is at most half the buffer and a record. Once it is back, the top is below the limit.
const _: () = assert!(BUFFER > 4 * MAX_RECORD);

pub(super) struct Stack {
    /// The owner writes above its top without the lock, so this is no box.
    buffer: NonNull<Buffer>,
    /// The position of the buffer's first record.
    first: u64,
    /// The position of the oldest private record.
    head: u64,
    /// Older records than the buffer's, without a gap. Each of these has some from `head` on.
    spills: VecDeque<Spill>,
    /// The memory of those that came back, until none is left. Freed one by one, newest first,
    /// each would have the allocator give a page back to the system.
    spares: Vec<Vec<Word>>,
}

// SAFETY: the buffer is the stack's own, and the values in its records are `Send`.
unsafe impl Send for Stack {}

impl Stack {
    /// An owner that looks for a record's vtable at the start of the buffer finds `edge`.
    pub(super) fn new(edge: &'static Pop) -> Self {
        let buffer = NonNull::from(Box::leak(Box::<Buffer>::new_uninit())).cast::<Buffer>();
        // SAFETY: the buffer is new, and its first word has room for a reference.
        unsafe { buffer.cast::<&Pop>().write(edge) };
        Self {
            buffer,
            first: 0,
            head: 0,
            spills: VecDeque::new(),
            spares: Vec::new(),
        }
    }

    pub(super) fn head(&self) -> u64 {
        self.head
    }

    /// The position of the oldest private record in the buffer, or of the next to be pushed.
    pub(super) fn floor(&self) -> u64 {
        self.spills.back().map_or(self.head, |spill| spill.end)
    }

    /// A top below this leaves room for any record.
    pub(super) fn limit(&self) -> u64 {
        self.first + (BUFFER - MAX_RECORD) as u64
    }

    /// Where position zero would be, were it in the buffer.
    pub(super) fn origin(&self) -> *mut Word {
        self.start().wrapping_byte_sub(self.first as usize)
    }

    fn start(&self) -> *mut Word {
        self.buffer.as_ptr().cast::<Word>().wrapping_add(1)
    }

    fn in_buffer(&self, position: u64) -> *mut Word {
        self.origin().wrapping_byte_add(position as usize)
    }

    /// Makes a task of the oldest record.
    ///
    /// # Safety
    ///
    /// There is one, and the owner takes the lock before it pops that.
    #[inline]
    pub(super) unsafe fn share_oldest(&mut self, arena: &Arena) -> Task {
        let Some(spill) = self.spills.front_mut() else {
            let start = self.in_buffer(self.head);
            // SAFETY: the record is there.
            let shape = unsafe { Shape::at(start) };
            self.head += shape.length() as u64;
            // SAFETY: the owner leaves the record alone while the caller has the lock.
            let value = unsafe { shape.value(start) };
            // SAFETY: moving `head` past the record keeps it from being used again.
            return unsafe { shape.share(value, arena) };
        };
        let (task, length) = spill.share_oldest(arena);
        self.head += length as u64;
        if self.head == spill.end {
            self.spills.pop_front();
            self.shrink();
        }
        task
    }

    /// Moves the buffer's records to its start, and spills the oldest if they fill over half of it.
    ///
    /// # Safety
    ///
    /// The caller is the owner, and `top` is its top.
    pub(super) unsafe fn make_room(&mut self, top: u64) {
        let floor = self.floor();
        if let excess @ 1.. = ((top - floor) as usize).saturating_sub(BUFFER / 2) {
            let values = self.spares.pop().unwrap_or_default();
            // SAFETY: there are records from the floor to the top, and the floor now passes these.
            let spill = unsafe { Spill::pack(self.in_buffer(floor), floor, excess, values) };
            self.spills.push_back(spill);
        }
        let kept = self.floor();
        // SAFETY: both ranges are in the buffer, which others only read under the lock.
        unsafe {
            ptr::copy(
                self.in_buffer(kept),
                self.start(),
                (top - kept) as usize / WORD,
            )
        };
        self.first = kept;
    }

    /// Brings the newest spill back.
    ///
    /// # Safety
    ///
    /// The caller is the owner, and its top is at the floor.
    pub(super) unsafe fn refill(&mut self) {
        let Some(spill) = self.spills.pop_back() else {
            return;
        };
        // SAFETY: a spill came from the buffer, which has no private record now.
        self.first = spill.end - unsafe { spill.unpack(self.start()) } as u64;
        self.spares.push(spill.into_spare());
        self.shrink();
    }

    fn shrink(&mut self) {
        if self.spills.is_empty() {
            self.spills.shrink_to(4);
            mem::take(&mut self.spares).into_iter().rev().for_each(drop);
        }
    }
}

impl Drop for Stack {
    fn drop(&mut self) {
        // SAFETY: `new` leaked this box, and words need no initialisation.
        drop(unsafe { Box::from_raw(self.buffer.as_ptr()) });
    }
}
