//! Runs of items that can be cut anywhere.

use std::iter;
use std::ops::{Range, RangeInclusive};

/// A run of items that can be cut anywhere.
pub trait Split: IntoIterator + Send + Sized {
    fn length(&self) -> usize;
    /// `index` is at most `length`.
    fn split_at(self, index: usize) -> (Self, Self);
}

impl<T: Sync> Split for &[T] {
    fn length(&self) -> usize {
        self.len()
    }

    fn split_at(self, index: usize) -> (Self, Self) {
        <[T]>::split_at(self, index)
    }
}

impl<T: Send> Split for &mut [T] {
    fn length(&self) -> usize {
        self.len()
    }

    fn split_at(self, index: usize) -> (Self, Self) {
        self.split_at_mut(index)
    }
}

fn range_length(range: &impl Iterator) -> usize {
    let (_, length) = range.size_hint();
    length.expect("the range has more than usize::MAX items")
}

impl<T: Integer> Split for Range<T>
where
    Self: Iterator,
{
    fn length(&self) -> usize {
        range_length(self)
    }

    fn split_at(self, index: usize) -> (Self, Self) {
        let middle = self.start.plus(index);
        (self.start..middle, middle..self.end)
    }
}

impl<T: Integer> Split for RangeInclusive<T>
where
    Self: Iterator,
{
    fn length(&self) -> usize {
        range_length(self)
    }

    fn split_at(self, index: usize) -> (Self, Self) {
        // The values just outside the range may not exist, so an empty half cannot lie there.
        let empty = T::default().plus(1)..=T::default();
        let (start, end) = (*self.start(), *self.end());
        match index {
            0 => (empty, self),
            _ if index == self.length() => (self, empty),
            _ => (start..=start.plus(index - 1), start.plus(index)..=end),
        }
    }
}

pub trait Integer: Copy + Default + Send {
    /// The sum, which is known to fit.
    fn plus(self, count: usize) -> Self;
}

macro_rules! integers {
    ($($type:ty)*) => {$(
        impl Integer for $type {
            #[inline]
            fn plus(self, count: usize) -> Self {
                // Wrapping, as the distance between two signed values may not fit in their type.
                self.wrapping_add(count as Self)
            }
        }
    )*};
}

integers!(u8 u16 u32 u64 usize i8 i16 i32 i64 isize);

pub struct Enumerate<S> {
    items: S,
    first: usize,
}

impl<S> Enumerate<S> {
    pub(super) fn new(items: S) -> Self {
        Self { items, first: 0 }
    }
}

impl<S: Split> IntoIterator for Enumerate<S> {
    type Item = (usize, S::Item);
    type IntoIter = iter::Zip<Range<usize>, S::IntoIter>;

    fn into_iter(self) -> Self::IntoIter {
        iter::zip(self.first..self.first + self.items.length(), self.items)
    }
}

impl<S: Split> Split for Enumerate<S> {
    fn length(&self) -> usize {
        self.items.length()
    }

    fn split_at(self, index: usize) -> (Self, Self) {
        let (left, right) = self.items.split_at(index);
        (
            Self {
                items: left,
                first: self.first,
            },
            Self {
                items: right,
                first: self.first + index,
            },
        )
    }
}

/// What the longer side has over stays with the last items.
pub struct Zip<A, B>(pub(super) A, pub(super) B);

impl<A: Split, B: Split> IntoIterator for Zip<A, B> {
    type Item = (A::Item, B::Item);
    type IntoIter = iter::Zip<A::IntoIter, B::IntoIter>;

    fn into_iter(self) -> Self::IntoIter {
        iter::zip(self.0, self.1)
    }
}

impl<A: Split, B: Split> Split for Zip<A, B> {
    fn length(&self) -> usize {
        self.0.length().min(self.1.length())
    }

    fn split_at(self, index: usize) -> (Self, Self) {
        let ((a, more_a), (b, more_b)) = (self.0.split_at(index), self.1.split_at(index));
        (Self(a, b), Self(more_a, more_b))
    }
}

pub struct Chunks<S> {
    /// `None` once the iterator has run out.
    items: Option<S>,
    size: usize,
}

impl<S> Chunks<S> {
    pub(super) fn new(items: S, size: usize) -> Self {
        Self {
            items: Some(items),
            size,
        }
    }
}

impl<S: Split> Iterator for Chunks<S> {
    type Item = S;

    fn next(&mut self) -> Option<S> {
        let items = self.items.take().filter(|items| items.length() > 0)?;
        let length = self.size.min(items.length());
        let (chunk, rest) = items.split_at(length);
        self.items = Some(rest);
        Some(chunk)
    }
}

impl<S: Split> Split for Chunks<S> {
    fn length(&self) -> usize {
        self.items
            .as_ref()
            .map_or(0, |items| items.length().div_ceil(self.size))
    }

    fn split_at(self, index: usize) -> (Self, Self) {
        let Self { items, size } = self;
        let cut = |items: S| {
            let length = index.saturating_mul(size).min(items.length());
            items.split_at(length)
        };
        let (left, right) = items.map(cut).unzip();
        (Self { items: left, size }, Self { items: right, size })
    }
}
