//! Checking a program in many schedules, and with deaths, on a model checker.
//!
//! Build with `RUSTFLAGS="--cfg loom"` or `RUSTFLAGS="--cfg shuttle"`, and the whole runtime runs on
//! that engine. [`Model::run`] then explores a closure that builds a [`Runtime`](crate::Runtime) and
//! uses it. The engine sees the runtime, and the types of [`sync`].
//!
//! | Engine | Explores | Size |
//! |---|---|---|
//! | loom | Every schedule with a few preemptions, and weak memory | Three pool threads in all |
//! | shuttle | Random schedules, with timers that fire at any step | Any |

pub mod sync;

#[cfg(loom)]
#[doc(hidden)]
pub mod internals;
#[cfg(loom)]
mod on_loom;
#[cfg(shuttle)]
mod on_shuttle;
#[cfg(any(loom, shuttle))]
mod report;
#[cfg(any(loom, shuttle))]
mod stage;

#[cfg(loom)]
use on_loom as engine;
#[cfg(shuttle)]
use on_shuttle as engine;

/// How far to explore a program.
///
/// # Examples
///
/// This fails under either engine, as both tasks may read zero.
///
/// ```no_run
/// use async_finish::check::Model;
/// use async_finish::check::sync::atomic::{AtomicUsize, Ordering::SeqCst};
/// use async_finish::{Runtime, join};
///
/// Model::new().run(|| {
///     let count = AtomicUsize::new(0);
///     let add = || count.store(count.load(SeqCst) + 1, SeqCst);
///     Runtime::builder().build().unwrap().run(|| join(add, add));
///     assert_eq!(count.load(SeqCst), 2, "an update was lost");
/// });
/// ```
#[derive(Clone, Copy, Debug)]
#[must_use = "a model checks nothing until it is run"]
#[allow(dead_code, reason = "each engine has settings of its own")]
pub struct Model {
    kills: usize,
    preemptions: Option<u8>,
    schedules: u64,
    seed: u64,
}

impl Model {
    /// The defaults, with which a program of a few tasks is checked in seconds.
    ///
    /// # Examples
    ///
    /// ```no_run
    /// async_finish::check::Model::new().run(|| {
    ///     let runtime = async_finish::Runtime::builder().build().unwrap();
    ///     assert_eq!(runtime.run(|| async_finish::join(|| 1, || 2)), (1, 2));
    /// });
    /// ```
    pub fn new() -> Self {
        Self {
            kills: 0,
            preemptions: None,
            schedules: 1000,
            seed: 0,
        }
    }

    /// Also explores up to this many deaths, of any places but place 0, at any point. The default is none.
    ///
    /// They strike the first runtime that the closure builds. The check fails unless that has a
    /// resilient protocol and several places.
    ///
    /// # Examples
    ///
    /// ```no_run
    /// use async_finish::{Place, Protocol, Runtime, check::Model, try_at};
    ///
    /// Model::new().kills(1).run(|| {
    ///     let builder = Runtime::builder().places(2).protocol(Protocol::Optimistic);
    ///     builder.build().unwrap().run(|| {
    ///         let there = Place::new(1);
    ///         assert!(try_at(there, || ()).is_ok() || there.is_dead());
    ///     });
    /// });
    /// ```
    pub fn kills(self, kills: usize) -> Self {
        Self { kills, ..self }
    }

    /// Under loom: how often a schedule may stop a thread that could go on.
    ///
    /// A death in the midst of a thread's work counts as one. The default is 2, or one for each death
    /// in a schedule that has any. Each one more takes ten to fifty times as long.
    ///
    /// # Examples
    ///
    /// ```
    /// let thorough = async_finish::check::Model::new().preemptions(3);
    /// ```
    pub fn preemptions(self, preemptions: u8) -> Self {
        Self {
            preemptions: Some(preemptions),
            ..self
        }
    }

    /// Under shuttle: how many random schedules to run. The default is 1,000.
    ///
    /// # Panics
    ///
    /// If `schedules` is zero.
    ///
    /// # Examples
    ///
    /// ```
    /// let overnight = async_finish::check::Model::new().schedules(10_000_000);
    /// ```
    #[track_caller]
    pub fn schedules(self, schedules: u64) -> Self {
        assert!(schedules > 0, "schedules is 0, but must be at least 1");
        Self { schedules, ..self }
    }

    /// Under shuttle: what the schedules are drawn from. The default is 0, so every run has the same.
    ///
    /// # Examples
    ///
    /// ```
    /// let others = async_finish::check::Model::new().seed(7);
    /// ```
    pub fn seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }

    /// Calls `program` once for each schedule, and prints on stderr how many there were, and their bound.
    ///
    /// Given a schedule, `program` must always do the same. It builds its own runtime, and drops it.
    /// With the variable `ASYNC_FINISH_REPLAY` set as a failure says, only that failure's schedule runs.
    ///
    /// # Panics
    ///
    /// At the first schedule in which `program` panics, deadlocks or doesn't end. The message starts
    /// with that of the panic, and says how to replay it. The schedule's memory is never freed.
    ///
    /// Also in a build with neither `--cfg loom` nor `--cfg shuttle`.
    ///
    /// # Examples
    ///
    /// ```should_panic
    /// // In an ordinary build.
    /// async_finish::check::Model::new().run(|| ());
    /// ```
    #[track_caller]
    pub fn run(self, program: impl Fn() + Send + Sync + 'static) {
        #[cfg(any(loom, shuttle))]
        report::check(self, std::sync::Arc::new(program));
        #[cfg(not(any(loom, shuttle)))]
        {
            drop(program);
            panic!(
                "nothing was checked, as this build has no model checker; run the test with \
                 RUSTFLAGS=\"--cfg loom\" or RUSTFLAGS=\"--cfg shuttle\""
            );
        }
    }
}

impl Default for Model {
    fn default() -> Self {
        Self::new()
    }
}
