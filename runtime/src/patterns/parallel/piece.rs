//! One task of a loop, which splits as workers become free.

use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::{iter, mem};

use super::flow::Sink;
use super::gait::Gait;
use super::split::Split;
use super::stop::Stop;
use super::tree::Link;
use crate::api::Scope;
use crate::base::sync::{self, Mutex};
use crate::scheduler::{Fate, Frame};

/// What a loop's pieces share. `P` is the sink's part.
pub(super) struct Loop<'a, K, P> {
    pub(super) sink: &'a K,
    pub(super) stop: Option<&'a Stop>,
    /// Pieces longer than this are always split.
    pub(super) longest: usize,
    /// Whether no others are, so that the pieces are the same in every run.
    pub(super) has_grain: bool,
    pub(super) fails_fast: bool,
    /// Whether a piece ends its task when an item has blocked, so that its thread can retire.
    pub(super) gives_way: bool,
    /// The pace of the last piece that has ended, or zero. A hint, so it has no ordering, and is hidden
    /// from the models.
    pub(super) pace: AtomicUsize,
    pub(super) result: Mutex<Option<P>>,
}

pub(super) struct Piece<S, P> {
    items: S,
    /// Their positions. These are counted here, as a sink's memory safety rests on them.
    pub(super) span: Range<usize>,
    /// The result of the piece's items before these.
    done: P,
    link: Link<P>,
}

/// Why a piece's strides have ended.
#[derive(PartialEq)]
enum Pause {
    /// It has no item left that matters.
    Done,
    Split,
    GiveWay,
}

impl<S: Split, P: Default> Piece<S, P> {
    pub(super) fn whole(items: S) -> Self {
        Self {
            span: 0..items.length(),
            items,
            done: P::default(),
            link: if size_of::<P>() == 0 {
                Link::Nowhere
            } else {
                Link::Top
            },
        }
    }

    pub(super) fn split_at(self, index: usize) -> (Self, Self) {
        let middle = self.span.start + index;
        let ((items, later), (link, later_link)) = (self.items.split_at(index), self.link.split());
        let left = Self {
            items,
            span: self.span.start..middle,
            done: self.done,
            link,
        };
        let right = Self {
            items: later,
            span: middle..self.span.end,
            done: P::default(),
            link: later_link,
        };
        (left, right)
    }
}

impl<K: Sync, P: Default + Send> Loop<'_, K, P> {
    /// Works through a piece. Whenever other workers have taken all that this one offered, it offers
    /// half of what is left.
    pub(super) fn run<'s, S: Split + 's>(&'s self, scope: &Scope<'s>, mut piece: Piece<S, P>)
    where
        K: Sink<S::Item, Part = P>,
    {
        let (frame, mut local) = (scope.frame(), K::Local::default());
        let mut gait = Gait::new(self.pace.load(Relaxed));
        loop {
            while self.must_split(frame, &piece.span, &gait)
                && self.matters(frame, piece.span.start)
            {
                let half = piece.span.len() / 2;
                let right;
                (piece, right) = piece.split_at(half);
                scope.spawn(move |s| self.run(s, right));
            }
            let (first, mut outcome) = (piece.span.start, None);
            let strides = || outcome = Some(self.run_strides(frame, piece, &mut local, &mut gait));
            match self.stop {
                Some(stop) => frame.catch(|| stop.watch(first, strides)),
                None => strides(),
            }
            let Some((rest, pause)) = outcome else { return };
            piece = rest;
            match pause {
                Pause::Done => {
                    self.pace.store(gait.pace, Relaxed);
                    return self.deliver::<S::Item>(frame, piece.link, piece.done);
                }
                Pause::GiveWay => return scope.spawn(move |s| self.run(s, piece)),
                Pause::Split => {}
            }
        }
    }

    #[inline]
    fn must_split(&self, frame: &Frame, span: &Range<usize>, gait: &Gait) -> bool {
        let is_wanted =
            || !self.has_grain && gait.is_worth_sharing(span.len()) && frame.has_nothing_queued();
        span.len() > 1 && (span.len() > self.longest || is_wanted())
    }

    #[inline]
    fn matters(&self, frame: &Frame, first: usize) -> bool {
        frame.fate() == Fate::Run && self.stop.is_none_or(|stop| stop.allows(first))
    }

    #[inline]
    fn run_strides<S: Split>(
        &self,
        frame: &Frame,
        mut piece: Piece<S, P>,
        local: &mut K::Local,
        gait: &mut Gait,
    ) -> (Piece<S, P>, Pause)
    where
        K: Sink<S::Item, Part = P>,
    {
        let (worker, mut laps) = (frame.worker(), frame.worker().start_laps());
        let mut start = sync::now();
        while !piece.span.is_empty() && self.matters(frame, piece.span.start) {
            let length = gait.stride(piece.span.len());
            let next;
            (next, piece.items) = piece.items.split_at(length);
            let span = piece.span.start..piece.span.start + length;
            piece.span.start = span.end;
            self.feed(frame, local, &mut piece.done, span, next);

            let has_paused = worker.lap(&mut laps);
            if piece.span.is_empty() {
                break;
            }
            let now = sync::now();
            gait.adjust(length, now - mem::replace(&mut start, now));
            if has_paused {
                if self.gives_way {
                    return (piece, Pause::GiveWay);
                }
                worker.answer_poke();
                laps = worker.start_laps();
            }
            if self.must_split(frame, &piece.span, gait) {
                return (piece, Pause::Split);
            }
        }
        (piece, Pause::Done)
    }

    /// After a panic it goes on with the next item.
    #[inline]
    fn feed<S: Split>(
        &self,
        frame: &Frame,
        local: &mut K::Local,
        done: &mut P,
        span: Range<usize>,
        items: S,
    ) where
        K: Sink<S::Item, Part = P>,
    {
        let (mut items, mut has_ended) = (items.into_iter(), false);
        while !has_ended && self.matters(frame, span.start) {
            frame.catch(|| {
                // A test for each item keeps the compiler from vectorising, so only some loops have one.
                match (self.fails_fast, self.stop) {
                    (false, None) => self.sink.feed(local, done, span.clone(), &mut items),
                    _ => {
                        let next = || self.matters(frame, span.start).then(|| items.next())?;
                        self.sink
                            .feed(local, done, span.clone(), iter::from_fn(next));
                    }
                }
                has_ended = true;
            });
        }
    }

    fn deliver<T>(&self, frame: &Frame, link: Link<P>, done: P)
    where
        K: Sink<T, Part = P>,
    {
        let merge = |left, right| {
            let mut both = None;
            frame.catch(|| both = Some(self.sink.merge(left, right)));
            both.unwrap_or_default()
        };
        if let Some(result) = link.deliver(done, merge) {
            *self.result.lock() = Some(result);
        }
    }
}
