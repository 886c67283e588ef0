//! Runs the `search` program on real trees, beside GNU grep where that is installed.

#![cfg(target_os = "linux")]

use std::fs::{self, File};
use std::os::unix::fs::{FileExt, MetadataExt};
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::path::PathBuf;
use std::process::{self, Command, Output};
use std::{env, io, thread};

const PROGRAM: &str = env!("CARGO_BIN_EXE_search");

/// A scratch directory with an empty `t`, which any user can reach.
struct Scratch(PathBuf);

impl Scratch {
    /// `script` fills it.
    fn new(script: &str) -> Self {
        let name = format!("{}-{}", thread::current().name().unwrap(), process::id());
        let scratch = Self(env::temp_dir().join(name));
        fs::create_dir_all(scratch.0.join("t")).unwrap();
        assert!(scratch.shell("", script).status().unwrap().success());
        scratch
    }

    /// A script under a deadline, in which `$S` is the program.
    fn shell(&self, program: &str, script: &str) -> Command {
        let mut command = Command::new("timeout");
        command.args(["100", "bash", "-c", script]);
        command.env("S", program).env("LC_ALL", "C");
        command
            .env("ASYNC_FINISH_WORKERS", "3")
            .current_dir(&self.0);
        command
    }

    /// Checks what a script prints and returns, and that it does the same with grep, in any order.
    #[track_caller]
    fn check(&self, script: &str, status: i32, stdout: impl AsRef<[u8]>, stderr: &str) {
        let ours = self.shell(PROGRAM, script).output().unwrap();
        let show = |bytes: &[u8]| bytes.escape_ascii().to_string();
        assert_eq!(show(&ours.stderr), show(stderr.as_bytes()), "{script}");
        assert_eq!(show(&ours.stdout), show(stdout.as_ref()), "{script}");
        assert_eq!(ours.status.code(), Some(status), "{script}");
        if has_grep() {
            let grep = self.shell("grep -rnF", script).output().unwrap();
            assert_eq!(unordered(&ours), unordered(&grep), "{script}");
        }
    }
}

impl Drop for Scratch {
    fn drop(&mut self) {
        _ = self.shell("", "chmod -R u+rwx .; rm -r \"$PWD\"").status();
    }
}

/// Before 3.5, grep told of binary files on stdout.
fn has_grep() -> bool {
    let script = "printf '\\0' | grep '' 2>&1 >/dev/zero";
    let mut probe = Command::new("sh");
    let said = probe.args(["-c", script]).env("LC_ALL", "C").output();
    said.unwrap().stdout.ends_with(b"binary file matches\n")
}

fn unordered(output: &Output) -> (Option<i32>, [Vec<String>; 2]) {
    let lines = [&output.stdout, &output.stderr].map(|bytes| {
        let lines = bytes.split(|&byte| byte == b'\n');
        let show = |line: &[u8]| line.escape_ascii().to_string().replace("grep:", "search:");
        let mut lines = Vec::from_iter(lines.map(show));
        lines.sort();
        lines
    });
    (output.status.code(), lines)
}

#[test]
fn files_come_in_the_order_of_their_paths() {
    let dir = Scratch::new(r"cd t; mkdir a; echo x | tee a0 a/b a.b B .h >$'\xff\n'");
    let names: [&[u8]; 6] = [b".h", b"B", b"a.b", b"a/b", b"a0", b"\xff\n"];
    let lines = names.map(|name| [b"t/", name, b":1:x\n"].concat());
    dir.check("$S x t", 0, lines.concat(), "");
}

#[test]
fn paths_start_as_the_argument_does() {
    let dir = Scratch::new("mkdir t/s; echo x >t/s/a; ln -s t link");
    for (argument, name) in [
        ("t", "t/s/a:"),
        ("t/", "t/s/a:"),
        ("t///", "t/s/a:"),
        ("t//s//", "t//s/a:"),
        (".", "./t/s/a:"),
        ("./", "./t/s/a:"),
        ("link", "link/s/a:"),
        ("t/s/a", ""),
        ("- <t/s/a", ""),
        ("<(echo x)", ""),
    ] {
        dir.check(&format!("$S x {argument}"), 0, format!("{name}1:x\n"), "");
    }
}

