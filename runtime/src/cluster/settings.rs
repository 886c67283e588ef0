//! The builder's settings for remote tasks.

use std::any::Any;
use std::sync::{Arc, LazyLock};
use std::time::Duration;

use super::RemoteTask;
use super::registry::Registry;
use crate::api::Builder;
use crate::base::build_error::BuildError;
use crate::base::config::{Config, Extension};

const MIN_TIMEOUT: Duration = Duration::from_millis(100);

#[derive(Clone, Debug)]
pub(crate) struct Settings {
    pub(crate) registry: Registry,
    pub(crate) max_size: usize,
    pub(crate) timeout: Duration,
}

static DEFAULT: LazyLock<Settings> = LazyLock::new(|| Settings {
    registry: Registry::of_program(),
    max_size: 64 << 20,
    timeout: Duration::from_secs(10),
});

impl Settings {
    #[inline]
    pub(crate) fn of(config: &Config) -> &Self {
        let extension = config.extension.as_deref();
        let settings = extension.and_then(|extension| (extension as &dyn Any).downcast_ref());
        settings.unwrap_or_else(|| LazyLock::force(&DEFAULT))
    }
}

impl Extension for Settings {
    fn check(&self) -> Result<(), BuildError> {
        if self.timeout >= MIN_TIMEOUT {
            return Ok(());
        }
        Err(BuildError::invalid(format!(
            "rank_timeout is {:?}, but must be at least {MIN_TIMEOUT:?}",
            self.timeout
        )))
    }
}

impl Builder {
    fn with_remote(mut self, change: impl FnOnce(&mut Settings)) -> Self {
        let mut settings = Settings::of(&self.config).clone();
        change(&mut settings);
        self.config.extension = Some(Arc::new(settings));
        self
    }

    /// Lets tasks of type `T` be sent. Order and repetition don't matter. A
    /// [`#[remote]`](crate::remote) function needs none of this.
    ///
    /// The ranks of a job must all register the same types, or they refuse to start.
    ///
    /// # Examples
    ///
    /// ```
    /// use async_finish::{RemoteTask, Runtime, Scope};
    ///
    /// #[derive(serde::Serialize, serde::Deserialize)]
    /// struct Ping;
    ///
    /// impl RemoteTask for Ping {
    ///     type Output = ();
    ///
    ///     fn run(self, _: &Scope<'_>) {}
    /// }
    ///
    /// let runtime = Runtime::builder().register::<Ping>().build()?;
    /// # Ok::<(), async_finish::BuildError>(())
    /// ```
    pub fn register<T: RemoteTask>(self) -> Self {
        self.with_remote(|settings| settings.registry.add::<T>())
    }

    /// The most bytes that a [`RemoteTask`] or its value may take when encoded.
    ///
    /// The default is 64 MiB. A larger one is [`Undeliverable`](crate::FailureKind::Undeliverable).
    ///
    /// # Examples
    ///
    /// ```
    /// let runtime = async_finish::Runtime::builder().max_encoded_size(1 << 30).build()?;
    /// # Ok::<(), async_finish::BuildError>(())
    /// ```
    pub fn max_encoded_size(self, bytes: usize) -> Self {
        self.with_remote(|settings| settings.max_size = bytes)
    }

    /// How long a rank of an MPI job may be silent before it is declared dead: at least 100 ms.
    ///
    /// The default is 10 seconds. A thread of the runtime answers for its rank, so a long task is
    /// no silence. On Linux, a rank that stays stopped for twice this time gets `SIGKILL`, as its
    /// launcher would wait for it for ever. To suspend a job or hold it in a debugger, set
    /// [`Duration::MAX`]. In-process places have no time-out.
    ///
    /// # Examples
    ///
    /// ```
    /// let timeout = std::time::Duration::from_secs(2);
    /// async_finish::Runtime::builder().rank_timeout(timeout).launch(|_| ())?;
    /// # Ok::<(), async_finish::BuildError>(())
    /// ```
    pub fn rank_timeout(self, timeout: Duration) -> Self {
        self.with_remote(|settings| settings.timeout = timeout)
    }
}
