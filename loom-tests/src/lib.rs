//! loom models of the runtime.
//!
//! `cargo test -p loom-tests` runs the quick tier, and `ASYNC_FINISH_TIER=full` raises the bounds.
//! Each model prints its preemption bound, its interleavings and its time.

#[cfg(all(test, loom))]
mod models;

use std::env;
use std::path::Path;
use std::process::{self, Command};

/// Runs the library tests of `packages` in a build for `engine`, with the arguments of this process.
/// Exits if they fail.
///
/// A `--cfg` flag holds for a whole build, so an ordinary `cargo test` reaches these tests by starting
/// another, which builds under `scratch`. In a build that has a flag already, this does nothing.
pub fn test_under(engine: &str, packages: &[&str], scratch: &str) {
    if cfg!(any(loom, shuttle)) {
        return;
    }
    let flags = env::var("RUSTFLAGS").unwrap_or_default();
    let status = Command::new(env::var_os("CARGO").unwrap_or("cargo".into()))
        .args([
            "test",
            "--locked",
            "--lib",
            "--profile=models",
            "--target-dir",
        ])
        .arg(Path::new(scratch).join(engine))
        .args(packages.iter().flat_map(|package| ["-p", package]))
        // The runtime's other unit tests need an ordinary build.
        .args(["--", "--skip", "tests::"])
        .args(env::args_os().skip(1))
        .env("RUSTFLAGS", format!("{flags} --cfg {engine}"))
        .env_remove("CARGO_ENCODED_RUSTFLAGS")
        .status()
        .expect("cargo starts");
    if !status.success() {
        process::exit(status.code().unwrap_or(1));
    }
}
