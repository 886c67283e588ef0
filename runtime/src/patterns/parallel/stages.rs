//! The adaptors that work on each element: `map`, `filter` and the like.

use std::ops::Range;
use std::{iter, mem};

use super::flow::{Flow, Indexed, Sink, Visitor};
use super::run::Run;
use super::split::Split;
use crate::api::Guarded;

pub trait Stage<T>: Sync {
    type Output;
    /// As for a sink.
    type Local: Default;
    /// Whether each element gives one.
    const KEEPS_LENGTH: bool;

    /// `first` is the position of the stride that the elements come from.
    fn apply(
        &self,
        local: &mut Self::Local,
        first: usize,
        elements: impl Iterator<Item = T>,
    ) -> impl Iterator<Item = Self::Output>;
}

/// A loop, and then a stage.
pub struct Then<I, G>(pub(super) I, pub(super) G);

impl<I: Flow, G: Stage<I::Element>> Flow for Then<I, G> {
    type Element = G::Output;

    fn exact_length(&self) -> Option<usize> {
        self.0.exact_length().filter(|_| G::KEEPS_LENGTH)
    }

    fn drive<K: Sink<G::Output>>(self, run: &Run, sink: K) -> K::Part {
        self.0.drive(run, Staged::new(self.1, sink))
    }
}

/// A stage, and then a sink.
pub(super) struct Staged<G, K>(Guarded<G>, K);

impl<G, K> Staged<G, K> {
    pub(super) fn new(stage: G, sink: K) -> Self {
        Self(Guarded::new(stage), sink)
    }
}

impl<T, G: Stage<T>, K: Sink<G::Output>> Sink<T> for Staged<G, K> {
    type Part = K::Part;
    type Local = (G::Local, K::Local);

    #[inline]
    fn feed(
        &self,
        (own, local): &mut Self::Local,
        part: &mut K::Part,
        span: Range<usize>,
        elements: impl Iterator<Item = T>,
    ) {
        let outputs = self.0.apply(own, span.start, elements);
        self.1.feed(local, part, span, outputs);
    }

    fn merge(&self, left: K::Part, right: K::Part) -> K::Part {
        self.1.merge(left, right)
    }
}

pub struct Map<F>(pub(super) F);

impl<T, U, F: Fn(T) -> U + Sync> Stage<T> for Map<F> {
    type Output = U;
    type Local = ();
    const KEEPS_LENGTH: bool = true;

    #[inline]
    fn apply(
        &self,
        (): &mut (),
        _: usize,
        elements: impl Iterator<Item = T>,
    ) -> impl Iterator<Item = U> {
        elements.map(&self.0)
    }
}

impl<I: Indexed, U, F: Fn(I::Element) -> U + Sync> Indexed for Then<I, Map<F>> {
    fn with_split<V: Visitor<U>>(self, visitor: V) -> V::Output {
        let f = Guarded::new(self.1.0);
        self.0.with_split(Then(Map(&*f), visitor))
    }
}

impl<T, U, F: Fn(T) -> U + Sync, V: Visitor<U>> Visitor<T> for Then<Map<F>, V> {
    type Output = V::Output;

    fn visit<S: Split>(self, items: S, map: impl Fn(S::Item) -> T + Sync) -> V::Output {
        let Self(Map(f), visitor) = self;
        visitor.visit(items, |item| f(map(item)))
    }
}

pub(super) struct FilterMap<F>(pub(super) F);

impl<T, U, F: Fn(T) -> Option<U> + Sync> Stage<T> for FilterMap<F> {
    type Output = U;
    type Local = ();
    const KEEPS_LENGTH: bool = false;

    #[inline]
    fn apply(
        &self,
        (): &mut (),
        _: usize,
        elements: impl Iterator<Item = T>,
    ) -> impl Iterator<Item = U> {
        elements.filter_map(&self.0)
    }
}

pub(super) struct FlatMap<F>(pub(super) F);

/// The rest of one element's outputs. They outlive a panic further on, but not one of their own.
pub(super) struct Rest<J> {
    outputs: Option<Guarded<J>>,
    is_in_next: bool,
}

impl<J> Default for Rest<J> {
    fn default() -> Self {
        Self {
            outputs: None,
            is_in_next: false,
        }
    }
}

impl<J: Iterator> Rest<J> {
    #[inline]
    fn next(&mut self) -> Option<J::Item> {
        let outputs = self.outputs.as_mut()?;
        self.is_in_next = true;
        let output = outputs.next();
        self.is_in_next = false;
        output
    }
}

impl<T, U: IntoIterator, F: Fn(T) -> U + Sync> Stage<T> for FlatMap<F> {
    type Output = U::Item;
    type Local = Rest<U::IntoIter>;
    const KEEPS_LENGTH: bool = false;

    #[inline]
    fn apply(
        &self,
        rest: &mut Self::Local,
        _: usize,
        mut elements: impl Iterator<Item = T>,
    ) -> impl Iterator<Item = U::Item> {
        if mem::take(&mut rest.is_in_next) {
            rest.outputs = None;
        }
        iter::from_fn(move || {
            loop {
                if let Some(output) = rest.next() {
                    return Some(output);
                }
                rest.outputs = None;
                rest.outputs = Some(Guarded::new((self.0)(elements.next()?).into_iter()));
            }
        })
    }
}

pub(super) struct MapInit<N, F>(pub(super) Guarded<N>, pub(super) F);

impl<T, S, U, N: Fn() -> S + Sync, F: Fn(&mut S, T) -> U + Sync> Stage<T> for MapInit<N, F> {
    type Output = U;
    type Local = Option<Guarded<S>>;
    const KEEPS_LENGTH: bool = true;

    #[inline]
    fn apply(
        &self,
        state: &mut Self::Local,
        _: usize,
        elements: impl Iterator<Item = T>,
    ) -> impl Iterator<Item = U> {
        let init = || Guarded::new((self.0)());
        elements.map(move |element| (self.1)(state.get_or_insert_with(init), element))
    }
}