#[test]
fn patterns_are_lines_of_plain_bytes() {
    let dir = Scratch::new(r"printf 'a.c\r\n\n-v\nabc \xff\nend' >f; : >t/empty");
    let all = b"1:a.c\r\n2:\n3:-v\n4:abc \xff\n5:end\n";
    dir.check("$S a.c f", 0, "1:a.c\r\n", "");
    dir.check("$S -- -v f", 0, "3:-v\n", "");
    dir.check(r"$S $'\xff' f", 0, b"4:abc \xff\n", "");
    dir.check(r"$S $'nd\nv\ne' f", 0, "3:-v\n5:end\n", "");
    dir.check("$S '' f", 0, all, "");
    dir.check(r"$S $'absent\n' f", 0, all, "");
    dir.check("$S absent f", 1, "", "");
    dir.check("$S '' t", 1, "", "");
}

#[test]
fn lines_keep_their_numbers_across_blocks_and_long_lines() {
    let dir = Scratch::new("");
    let mut lines = Vec::from_iter((0..200_000).map(|n| n.to_string()));
    lines[70_000] = "-".repeat(3_000_000) + "77";
    fs::write(dir.0.join("t/f"), lines.join("\n")).unwrap();
    let hits = (1..).zip(&lines).filter(|(_, line)| line.contains("77"));
    let expected = String::from_iter(hits.map(|(n, line)| format!("t/f:{n}:{line}\n")));
    dir.check("$S 77 t", 0, expected, "");
}

#[test]
fn links_and_special_files_are_skipped() {
    let dir = Scratch::new("cd t; echo x >f; mkfifo p; ln -s f a; ln -s . b; ln -s gone c");
    dir.check("$S x t", 0, "t/f:1:x\n", "");
}

#[test]
fn a_nul_hides_the_matches_from_its_block_on() {
    let dir = Scratch::new(r"printf 'x\n\0' >early; (echo x; seq 99999; printf '\0y') >late");
    let binary = |name| format!("search: {name}: binary file matches\n");
    dir.check("$S x early", 0, "", &binary("early"));
    dir.check("$S z early", 1, "", "");
    dir.check("$S x early >/dev/null", 0, "", "");
    dir.check("$S x late", 0, "1:x\n", "");
    dir.check(r"$S $'x\ny' late", 0, "1:x\n", &binary("late"));
    dir.check("$S '' /dev/zero", 0, "", &binary("/dev/zero"));

    let sparse = File::options()
        .write(true)
        .open(dir.0.join("late"))
        .unwrap();
    sparse.write_all_at(b"\n", 64 << 20).unwrap();
    if sparse.metadata().unwrap().blocks() < 64 << 10 {
        dir.check("$S x late", 0, "", &binary("late"));
    }
}

#[test]
fn the_locale_decides_which_lines_are_text() {
    let dir = Scratch::new(r"printf 'x\xff\nx\xc3\xa9\nx\xed\xa0\x80\nx\xf8\x88\x80\x80\x80\n' >f");
    let all = b"1:x\xff\n2:x\xc3\xa9\n3:x\xed\xa0\x80\n4:x\xf8\x88\x80\x80\x80\n";
    let text = b"2:x\xc3\xa9\n4:x\xf8\x88\x80\x80\x80\n";
    let check = |variables, stdout: &[u8], stderr| {
        let script = format!("env -i PATH=\"$PATH\" {variables} $S x f");
        dir.check(&script, 0, stdout, stderr);
    };
    for variables in ["", "LC_ALL=C LANG=C.UTF-8", "LANG=absent.UTF-8"] {
        check(variables, all, "");
    }
    for variables in ["LC_ALL=C.UTF-8", "LC_CTYPE=C.UTF-8 LANG=C", "LANG=C.UTF-8"] {
        check(variables, text, "search: f: binary file matches\n");
    }
}

