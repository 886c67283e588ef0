//! The loop itself: stepping, saving, and going back after a death.

use std::time::Instant;

use super::schedule::Schedule;
use super::snapshot::Snapshot;
use super::spread::Spread;
use super::tasks::batches;
use super::{Iterate, IterateError, Iterative, Observer, Progress};
use crate::api::{blocking, context};
use crate::base::error::{FailureKind, FinishError};
use crate::base::sync;
use crate::cluster::{attempt, codec};
use crate::patterns::remote::checkpoint::{Folder, Header, Identity};
use crate::patterns::remote::{Owner, alive};

type Result<T> = std::result::Result<T, IterateError>;

pub(super) struct Driver<'a, J> {
    initial: J,
    blocks: usize,
    progress: Progress<J>,
    observer: Observer<'a, J>,
    /// Only a resilient runtime keeps one.
    saved: Option<Saved<J>>,
    folder: Option<Folder>,
    schedule: Schedule,
    start: Instant,
    has_stepped: bool,
}

/// A complete step, in memory.
struct Saved<J> {
    state: J,
    steps: u64,
    snapshot: Owner<Snapshot>,
}

fn is_resilient() -> bool {
    context::with_world(|world| world.is_resilient())
}

fn encode<J: Iterative>(state: &J) -> Result<Vec<u8>> {
    Ok(attempt(|| codec::to_bytes(state, usize::MAX))?)
}

impl<'a, J: Iterative> Driver<'a, J> {
    #[track_caller]
    pub(super) fn new(options: Iterate<'a, J>) -> Result<Self> {
        let (initial, blocks) = (options.job.clone(), options.job.blocks());
        assert!(blocks > 0, "the job {:?} has no blocks", J::NAME);
        let open = |path| -> Result<_> {
            let job = Identity {
                name: J::NAME.to_owned(),
                initial: encode(&initial)?,
                blocks: blocks as u64,
            };
            Ok(blocking(|| Folder::open(path, job))?)
        };
        Ok(Self {
            folder: options.folder.map(open).transpose()?,
            initial,
            blocks,
            progress: Progress::new(options.job),
            observer: options.observer,
            saved: None,
            schedule: Schedule::new(options.every),
            start: sync::now(),
            has_stepped: false,
        })
    }

    /// Takes the job to its end, and has `conclude` take what it wants of the last blocks.
    pub(super) fn run<R>(
        mut self,
        conclude: impl Fn(&Spread<J>, usize) -> Result<R>,
    ) -> Result<(Progress<J>, R)> {
        loop {
            let members = alive();
            let outcome = self.restore().and_then(|spread| {
                self.step_to_the_end(&spread)?;
                conclude(&spread, self.blocks)
            });
            match outcome {
                // With no new death, it is the job's own code that keeps running into an old one.
                Err(IterateError::Failed(it)) if it.is_only_deaths() && alive() != members => {}
                outcome => return outcome.map(|value| (self.progress, value)),
            }
        }
    }

    fn step_to_the_end(&mut self, spread: &Spread<J>) -> Result<()> {
        loop {
            self.save_if_due(spread)?;
            (self.observer)(&self.progress);
            self.has_stepped = true;
            let summary = spread.step(&self.progress.state)?;
            let flow = attempt(|| Ok(self.progress.state.advance(summary)))?;
            self.progress.steps += 1;
            if flow.is_break() {
                return Ok(());
            }
        }
    }

    /// Spreads the last saved step over the live places: from memory, or else from disk, or afresh.
    fn restore(&mut self) -> Result<Spread<J>> {
        if let Some(saved) = &self.saved {
            // First, so that the next death finds two copies again.
            saved.snapshot.repair()?;
            let spread = Spread::new(self.blocks)?;
            let lost = spread.load(*saved.snapshot)?;
            if lost.is_empty() {
                self.go_back_to(saved.state.clone(), saved.steps);
                return Ok(spread);
            }
            if self.folder.is_none() {
                return Err(IterateError::Lost { blocks: lost });
            }
            self.saved = None;
        }
        if let Some(spread) = self.restore_from_disk()? {
            return Ok(spread);
        }
        self.go_back_to(self.initial.clone(), 0);
        self.schedule.note_resumed(0);
        let spread = Spread::new(self.blocks)?;
        spread.make(&self.initial)?;
        Ok(spread)
    }

