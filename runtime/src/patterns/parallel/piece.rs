//! One task of a loop, which splits as workers become free.

use std::mem;

use super::items::Split;
use super::tree::{Link, Partial};
use crate::api::{Guarded, Scope};
use crate::base::sync::Mutex;
use crate::scheduler::{Fate, Frame};

/// The most items that run between two looks for a free worker.
const MAX_STRIDE: usize = 8192;

/// What a loop's pieces share.
pub(super) struct Loop<'a, T, M, R> {
    pub(super) map: &'a M,
    pub(super) reduce: &'a R,
    /// Pieces longer than this are always split.
    pub(super) longest: usize,
    /// Whether no others are, so that the pieces are the same in every run.
    pub(super) has_grain: bool,
    pub(super) fails_fast: bool,
    /// Whether a thread keeps its piece after an item has blocked.
    pub(super) is_eager: bool,
    pub(super) result: Mutex<Partial<T>>,
}

pub(super) struct Piece<S, T> {
    /// The result of the piece's items before these.
    done: Partial<T>,
    pub(super) items: S,
    link: Link<T>,
}

impl<S: Split, T> Piece<S, T> {
    pub(super) fn new(items: S, link: Link<T>) -> Self {
        let done = None;
        Self { done, items, link }
    }

    pub(super) fn split_at(self, index: usize) -> (Self, Self) {
        let (done, (items, right), (link, right_link)) =
            (self.done, self.items.split_at(index), self.link.split());
        (Self { done, items, link }, Self::new(right, right_link))
    }
}

impl<T: Send, M: Sync, R: Fn(T, T) -> T + Sync> Loop<'_, T, M, R> {
    /// Works through a piece in strides that grow until an item blocks. If other workers have taken all that this one
    /// offered, it offers half of what is left.
    pub(super) fn run<'s, S: Split + 's>(&'s self, scope: &Scope<'s>, mut piece: Piece<S, T>)
    where
        M: Fn(S::Item) -> T,
    {
        let (frame, worker) = (scope.frame(), scope.frame().worker());
        let (mut laps, mut stride) = (worker.start_laps(), 1);
        while let length @ 1.. = piece.items.length() {
            if frame.fate() == Fate::Discard {
                return;
            }
            let is_wanted = || !self.has_grain && frame.has_nothing_queued();
            if length > 1 && (length > self.longest || is_wanted()) {
                let right;
                (piece, right) = piece.split_at(length / 2);
                scope.spawn(move |s| self.run(s, right));
                laps = worker.start_laps();
                continue;
            }
            let next;
            (next, piece.items) = piece.items.split_at(stride.min(length.div_ceil(2)));
            piece.done = self.fold(frame, piece.done, next);
            stride = MAX_STRIDE.min(stride * 2);
            if worker.lap(&mut laps) {
                stride = 1;
                if !self.is_eager && piece.items.length() > 0 {
                    // Between two tasks, a thread that is one too many can retire.
                    return scope.spawn(move |s| self.run(s, piece));
                }
            }
        }
        let combine = |left, right| self.combine(frame, left, right);
        if let Some(result) = piece.link.deliver(piece.done, combine) {
            *self.result.lock() = Some(result);
        }
    }

    /// Adds `items` to `done`. After a panic it goes on with the next item.
    #[inline]
    fn fold<S: Split>(&self, frame: &Frame, done: Partial<T>, items: S) -> Partial<T>
    where
        M: Fn(S::Item) -> T,
    {
        if mem::needs_drop::<T>() || self.fails_fast {
            return self.fold_with_care(frame, done, items);
        }
        let mut done = done.map(Guarded::into_inner);
        let (mut results, mut has_ended) = (items.into_iter().map(self.map), false);
        while !has_ended && frame.fate() == Fate::Run {
            frame.catch(|| {
                let first = done.take().or_else(|| results.next());
                done = first.map(|first| results.by_ref().fold(first, self.reduce));
                has_ended = true;
            });
        }
        done.map(Guarded::new)
    }

    /// Item by item, which the compiler cannot vectorise. No panic unwinds past a result.
    fn fold_with_care<S: Split>(&self, frame: &Frame, mut done: Partial<T>, items: S) -> Partial<T>
    where
        M: Fn(S::Item) -> T,
    {
        for item in items.into_iter().take_while(|_| frame.fate() == Fate::Run) {
            let mut result = None;
            frame.catch(|| result = Some(Guarded::new((self.map)(item))));
            done = self.combine(frame, done, result);
        }
        done
    }

    #[inline]
    fn combine(&self, frame: &Frame, left: Partial<T>, right: Partial<T>) -> Partial<T> {
        match (left, right) {
            (Some(left), Some(right)) => {
                let mut both = None;
                frame.catch(|| both = Some((self.reduce)(left.into_inner(), right.into_inner())));
                both.map(Guarded::new)
            }
            (left, right) => left.or(right),
        }
    }
}
