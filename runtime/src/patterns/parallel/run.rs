//! A loop as a finish over its pieces.

use super::Options;
use super::items::Split;
use super::piece::{Loop, Piece};
use super::tree::Link;
use crate::api::context::{self, Turn};
use crate::api::{Guarded, Scope, Verdict, may_halt, pass_up, shelter};
use crate::base::error::{FailureKind, FinishError};
use crate::base::place::Place;
use crate::base::sync::Mutex;
use crate::patterns::live_places;

/// The pieces per worker that a loop is cut into whether or not anyone is free to take them.
const PIECES_PER_WORKER: usize = 4;

#[track_caller]
pub(super) fn run<S: Split, T: Send>(
    items: S,
    options: &Options,
    map: impl Fn(S::Item) -> T + Sync,
    reduce: impl Fn(T, T) -> T + Sync,
    link: Link<T>,
) -> Option<T> {
    let length = items.length();
    let places = options.across_places.then(live_places);
    let (result, deaths) = shelter(|| {
        let (map, reduce) = (Guarded::new(map), Guarded::new(reduce));
        let job = Loop {
            map: &*map,
            reduce: &*reduce,
            longest: longest_piece(length, options, places.as_ref().map_or(1, Vec::len)),
            has_grain: options.grain.is_some(),
            fails_fast: options.finish.fails_fast,
            is_eager: context::with_world(|world| world.config.eager_stand_ins),
            result: Mutex::new(None),
        };
        let whole = Piece::new(items, link);
        let outcome = options.finish.run(|s| match &places {
            Some(places) => Blocks { places, length }.send(s, &job, whole, 0),
            // The body has no permit, or too little stack.
            None if options.finish.limit.is_some() || s.frame().worker().is_low_on_stack(&job) => {
                s.spawn(|s| job.run(s, whole));
            }
            None => job.run(s, whole),
        });
        (
            job.result.into_inner(),
            outcome.err().map(raise_unless_fatal),
        )
    });
    if let Some(deaths) = deaths {
        pass_up(deaths);
    }
    result.map(Guarded::into_inner)
}

fn longest_piece(length: usize, options: &Options, places: usize) -> usize {
    options.grain.unwrap_or_else(|| {
        let workers = places * context::with_world(|world| world.config.workers);
        let threads = workers.max(options.finish.limit.unwrap_or(0));
        length.div_ceil(threads.saturating_mul(PIECES_PER_WORKER))
    })
}

/// Returns deaths that would abort the process if they were raised, as the caller is a destructor.
fn raise_unless_fatal(error: FinishError) -> FinishError {
    let failures = error.failures();
    if !may_halt()
        && failures
            .iter()
            .all(|failure| failure.kind() == FailureKind::DeadPlace)
    {
        return error;
    }
    Verdict::of(Turn::take().worker(), error).raise()
}

/// A loop's items in one block for each place. The first blocks are the longer ones.
struct Blocks<'p> {
    places: &'p [Place],
    length: usize,
}

impl Blocks<'_> {
    fn start(&self, block: usize) -> usize {
        let count = self.places.len();
        block * (self.length / count) + block.min(self.length % count)
    }

    fn block_of(&self, item: usize) -> usize {
        let count = self.places.len();
        let (short, longer) = (self.length / count, self.length % count);
        match item.checked_sub(self.start(longer)) {
            Some(rest) => longer + rest / short,
            None => item / (short + 1),
        }
    }

    /// Sends a piece that starts with item `first` to the places that its items belong to.
    fn send<'s, S: Split + 's, T: Send>(
        &self,
        scope: &Scope<'s>,
        job: &'s Loop<'_, T, impl Fn(S::Item) -> T + Sync, impl Fn(T, T) -> T + Sync>,
        piece: Piece<S, T>,
        first: usize,
    ) {
        let length @ 1.. = piece.items.length() else {
            return;
        };
        let (low, high) = (self.block_of(first), self.block_of(first + length - 1));
        // A grain's pieces are the same as at one place, so one may lie across two blocks.
        if low == high || (job.has_grain && length <= job.longest) {
            return scope.async_at(self.places[low], move |s| job.run(s, piece));
        }
        let middle = match job.has_grain {
            true => length / 2,
            false => self.start((low + high).div_ceil(2)) - first,
        };
        let (left, right) = piece.split_at(middle);
        self.send(scope, job, left, first);
        self.send(scope, job, right, first + middle);
    }
}
