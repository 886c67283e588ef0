//! The items of a vector, which pieces of a loop take by value.

use std::mem::{self, ManuallyDrop, MaybeUninit};
use std::ops::{Deref, DerefMut};
use std::ptr::{self, NonNull};
use std::sync::Arc;
use std::{fmt, slice};

use super::split::Split;
use crate::api::Guarded;

/// Some neighbouring items of a vector, whose memory is freed with the last such run.
pub struct Owned<T> {
    /// `length` items from here are this run's alone.
    next: *mut T,
    length: usize,
    buffer: Arc<Buffer<T>>,
}

/// A vector's memory, with none of its items.
struct Buffer<T> {
    start: NonNull<T>,
    capacity: usize,
}

// SAFETY: a run owns its items, and shares only the freeing of their memory.
unsafe impl<T: Send> Send for Owned<T> {}
// SAFETY: a shared run gives only shared items.
unsafe impl<T: Sync> Sync for Owned<T> {}

impl<T> Owned<T> {
    /// A vector keeps its memory.
    pub(super) fn list(items: impl IntoIterator<Item = T>) -> Self {
        let mut items = ManuallyDrop::new(Vec::from_iter(items));
        let (length, capacity, next) = (items.len(), items.capacity(), items.as_mut_ptr());
        let start = NonNull::new(next).expect("a vector's pointer is not null");
        let buffer = Arc::new(Buffer { start, capacity });
        Self {
            next,
            length,
            buffer,
        }
    }
}

impl<T: Send> Split for Owned<T> {
    fn length(&self) -> usize {
        self.length
    }

    fn split_at(mut self, index: usize) -> (Self, Self) {
        assert!(index <= self.length);
        let rest = Self {
            next: self.next.wrapping_add(index),
            length: mem::replace(&mut self.length, index) - index,
            buffer: Arc::clone(&self.buffer),
        };
        (self, rest)
    }
}

impl<T> Iterator for Owned<T> {
    type Item = T;

    #[inline]
    fn next(&mut self) -> Option<T> {
        self.length = self.length.checked_sub(1)?;
        let item = self.next;
        self.next = item.wrapping_add(1);
        // SAFETY: the item was this run's, which has just forgotten it.
        Some(unsafe { ptr::read(item) })
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        (self.length, Some(self.length))
    }
}

impl<T> Deref for Owned<T> {
    type Target = [T];

    fn deref(&self) -> &[T] {
        // SAFETY: see the field.
        unsafe { slice::from_raw_parts(self.next, self.length) }
    }
}

impl<T> DerefMut for Owned<T> {
    fn deref_mut(&mut self) -> &mut [T] {
        // SAFETY: see the field.
        unsafe { slice::from_raw_parts_mut(self.next, self.length) }
    }
}

impl<T: fmt::Debug> fmt::Debug for Owned<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self[..].fmt(f)
    }
}

impl<T> Drop for Owned<T> {
    fn drop(&mut self) {
        Guarded::drop_each(self);
    }
}

impl<T> Drop for Buffer<T> {
    fn drop(&mut self) {
        let start = self.start.as_ptr().cast::<MaybeUninit<T>>();
        // SAFETY: these are a vector's parts, and no run is left that points into it.
        drop(unsafe { Vec::from_raw_parts(start, 0, self.capacity) });
    }
}
