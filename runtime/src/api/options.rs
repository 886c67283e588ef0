//! A finish with options.

use finish_protocols::Protocol;

use super::finish::try_run;
use super::{Scope, finish};
use crate::base::error::FinishError;
use crate::scheduler::{Frame, Limit, Rules};

/// A [`try_finish`](crate::try_finish) with a protocol, a limit or an early exit.
///
/// These cover the finish's own tasks at all places, in any process, and not those of finishes inside
/// them.
///
/// # Examples
///
/// ```
/// use async_finish::Finish;
///
/// let files = ["Cargo.toml", "src/lib.rs"];
/// Finish::new().limit(16).fail_fast().run(|s| {
///     for file in files {
///         s.spawn(move |_| println!("{file}: {:?}", std::fs::read(file).map(|text| text.len())));
///     }
/// })?;
/// # Ok::<(), async_finish::FinishError>(())
/// ```
#[derive(Clone, Debug, Default)]
#[must_use = "a `Finish` does nothing until `run` runs it"]
pub struct Finish {
    protocol: Option<Protocol>,
    pub(crate) limit: Option<usize>,
    pub(crate) fails_fast: bool,
}

impl Finish {
    /// A finish under the runtime's protocol, with no limit, whose tasks run whatever fails.
    ///
    /// # Examples
    ///
    /// ```
    /// assert_eq!(async_finish::Finish::new().run(|_| 7).unwrap(), 7);
    /// ```
    pub fn new() -> Self {
        Self::default()
    }

    /// Uses this protocol, as [`finish_with`](crate::finish_with) does.
    ///
    /// # Examples
    ///
    /// ```
    /// use async_finish::{Finish, Protocol, places};
    ///
    /// let spmd = Finish::new().protocol(Protocol::Spmd);
    /// spmd.run(|s| places().for_each(|place| s.async_at(place, |_| ())))?;
    /// # Ok::<(), async_finish::FinishError>(())
    /// ```
    pub fn protocol(mut self, protocol: Protocol) -> Self {
        self.protocol = Some(protocol);
        self
    }

    /// Keeps at most `tasks` of the finish's tasks under way at once, blocked or not.
    ///
    /// The body's spawn waits while as many more are queued, so it cannot run ahead of them. A
    /// task's spawn never waits. Tasks that block get stand-ins at once up to the limit, which may
    /// therefore exceed the workers.
    ///
    /// Tasks that must meet, at a barrier or a [`Clock`](crate::Clock), have to fit in the limit. But
    /// a task may wait for a [future](Scope::future) of the finish: that starts in the waiter's stead,
    /// and so a task that waits for several in parallel starts as many.
    ///
    /// # Panics
    ///
    /// If `tasks` is zero.
    ///
    /// # Examples
    ///
    /// ```
    /// // At most nine blocks are alive: four under way, four queued and one in the body.
    /// async_finish::Finish::new().limit(4).run(|s| {
    ///     for _ in 0..100 {
    ///         let block = vec![1_u8; 1 << 16];
    ///         s.spawn(move |_| assert!(!block.contains(&0)));
    ///     }
    /// })?;
    /// # Ok::<(), async_finish::FinishError>(())
    /// ```
    #[track_caller]
    pub fn limit(mut self, tasks: usize) -> Self {
        assert!(tasks > 0, "the limit is 0, but must be at least 1");
        self.limit = Some(tasks);
        self
    }

    /// Has the first failure [cancel](Scope::cancel) the finish. Every failure that does happen is
    /// still reported.
    ///
    /// # Examples
    ///
    /// ```
    /// let result = async_finish::Finish::new().limit(1).fail_fast().run(|s| {
    ///     (0..100).for_each(|_| s.spawn(|_| panic!("the disk is full")));
    /// });
    /// assert_eq!(result.unwrap_err().failures().len(), 1);
    /// ```
    pub fn fail_fast(mut self) -> Self {
        self.fails_fast = true;
        self
    }

    /// Runs `body`, then waits for every task spawned under it.
    ///
    /// # Errors
    ///
    /// If the body or any task failed. The error lists every failure.
    ///
    /// # Panics
    ///
    /// If this starts the global runtime, and that fails or one of its variables is bad.
    ///
    /// # Examples
    ///
    /// ```
    /// let mut done = false;
    /// async_finish::Finish::new().run(|s| s.spawn(|_| done = true))?;
    /// assert!(done);
    /// # Ok::<(), async_finish::FinishError>(())
    /// ```
    #[track_caller]
    pub fn run<'s, R>(&self, body: impl FnOnce(&Scope<'s>) -> R) -> Result<R, FinishError> {
        try_run(self.protocol, |s| {
            if self.limit.is_some() || self.fails_fast {
                s.frame().group().set_rules(Rules {
                    limit: self.limit.map(Limit::new),
                    fails_fast: self.fails_fast,
                    ..Rules::default()
                });
            }
            match self.limit {
                Some(_) => run_limited_body(s, body),
                None => body(s),
            }
        })
    }
}

/// The body gets a finish to itself, which tells the code under it from that under a task.
fn run_limited_body<'s, R>(scope: &Scope<'s>, body: impl FnOnce(&Scope<'s>) -> R) -> R {
    finish(|inner| {
        inner.frame().group().set_rules(Rules {
            is_body: true,
            ..Rules::default()
        });
        // SAFETY: the frame is one of `scope`'s finish, which `'s` outlives.
        let body = |frame: &Frame| body(unsafe { Scope::from_frame(frame) });
        scope.frame().as_limited_body(body)
    })
}
