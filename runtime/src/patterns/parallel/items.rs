//! What a parallel loop can run over, and how each such thing is split.

use std::iter::{self, Zip};
use std::ops::{Range, RangeInclusive};

/// What [`parallel`](super::parallel) can loop over: `a..b` or `a..=b` of integers, or a shared
/// or mutable reference to a slice, vector or array. No other crate can implement it.
///
/// # Examples
///
/// ```
/// use async_finish::{Items, parallel};
///
/// fn largest(items: impl Items<Item = u32>) -> Option<u32> {
///     parallel(items).map_reduce(|n| n, u32::max)
/// }
/// assert_eq!(largest(0..10), Some(9));
/// ```
pub trait Items: Sealed {
    /// What the loop's body is given.
    type Item;
    /// A run of neighbouring items: a range or a slice.
    type Chunk: Split<Item = Self::Item>;

    #[doc(hidden)]
    fn into_chunk(self) -> Self::Chunk;
}

pub trait Sealed {}

/// A run of items that can be cut anywhere.
pub trait Split: IntoIterator + Send + Sized {
    fn length(&self) -> usize;
    /// `index` is at most `length`.
    fn split_at(self, index: usize) -> (Self, Self);
}

/// Implements `Items` for a type that converts to its chunk by coercion.
macro_rules! items {
    ($([$($generics:tt)*] $source:ty => $chunk:ty;)*) => {$(
        impl<$($generics)*> Sealed for $source {}

        impl<$($generics)*> Items for $source {
            type Item = <$chunk as IntoIterator>::Item;
            type Chunk = $chunk;

            fn into_chunk(self) -> $chunk {
                self
            }
        }
    )*};
}

items! {
    ['a, T: Sync] &'a [T] => &'a [T];
    ['a, T: Sync] &'a Vec<T> => &'a [T];
    ['a, T: Sync, const N: usize] &'a [T; N] => &'a [T];
    ['a, T: Send] &'a mut [T] => &'a mut [T];
    ['a, T: Send] &'a mut Vec<T> => &'a mut [T];
    ['a, T: Send, const N: usize] &'a mut [T; N] => &'a mut [T];
    [S: Split] Chunks<S> => Chunks<S>;
    [S: Split] Enumerate<S> => Enumerate<S>;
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

/// One impl for all integers, so that the type of `0..10` can be inferred later.
macro_rules! ranges {
    ($($range:ident)*) => {$(
        impl<T: Integer> Sealed for $range<T> {}

        impl<T: Integer> Items for $range<T>
        where
            Self: Iterator<Item = T>,
        {
            type Item = T;
            type Chunk = Self;

            fn into_chunk(self) -> Self {
                self
            }
        }
    )*};
}

ranges!(Range RangeInclusive);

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
    type IntoIter = Zip<Range<usize>, S::IntoIter>;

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
