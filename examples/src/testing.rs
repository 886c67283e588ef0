//! Runs a program for its tests, with a deadline.

use std::io::{self, Read};
use std::process::{Command, ExitStatus, Stdio};
use std::thread;
use std::time::{Duration, Instant};

const DEADLINE: Duration = Duration::from_secs(100);

/// A command whose output is captured. `flags` is split at spaces.
pub fn command(program: &str, flags: &str) -> Command {
    let mut command = Command::new(program);
    command.args(flags.split_whitespace());
    command.stdout(Stdio::piped()).stderr(Stdio::piped());
    command
}

/// The script that starts an MPI job on this host, and ends it at a deadline.
pub const LAUNCHER: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../scripts/mpirun-local");

/// As [`command`], for a program that `mpirun` starts with its own `options`.
pub fn job(options: &str, program: &str, flags: &str) -> Command {
    let mut command = command(LAUNCHER, options);
    command.arg(program).args(flags.split_whitespace());
    command
}

/// A program that has ended.
#[derive(Debug)]
pub struct Run {
    status: ExitStatus,
    stdout: String,
    stderr: String,
}

impl Run {
    /// Runs `command` to its end, and panics if it hangs.
    pub fn of(mut command: Command) -> Self {
        let mut child = command.spawn().expect("the program starts");
        let (stdout, stderr) = (read(child.stdout.take()), read(child.stderr.take()));
        let start = Instant::now();
        while matches!(child.try_wait(), Ok(None)) && start.elapsed() < DEADLINE {
            thread::sleep(Duration::from_millis(5));
        }
        child.kill().expect("a child can be killed, ended or not");
        let status = child.wait().expect("the program was started");
        assert!(start.elapsed() < DEADLINE, "{command:?} hangs");
        Self {
            status,
            stdout: stdout.join().expect("stdout is text"),
            stderr: stderr.join().expect("stderr is text"),
        }
    }

    /// Asserts that the program succeeded with nothing on stderr, and returns its stdout.
    #[track_caller]
    pub fn success(self) -> String {
        assert!(self.status.success() && self.stderr.is_empty(), "{self:?}");
        self.stdout
    }

    /// Asserts that the program succeeded, and returns its stdout and its stderr.
    #[track_caller]
    pub fn outputs(self) -> (String, String) {
        assert!(self.status.success(), "{self:?}");
        (self.stdout, self.stderr)
    }

    /// Asserts that the program exited with `code` and nothing on stdout, and returns its stderr.
    #[track_caller]
    pub fn failure(self, code: i32) -> String {
        assert!(
            self.status.code() == Some(code) && self.stdout.is_empty(),
            "{self:?}"
        );
        self.stderr
    }

    /// Asserts that the program exited with `code`, and returns its stdout and its stderr.
    #[track_caller]
    pub fn exited(self, code: i32) -> (String, String) {
        assert!(self.status.code() == Some(code), "{self:?}");
        (self.stdout, self.stderr)
    }
}

/// Asserts that exactly one line of `stdout` starts with `result`, and returns it.
#[track_caller]
pub fn result_line(stdout: &str) -> &str {
    let lines = Vec::from_iter(stdout.lines().filter(|line| line.starts_with("result")));
    assert_eq!(lines.len(), 1, "{stdout}");
    lines[0]
}

/// As [`command`], with a stdout whose reader has gone away.
pub fn unheard(program: &str, flags: &str) -> Command {
    let (_, writer) = io::pipe().expect("a pipe can be made");
    let mut command = command(program, flags);
    command.stdout(writer);
    command
}

fn read(pipe: Option<impl Read + Send + 'static>) -> thread::JoinHandle<String> {
    thread::spawn(|| pipe.map_or_else(String::new, |pipe| io::read_to_string(pipe).unwrap()))
}
