//! What the caller of a loop asks for, and what it gets.

use std::fmt;
use std::path::PathBuf;
use std::time::Duration;

use super::driver::Driver;
use super::tasks::batches;
use super::{IterateError, Iterative};
use crate::api::Guarded;
use crate::cluster::{attempt, codec};

pub(super) type Observer<'a, J> = Box<dyn FnMut(&Progress<J>) + 'a>;

/// Prepares to step `job` at the live places until it ends. [`Iterate::run`] does so.
///
/// Each place has a run of the blocks. On a resilient runtime they are saved now and then, each at its
/// own place and at the next. After a death the loop spreads the last saved step over the survivors,
/// and goes on from there. Before the first save, it makes the blocks afresh.
///
/// So it survives any deaths but the caller's, at any moment, unless two neighbours among the live
/// places die before the recovery from the first has made new copies. With a
/// [`checkpoint`](Iterate::checkpoint), it survives those too.
///
/// # Examples
///
/// See [`Iterative`] for a whole job.
///
/// ```
#[doc = include_str!("countdown.md")]
/// assert_eq!(async_finish::iterate(Countdown(10)).run()?.steps, 10);
/// # Ok::<(), async_finish::IterateError>(())
/// ```
pub fn iterate<'a, J: Iterative>(job: J) -> Iterate<'a, J> {
    Iterate {
        job,
        folder: None,
        every: None,
        observer: Box::new(|_| ()),
    }
}

/// A job that is about to run, with its options. See [`iterate`].
///
/// # Examples
///
/// ```
#[doc = include_str!("countdown.md")]
/// let job = async_finish::iterate(Countdown(10)).save_every(5);
/// assert_eq!(job.run()?.state.0, 0);
/// # Ok::<(), async_finish::IterateError>(())
/// ```
#[must_use = "it runs nothing until `run` or `gather` is called"]
pub struct Iterate<'a, J> {
    pub(super) job: J,
    pub(super) folder: Option<PathBuf>,
    pub(super) every: Option<u64>,
    pub(super) observer: Observer<'a, J>,
}

impl<'a, J: Iterative> Iterate<'a, J> {
    /// Writes each save to `folder` too, and resumes from the checkpoint that is there, on any number
    /// of places. The folder is made if need be, and only the calling place uses it.
    ///
    /// A checkpoint belongs to the job with the same [`NAME`](Iterative::NAME), number of blocks and
    /// encoded initial state. So that state must always encode alike, as a `BTreeMap` does and a
    /// `HashMap` does not. The last checkpoint stays when the job ends.
    ///
    /// # Examples
    ///
    /// ```
    #[doc = include_str!("countdown.md")]
    /// let folder = std::env::temp_dir().join(format!("countdown-{}", std::process::id()));
    /// let run = || async_finish::iterate(Countdown(10)).checkpoint(&folder).save_every(4).run();
    /// assert_eq!(run()?.resumed_from, None);
    /// assert_eq!(run()?.resumed_from, Some(8));
    /// std::fs::remove_dir_all(folder)?;
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn checkpoint(mut self, folder: impl Into<PathBuf>) -> Self {
        self.folder = Some(folder.into());
        self
    }

    /// Saves after every so many steps, whatever that costs.
    ///
    /// By default the loop saves as often as it can within a fortieth of its time, and at most five
    /// times a second. With no checkpoint, on a runtime that is not resilient, it never saves.
    ///
    /// # Panics
    ///
    /// If `steps` is zero.
    ///
    /// # Examples
    ///
    /// ```
    #[doc = include_str!("countdown.md")]
    /// use async_finish::{Protocol, Runtime, iterate};
    ///
    /// let builder = Runtime::builder().places(2).protocol(Protocol::Place0);
    /// assert_eq!(builder.launch(|_| iterate(Countdown(10)).save_every(3).run())??.saves, 3);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[track_caller]
    pub fn save_every(mut self, steps: u64) -> Self {
        assert!(steps > 0, "the steps between saves must be at least 1");
        self.every = Some(steps);
        self
    }

