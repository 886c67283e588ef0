//! Which processes join a job, which run on places of their own, and which refuse to start.

use std::env;
use std::process::{self, Command};

use async_finish::{Runtime, places};

use crate::common::*;

/// Makes the test below a program that launches, and prints what came of it.
const PROBE: &str = "ASYNC_FINISH_TEST_PROBE";
const PROBE_ARGUMENTS: [&str; 3] = [
    "--exact",
    "launching::with_no_launcher_the_places_are_in_process",
    "--nocapture",
];
/// No job here has so many ranks.
const IN_PROCESS: &str = "5 places";

/// The second task of `srun -n 2`, with no MPI plugin.
const STEP: [(&str, &str); 5] = [
    ("SLURM_JOB_ID", "7"),
    ("SLURM_NTASKS", "2"),
    ("SLURM_PROCID", "1"),
    ("SLURM_STEP_ID", "0"),
    ("SLURM_STEP_NUM_TASKS", "2"),
];

#[test]
fn with_no_launcher_the_places_are_in_process() {
    let report = match Runtime::builder().places(5).launch(|_| places().len()) {
        Ok(places) => format!("{places} places"),
        Err(error) => format!("refused: {error}"),
    };
    if env::var_os(PROBE).is_some() {
        println!("<<{report}>>");
        process::exit(0);
    }
    assert_eq!(report, IN_PROCESS);
}

/// The probe, as the last arguments of `starter` if that has any words.
fn probe(starter: &[&str]) -> Command {
    let mut command = Command::new("env");
    command.args(starter).arg(env::current_exe().unwrap());
    command.args(PROBE_ARGUMENTS).env(PROBE, "1");
    command
}

/// What each probe of a command printed.
#[track_caller]
fn reports(command: &mut Command) -> Vec<String> {
    let output = command.output().unwrap();
    assert!(output.status.success(), "{output:?}");
    let stdout = String::from_utf8(output.stdout).unwrap();
    let report = |rest: &str| rest.split_once(">>").unwrap().0.to_owned();
    stdout.split("<<").skip(1).map(report).collect()
}

/// What a lone probe printed. The later of two variables counts.
#[track_caller]
fn report_with(variables: &[&[(&str, &str)]]) -> String {
    reports(probe(&[]).envs(variables.concat())).concat()
}

#[test]
fn a_slurm_step_of_several_tasks_without_mpi_is_refused() {
    let cure = match cfg!(feature = "mpi") {
        true => "srun --mpi=pmix",
        false => "`mpi` feature",
    };
    let parts = ["refused", "2 tasks", "SLURM_STEP_NUM_TASKS", cure];
    assert_mentions(&report_with(&[&STEP]), &parts);
    assert_mentions(&report_with(&[&STEP, &[("SLURM_PROCID", "0")]]), &parts);
    // A step that is started from an interactive shell inherits this.
    assert_mentions(&report_with(&[&STEP, &[("SLURM_PTY_PORT", "9")]]), &parts);
}

#[test]
fn an_allocation_that_runs_the_program_once_has_its_places_in_process() {
    let (salloc, first) = (&STEP[..2], &[("SLURM_PROCID", "0")]);
    assert_eq!(report_with(&[salloc]), IN_PROCESS);
    assert_eq!(report_with(&[salloc, first]), IN_PROCESS, "a batch script");
    for step in [
        ("SLURM_STEP_NUM_TASKS", "1"),
        ("SLURM_STEP_ID", "4294967290"),
        ("SLURM_PTY_PORT", "9"),
    ] {
        let report = report_with(&[&STEP, first, &[step]]);
        assert_eq!(report, IN_PROCESS, "{step:?}");
    }
}

#[cfg(not(feature = "mpi"))]
#[test]
fn every_launcher_is_refused_without_the_mpi_feature() {
    for variable in ["OMPI_COMM_WORLD_RANK", "PMIX_RANK", "PMI_RANK", "PMI_ID"] {
        let report = report_with(&[&[(variable, "0")]]);
        assert_mentions(&report, &["refused", variable, "`mpi` feature"]);
    }
}

#[cfg(feature = "mpi")]
mod with_mpi {
    use async_finish::Protocol;

    use super::*;
    use crate::job::{Job, LAUNCHER, is_mpich, take_turn};

