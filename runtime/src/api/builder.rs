//! Setting a runtime up.

use std::sync::Arc;
use std::time::Duration;

use finish_protocols::Protocol;

use crate::api::{Runtime, global, variables};
use crate::base::build_error::BuildError;
use crate::base::config::{Config, Hook};
use crate::base::os;
use crate::base::place::Place;

pub(crate) const MAX_PLACES: usize = 4096;
pub(crate) const DEFAULT_MAX_THREADS: usize = 512;
const DEFAULT_STACK_SIZE: usize = if usize::BITS == 64 { 8 << 20 } else { 2 << 20 };
const MIN_STACK_SIZE: usize = 64 << 10;
const MAX_LATENCY: Duration = Duration::from_secs(3600);

/// The settings of a [`Runtime`]. They are checked when it is built.
///
/// # Examples
///
/// ```
/// use async_finish::{Protocol, Runtime};
///
/// let runtime = Runtime::builder()
///     .places(4)
///     .workers_per_place(2)
///     .protocol(Protocol::Optimistic)
///     .build()?;
/// assert_eq!(runtime.stats().threads, 8);
/// # Ok::<(), async_finish::BuildError>(())
/// ```
#[derive(Clone, Debug)]
#[must_use = "a builder does nothing until it is built"]
pub struct Builder {
    pub(crate) config: Config,
    /// Overrides `config.workers`, whose default depends on the other settings.
    pub(crate) workers: Option<usize>,
}

impl Builder {
    pub(crate) fn new() -> Self {
        let min_stack = variables::min_stack();
        let config = Config {
            places: 1,
            workers: 1,
            max_threads: DEFAULT_MAX_THREADS,
            protocol: Protocol::Default,
            stack_size: DEFAULT_STACK_SIZE.max(min_stack),
            caller_stack: min_stack / 2,
            latency: Duration::ZERO,
            keep_alive: Duration::from_secs(5),
            detect_blocking: true,
            eager_stand_ins: false,
            cpus: Arc::new([]),
            pin_places: false,
            on_thread_start: Hook::default(),
            on_thread_exit: Hook::default(),
            process_fence: false,
            rank: None,
            extension: None,
        };
        Self {
            config,
            workers: None,
        }
    }

    /// The number of places, from 1 to 4,096. The default is 1.
    ///
    /// # Examples
    ///
    /// ```
    /// let runtime = async_finish::Runtime::builder().places(3).build()?;
    /// assert_eq!(runtime.run(|| async_finish::places().len()), 3);
    /// # Ok::<(), async_finish::BuildError>(())
    /// ```
    pub fn places(mut self, places: usize) -> Self {
        self.config.places = places;
        self
    }

    /// How many threads run tasks at each place at one time.
    ///
    /// The default is the number of CPUs divided by the number of places, and at least 1. Only the
    /// CPUs count that the building thread's affinity and its container's quota allow.
    ///
    /// # Examples
    ///
    /// ```
    /// let runtime = async_finish::Runtime::builder().places(2).workers_per_place(3).build()?;
    /// assert_eq!(runtime.stats().threads, 6);
    /// # Ok::<(), async_finish::BuildError>(())
    /// ```
    pub fn workers_per_place(mut self, workers: usize) -> Self {
        self.workers = Some(workers);
        self
    }

    /// How many threads a place may use, with the stand-ins for those that wait or block.
    ///
    /// The default is 512. A place passes it only when most of them wait in `finish`, `join`,
    /// `at` or for futures: at once for a task that is nested as deep as those waits, and slowly for
    /// any other while they have lasted for seconds and none ends.
    ///
    /// # Examples
    ///
    /// ```
    /// // Room for 2,000 tasks to block at once.
    /// let runtime = async_finish::Runtime::builder().max_threads_per_place(2000).build()?;
    /// # Ok::<(), async_finish::BuildError>(())
    /// ```
    pub fn max_threads_per_place(mut self, threads: usize) -> Self {
        self.config.max_threads = threads;
        self
    }