#[test]
fn what_cannot_be_read_is_reported_and_the_rest_go_on() {
    let dir = Scratch::new("mkdir t/d; echo x | tee t/a t/b >t/z; chmod 0 t/b t/d");
    dir.check("$S x no", 2, "", "search: no: No such file or directory\n");
    dir.check("$S x t/a/", 2, "", "search: t/a/: Not a directory\n");

    // Permissions don't stop root, and another user may not reach the program where it is.
    let copy = "cp \"$S\" search && chmod a+rx . search t t/a t/z";
    assert!(dir.shell(PROGRAM, copy).status().unwrap().success());
    let mut search = dir.shell("./search", "$S x t 2>&1");
    if dir.0.metadata().unwrap().uid() == 0 {
        search.uid(65534);
    }
    let output = search.output().unwrap();
    let errors = "search: t/b: Permission denied\nsearch: t/d: Permission denied\n";
    let expected = format!("t/a:1:x\n{errors}t/z:1:x\n");
    assert_eq!(String::from_utf8_lossy(&output.stdout), expected);
    assert_eq!(output.status.code(), Some(2));
}

#[test]
fn the_output_is_not_searched() {
    let dir = Scratch::new("echo x >t/a");
    let script = "$S x t >t/out; status=$?; cat t/out; exit $status";
    let error = "search: t/out: input file is also the output\n";
    dir.check(script, 2, "t/a:1:x\n", error);
}

#[test]
fn a_closed_pipe_kills_silently_and_a_full_disk_is_an_error() {
    let dir = Scratch::new("echo x >t/a");
    let full = "search: write error: No space left on device\n";
    dir.check("$S x t >/dev/full", 2, "", full);
    let endless = "yes | $S y - | head -1; exit ${PIPESTATUS[1]}";
    dir.check(endless, 128 + libc::SIGPIPE, "1:y\n", "");

    let mut search = dir.shell(PROGRAM, "exec $S x t");
    search.stdout(io::pipe().unwrap().1);
    let output = search.output().unwrap();
    assert_eq!(output.status.signal(), Some(libc::SIGPIPE));
    assert_eq!(output.stderr, b"");
}

#[test]
fn deep_and_wide_trees_need_few_descriptors() {
    let stretch = "directory/".repeat(100);
    let dir = Scratch::new(&format!(
        "cd t; mkdir {{1000..1499}}; for d in *; do echo x >$d/f; done
         for _ in {{1..6}}; do mkdir -p {stretch}; cd -P {stretch}; done; echo x >f"
    ));
    let wide = String::from_iter((1000..1500).map(|n| format!("t/{n}/f:1:x\n")));
    let expected = format!("{wide}t/{}f:1:x\n", stretch.repeat(6));
    dir.check("ulimit -n 24; $S x t", 0, expected, "");
}

#[test]
fn memory_does_not_follow_the_size_of_a_file() {
    let dir = Scratch::new(
        "yes $(printf %099d 0) | head -c 80M >t/all; truncate -s 80M t/nuls
         for _ in {1..12}; do head -c 6M /dev/zero | tr '\\0' 0; echo; done >t/long
         echo 0 >t/y; seq -f 0%g 100000 >t/z",
    );
    // The last file's lines don't fit in the pipe, which keeps the program alive.
    let script = "mkfifo out; $S 0 t >out & exec <out; sed -n '/^t.y:/q'
                  awk '/VmHWM/ { print $2 }' /proc/$!/status";
    let output = dir.shell(PROGRAM, script).output().unwrap();
    let peak = String::from_utf8(output.stdout).unwrap();
    let kilobytes: u32 = peak.trim().parse().unwrap();
    assert!(kilobytes < 48 << 10, "{kilobytes} KiB");
}
