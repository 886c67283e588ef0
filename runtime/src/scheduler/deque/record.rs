//! The form of a private task: a few words, laid end to end with its neighbours.
//!
//! ```text
//! [ group + length ] [ length, if it is long ] [ value ... ] [ vtable ]
//! ```
//!
//! The owner reads records from the end, where the vtable's code knows the length. Sharing reads
//! them from the start, where the low bits of the group's address give it.

use std::mem::MaybeUninit;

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
    /// `group` is the one that the value was pushed with.
    unsafe fn share(self, group: *const Group, arena: &Arena) -> Task;
}

/// Pops the record that ends at the given top, and runs it in a frame of its group. It may unwind.
pub(crate) type Pop = unsafe fn(&Frame, u64, &Worker);

#[repr(C)]
struct Vtable {
    pop: Pop,
    share: unsafe fn(*const Word, *const Group, &Arena) -> Task,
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

    let vtable: &'static Vtable = &Vtable {
        pop: T::POP,
        share: share::<T>,
    };
    let (lead, words) = (lead(words::<T>()), words::<T>());
    let first = group.wrapping_byte_add(words.min(LONG));
    // SAFETY: this and the writes below are within the record, for which there is room.
    unsafe { start.cast::<*const Group>().write(first) };
    if lead == 2 {
        // SAFETY: as above.
        unsafe { start.wrapping_add(1).cast::<usize>().write(words) };
    }
    // SAFETY: as above. A value is moved out before it is used, so it need not be aligned here.
    unsafe { start.wrapping_add(lead).cast::<T>().write_unaligned(value) };
    // SAFETY: as above.
    unsafe {
        start
            .wrapping_add(lead + words)
            .cast::<&Vtable>()
            .write(vtable)
    };
}

/// # Safety
///
/// `write` made a record with this `T` at `start`, and it is not used again.
#[inline]
pub(super) unsafe fn read<T>(start: *const Word) -> T {
    // SAFETY: promised by the caller.
    unsafe {
        start
            .wrapping_add(lead(words::<T>()))
            .cast::<T>()
            .read_unaligned()
    }
}

/// The group of the record at `start`, and the words in its value.
///
/// # Safety
///
/// There is a record at `start`.
#[inline]
unsafe fn open(start: *const Word) -> (*const Group, usize) {
    // SAFETY: a record starts with this.
    let first = unsafe { start.cast::<*const Group>().read() };
    let words = match first.addr() & LONG {
        // SAFETY: a long record has this word.
        LONG => unsafe { start.wrapping_add(1).cast::<usize>().read() },
        words => words,
    };
    (first.map_addr(|address| address & !LONG), words)
}

/// The length in bytes of the record at `start`.
///
/// # Safety
///
/// There is a record at `start`.
#[inline]
pub(super) unsafe fn length_at(start: *const Word) -> usize {
    // SAFETY: promised by the caller.
    length(unsafe { open(start) }.1)
}

/// Turns the record at `start` into a task that its group has yet to count. Also returns its length.
///
/// # Safety
///
/// There is a record at `start`, and it is not used again.
#[inline]
pub(super) unsafe fn share(start: *const Word, arena: &Arena) -> (Task, usize) {
    // SAFETY: promised by the caller.
    let (group, words) = unsafe { open(start) };
    let value = start.wrapping_add(lead(words));
    // SAFETY: the vtable follows the value.
    let vtable = unsafe { value.wrapping_add(words).cast::<&Vtable>().read() };
    // SAFETY: the vtable was made for this value, which the caller gives up.
    (
        unsafe { (vtable.share)(value, group, arena) },
        length(words),
    )
}
