//! The sinks that keep every element, in order.

use std::marker::PhantomData;
use std::mem::{self, MaybeUninit};
use std::ops::Range;
use std::slice;

use super::flow::Sink;
use crate::api::Guarded;

/// The bytes of a piece's first bag, and the most of any: below what allocators ask the system for.
const BAG_SIZES: (usize, usize) = (1 << 10, 32 << 10);

/// A vector that may be dropped by an unwinding.
pub(super) struct Bag<T>(pub(super) Vec<T>);

impl<T> Bag<T> {
    /// Adds elements while there is room, and returns whether they have run out.
    #[inline]
    fn fill(&mut self, elements: &mut impl Iterator<Item = T>) -> bool {
        while self.0.len() < self.0.capacity() {
            let Some(element) = elements.next() else {
                return true;
            };
            self.0.push(element);
        }
        false
    }
}

impl<T> Drop for Bag<T> {
    fn drop(&mut self) {
        Guarded::drop_each(self.0.drain(..));
    }
}

/// For a loop whose length is not known. A piece fills one bag after another, so nothing moves twice.
pub(super) struct Gather;

impl<T: Send> Sink<T> for Gather {
    type Part = Vec<Bag<T>>;
    type Local = ();

    #[inline]
    fn feed(
        &self,
        (): &mut (),
        part: &mut Self::Part,
        _: Range<usize>,
        mut elements: impl Iterator<Item = T>,
    ) {
        while let Some(first) = elements.next() {
            let has_room = |bag: &mut Bag<T>| bag.0.len() < bag.0.capacity();
            let mut bag = part.pop_if(has_room).unwrap_or_else(|| {
                let bytes = (BAG_SIZES.0 << part.len().min(8)).min(BAG_SIZES.1);
                Bag(Vec::with_capacity(bytes.div_ceil(size_of::<T>().max(1))))
            });
            bag.0.push(first);
            let has_ended = bag.fill(&mut elements);
            part.push(bag);
            if has_ended {
                return;
            }
        }
    }

    fn merge(&self, mut left: Self::Part, right: Self::Part) -> Self::Part {
        left.extend(right);
        left
    }
}

/// For a loop with an element for each item: each goes straight to its slot in one vector.
pub(super) struct Fill<'v, T> {
    slots: *mut T,
    length: usize,
    vector: PhantomData<&'v mut [MaybeUninit<T>]>,
}

/// Slots that hold elements, and that no other part touches.
pub(super) struct Filled<'v, T> {
    slots: *mut T,
    written: Range<usize>,
    vector: PhantomData<&'v mut [T]>,
}

// SAFETY: a thread uses the slots only to move elements in, and only those of its own spans.
unsafe impl<T: Send> Sync for Fill<'_, T> {}
// SAFETY: a part owns its elements.
unsafe impl<T: Send> Send for Filled<'_, T> {}

/// Calls `run` with the sink for a vector of `length` elements, which is for one loop. If that leaves
/// a gap, the vector has only what came before it.
pub(super) fn fill<T>(
    length: usize,
    run: impl for<'v> FnOnce(Fill<'v, T>) -> Option<Filled<'v, T>>,
) -> Bag<T> {
    let mut vector = Vec::with_capacity(length);
    let sink = Fill {
        slots: vector.as_mut_ptr(),
        length,
        vector: PhantomData,
    };
    if let Some(mut filled) = run(sink).filter(|filled| filled.written.start == 0) {
        // SAFETY: these slots are the vector's first, and their part gives the elements up.
        unsafe { vector.set_len(mem::take(&mut filled.written).end) };
    }
    Bag(vector)
}

impl<'v, T: Send> Sink<T> for Fill<'v, T> {
    type Part = Option<Filled<'v, T>>;
    type Local = ();

    #[inline]
    fn feed(
        &self,
        (): &mut (),
        part: &mut Self::Part,
        span: Range<usize>,
        elements: impl Iterator<Item = T>,
    ) {
        // A panic drops this, which leaves its slots free for the next call.
        let mut filled = part.take().unwrap_or(Filled {
            slots: self.slots,
            written: span.start..span.start,
            vector: PhantomData,
        });
        let next = filled.written.end;
        assert!(
            next <= span.end && span.end <= self.length,
            "a loop's source has changed its length"
        );
        let free = self.slots.wrapping_add(next).cast::<MaybeUninit<T>>();
        // SAFETY: these are in the vector, and in this part's spans, which no other part's overlap.
        let free = unsafe { slice::from_raw_parts_mut(free, span.end - next) };
        for (slot, element) in free.iter_mut().zip(elements) {
            slot.write(element);
            filled.written.end += 1;
        }
        *part = Some(filled);
    }

    fn merge(&self, left: Self::Part, right: Self::Part) -> Self::Part {
        match (left, right) {
            (Some(mut left), Some(mut right)) if left.written.end == right.written.start => {
                left.written.end = mem::take(&mut right.written).end;
                Some(left)
            }
            (left, right) => left.or(right),
        }
    }
}

impl<T> Drop for Filled<'_, T> {
    #[inline]
    fn drop(&mut self) {
        let slots = self.slots;
        // SAFETY: each of these slots has an element of this part's, and is read once.
        let read = move |index| unsafe { slots.wrapping_add(index).read() };
        Guarded::drop_each(self.written.clone().map(read));
    }
}
