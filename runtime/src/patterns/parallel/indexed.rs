//! The adaptors that need positions: `zip` and `enumerate`.

use super::flow::{Flow, Indexed, Sink, Visitor};
use super::items::Items;
use super::run::Run;
use super::split::{self, Split};
use super::stages::{Map, Staged};

pub struct Enumerate<I>(pub(super) I);

impl<I: Indexed> Flow for Enumerate<I> {
    type Element = (usize, I::Element);

    fn exact_length(&self) -> Option<usize> {
        self.0.exact_length()
    }

    fn drive<K: Sink<Self::Element>>(self, run: &Run, sink: K) -> K::Part {
        self.with_split(Start(run, sink))
    }
}

impl<I: Indexed> Indexed for Enumerate<I> {
    fn with_split<V: Visitor<Self::Element>>(self, visitor: V) -> V::Output {
        self.0.with_split(Enumerate(visitor))
    }
}

impl<T, V: Visitor<(usize, T)>> Visitor<T> for Enumerate<V> {
    type Output = V::Output;

    fn visit<S: Split>(self, items: S, map: impl Fn(S::Item) -> T + Sync) -> V::Output {
        let items = split::Enumerate::new(items);
        self.0.visit(items, |(index, item)| (index, map(item)))
    }
}

impl<I: Items> Items for Enumerate<I> {
    type Item = (usize, I::Item);
    type Chunk = split::Enumerate<I::Chunk>;

    fn into_chunk(self) -> Self::Chunk {
        split::Enumerate::new(self.0.into_chunk())
    }
}

pub struct Zip<A, B>(pub(super) A, pub(super) B);

impl<A: Indexed, B: Indexed> Flow for Zip<A, B> {
    type Element = (A::Element, B::Element);

    fn exact_length(&self) -> Option<usize> {
        Some(self.0.exact_length()?.min(self.1.exact_length()?))
    }

    fn drive<K: Sink<Self::Element>>(self, run: &Run, sink: K) -> K::Part {
        self.with_split(Start(run, sink))
    }
}

impl<A: Indexed, B: Indexed> Indexed for Zip<A, B> {
    fn with_split<V: Visitor<Self::Element>>(self, visitor: V) -> V::Output {
        self.0.with_split(First(self.1, visitor))
    }
}

/// Takes a zip's first split, and goes on to its second loop.
struct First<B, V>(B, V);

impl<T, B: Indexed, V: Visitor<(T, B::Element)>> Visitor<T> for First<B, V> {
    type Output = V::Output;

    fn visit<S: Split>(self, items: S, map: impl Fn(S::Item) -> T + Sync) -> V::Output {
        self.0.with_split(Second(items, map, self.1))
    }
}

/// Has a zip's first split with its map, and takes the second.
struct Second<A, M, V>(A, M, V);

impl<T, U, A, M, V> Visitor<U> for Second<A, M, V>
where
    A: Split,
    M: Fn(A::Item) -> T + Sync,
    V: Visitor<(T, U)>,
{
    type Output = V::Output;

    fn visit<S: Split>(self, items: S, map: impl Fn(S::Item) -> U + Sync) -> V::Output {
        let Self(first, map_first, visitor) = self;
        visitor.visit(split::Zip(first, items), |(a, b)| (map_first(a), map(b)))
    }
}

impl<A: Items, B: Items> Items for Zip<A, B> {
    type Item = (A::Item, B::Item);
    type Chunk = split::Zip<A::Chunk, B::Chunk>;

    fn into_chunk(self) -> Self::Chunk {
        split::Zip(self.0.into_chunk(), self.1.into_chunk())
    }
}

/// Runs the split that it is given.
pub(super) struct Start<'r, K>(pub(super) &'r Run, pub(super) K);

impl<T, K: Sink<T>> Visitor<T> for Start<'_, K> {
    type Output = K::Part;

    fn visit<S: Split>(self, items: S, map: impl Fn(S::Item) -> T + Sync) -> K::Part {
        self.0.start(items, Staged::new(Map(map), self.1))
    }
}
