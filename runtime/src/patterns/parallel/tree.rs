//! How the results of a loop's pieces meet. No thread waits for another: of two halves, the one that
//! ends later combines both.

use std::mem;
use std::sync::Arc;

use crate::base::sync::Mutex;

/// Where a piece's result goes.
pub(super) enum Link<T> {
    /// The loop has no result.
    Nowhere,
    /// It is the loop's.
    Top,
    Left(Arc<Node<T>>),
    Right(Arc<Node<T>>),
}

pub(super) struct Node<T>(Mutex<Meeting<T>>);

struct Meeting<T> {
    /// The result of the half that has ended first.
    early: Option<T>,
    up: Link<T>,
}

impl<T> Link<T> {
    /// The links of a piece's two halves.
    pub(super) fn split(self) -> (Self, Self) {
        if let Self::Nowhere = self {
            return (Self::Nowhere, Self::Nowhere);
        }
        let (early, up) = (None, self);
        let node = Arc::new(Node(Mutex::new(Meeting { early, up })));
        (Self::Left(Arc::clone(&node)), Self::Right(node))
    }

    /// Passes a result up as far as it can go, and returns the loop's if that is now complete.
    pub(super) fn deliver(mut self, mut result: T, combine: impl Fn(T, T) -> T) -> Option<T> {
        loop {
            let (node, is_left) = match self {
                Self::Nowhere => return None,
                Self::Top => return Some(result),
                Self::Left(node) => (node, true),
                Self::Right(node) => (node, false),
            };
            let mut meeting = node.0.lock();
            let Some(other) = meeting.early.take() else {
                meeting.early = Some(result);
                return None;
            };
            self = mem::replace(&mut meeting.up, Self::Nowhere);
            drop(meeting);
            result = match is_left {
                true => combine(result, other),
                false => combine(other, result),
            };
        }
    }
}
