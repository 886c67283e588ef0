//! Runs the `checksums` program on real trees, beside the system's `sha256sum`.

#![cfg(target_os = "linux")]

use std::ffi::OsStr;
use std::fs::{self, File};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::symlink;
use std::path::{Path, PathBuf};
use std::process::{self, Command};
use std::{io, thread};

use examples::testing::{Run, command};

const PROGRAM: &str = env!("CARGO_BIN_EXE_checksums");
/// The published SHA-256 of "abc".
const ABC: &str = "ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad";

/// A directory `tree`, inside a scratch directory that the programs run in.
struct Tree {
    scratch: PathBuf,
    /// The files that should be listed.
    files: Vec<PathBuf>,
}

impl Tree {
    fn new() -> Self {
        let name = format!("{}-{}", thread::current().name().unwrap(), process::id());
        let scratch = Path::new(env!("CARGO_TARGET_TMPDIR")).join(name);
        fs::create_dir_all(scratch.join("tree")).unwrap();
        let files = Vec::new();
        Self { scratch, files }
    }

    fn add(&mut self, name: impl AsRef<[u8]>, contents: impl AsRef<[u8]>) {
        let file = Path::new("tree").join(OsStr::from_bytes(name.as_ref()));
        let path = self.scratch.join(&file);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, contents).unwrap();
        self.files.push(file);
    }

    /// Runs a command in the scratch directory. Its output comes apart, as it may not be text.
    fn run(&self, mut command: Command) -> (Run, Vec<u8>) {
        let output = self.scratch.join("output");
        command.current_dir(&self.scratch);
        command.stdout(File::create(&output).unwrap());
        (Run::of(command), fs::read(output).unwrap())
    }

    /// Runs a command, and checks that it prints what `sha256sum` prints for the files.
    #[track_caller]
    fn check(&mut self, checksums: Command) -> Run {
        self.files.sort_by_key(|file| file.as_os_str().to_owned());
        let mut sha256sum = command("sha256sum", "--");
        sha256sum.args(&self.files);
        let (reference, expected) = self.run(sha256sum);
        reference.success();

        let (run, output) = self.run(checksums);
        let show = |bytes: Vec<u8>| bytes.escape_ascii().to_string();
        assert_eq!(show(output), show(expected), "{run:?}");
        run
    }
}

impl Drop for Tree {
    fn drop(&mut self) {
        fs::remove_dir_all(&self.scratch).unwrap();
    }
}

#[test]
fn files_of_every_size_are_listed_in_the_order_of_their_bytes() {
    let mut tree = Tree::new();
    for size in [0, 1, 63, 64, 65_535, 65_536, 65_537, 1_000_000] {
        let contents = Vec::from_iter((0..size).map(|i| (i % 251) as u8));
        tree.add(format!("sizes/{size}"), contents);
    }
    for name in ["a/b", "a.b", "a0", "B", ".hidden"] {
        tree.add(name, name);
    }
    tree.check(command(PROGRAM, "tree")).success();
    tree.check(command(PROGRAM, "tree/")).success();
}

#[test]
fn odd_names_are_printed_as_sha256sum_prints_them() {
    let mut tree = Tree::new();
    for name in [
        " two  words ",
        "-",
        "*",
        "'\"\t",
        "日本",
        "a\\b",
        "a\nb",
        "\\\n/c",
    ] {
        tree.add(name, name);
    }
    tree.add(b"caf\xe9", "Latin-1");
    tree.add(b"\xff\n\xfe/\x01", "not text at all");
    tree.check(command(PROGRAM, "tree")).success();
}

/// Spelt out, as `sha256sum` escapes this only since coreutils 9.
#[test]
fn a_carriage_return_is_escaped() {
    let mut tree = Tree::new();
    tree.add("a\rb", "abc");
    let (run, output) = tree.run(command(PROGRAM, "tree"));
    run.success();
    assert_eq!(output, format!("\\{ABC}  tree/a\\rb\n").as_bytes());
}

#[test]
fn links_and_special_files_are_skipped() {
    let mut tree = Tree::new();
    tree.add("dir/file", "contents");
    for (target, link) in [("dir/file", "a"), ("dir", "b"), (".", "c"), ("gone", "d")] {
        symlink(target, tree.scratch.join("tree").join(link)).unwrap();
    }
    tree.run(command("mkfifo", "tree/fifo")).0.success();
    tree.check(command(PROGRAM, "tree")).success();
}

/// Permissions don't stop root, but nobody can open a path of 4,096 bytes or more.
#[test]
fn what_cannot_be_read_is_reported_and_the_rest_go_on() {
    let mut tree = Tree::new();
    tree.add("first", "1");
    tree.add("last", "2");
    let [file, dir] = ["F", "D"].map(|letter| letter.repeat(250));
    let at = |path: &str| tree.scratch.join(path);
    fs::create_dir_all(at(&format!("nest/{dir}"))).unwrap();
    fs::write(at(&format!("nest/{file}")), "out of reach").unwrap();
    // Each round buries the two a level deeper, without naming them.
    for _ in 0..16 {
        fs::create_dir(at("outer")).unwrap();
        fs::rename(at("nest"), at("outer").join("n".repeat(250))).unwrap();
        fs::rename(at("outer"), at("nest")).unwrap();
    }
    fs::rename(at("nest"), at("tree/inner")).unwrap();

    let errors = tree.check(command(PROGRAM, "tree")).failure(1);
    assert_eq!(errors.lines().count(), 2, "{errors}");
    for name in [file, dir] {
        assert!(errors.contains(&format!("{name}\": ")), "{errors}");
    }
}

#[test]
fn deep_and_wide_trees_need_few_descriptors_and_little_stack() {
    let mut tree = Tree::new();
    tree.add("d/".repeat(900) + "bottom", "deep");
    for i in 0..2000 {
        tree.add(format!("files/{i}"), i.to_string());
        tree.add(format!("dirs/{i}/file"), i.to_string());
    }
    let mut limited = command("sh", "-c");
    limited.args(["ulimit -n 48 && ulimit -s 512 && exec \"$0\" tree", PROGRAM]);
    tree.check(limited).success();
}

#[test]
fn an_empty_tree_prints_nothing() {
    let (run, output) = Tree::new().run(command(PROGRAM, "tree"));
    run.success();
    assert_eq!(output, b"");
}

#[test]
fn a_closed_pipe_is_no_error_but_any_other_failed_write_is() {
    let mut tree = Tree::new();
    tree.add("file", "abc");
    let run_into = |output: process::Stdio| {
        let mut checksums = command(PROGRAM, "tree");
        checksums.current_dir(&tree.scratch).stdout(output);
        Run::of(checksums)
    };
    run_into(io::pipe().unwrap().1.into()).success();
    let full = File::options().write(true).open("/dev/full").unwrap();
    let error = run_into(full.into()).failure(1);
    assert!(error.contains("No space left"), "{error}");
}

#[test]
fn bad_arguments_are_named() {
    let mut tree = Tree::new();
    tree.add("file", "abc");
    for (flags, status, complaint) in [
        ("", 2, "<DIR>"),
        ("tree extra", 2, "unexpected argument 'extra'"),
        ("absent", 1, "\"absent\": No such file"),
        ("tree/file", 1, "\"tree/file\": Not a directory"),
    ] {
        let error = tree.run(command(PROGRAM, flags)).0.failure(status);
        assert!(error.contains(complaint), "{error}");
    }
}
