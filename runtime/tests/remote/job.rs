//! Running a test as an MPI job: the test binary again at each rank, with only that test selected.

use std::process::{self, Command};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::{env, fs};

use async_finish::Protocol;

use crate::common::process::Outcome;
use crate::common::{eventually, test_name};

/// Keeps the job on this host, and ends it at a deadline.
pub const LAUNCHER: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../scripts/mpirun-local");
/// Set in a rank.
const PROTOCOL: &str = "ASYNC_FINISH_TEST_PROTOCOL";
const PID: &str = "<pid ";
/// With `--enable-recovery`, mpirun's status says nothing of its ranks'. So they print this.
pub const RETURNED: &str = "<program returned>";

pub struct Job {
    ranks: usize,
    /// `None` for: if the protocol is a resilient one.
    recovery: Option<bool>,
    variables: Vec<(&'static str, &'static str)>,
}

/// This process's rank, before `launch` can tell.
pub fn rank() -> usize {
    let rank = env::var("OMPI_COMM_WORLD_RANK").or_else(|_| env::var("PMI_RANK"));
    rank.unwrap().parse().unwrap()
}

/// Whether the tests are built with MPICH rather than Open MPI.
pub fn is_mpich() -> bool {
    mpi::environment::library_version().is_ok_and(|version| version.starts_with("MPICH"))
}

/// Ranks poll, so two jobs at once would slow each other down.
pub fn take_turn() -> MutexGuard<'static, ()> {
    static TURN: Mutex<()> = Mutex::new(());
    TURN.lock().unwrap_or_else(PoisonError::into_inner)
}

pub fn is_gone(pid: &str) -> bool {
    let stat = fs::read_to_string(format!("/proc/{pid}/stat"));
    stat.ok().is_none_or(|stat| stat.contains(") Z "))
}

impl Job {
    pub fn on(ranks: usize) -> Self {
        Self {
            ranks,
            recovery: None,
            variables: Vec::new(),
        }
    }

    pub fn with_recovery(self) -> Self {
        Self {
            recovery: Some(true),
            ..self
        }
    }

    /// Sets these in the environment of the launcher and the ranks.
    pub fn with_variables(mut self, variables: &[(&'static str, &'static str)]) -> Self {
        self.variables.extend(variables);
        self
    }

    /// Runs `program` at every rank, and checks that the job ends in time and leaves no process.
    ///
    /// A rank runs the calling test up to its first call of this function, and ends there.
    pub fn run(&self, protocol: Protocol, program: impl FnOnce(Protocol)) -> Outcome {
        if let Ok(protocol) = env::var(PROTOCOL) {
            println!("{PID}{}>", process::id());
            program(protocol.parse().unwrap());
            println!("{RETURNED}");
            process::exit(0);
        }

        let _turn = take_turn();
        let recovery = self.recovery.unwrap_or(protocol.is_resilient());
        let output = Command::new(LAUNCHER)
            .args(["-n", &self.ranks.to_string()])
            .args(recovery.then_some("--enable-recovery"))
            .arg(env::current_exe().unwrap())
            .args(["--exact", &test_name(), "--nocapture"])
            .env(PROTOCOL, protocol.to_string())
            .envs(self.variables.iter().copied())
            .output()
            .unwrap();
        let [stdout, stderr] = [output.stdout, output.stderr].map(String::from_utf8);
        let (status, stdout, stderr) = (output.status, stdout.unwrap(), stderr.unwrap());
        println!("under {protocol}: {status}\n{stdout}\n{stderr}");
        assert_ne!(status.code(), Some(124), "the job outlasted its deadline");

        let pids = Vec::from_iter(stdout.split(PID).skip(1).map(|rest| rest.split_once('>')));
        assert_eq!(pids.len(), self.ranks, "not every rank started");
        for (pid, _) in pids.into_iter().flatten() {
            eventually("every rank is gone", || is_gone(pid));
        }
        Outcome {
            status,
            stdout,
            stderr,
        }
    }

    /// Checks that `program` returns at one rank, and the job ends well, under each protocol.
    pub fn passes(&self, protocols: &[Protocol], program: impl Fn(Protocol)) -> Vec<Outcome> {
        let pass = |&protocol| {
            let outcome = self.run(protocol, &program).success();
            assert_eq!(outcome.stdout.matches(RETURNED).count(), 1);
            outcome
        };
        protocols.iter().map(pass).collect()
    }
}
