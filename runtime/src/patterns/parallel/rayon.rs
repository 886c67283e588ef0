//! rayon's indexed parallel iterators as sources. Their own producers split them.

use std::convert::identity;
use std::iter::Take;

use rayon::iter::IndexedParallelIterator;
use rayon::iter::plumbing::{Producer, ProducerCallback};

use super::flow::{Flow, Indexed, Sink, Visitor};
use super::indexed::Start;
use super::items::IntoLoop;
use super::run::Run;
use super::split::Split;
use super::{Options, Parallel};

pub struct Rayon<I>(I);

#[diagnostic::do_not_recommend]
impl<I: IndexedParallelIterator> IntoLoop<Rayon<I>> for I {
    fn into_loop(self) -> Parallel<Rayon<I>> {
        Parallel::new(Rayon(self), Options::default())
    }
}

impl<I: IndexedParallelIterator> Flow for Rayon<I> {
    type Element = I::Item;

    fn exact_length(&self) -> Option<usize> {
        Some(self.0.len())
    }

    fn drive<K: Sink<I::Item>>(self, run: &Run, sink: K) -> K::Part {
        self.with_split(Start(run, sink))
    }
}

impl<I: IndexedParallelIterator> Indexed for Rayon<I> {
    fn with_split<V: Visitor<I::Item>>(self, visitor: V) -> V::Output {
        let length = self.0.len();
        self.0.with_producer(Measured(visitor, length))
    }
}

/// A producer doesn't know its length, so this goes with it.
struct Measured<T>(T, usize);

impl<T, V: Visitor<T>> ProducerCallback<T> for Measured<V> {
    type Output = V::Output;

    fn callback<P: Producer<Item = T>>(self, producer: P) -> V::Output {
        self.0.visit(Measured(producer, self.1), identity)
    }
}

impl<P: Producer> IntoIterator for Measured<P> {
    type Item = P::Item;
    type IntoIter = Take<P::IntoIter>;

    /// Counted, so that it ends even if it panics again and again.
    fn into_iter(self) -> Self::IntoIter {
        self.0.into_iter().take(self.1)
    }
}

impl<P: Producer> Split for Measured<P> {
    fn length(&self) -> usize {
        self.1
    }

    fn split_at(self, index: usize) -> (Self, Self) {
        let (left, right) = self.0.split_at(index);
        (Self(left, index), Self(right, self.1 - index))
    }
}
