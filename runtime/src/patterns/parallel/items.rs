//! What a parallel loop can run over.

use std::collections::{BTreeMap, BTreeSet, BinaryHeap, HashMap, HashSet, LinkedList, VecDeque};
use std::convert::identity;
use std::ops::{Range, RangeInclusive};

use super::flow::{Flow, Indexed, Sink, Visitor};
use super::owned::Owned;
use super::run::Run;
use super::split::{Chunks, Integer, Split};
use super::{Options, Parallel};

/// What [`parallel`](super::parallel) can loop over. No other crate can implement it.
///
/// - `a..b` or `a..=b` of integers.
/// - A slice, by shared or mutable reference.
/// - A vector, an array or any of std's collections, by value or by reference. The items are those of
///   its own iterator. All but vectors, arrays and slices are first listed in a vector.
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
/// assert_eq!(largest(vec![3, 7, 5]), Some(7));
/// ```
#[diagnostic::on_unimplemented(
    message = "a parallel loop cannot run over `{Self}`",
    label = "not a range, a slice or one of std's collections whose items can go to another thread",
    note = "for an iterator, use `pipeline`, or collect it into a `Vec` first",
    note = "rayon's indexed parallel iterators need the `rayon` feature of async-finish"
)]
pub trait Items: Indexed<Element = <Self as Items>::Item> {
    /// What the loop's body is given.
    type Item;
    /// A run of neighbouring items: a range, a slice, or an iterator that dereferences to one.
    type Chunk: Split<Item = Self::Item>;

    #[doc(hidden)]
    fn into_chunk(self) -> Self::Chunk;
}

/// What starts a loop of `I`: any [`Items`], a loop with positions, and with the `rayon` feature an
/// indexed parallel iterator.
#[diagnostic::on_unimplemented(
    message = "a parallel loop cannot run over `{Self}`",
    label = "not a range, a slice or one of std's collections whose items can go to another thread",
    note = "for an iterator, use `pipeline`, or collect it into a `Vec` first",
    note = "rayon's indexed parallel iterators need the `rayon` feature of async-finish"
)]
pub trait IntoLoop<I> {
    fn into_loop(self) -> Parallel<I>;
}

#[diagnostic::do_not_recommend]
impl<I: Items> IntoLoop<I> for I {
    fn into_loop(self) -> Parallel<I> {
        Parallel::new(self, Options::default())
    }
}

#[diagnostic::do_not_recommend]
impl<I> IntoLoop<I> for Parallel<I> {
    fn into_loop(self) -> Self {
        self
    }
}

/// Items with no adaptor.
pub trait Source: Sized {
    type Split: Split;

    fn item_count(&self) -> usize;
    fn into_split(self) -> Self::Split;
}

#[diagnostic::do_not_recommend]
impl<S: Source> Items for S {
    type Item = <S::Split as IntoIterator>::Item;
    type Chunk = S::Split;

    fn into_chunk(self) -> S::Split {
        self.into_split()
    }
}

#[diagnostic::do_not_recommend]
impl<S: Source> Indexed for S {
    fn with_split<V: Visitor<Self::Element>>(self, visitor: V) -> V::Output {
        visitor.visit(self.into_split(), identity)
    }
}

impl<S: Source> Flow for S {
    type Element = <S::Split as IntoIterator>::Item;

    fn exact_length(&self) -> Option<usize> {
        Some(self.item_count())
    }

    fn drive<K: Sink<Self::Element>>(self, run: &Run, sink: K) -> K::Part {
        run.start(self.into_split(), sink)
    }
}

macro_rules! sources {
    ($count:ident, $convert:expr; $([$($generics:tt)*] $source:ty => $split:ty $(where $bound:ty)?;)*) => {$(
        impl<$($generics)*> Source for $source $(where Self: Iterator<Item = $bound>)? {
            type Split = $split;

            fn item_count(&self) -> usize {
                self.$count()
            }

            fn into_split(self) -> $split {
                $convert(self)
            }
        }
    )*};
}

// One impl for all integers, so that the type of `0..10` can be inferred later.
sources! {
    length, identity;
    [T: Integer] Range<T> => Self where T;
    [T: Integer] RangeInclusive<T> => Self where T;
    [S: Split] Chunks<S> => Self;
}

sources! {
    len, identity::<Self::Split>;
    ['a, T: Sync] &'a [T] => &'a [T];
    ['a, T: Sync] &'a Vec<T> => &'a [T];
    ['a, T: Sync] &'a Box<[T]> => &'a [T];
    ['a, T: Sync, const N: usize] &'a [T; N] => &'a [T];
    ['a, T: Send] &'a mut [T] => &'a mut [T];
    ['a, T: Send] &'a mut Vec<T> => &'a mut [T];
    ['a, T: Send] &'a mut Box<[T]> => &'a mut [T];
    ['a, T: Send, const N: usize] &'a mut [T; N] => &'a mut [T];
}

sources! {
    len, Owned::list;
    [T: Send] Vec<T> => Owned<T>;
    [T: Send] Box<[T]> => Owned<T>;
    [T: Send, const N: usize] [T; N] => Owned<T>;
    [T: Send] VecDeque<T> => Owned<T>;
    [T: Send] LinkedList<T> => Owned<T>;
    [T: Send] BinaryHeap<T> => Owned<T>;
    [T: Send] BTreeSet<T> => Owned<T>;
    [T: Send, H] HashSet<T, H> => Owned<T>;
    [K: Send, V: Send] BTreeMap<K, V> => Owned<(K, V)>;
    [K: Send, V: Send, H] HashMap<K, V, H> => Owned<(K, V)>;

    ['a, T: Sync] &'a VecDeque<T> => Owned<&'a T>;
    ['a, T: Sync] &'a LinkedList<T> => Owned<&'a T>;
    ['a, T: Sync] &'a BinaryHeap<T> => Owned<&'a T>;
    ['a, T: Sync] &'a BTreeSet<T> => Owned<&'a T>;
    ['a, T: Sync, H] &'a HashSet<T, H> => Owned<&'a T>;
    ['a, K: Sync, V: Sync] &'a BTreeMap<K, V> => Owned<(&'a K, &'a V)>;
    ['a, K: Sync, V: Sync, H] &'a HashMap<K, V, H> => Owned<(&'a K, &'a V)>;

    ['a, T: Send] &'a mut VecDeque<T> => Owned<&'a mut T>;
    ['a, T: Send] &'a mut LinkedList<T> => Owned<&'a mut T>;
    ['a, K: Sync, V: Send] &'a mut BTreeMap<K, V> => Owned<(&'a K, &'a mut V)>;
    ['a, K: Sync, V: Send, H] &'a mut HashMap<K, V, H> => Owned<(&'a K, &'a mut V)>;
}