    /// Calls `f` at the calling place before each step, and so again for a step that is taken again.
    ///
    /// # Examples
    ///
    /// ```
    #[doc = include_str!("countdown.md")]
    /// let mut seen = Vec::new();
    /// async_finish::iterate(Countdown(3)).before_step(|now| seen.push(now.state.0)).run()?;
    /// assert_eq!(seen, [3, 2, 1]);
    /// # Ok::<(), async_finish::IterateError>(())
    /// ```
    pub fn before_step(mut self, f: impl FnMut(&Progress<J>) + 'a) -> Self {
        self.observer = Box::new(f);
        self
    }

    /// Steps the job until its [`advance`](Iterative::advance) breaks, and drops the blocks.
    ///
    /// # Errors
    ///
    /// See [`IterateError`]. A step that panics is not taken again. A folder or a checkpoint that
    /// cannot be used is reported before the first step.
    ///
    /// # Panics
    ///
    /// If the job has no blocks, or its `blocks`, its `clone` or the function of
    /// [`before_step`](Self::before_step) panics. Also if this starts the global runtime, and that
    /// fails or one of its variables is bad.
    ///
    /// # Examples
    ///
    /// ```
    #[doc = include_str!("countdown.md")]
    /// let end = async_finish::iterate(Countdown(4)).run()?;
    /// assert_eq!((end.state.0, end.steps), (0, 4));
    /// # Ok::<(), async_finish::IterateError>(())
    /// ```
    #[track_caller]
    pub fn run(self) -> Result<Progress<J>, IterateError> {
        let (progress, ()) = Driver::new(self)?.run(|_, _| Ok(()))?;
        Ok(progress)
    }

    /// Like [`run`](Self::run), and brings the last blocks to the caller, in order.
    ///
    /// # Errors
    ///
    /// As `run`.
    ///
    /// # Panics
    ///
    /// As `run` does.
    ///
    /// # Examples
    ///
    /// ```
    #[doc = include_str!("countdown.md")]
    /// let (_, totals) = async_finish::iterate(Countdown(4)).gather()?;
    /// assert_eq!(totals, [4 + 3 + 2 + 1; 2]);
    /// # Ok::<(), async_finish::IterateError>(())
    /// ```
    #[track_caller]
    pub fn gather(self) -> Result<(Progress<J>, Vec<J::Block>), IterateError> {
        Driver::new(self)?.run(|spread, count| {
            let mut blocks = Vec::with_capacity(count);
            for batch in batches(0..count) {
                for bytes in spread.fetch(batch, None)? {
                    blocks.push(Guarded::new(attempt(|| codec::from_bytes(&bytes))?));
                }
            }
            Ok(blocks.into_iter().map(Guarded::into_inner).collect())
        })
    }
}

impl<J> fmt::Debug for Iterate<'_, J> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Iterate")
            .field("checkpoint", &self.folder)
            .field("save_every", &self.every)
            .finish_non_exhaustive()
    }
}

/// How far a job has come, [before a step](Iterate::before_step) or [at its end](Iterate::run).
///
/// # Examples
///
/// ```
#[doc = include_str!("countdown.md")]
/// let async_finish::Progress { steps, saves, .. } = async_finish::iterate(Countdown(3)).run()?;
/// assert_eq!((steps, saves), (3, 0));
/// # Ok::<(), async_finish::IterateError>(())
/// ```
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Progress<J> {
    /// The job's global state.
    pub state: J,
    /// The steps that led to it, in this run and in earlier ones. One that was taken again counts once.
    pub steps: u64,
    /// The steps of the checkpoint that this run began with, if there was one.
    pub resumed_from: Option<u64>,
    /// The saves that this run has completed.
    pub saves: u64,
    /// The time that this run has spent on saving, to memory and to disk.
    pub saving_time: Duration,
}

impl<J> Progress<J> {
    pub(super) fn new(state: J) -> Self {
        Self {
            state,
            steps: 0,
            resumed_from: None,
            saves: 0,
            saving_time: Duration::ZERO,
        }
    }
}