    /// Names a build of these tests without the `mpi` feature.
    const PLAIN_BUILD: &str = "ASYNC_FINISH_TEST_PLAIN_BUILD";
    /// A parent that stays, as the program is not its last command.
    const SHELL: [&str; 4] = ["sh", "-c", r#""$@"; exit"#, "sh"];
    /// Keeps a library that finds no launcher off the network.
    const OFFLINE: [(&str, &str); 5] = [
        ("OMPI_MCA_ess_singleton_isolated", "1"),
        ("OMPI_MCA_btl", "self"),
        ("UCX_TLS", "self"),
        ("FI_PROVIDER", "sockets"),
        ("FI_SOCKETS_IFACE", "lo"),
    ];

    #[test]
    fn the_launcher_of_another_library_is_refused() {
        let (library, rank, size) = match is_mpich() {
            true => ("MPICH", "OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"),
            false => ("Open MPI", "PMI_RANK", "PMI_SIZE"),
        };
        let report = |ranks| report_with(&[&OFFLINE, &[(rank, "0"), (size, ranks)]]);
        let parts = ["refused", size, "is 3", library, "that library's `mpirun`"];
        assert_mentions(&report("3"), &parts);
        assert_eq!(report("1"), "1 places");
    }

    #[test]
    fn a_foreign_launcher_that_gives_no_size_is_refused() {
        let rank = if is_mpich() { "PMIX_RANK" } else { "PMI_ID" };
        for sign in ["SLURM_STEP_NUM_TASKS", "MPI_LOCALNRANKS", rank] {
            let report = report_with(&[&OFFLINE, &[(rank, "0"), (sign, "2")]]);
            assert_mentions(&report, &["refused", sign, "would run alone"]);
        }
    }

    #[test]
    fn a_job_of_one_rank_starts_inside_a_larger_step() {
        let _turn = take_turn();
        let step = "SLURM_STEP_NUM_TASKS=2";
        let mut job = probe(&[LAUNCHER, "-n", "1", "env", step]);
        assert_eq!(reports(&mut job), ["1 places"]);
    }

    #[test]
    fn a_rank_behind_a_wrapper_joins_its_job() {
        let _turn = take_turn();
        let mut job = probe(&[&[LAUNCHER, "-n", "2"], &SHELL[..], &SHELL].concat());
        assert_eq!(reports(&mut job), ["2 places"]);
    }

    #[cfg(target_os = "linux")]
    #[test]
    fn the_descendants_of_a_rank_have_places_of_their_own() {
        // As Python's `subprocess` does.
        let closes_files =
            r#"for f in /proc/$$/fd/*; do f=${f##*/}; ((f > 2)) && exec {f}>&-; done; exec "$@""#;
        // The program starts when its parent has gone.
        let orphans = r#"(while grep -qsv ') Z ' /proc/$$/stat; do sleep 0.01; done; exec "$@") &"#;
        let start_all = || {
            for starter in [
                &[][..],
                &SHELL,
                &["bash", "-c", closes_files, "bash"],
                &["sh", "-c", orphans, "sh"],
            ] {
                let mut child = probe(starter);
                assert_eq!(reports(&mut child), [IN_PROCESS], "{starter:?}");
            }
            match env::var_os(PLAIN_BUILD) {
                Some(program) => {
                    let mut child = Command::new(program);
                    child.args(PROBE_ARGUMENTS).env(PROBE, "1");
                    assert_eq!(reports(&mut child), [IN_PROCESS]);
                }
                None => println!("no child without `mpi`: scripts/test-mpi sets {PLAIN_BUILD}"),
            }
        };
        Job::on(2).passes(&[Protocol::Default], |_| {
            Runtime::builder().launch(|_| start_all()).unwrap();
            start_all();
        });
    }

    /// Under MPICH, the variables of the inner rank 0 are just those of the outer.
    #[test]
    fn a_rank_may_start_a_job_of_its_own() {
        let start_job = || {
            let mut job = probe(&[LAUNCHER, "-n", "2"]);
            // Open MPI's launcher won't start among the variables of a rank.
            for (name, _) in env::vars() {
                if name.starts_with("OMPI_") || name.starts_with("PMIX_") {
                    job.env_remove(name);
                }
            }
            assert_eq!(reports(&mut job), ["2 places"]);
        };
        Job::on(2).passes(&[Protocol::Default], |_| {
            Runtime::builder().launch(|_| start_job()).unwrap();
        });
    }
}
