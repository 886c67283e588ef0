//! Misuse of a scope is a compile error, for the right reason.
//!
//! Each file in `tests/programs` marks the lines that must fail with `//~` and an error code.
//! Only lines and codes are compared, as the compiler's wording changes between versions.

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, Output};

const PACKAGE: &str = env!("CARGO_MANIFEST_DIR");

/// Line numbers and error codes.
type Errors = BTreeSet<(usize, String)>;

/// Writes a package that depends on this one, and has each program as a binary.
fn scratch_package(programs: &[PathBuf]) -> PathBuf {
    let root = Path::new(env!("CARGO_TARGET_TMPDIR")).join("compile-fail");
    let mut manifest = format!(
        "[workspace]\n[package]\nname = 'programs'\nedition = '2024'\n\
         [dependencies]\nasync-finish = {{ path = {PACKAGE:?} }}\n"
    );
    for program in programs {
        let name = program.file_stem().unwrap();
        manifest += &format!("[[bin]]\nname = {name:?}\npath = {program:?}\n");
    }
    fs::create_dir_all(&root).unwrap();
    fs::write(root.join("Cargo.toml"), manifest).unwrap();

    // The same versions as this build's, which are therefore on the disk.
    let mut locks = Path::new(PACKAGE)
        .ancestors()
        .map(|dir| dir.join("Cargo.lock"));
    let lock = locks.find(|lock| lock.exists()).expect("a Cargo.lock");
    fs::copy(lock, root.join("Cargo.lock")).unwrap();
    root
}

fn check(package: &Path, program: &Path) -> Output {
    Command::new(env!("CARGO"))
        .args(["check", "--offline", "--color=never"])
        .args(["--message-format=short", "--target-dir=target", "--bin"])
        .arg(program.file_stem().unwrap())
        .current_dir(package)
        .env_remove("RUSTFLAGS")
        .env_remove("CARGO_ENCODED_RUSTFLAGS")
        .output()
        .unwrap()
}

fn marked_errors(source: &str) -> Errors {
    let lines = (1..).zip(source.lines());
    lines
        .filter_map(|(number, line)| Some((number, line.split_once("//~ ")?.1.to_owned())))
        .collect()
}

/// Reads lines like `file.rs:7:13: error[E0373]: text`. An error with no code gets an empty one.
fn reported_errors(stderr: &str) -> Errors {
    let parse = |line: &str| {
        let (location, rest) = line.split_once(": error")?;
        let number = location.rsplit(':').nth(1)?.parse().ok()?;
        let (code, _) = rest.split_once(':')?;
        Some((number, code.trim_matches(['[', ']']).to_owned()))
    };
    stderr.lines().filter_map(parse).collect()
}

#[test]
fn programs_fail_to_compile_exactly_where_marked() {
    let entries = fs::read_dir(Path::new(PACKAGE).join("tests/programs")).unwrap();
    let programs = Vec::from_iter(entries.map(|entry| entry.unwrap().path()));
    let package = scratch_package(&programs);

    let mut controls = 0;
    for program in &programs {
        let marked = marked_errors(&fs::read_to_string(program).unwrap());
        let output = check(&package, program);
        let stderr = String::from_utf8_lossy(&output.stderr);
        assert_eq!(reported_errors(&stderr), marked, "{program:?}\n{stderr}");
        assert_eq!(output.status.success(), marked.is_empty(), "{stderr}");
        controls += usize::from(marked.is_empty());
    }
    assert!(controls == 1 && programs.len() > 1, "{programs:?}");
}
