//! The form of a private task: a few words, laid end to end with its neighbours.
//!
//! ```text
//! [ group + length ] [ length, if it is long ] [ value ... ] [ vtable ]
//! ```
//!
//! The owner reads records from the end, where the vtable's code knows the length. Sharing reads
//! them from the start, where the low bits of the group's address give it.

use std::mem::MaybeUninit;
use std::{ptr, slice};

use crate::scheduler::task::{Arena, Group, Task};
use crate::scheduler::{Frame, Worker};

/// Holds any bytes, pointers included.
pub(super) type Word = MaybeUninit<*const ()>;

pub(super) const WORD: usize = size_of::<Word>();
/// The largest value that a record holds.
pub(crate) const MAX_VALUE: usize = 240;
pub(super) const MAX_RECORD: usize = MAX_VALUE + 3 * WORD;
/// In a group's address: the bits for the value's length in words. All set: the next word has it.
const LONG: usize = align_of::<Group>() - 1;

/// What a private task can be.
pub(crate) trait Value: Sized {
    /// What the owner calls if it finds such a record on top.
    const POP: Pop;

    /// Makes this a task that any thread can run. The caller then adds it to its group's count.
    ///
    /// # Safety
    ///
    /// `group` is the one that the value was made for.
    unsafe fn share(self, group: *const Group, arena: &Arena) -> Task;
}

/// Pops the record that ends at the given top, and runs it in a frame of its group. It may unwind.
pub(crate) type Pop = unsafe fn(&Frame, u64, &Worker);

#[repr(C)]
struct Vtable {
    pop: Pop,
    share: unsafe fn(*const Word, *const Group, &Arena) -> Task,
}

/// All of a record but its value.
#[derive(Clone, Copy)]
pub(super) struct Shape {
    /// The first word: the group's address, with the length in its low bits.
    first: *const Group,
    /// The length of the value.
    pub(super) words: usize,
    vtable: &'static Vtable,
}

/// The words before a value of this many words.
const fn lead(words: usize) -> usize {
    if words < LONG { 1 } else { 2 }
}

const fn words<T>() -> usize {
    size_of::<T>().div_ceil(WORD)
}

/// The length of a record in bytes.
const fn length(words: usize) -> usize {
    (lead(words) + words + 1) * WORD
}

pub(super) const fn length_of<T>() -> usize {
    length(words::<T>())
}

/// # Safety
///
/// There is room for `MAX_RECORD` bytes at `start`, and `T` has at most `MAX_VALUE`.
#[inline]
pub(super) unsafe fn write<T: Value>(start: *mut Word, group: *const Group, value: T) {
    /// # Safety
    ///
    /// `value` is that of a record with this `T`, which is not used again.
    unsafe fn share<T: Value>(value: *const Word, group: *const Group, arena: &Arena) -> Task {
        // SAFETY: promised by the caller.
        let value = unsafe { value.cast::<T>().read_unaligned() };
        // SAFETY: the group is the record's.
        unsafe { value.share(group, arena) }
    }

    let shape = Shape {
        first: group.wrapping_byte_add(words::<T>().min(LONG)),
        words: words::<T>(),
        vtable: &Vtable {
            pop: T::POP,
            share: share::<T>,
        },
    };
    // SAFETY: there is room.
    let slot = unsafe { shape.write_around(start) };
    // SAFETY: as above. A value is moved out before it is used, so it need not be aligned here.
    unsafe { slot.cast::<T>().write_unaligned(value) };
}

/// # Safety
///
/// `write` made a record with this `T` at `start`, and it is not used again.
#[inline]
pub(super) unsafe fn read<T>(start: *const Word) -> T {
    let value = start.wrapping_add(lead(words::<T>())).cast::<T>();
    // SAFETY: promised by the caller.
    unsafe { value.read_unaligned() }
}

impl Shape {
    /// # Safety
    ///
    /// There is a record at `start`.
    #[inline]
    pub(super) unsafe fn at(start: *const Word) -> Self {
        // SAFETY: a record starts with this.
        let first = unsafe { start.cast::<*const Group>().read() };
        let words = match first.addr() & LONG {
            // SAFETY: a long record has this word.
            LONG => unsafe { start.wrapping_add(1).cast::<usize>().read() },
            words => words,
        };
        let last = start.wrapping_add(lead(words) + words).cast::<&Vtable>();
        // SAFETY: the vtable follows the value.
        let vtable = unsafe { last.read() };
        Self {
            first,
            words,
            vtable,
        }
    }

    /// Whether the record at `start` has this shape.
    ///
    /// # Safety
    ///
    /// There is one.
    #[inline]
    pub(super) unsafe fn fits(self, start: *const Word) -> bool {
        // SAFETY: promised by the caller.
        let other = unsafe { Self::at(start) };
        (other.first, other.words) == (self.first, self.words) && ptr::eq(other.vtable, self.vtable)
    }

    /// The length of a record in bytes.
    #[inline]
    pub(super) fn length(self) -> usize {
        length(self.words)
    }

    /// # Safety
    ///
    /// A record of this shape stays at `start` for `'r`.
    #[inline]
    pub(super) unsafe fn value<'r>(self, start: *const Word) -> &'r [Word] {
        // SAFETY: promised by the caller.
        unsafe { slice::from_raw_parts(start.wrapping_add(lead(self.words)), self.words) }
    }

    /// Writes all of a record but its value, and returns where that goes.
    ///
    /// # Safety
    ///
    /// There is room for the record at `start`.
    #[inline]
    unsafe fn write_around(self, start: *mut Word) -> *mut Word {
        let value = start.wrapping_add(lead(self.words));
        // SAFETY: this and the writes below are within the record.
        unsafe { start.cast::<*const Group>().write(self.first) };
        if self.words >= LONG {
            // SAFETY: as above.
            unsafe { start.wrapping_add(1).cast::<usize>().write(self.words) };
        }
        let last = value.wrapping_add(self.words).cast::<&Vtable>();
        // SAFETY: as above.
        unsafe { last.write(self.vtable) };
        value
    }

    /// # Safety
    ///
    /// There is room for the record at `start`, and `value` came from one of this shape.
    #[inline]
    pub(super) unsafe fn write(self, start: *mut Word, value: &[Word]) {
        // SAFETY: promised by the caller.
        let slot = unsafe { self.write_around(start) };
        for (index, &word) in value.iter().enumerate() {
            // SAFETY: the value has its room.
            unsafe { slot.wrapping_add(index).write(word) };
        }
    }

    /// Turns a record into a task that its group has yet to count.
    ///
    /// # Safety
    ///
    /// `value` came from a record of this shape, and is not used again.
    #[inline]
    pub(super) unsafe fn share(self, value: &[Word], arena: &Arena) -> Task {
        let group = self.first.map_addr(|address| address & !LONG);
        // SAFETY: promised by the caller, and that is the record's group.
        unsafe { self.share_in(group, value, arena) }
    }

    /// # Safety
    ///
    /// As for `share`, and the value may be shared as a task of `group`.
    #[inline]
    pub(super) unsafe fn share_in(
        self,
        group: *const Group,
        value: &[Word],
        arena: &Arena,
    ) -> Task {
        // SAFETY: the vtable was made for this value, which the caller gives up.
        unsafe { (self.vtable.share)(value.as_ptr(), group, arena) }
    }
}
