//! The traits behind a loop.
//!
//! A loop is a [`Split`] of a source's items, and a [`Sink`] that takes them. Adaptors that move or
//! drop no item's position wrap the first, and the others the second. So the user's code never runs
//! inside a split, which can therefore go on after a panic.

use std::ops::Range;

use super::run::Run;
use super::split::Split;

/// Any loop: a source, with or without adaptors.
pub trait Flow: Sized {
    type Element;

    /// The number of elements, if there is one for each of the source's items.
    fn exact_length(&self) -> Option<usize>;

    fn drive<K: Sink<Self::Element>>(self, run: &Run, sink: K) -> K::Part;
}

/// A loop whose elements have positions that are known before it runs.
#[diagnostic::on_unimplemented(
    message = "the items of this loop have no positions",
    label = "needs the position of each item",
    note = "`zip` and `enumerate` must come before `filter`, `filter_map`, `flat_map` and `map_init`"
)]
pub trait Indexed: Flow {
    fn with_split<V: Visitor<Self::Element>>(self, visitor: V) -> V::Output;
}

/// A closure that is generic over the split, which may borrow from its caller's frame.
pub trait Visitor<T> {
    type Output;

    /// `map` makes an element of each item.
    fn visit<S: Split>(self, items: S, map: impl Fn(S::Item) -> T + Sync) -> Self::Output;
}

/// What a loop does with its elements.
pub trait Sink<T>: Sync {
    /// The result of some neighbouring items. Dropping one doesn't unwind.
    type Part: Default + Send;
    /// What one task keeps between its strides.
    type Local: Default;

    /// Adds the elements of the items at the positions in `span`. If that panics, it is called again
    /// with those that are left.
    ///
    /// The spans of one part follow each other, and no other part's overlap them.
    fn feed(
        &self,
        local: &mut Self::Local,
        part: &mut Self::Part,
        span: Range<usize>,
        elements: impl Iterator<Item = T>,
    );

    fn merge(&self, left: Self::Part, right: Self::Part) -> Self::Part;
}
