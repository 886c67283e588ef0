//! A set of places, and its owner's handle.

use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::Arc;
use std::{fmt, mem};

use crate::api::{Builder, KillError, context, kill};
use crate::base::build_error::BuildError;
use crate::base::config::Config;
use crate::base::os;
use crate::base::place::Place;
use crate::places::transport::{self, Transport};
use crate::places::{Stats, World};

/// A set of places, each with its own threads. Dropping it waits for its [jobs](Self::submit), and
/// joins the threads.
///
/// Many threads may use one runtime at once. A program that needs just one can use the global
/// runtime instead, which starts by itself.
///
/// On Windows, no thread can start or exit while another holds the loader lock, as a thread-local's
/// destructor may. A drop there waits for nothing, and the threads exit after the last job.
///
/// # Examples
///
/// ```
/// use async_finish::{Runtime, finish, here, places};
///
/// let runtime = Runtime::builder().places(4).build()?;
/// runtime.run(|| {
///     finish(|s| {
///         for place in places() {
///             s.async_at(place, |_| println!("hello from {}", here()));
///         }
///     })
/// });
/// # Ok::<(), async_finish::BuildError>(())
/// ```
pub struct Runtime {
    pub(crate) world: Arc<World>,
}

impl Runtime {
    /// A builder with the default settings.
    ///
    /// # Examples
    ///
    /// ```
    /// let runtime = async_finish::Runtime::builder().places(2).build()?;
    /// # Ok::<(), async_finish::BuildError>(())
    /// ```
    pub fn builder() -> Builder {
        Builder::new()
    }

    pub(crate) fn start(config: Config) -> Result<Self, BuildError> {
        let transport = transport::in_process(&config);
        Self::start_with(config, transport)
    }

    pub(crate) fn start_with(
        config: Config,
        transport: Box<dyn Transport>,
    ) -> Result<Self, BuildError> {
        let runtime = Self::unstarted(config, transport);
        runtime.world.start().map_err(BuildError::refused)?;
        Ok(runtime)
    }

    pub(super) fn unstarted(mut config: Config, transport: Box<dyn Transport>) -> Self {
        context::watch_forks();
        // Before the first thread starts, and again in a forked child.
        config.process_fence = config.process_fence && os::allow_process_fence();
        Self {
            world: World::new(config, transport),
        }
    }

    /// Calls `f` on the calling thread, at place 0 of this runtime.
    ///
    /// It may be called from a task, of this runtime or another. That task's own place treats the
    /// call as [`blocking`](crate::blocking).
    ///
    /// # Panics
    ///
    /// If `f` does, or the process has forked since the runtime was built and this is the child.
    ///
    /// # Examples
    ///
    /// ```
    /// let runtime = async_finish::Runtime::builder().build()?;
    /// assert_eq!(runtime.run(|| async_finish::join(|| 1, || 2)), (1, 2));
    /// # Ok::<(), async_finish::BuildError>(())
    /// ```
    #[track_caller]
    pub fn run<R>(&self, f: impl FnOnce() -> R) -> R {
        self.world.assert_not_forked();
        context::at_home(&self.world, f)
    }

    /// Kills a place of this runtime, as [`kill`](crate::kill) does.
    ///
    /// # Errors
    ///
    /// If the runtime's protocol is not a resilient one, or `place` is place 0 or out of range.
    ///
    /// # Panics
    ///
    /// If the process has forked since the runtime was built, and this is the child.
    ///
    /// # Examples
    ///
    /// ```
    /// use async_finish::{Place, Protocol, Runtime};
    ///
    /// let runtime = Runtime::builder().places(2).protocol(Protocol::Optimistic).build()?;
    /// runtime.kill(Place::new(1))?;
    /// assert!(runtime.run(|| Place::new(1).is_dead()));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn kill(&self, place: Place) -> Result<(), KillError> {
        kill::kill_in(&self.world, place)
    }

    /// Counts what the runtime has done and holds. Places are read one after another.
    ///
    /// In an MPI job this asks every rank, and waits until each has answered or is dead. A dead
    /// rank's messages count as far as it last reported them.
    ///
    /// # Panics
    ///
    /// If the process has forked since the runtime was built, and this is the child.
    ///
    /// # Examples
    ///
    /// ```
    /// let runtime = async_finish::Runtime::builder().build()?;
    /// runtime.run(|| async_finish::finish(|s| s.spawn(|_| ())));
    /// assert_eq!(runtime.stats().messages, 0); // a local finish sends none
    /// # Ok::<(), async_finish::BuildError>(())
    /// ```
    pub fn stats(&self) -> Stats {
        self.world.assert_not_forked();
        self.world.transport.stats(&self.world)
    }
}

impl Drop for Runtime {
    fn drop(&mut self) {
        let world = &self.world;
        if !world.process.is_current() || os::is_process_ending() {
            // The threads are gone, and left their state as it was at some arbitrary moment.
            return mem::forget(Arc::clone(world));
        }
        if !world.jobs.close() {
            if world.leave_shut_down_to_jobs() {
                return;
            }
            context::without_turn(|| world.jobs.wait(None));
        }
        world.shut_down();
    }
}

// A panic never leaves a runtime half updated.
impl UnwindSafe for Runtime {}
impl RefUnwindSafe for Runtime {}

impl fmt::Debug for Runtime {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Runtime").field(&self.world.config).finish()
    }
}
