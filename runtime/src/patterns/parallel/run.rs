//! Running a loop at one place, splitting it as workers become free.

use std::panic::{self, AssertUnwindSafe};
use std::thread;

use super::items::Split;
use crate::api::context::Turn;
use crate::api::{join, verdict};
use crate::base::error::{Failure, FinishError};
use crate::base::sync::Mutex;
use crate::base::unwind::{self, Payload};
use crate::places::World;

/// The pieces per worker that a loop is cut into whether or not anyone is free to take them.
const PIECES_PER_WORKER: usize = 4;
/// The most items that run between two looks for a free worker.
const MAX_STRIDE: usize = 8192;

struct Loop<'a, M, R> {
    map: &'a M,
    reduce: &'a R,
    /// Pieces longer than this are always split.
    piece: usize,
    failures: Mutex<Vec<Failure>>,
}

#[track_caller]
pub(super) fn here<S: Split, T: Send>(
    items: S,
    map: &(impl Fn(S::Item) -> T + Sync),
    reduce: &(impl Fn(T, T) -> T + Sync),
) -> Option<T> {
    let turn = Turn::take();
    let worker = turn.worker();
    let piece = items
        .length()
        .div_ceil(PIECES_PER_WORKER * World::of(worker).config.workers);
    let job = Loop {
        map,
        reduce,
        piece,
        failures: Mutex::new(Vec::new()),
    };
    let result = job.run(items);
    match FinishError::new(job.failures.into_inner()) {
        None => result,
        Some(error) => verdict::raise(worker, result, error),
    }
}

impl<M: Sync, R: Sync> Loop<'_, M, R> {
    /// Works through `items` in growing strides. An empty deque means that other workers have
    /// taken all that this one offered, so it then offers half of what is left.
    fn run<S: Split, T: Send>(&self, mut items: S) -> Option<T>
    where
        M: Fn(S::Item) -> T,
        R: Fn(T, T) -> T,
    {
        let turn = Turn::take();
        let (mut done, mut stride) = (None, 1);
        loop {
            let length = items.length();
            if length == 0 {
                return done;
            }
            // The rest of a piece can be long, and at a dead place its result is void.
            if turn.worker().pool().is_dead() && !thread::panicking() {
                unwind::halt(Vec::new());
            }
            if length > 1 && (length > self.piece || turn.worker().has_nothing_queued()) {
                let (left, right) = items.split_at(length / 2);
                let (left, right) = join(|| self.run(left), || self.run(right));
                return self.catch(|| {
                    [done, left, right]
                        .into_iter()
                        .flatten()
                        .reduce(self.reduce)
                })?;
            }
            let next;
            (next, items) = items.split_at(stride.min(length.div_ceil(2)));
            done = self.fold(done, next);
            stride = MAX_STRIDE.min(stride * 2);
        }
    }

    /// Adds `items` to `done`. After a panic it goes on with the next item.
    #[inline]
    fn fold<S: Split, T>(&self, mut done: Option<T>, items: S) -> Option<T>
    where
        M: Fn(S::Item) -> T,
        R: Fn(T, T) -> T,
    {
        let mut results = items.into_iter().map(self.map);
        loop {
            let attempt = self.catch(|| {
                let first = done.take().or_else(|| results.next())?;
                Some(results.by_ref().fold(first, self.reduce))
            });
            if let Some(done) = attempt {
                return done;
            }
        }
    }

    #[inline]
    fn catch<T>(&self, f: impl FnOnce() -> T) -> Option<T> {
        panic::catch_unwind(AssertUnwindSafe(f))
            .map_err(|payload| self.record(payload))
            .ok()
    }

    #[cold]
    fn record(&self, payload: Payload) {
        if payload.is::<unwind::Halt>() {
            panic::resume_unwind(payload);
        }
        let failures = Turn::take().worker().relay().failures(payload);
        self.failures.lock().extend(failures);
    }
}