    /// The protocol of [`finish`](crate::finish). The default is [`Protocol::Default`].
    ///
    /// [`Protocol::Place0`] and [`Protocol::Optimistic`] make the runtime resilient: places can
    /// be killed, and every finish uses that protocol.
    ///
    /// # Examples
    ///
    /// ```
    /// use async_finish::{Place, Protocol, Runtime};
    ///
    /// let runtime = Runtime::builder().places(2).protocol(Protocol::Place0).build()?;
    /// assert!(runtime.kill(Place::new(1)).is_ok());
    /// # Ok::<(), async_finish::BuildError>(())
    /// ```
    pub fn protocol(mut self, protocol: Protocol) -> Self {
        self.config.protocol = protocol;
        self
    }

    /// The stack of each pool thread, in bytes: at least 64 KiB.
    ///
    /// The default is 8 MiB, or 2 MiB on 32-bit systems, or `RUST_MIN_STACK` if that is more. A task
    /// starts with about half of it or more, as a waiter that has used half leaves its tasks to
    /// another thread. Once either is set, so does a caller from outside that has less than that left.
    ///
    /// # Examples
    ///
    /// ```
    /// let runtime = async_finish::Runtime::builder().stack_size(64 << 20).build()?;
    /// # Ok::<(), async_finish::BuildError>(())
    /// ```
    pub fn stack_size(mut self, bytes: usize) -> Self {
        (self.config.stack_size, self.config.caller_stack) = (bytes, bytes / 2);
        self
    }

    /// A simulated delay of every message between two places, up to an hour. The default is none.
    ///
    /// # Examples
    ///
    /// ```
    /// use std::time::{Duration, Instant};
    /// use async_finish::{Place, Runtime, at};
    ///
    /// let runtime = Runtime::builder().places(2).latency(Duration::from_millis(5)).build()?;
    /// let start = Instant::now();
    /// runtime.run(|| at(Place::new(1), || ()));
    /// assert!(start.elapsed() >= Duration::from_millis(10)); // there and back
    /// # Ok::<(), async_finish::BuildError>(())
    /// ```
    pub fn latency(mut self, latency: Duration) -> Self {
        self.config.latency = latency;
        self
    }

    /// How long a spare thread stays idle before it exits. The default is 5 seconds.
    ///
    /// # Examples
    ///
    /// ```
    /// let minute = std::time::Duration::from_secs(60);
    /// let runtime = async_finish::Runtime::builder().keep_alive(minute).build()?;
    /// # Ok::<(), async_finish::BuildError>(())
    /// ```
    pub fn keep_alive(mut self, idle: Duration) -> Self {
        self.config.keep_alive = idle;
        self
    }

    /// Whether to stand in for threads that block without [`blocking`](crate::blocking).
    ///
    /// The default is `true`.
    ///
    /// # Examples
    ///
    /// ```
    /// // For a program that wraps all its blocking calls.
    /// let runtime = async_finish::Runtime::builder().detect_blocking(false).build()?;
    /// # Ok::<(), async_finish::BuildError>(())
    /// ```
    pub fn detect_blocking(mut self, detect: bool) -> Self {
        self.config.detect_blocking = detect;
        self
    }

    /// Whether every thread that blocks without [`blocking`](crate::blocking) gets a stand-in at once.
    ///
    /// The default is `false`: a place then keeps about twice its workers running or so blocked,
    /// and adds more only when it might otherwise be deadlocked. With `true`, a slow lock, channel or
    /// server draws threads, and tasks, up to [the cap](Self::max_threads_per_place).
    ///
    /// # Examples
    ///
    /// ```
    /// // For a program whose tasks sleep, and that wants as many under way as the cap allows.
    /// let runtime = async_finish::Runtime::builder().eager_stand_ins(true).build()?;
    /// # Ok::<(), async_finish::BuildError>(())
    /// ```
    pub fn eager_stand_ins(mut self, eager: bool) -> Self {
        self.config.eager_stand_ins = eager;
        self
    }

    /// Whether to pin each place's threads to CPUs of its own. The default is `false`.
    ///
    /// The CPUs that the calling thread may use are shared out in blocks. With more places than
    /// CPUs, neighbours share one. Callers from outside the pool are left as they are. Only Linux
    /// is supported; elsewhere this has no effect.
    ///
    /// # Examples
    ///
    /// ```
    /// let runtime = async_finish::Runtime::builder().places(2).pin_places(true).build()?;
    /// # Ok::<(), async_finish::BuildError>(())
    /// ```
    pub fn pin_places(mut self, pin: bool) -> Self {
        self.config.pin_places = pin;
        self.config.cpus = os::allowed_cpus().into();
        self
    }

