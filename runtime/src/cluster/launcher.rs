//! What the environment says of how this process was started.

use std::env;

use super::mark;
use crate::base::build_error::BuildError;

/// What launchers set for a rank: Open MPI's, those that speak PMIx, those that speak PMI, and
/// MPICH's with `-pmi-port`.
const RANKS: [&str; 4] = ["OMPI_COMM_WORLD_RANK", "PMIX_RANK", "PMI_RANK", "PMI_ID"];
/// How many ranks Open MPI's launcher started, and how many one that speaks PMI did.
#[cfg(feature = "mpi")]
const SIZES: [&str; 2] = ["OMPI_COMM_WORLD_SIZE", "PMI_SIZE"];
/// Unlike `SLURM_NTASKS`, which is what was allocated, this counts the tasks that were started.
const STEP_SIZE: &str = "SLURM_STEP_NUM_TASKS";
/// Slurm's steps from this number up are its own, such as a batch script or the shell of `salloc`.
const SPECIAL_STEPS: u64 = 0xffff_fff0;
/// What tells a job from another that one of its ranks starts.
const JOBS: [&str; 4] = [
    "PMIX_NAMESPACE",
    "PMI_PORT",
    "SLURM_JOB_ID",
    "SLURM_STEP_ID",
];

/// A launcher that started this very process, or a wrapper of it, as a rank.
pub(super) struct Launcher {
    /// The variable that shows it.
    #[cfg(not(feature = "mpi"))]
    pub(super) variable: &'static str,
    /// A variable that shows that there are other ranks, and its value.
    #[cfg(feature = "mpi")]
    company: Option<(&'static str, u64)>,
}

impl Launcher {
    /// Returns `None` for a process that is on its own. Call it before MPI edits the environment.
    ///
    /// # Errors
    ///
    /// If the process is one of several that have no way to find each other.
    pub(super) fn find() -> Result<Option<Self>, BuildError> {
        let variable = RANKS.into_iter().find(|name| env::var_os(name).is_some());
        match (variable, tasks_in_step()) {
            (None, None) => Ok(None),
            _ if mark::is_on_ancestor(&identity()) => Ok(None),
            (None, Some(tasks)) => Err(step_without_mpi(tasks)),
            #[cfg(not(feature = "mpi"))]
            (Some(variable), _) => Ok(Some(Self { variable })),
            #[cfg(feature = "mpi")]
            (Some(_), _) => Ok(Some(Self { company: company() })),
        }
    }
}

#[cfg(feature = "mpi")]
impl Launcher {
    /// Takes the rank for this process, so that none of its descendants tries to.
    pub(super) fn claim_rank(&self) {
        mark::set(&identity());
    }

    /// Checks the size that MPI gives the job. A library that doesn't understand the launcher
    /// makes each process a job of one, and reports no error.
    pub(super) fn check_size(&self, ranks: i32) -> Result<(), String> {
        let Some((variable, value)) = self.company.filter(|_| ranks == 1) else {
            return Ok(());
        };
        let version = mpi::environment::library_version().unwrap_or_default();
        let name = version.split([',', '\n']).next().unwrap_or_default();
        let library = Vec::from_iter(name.split_whitespace()).join(" ");
        Err(format!(
            "the launcher started several processes ({variable} is {value}), but this program's \
             MPI library ({library}) does not understand it, so each would run alone; use that \
             library's `mpirun`, or an `srun --mpi` that it supports, or rebuild with MPICC set to \
             the launcher's `mpicc`"
        ))
    }
}

/// A variable that shows that the launcher started other ranks too, and its value.
#[cfg(feature = "mpi")]
fn company() -> Option<(&'static str, u64)> {
    let with_value = |name| Some((name, number(name)?));
    let above = |name, least| with_value(name).filter(|&(_, value)| value > least);
    // Launchers nest, and leave the outer one's variables in place. So a size of one is believed.
    let sizes = SIZES.into_iter().filter_map(with_value);
    if let Some((name, _)) = sizes.min_by_key(|&(_, size)| size) {
        return above(name, 1);
    }
    // Neither `srun --mpi=pmix` nor MPICH's `-pmi-port` gives a size.
    (tasks_in_step().map(|tasks| (STEP_SIZE, tasks)))
        .or_else(|| above("MPI_LOCALNRANKS", 1))
        .or_else(|| RANKS.into_iter().find_map(|name| above(name, 0)))
}

/// How many tasks of a Slurm step run this program, if several do.
fn tasks_in_step() -> Option<u64> {
    let is_special = number("SLURM_STEP_ID").is_some_and(|step| step >= SPECIAL_STEPS);
    // `srun --pty` gives its terminal to task 0, and the shells of the others exit at once.
    let is_shell = number("SLURM_PTY_PORT").is_some() && number("SLURM_PROCID") == Some(0);
    number(STEP_SIZE).filter(|&tasks| tasks > 1 && !is_special && !is_shell)
}

fn step_without_mpi(tasks: u64) -> BuildError {
    let build = match cfg!(feature = "mpi") {
        true => "",
        false => "build it with the `mpi` feature of async-finish and ",
    };
    BuildError::invalid(format!(
        "Slurm started this program as {tasks} tasks with no MPI set up, so each would run alone; \
         to make them one job, {build}use `srun --mpi=pmix` or `srun --mpi=pmi2`, or unset \
         {STEP_SIZE} if separate copies are meant"
    ))
}

/// Which rank of which job the environment describes, as a list of facts.
fn identity() -> Vec<String> {
    let fact = |name| Some(format!("{name}={}", env::var(name).ok()?));
    // MPICH's launcher names no job, but has a socket to each rank.
    let socket = number("PMI_FD").and_then(|fd| mark::inherited_socket(fd.try_into().ok()?));
    let variables = RANKS.into_iter().chain(JOBS).filter_map(fact);
    variables.chain(socket).collect()
}

fn number(variable: &str) -> Option<u64> {
    env::var(variable).ok()?.trim().parse().ok()
}
