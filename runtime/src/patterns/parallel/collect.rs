//! What a loop can be collected into.

use std::collections::{BTreeMap, BTreeSet, BinaryHeap, HashMap, HashSet, LinkedList, VecDeque};
use std::mem;
use std::ops::ControlFlow::{Break, Continue};
use std::rc::Rc;
use std::sync::Arc;

use super::flow::Flow;
use super::gather::{Bag, Gather, fill};
use super::run::Run;
use super::sinks::ForEach;
use super::stages::Then;
use super::stop::Until;
use crate::api::Guarded;

/// A collection of elements of type `T`.
#[diagnostic::on_unimplemented(
    message = "a parallel loop cannot collect `{T}` into `{Self}`",
    note = "it builds std's collections, `String`, and `Result` or `Option` of those",
    note = "for any other, collect a `Vec` and convert that"
)]
pub trait Collect<T>: Sized {
    /// Whether an element can end the loop.
    const STOPS: bool = false;

    /// Returns `None` if the loop was stopped by a collection around this one.
    fn collect(run: &Run, flow: impl Flow<Element = T>) -> Option<Self>;
}

fn gather<T: Send>(run: &Run, flow: impl Flow<Element = T>) -> Option<Vec<T>> {
    let exact_length = flow.exact_length();
    let mut bags = match exact_length {
        Some(length) => vec![fill(length, |sink| flow.drive(run, sink))],
        None => flow.drive(run, Gather),
    };
    if run.has_stopped() {
        return None;
    }
    let length: usize = bags.iter().map(|bag| bag.0.len()).sum();
    assert!(
        exact_length.is_none_or(|exact| exact == length) || run.has_lost_items(),
        "a loop's source gave fewer items than its length"
    );
    if let [Bag(whole)] = &mut bags[..] {
        return Some(mem::take(whole));
    }
    let mut all = Vec::with_capacity(length);
    bags.iter_mut().for_each(|Bag(part)| all.append(part));
    Some(all)
}

/// By way of a vector, which is the whole job if that is the collection.
macro_rules! collections {
    ($([$($generic:ident)*] $collection:ty;)*) => {$(
        #[diagnostic::do_not_recommend]
        impl<T: Send, $($generic),*> Collect<T> for $collection
        where
            Self: FromIterator<T>,
        {
            fn collect(run: &Run, flow: impl Flow<Element = T>) -> Option<Self> {
                gather(run, flow).map(Self::from_iter)
            }
        }
    )*};
}

collections! {
    [U] Vec<U>;
    [U] Box<[U]>;
    [U] Rc<[U]>;
    [U] Arc<[U]>;
    [U] VecDeque<U>;
    [U] LinkedList<U>;
    [U] BinaryHeap<U>;
    [U] BTreeSet<U>;
    [U H] HashSet<U, H>;
    [K V] BTreeMap<K, V>;
    [K V H] HashMap<K, V, H>;
    [] String;
}

#[diagnostic::do_not_recommend]
impl Collect<()> for () {
    fn collect(run: &Run, flow: impl Flow<Element = ()>) -> Option<()> {
        flow.drive(run, ForEach(Guarded::new(drop)));
        (!run.has_stopped()).then_some(())
    }
}

#[diagnostic::do_not_recommend]
impl<T, E: Send, C: Collect<T>> Collect<Result<T, E>> for Result<C, E> {
    const STOPS: bool = true;

    fn collect(run: &Run, flow: impl Flow<Element = Result<T, E>>) -> Option<Self> {
        let until = Until::new(run.stop(), |result: Result<T, E>| {
            result.map_or_else(Break, Continue)
        });
        let values = C::collect(run, Then(flow, &until));
        let error = until.into_break().map(Guarded::into_inner);
        error.map(Err).or(values.map(Ok))
    }
}

#[diagnostic::do_not_recommend]
impl<T, C: Collect<T>> Collect<Option<T>> for Option<C> {
    const STOPS: bool = true;

    fn collect(run: &Run, flow: impl Flow<Element = Option<T>>) -> Option<Self> {
        let until = Until::new(run.stop(), |option: Option<T>| {
            option.map_or(Break(()), Continue)
        });
        let values = C::collect(run, Then(flow, &until));
        until.into_break().map(|_| None).or(values.map(Some))
    }
}
