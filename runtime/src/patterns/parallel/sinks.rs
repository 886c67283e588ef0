//! The sinks that keep no element, or one.

use std::mem;
use std::ops::Range;

use super::flow::Sink;
use crate::api::Guarded;

pub(super) struct ForEach<F>(pub(super) Guarded<F>);

impl<T, F: Fn(T) + Sync> Sink<T> for ForEach<F> {
    type Part = ();
    type Local = ();

    #[inline]
    fn feed(&self, (): &mut (), (): &mut (), _: Range<usize>, elements: impl Iterator<Item = T>) {
        elements.for_each(&*self.0);
    }

    fn merge(&self, (): (), (): ()) {}
}

/// Folds from the left whatever the strides are, so that a grain alone decides the grouping.
pub(super) struct Reduce<F>(pub(super) Guarded<F>);

impl<T: Send, F: Fn(T, T) -> T + Sync> Sink<T> for Reduce<F> {
    type Part = Option<Guarded<T>>;
    type Local = ();

    #[inline]
    fn feed(
        &self,
        (): &mut (),
        part: &mut Self::Part,
        _: Range<usize>,
        mut elements: impl Iterator<Item = T>,
    ) {
        if mem::needs_drop::<T>() {
            // No panic unwinds past the result, but the compiler cannot vectorise this.
            return elements
                .for_each(|next| *part = self.merge(part.take(), Some(Guarded::new(next))));
        }
        let first = part
            .take()
            .map(Guarded::into_inner)
            .or_else(|| elements.next());
        *part = first.map(|first| Guarded::new(elements.fold(first, &*self.0)));
    }

    #[inline]
    fn merge(&self, left: Self::Part, right: Self::Part) -> Self::Part {
        match (left, right) {
            (Some(left), Some(right)) => Some(Guarded::new((self.0)(
                left.into_inner(),
                right.into_inner(),
            ))),
            (left, right) => left.or(right),
        }
    }
}
