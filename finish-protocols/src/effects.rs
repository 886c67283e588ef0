//! What a node asks of its runtime.

use crate::{FinishId, Message, PlaceId, RecordId};

/// The outputs of a [`Node`](crate::Node), for tasks of type `T` and failures of type `E`.
///
/// A node never drops a task or a failure: each one leaves through these methods. So a runtime that
/// keeps its node under a lock can put off their destructors until it has let go.
pub trait Effects<T, E> {
    /// Delivers `message` to [`Node::receive`](crate::Node::receive) at `to`, after all that this
    /// place sent there before. Place 0 talks to its own store this way, so `to` may be this place.
    fn send(&mut self, to: PlaceId, message: Message<T, E>);

    /// Runs `task` here. Once it and its local descendants have ended, the runtime accounts for it
    /// with [`Node::end`](crate::Node::end) on `record`.
    fn run(&mut self, record: RecordId, task: T);

    /// Disposes of a task that a death has kept from running.
    ///
    /// A task on its way from or to a dead place is written off without waiting for it, so this may
    /// come after its finish has been released.
    fn discard(&mut self, task: T);

    /// Disposes of failures that no finish will report, because a place that they had to pass
    /// through has died. `failures` is never empty.
    fn void(&mut self, failures: Vec<E>);

    /// Ends the wait of `finish`, whose home is this place.
    ///
    /// `dead` lists, once each and in ascending order, the places whose death cost it a task. Both
    /// lists include those of the finishes that it adopted.
    fn release(&mut self, finish: FinishId, failures: Vec<E>, dead: Vec<PlaceId>);

    /// At the store: a death has cost `finish` a task, so its release will list a dead place.
    ///
    /// A runtime can use this to give up on the finish early. It may come more than once.
    fn doomed(&mut self, _finish: FinishId) {}
}

/// Voids `failures`, if there are any.
pub(crate) fn void<T, E>(failures: Vec<E>, out: &mut impl Effects<T, E>) {
    if !failures.is_empty() {
        out.void(failures);
    }
}