    fn restore_from_disk(&mut self) -> Result<Option<Spread<J>>> {
        let Some(folder) = &self.folder else {
            return Ok(None);
        };
        let Some(mut checkpoint) = blocking(|| folder.read())? else {
            return Ok(None);
        };
        let blame = |error| blame(folder, error);
        let Header { steps, state, .. } = &checkpoint.header;
        let (steps, state): (_, J) = (*steps, attempt(|| codec::from_bytes(state)).map_err(blame)?);

        // In this order, each place loads the blocks that it holds itself, or else the load fails.
        let (spread, snapshot) = (Spread::new(self.blocks)?, Snapshot::new(self.blocks)?);
        let mut index = 0;
        while let Some(block) = blocking(|| checkpoint.block())? {
            snapshot.put(index, vec![block])?;
            index += 1;
        }
        let lost = spread.load(*snapshot).map_err(blame)?;
        assert!(lost.is_empty(), "a live place has lost its own blocks");

        if !self.has_stepped {
            self.progress.resumed_from = Some(steps);
        }
        self.go_back_to(state, steps);
        self.schedule.note_resumed(steps);
        if is_resilient() {
            self.keep(snapshot);
        }
        Ok(Some(spread))
    }

    fn go_back_to(&mut self, state: J, steps: u64) {
        (self.progress.state, self.progress.steps) = (state, steps);
    }

    fn save_if_due(&mut self, spread: &Spread<J>) -> Result<()> {
        if self.is_due() && self.schedule.needs_estimate() {
            let sample = self.timed(|_| spread.fetch(0..1, None))?;
            (self.schedule).estimate(sample[0].len() as f64 * self.blocks as f64);
        }
        if self.is_due() {
            let start = sync::now() - self.start;
            self.timed(|driver| driver.save(spread))?;
            (self.schedule).note_saved(self.progress.steps, start, sync::now() - self.start);
            self.progress.saves += 1;
        }
        Ok(())
    }

    fn is_due(&self) -> bool {
        let (steps, spent) = (self.progress.steps, self.progress.saving_time);
        (self.folder.is_some() || is_resilient())
            && self.schedule.is_due(steps, sync::now() - self.start, spent)
    }

    /// Calls `f`, whose time counts as saving.
    fn timed<R>(&mut self, f: impl FnOnce(&mut Self) -> R) -> R {
        let start = sync::now();
        let value = f(self);
        self.progress.saving_time += sync::now() - start;
        value
    }

    fn save(&mut self, spread: &Spread<J>) -> Result<()> {
        if is_resilient() {
            self.keep(spread.save()?);
        }
        let Some(folder) = &self.folder else {
            return Ok(());
        };
        let (steps, state) = (self.progress.steps, encode(&self.progress.state)?);
        let snapshot = self.saved.as_ref().map(|saved| *saved.snapshot);
        let mut draft = blocking(|| folder.write(steps, state))?;
        for batch in batches(0..self.blocks) {
            let blocks = spread.fetch(batch, snapshot)?;
            blocking(|| blocks.iter().try_for_each(|block| draft.block(block)))?;
        }
        Ok(blocking(|| draft.commit())?)
    }

    /// Makes a complete snapshot of the present step the one to go back to, and frees the last.
    fn keep(&mut self, snapshot: Owner<Snapshot>) {
        self.saved = Some(Saved {
            state: self.progress.state.clone(),
            steps: self.progress.steps,
            snapshot,
        });
    }
}

/// A value in a whole checkpoint that won't decode was written from another type.
fn blame(folder: &Folder, error: FinishError) -> IterateError {
    let mut failures = error.failures().iter();
    let undecodable = failures.find(|failure| failure.kind() == FailureKind::Undeliverable);
    match undecodable.and_then(|failure| failure.message()) {
        Some(message) => folder.mismatch(message.to_owned()).into(),
        None => error.into(),
    }
}
