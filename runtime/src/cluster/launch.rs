//! Starting a program on whatever places it was given: the ranks of a job, or threads.

use super::launcher::Launcher;
use crate::api::{Builder, Runtime};
use crate::base::build_error::BuildError;

impl Builder {
    /// Starts a runtime, runs `main` at its place 0, and shuts it down.
    ///
    /// Under `mpirun` or `srun` each rank is one place, whatever [`places`](Self::places) says.
    /// Every rank calls this with the same tasks and settings. Rank 0 runs `main`, while the others
    /// serve [`RemoteTask`](crate::RemoteTask)s and then exit, so only rank 0 returns. Code before the
    /// call runs at every rank, so leave output, and errors that all would print, to `main`. With no
    /// launcher, the places are in this process, and MPI is never touched. On Linux, the same goes
    /// for a process that a rank starts once it has called this.
    ///
    /// A process also exits, with status 1 and a line on stderr, if its rank is declared dead, if
    /// rank 0 falls silent, or if any rank dies and the runtime's protocol is not a resilient one.
    ///
    /// # Errors
    ///
    /// As [`build`](Self::build). Under a launcher, also at every rank: if the `mpi` feature is off,
    /// the process has initialised MPI before, the ranks differ in their tasks, protocol, size limit
    /// or time-out, or [`latency`](Self::latency) or [`pin_places`](Self::pin_places) is set.
    ///
    /// Also where each of several processes would run alone: under the launcher of another MPI
    /// library, and in a Slurm step with no MPI set up.
    ///
    /// # Panics
    ///
    /// If `main` does, after the other ranks have been told to exit.
    ///
    /// # Examples
    ///
    /// ```
    /// use async_finish::{Runtime, places};
    ///
    /// let threads = Runtime::builder().places(4).workers_per_place(2).launch(|runtime| {
    ///     println!("running on {} places", places().len());
    ///     runtime.stats().threads
    /// })?;
    /// assert_eq!(threads, 8);
    /// # Ok::<(), async_finish::BuildError>(())
    /// ```
    pub fn launch<R>(self, main: impl FnOnce(&Runtime) -> R) -> Result<R, BuildError> {
        match Launcher::find()? {
            None => {
                let runtime = self.build()?;
                Ok(runtime.run(|| main(&runtime)))
            }
            #[cfg(feature = "mpi")]
            Some(launcher) => super::mpi::launch(self, launcher, main),
            #[cfg(not(feature = "mpi"))]
            Some(Launcher { variable }) => Err(BuildError::invalid(format!(
                "an MPI launcher started this program ({variable} is set), but it was built \
                 without the `mpi` feature of async-finish"
            ))),
        }
    }
}
