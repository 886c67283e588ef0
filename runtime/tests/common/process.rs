//! Running a test in a process of its own: the test binary again, with only that test selected.

use std::fs::{self, File};
use std::path::Path;
use std::process::{self, Command, ExitStatus};
use std::{env, str};

use super::{test_name, with_deadline};

/// Set in a child, to the file that its stderr goes to.
const STDERR_FILE: &str = "ASYNC_FINISH_TEST_STDERR";
/// Shows that the child reached the program, rather than passing with no test selected.
const STARTED: &str = "<program started>\n";

pub struct Outcome {
    pub status: ExitStatus,
    pub stdout: String,
    pub stderr: String,
}

impl Outcome {
    #[track_caller]
    pub fn success(self) -> Self {
        let (status, stdout, stderr) = (self.status, &self.stdout, &self.stderr);
        assert!(status.success(), "{status}\n{stdout}\n{stderr}");
        self
    }
}

/// Runs `program` in a child whose global runtime is set up by `variables` alone.
///
/// The child runs the calling test up to its first call of this function, and ends there. So a
/// test that calls it more than once must pass the same program each time.
pub fn subprocess(variables: &[(&str, &str)], program: impl FnOnce() + Send + 'static) -> Outcome {
    subprocess_without_deadline(variables, || with_deadline(program))
}

/// As [`subprocess`], for a program that has deadlines of its own.
pub fn subprocess_without_deadline(variables: &[(&str, &str)], program: impl FnOnce()) -> Outcome {
    if env::var_os(STDERR_FILE).is_some() {
        print!("{STARTED}");
        program();
        process::exit(0);
    }

    let name = test_name();
    let log = format!("{}-{}.stderr", name.replace("::", "-"), process::id());
    let log = Path::new(env!("CARGO_TARGET_TMPDIR")).join(log);
    let output = Command::new(env::current_exe().unwrap())
        .args(["--exact", &name, "--nocapture"])
        .env_remove("ASYNC_FINISH_PLACES")
        .env_remove("ASYNC_FINISH_WORKERS")
        .env_remove("ASYNC_FINISH_PROTOCOL")
        .envs(variables.iter().copied())
        .env(STDERR_FILE, &log)
        .stderr(File::create(&log).unwrap())
        .output()
        .unwrap();
    let stderr = fs::read_to_string(&log).unwrap();
    fs::remove_file(log).unwrap();

    let stdout = str::from_utf8(&output.stdout).unwrap();
    let Some((_, stdout)) = stdout.split_once(STARTED) else {
        panic!("the child never reached its program:\n{stdout}\n{stderr}");
    };
    Outcome {
        status: output.status,
        stdout: stdout.to_owned(),
        stderr,
    }
}

/// Runs a test that must have its process to itself.
#[track_caller]
pub fn isolated(test: impl FnOnce() + Send + 'static) {
    print!("{}", subprocess(&[], test).success().stdout);
}

/// In a child: all that it has written to stderr.
pub fn stderr_so_far() -> String {
    fs::read_to_string(env::var_os(STDERR_FILE).expect("this is a child")).unwrap()
}
