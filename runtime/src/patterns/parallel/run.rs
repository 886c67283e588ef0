//! A loop as a finish over its pieces.

use std::cell::OnceCell;

use super::Options;
use super::flow::Sink;
use super::piece::{Loop, Piece};
use super::split::Split;
use super::stop::Stop;
use crate::api::context;
use crate::api::{Guarded, Scope, pass_up, raise_unless_fatal, shelter};
use crate::base::error::FinishError;
use crate::base::place::Place;
use crate::base::sync::Mutex;
use crate::patterns::live_places;

/// The pieces per worker that a loop is cut into whether or not anyone is free to take them.
const PIECES_PER_WORKER: usize = 4;

/// One run of a loop.
pub struct Run {
    options: Options,
    /// For a loop that goes across places.
    places: Option<Vec<Place>>,
    stop: Option<Stop>,
    /// Those that could not be raised.
    deaths: OnceCell<FinishError>,
}

impl Run {
    /// Calls `consume`, which drives the loop, under a finish that takes the panics of destructors.
    #[track_caller]
    pub(super) fn with<R>(
        options: Options,
        stop: Option<Stop>,
        consume: impl FnOnce(&Self) -> R,
    ) -> R {
        let run = Self {
            places: options.across_places.then(live_places),
            options,
            stop,
            deaths: OnceCell::new(),
        };
        let result = shelter(|| Guarded::new(consume(&run)));
        if let Some(deaths) = run.deaths.into_inner() {
            pass_up(deaths);
        }
        result.into_inner()
    }

    pub(super) fn stop(&self) -> &Stop {
        self.stop.as_ref().expect("a consumer that stops says so")
    }

    pub(super) fn has_stopped(&self) -> bool {
        self.stop.as_ref().is_some_and(Stop::has_stopped)
    }

    pub(super) fn has_lost_items(&self) -> bool {
        self.deaths.get().is_some()
    }

    pub(super) fn start<S: Split, K: Sink<S::Item>>(&self, items: S, sink: K) -> K::Part {
        let (
            Self {
                options, places, ..
            },
            whole,
        ) = (self, Piece::whole(items));
        let (length, is_limited) = (whole.span.len(), options.finish.limit.is_some());
        let job = Loop {
            sink: &sink,
            stop: self.stop.as_ref(),
            longest: longest_piece(length, options, places.as_ref().map_or(1, Vec::len)),
            has_grain: options.grain.is_some(),
            fails_fast: options.finish.fails_fast,
            gives_way: !is_limited && !context::with_world(|world| world.config.eager_stand_ins),
            pace: 0.into(),
            result: Mutex::new(None),
        };
        let outcome = options.finish.run(|s| match places {
            Some(places) => Blocks { places, length }.send(s, &job, whole),
            // The body has no permit, or too little stack.
            None if is_limited || s.frame().worker().is_low_on_stack(&job) => {
                s.spawn(|s| job.run(s, whole));
            }
            None => job.run(s, whole),
        });
        if let Err(error) = outcome {
            self.deaths.get_or_init(|| raise_unless_fatal(error));
        }
        job.result.into_inner().unwrap_or_default()
    }
}

fn longest_piece(length: usize, options: &Options, places: usize) -> usize {
    options.grain.unwrap_or_else(|| {
        let workers = places * context::with_world(|world| world.config.workers);
        let threads = workers.max(options.finish.limit.unwrap_or(0));
        length.div_ceil(threads.saturating_mul(PIECES_PER_WORKER))
    })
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

    /// Sends a piece to the places that its items belong to.
    fn send<'s, S: Split + 's, K: Sink<S::Item>>(
        &self,
        scope: &Scope<'s>,
        job: &'s Loop<'_, K, K::Part>,
        piece: Piece<S, K::Part>,
    ) {
        let (first, length @ 1..) = (piece.span.start, piece.span.len()) else {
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
        self.send(scope, job, left);
        self.send(scope, job, right);
    }
}