    /// Calls `hook` on each pool thread, stand-ins included, before its first task.
    ///
    /// The hook is given the thread's place. It is not a task, so it is outside this runtime. If
    /// it panics, the thread starts all the same.
    ///
    /// # Examples
    ///
    /// ```
    /// let runtime = async_finish::Runtime::builder()
    ///     .on_thread_start(|place| println!("a thread starts at {place}"))
    ///     .on_thread_exit(|place| println!("a thread leaves {place}"))
    ///     .build()?;
    /// # Ok::<(), async_finish::BuildError>(())
    /// ```
    pub fn on_thread_start(mut self, hook: impl Fn(Place) + Send + Sync + 'static) -> Self {
        self.config.on_thread_start = Hook(Some(Arc::new(hook)));
        self
    }

    /// Calls `hook` as each pool thread exits, like [`on_thread_start`](Self::on_thread_start).
    ///
    /// Dropping the runtime waits for these calls. The global runtime is never dropped.
    ///
    /// # Examples
    ///
    /// ```
    /// let (sender, exits) = std::sync::mpsc::channel();
    /// let builder = async_finish::Runtime::builder().workers_per_place(2);
    /// drop(builder.on_thread_exit(move |place| sender.send(place).unwrap()).build()?);
    /// assert_eq!(exits.try_iter().count(), 2);
    /// # Ok::<(), async_finish::BuildError>(())
    /// ```
    pub fn on_thread_exit(mut self, hook: impl Fn(Place) + Send + Sync + 'static) -> Self {
        self.config.on_thread_exit = Hook(Some(Arc::new(hook)));
        self
    }

    /// Starts a runtime.
    ///
    /// # Errors
    ///
    /// If a setting is out of range, or the system refuses a thread. No thread is left behind.
    ///
    /// # Examples
    ///
    /// ```
    /// assert!(async_finish::Runtime::builder().build().is_ok());
    /// assert!(async_finish::Runtime::builder().workers_per_place(0).build().is_err());
    /// ```
    pub fn build(self) -> Result<Runtime, BuildError> {
        #[cfg(any(loom, shuttle))]
        return super::modelled::start(self.check()?);
        #[cfg(not(any(loom, shuttle)))]
        Runtime::start(self.check()?)
    }

    /// Starts the global runtime, which code outside [`Runtime::run`] uses.
    ///
    /// The variables for places, workers and protocol are not read: they set up a global runtime
    /// that starts by itself.
    ///
    /// # Errors
    ///
    /// As [`build`](Self::build), and if the global runtime has already started.
    ///
    /// # Examples
    ///
    /// ```
    /// async_finish::Runtime::builder().places(3).build_global()?;
    /// assert_eq!(async_finish::places().len(), 3);
    /// # Ok::<(), async_finish::BuildError>(())
    /// ```
    pub fn build_global(self) -> Result<(), BuildError> {
        global::install(self.check()?)
    }

    pub(crate) fn check(self) -> Result<Config, BuildError> {
        if let Some(extension) = &self.config.extension {
            extension.check()?;
        }
        let Config {
            places,
            max_threads,
            stack_size,
            latency,
            ..
        } = self.config;
        let workers = self
            .workers
            .unwrap_or_else(|| (os::usable_cpus() / places.max(1)).min(max_threads).max(1));

        let problem = if !(1..=MAX_PLACES).contains(&places) {
            format!("places is {places}, but must be from 1 to {MAX_PLACES}")
        } else if workers == 0 {
            "workers_per_place is 0, but must be at least 1".to_owned()
        } else if max_threads < workers {
            format!(
                "max_threads_per_place is {max_threads}, but must be at least \
                 workers_per_place, which is {workers}"
            )
        } else if stack_size < MIN_STACK_SIZE {
            format!("stack_size is {stack_size}, but must be at least {MIN_STACK_SIZE} bytes")
        } else if latency > MAX_LATENCY {
            format!("latency is {latency:?}, but must be at most {MAX_LATENCY:?}")
        } else {
            return Ok(Config {
                workers,
                cpus: match self.config.pin_places {
                    true => self.config.cpus,
                    false => os::allowed_cpus().into(),
                },
                process_fence: variables::process_fence()?,
                ..self.config
            });
        };
        Err(BuildError::invalid(problem))
    }
}
