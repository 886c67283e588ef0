//! Runs the `wordcount` program as a user would.

use std::fs;
use std::path::{Path, PathBuf};

use examples::testing::{Run, command, unheard};

const PROGRAM: &str = env!("CARGO_BIN_EXE_wordcount");

/// A new folder with these files.
fn folder(name: &str, files: &[(&str, &[u8])]) -> PathBuf {
    let root = Path::new(env!("CARGO_TARGET_TMPDIR")).join(format!("wordcount-{name}"));
    _ = fs::remove_dir_all(&root);
    fs::create_dir_all(&root).unwrap();
    for (name, bytes) in files {
        let path = root.join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, bytes).unwrap();
    }
    root
}

fn wordcount(path: &Path, flags: &str) -> Run {
    let mut command = command(PROGRAM, flags);
    command.arg(path);
    Run::of(command)
}

#[track_caller]
fn assert_counts(path: &Path, flags: &str, expected: &str) {
    let stdout = wordcount(path, flags).success();
    assert_eq!(stdout, format!("result {expected}\n"), "{path:?} {flags}");
}

fn utf16(text: &str, order: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(order).collect()
}

fn utf32(text: &str, order: fn(u32) -> [u8; 4]) -> Vec<u8> {
    text.chars().map(u32::from).flat_map(order).collect()
}

#[test]
fn any_places_and_any_protocol_give_one_result() {
    let files: [(_, &[u8]); 3] = [
        ("a", b"z l k j i h g f"),
        ("in/deep/b", b"e d c b a z k z\n"),
        ("in/empty", b""),
    ];
    let root = folder("places", &files);
    let expected = "files=3 words=16 distinct=13 top: z=3 k=2 a=1 b=1 c=1 d=1 e=1 f=1 g=1 h=1";
    for protocol in ["default", "spmd", "place0", "optimistic"] {
        for places in [1, 4, 19] {
            let flags = format!("--places {places} --protocol {protocol}");
            assert_counts(&root, &flags, expected);
        }
    }
    assert_counts(&folder("none", &[]), "", "files=0 words=0 distinct=0 top:");
}

#[test]
fn the_spellings_of_a_word_count_alike() {
    let text = "Café CAFE\u{301} _café_ ca\u{ad}fé\u{202f}! 'Don't' don’t—Straße, STRASSE. \
                ΟΔΟΣ οδος हिन्दी well-known 3.14 …";
    let expected = "files=1 words=14 distinct=8 top: \
                    café=4 don't=2 strasse=2 οδοσ=2 3.14=1 known=1 well=1 हिन्दी=1";
    assert_counts(&folder("words", &[("a", text.as_bytes())]), "", expected);
}

#[test]
fn marked_encodings_and_all_line_endings_are_read_across_pieces() {
    // Each file is several blocks long, and they end inside words and characters.
    let text = format!("\u{feff}{}", "né\r\n𐐀it's\rné\nné ".repeat(20_000));
    let files: [(_, &[u8]); 5] = [
        ("8", text.as_bytes()),
        ("16le", &utf16(&text, u16::to_le_bytes)),
        ("16be", &utf16(&text, u16::to_be_bytes)),
        ("32le", &utf32(&text, u32::to_le_bytes)),
        ("32be", &utf32(&text, u32::to_be_bytes)),
    ];
    let expected = "files=5 words=400000 distinct=2 top: né=300000 𐐨it's=100000";
    assert_counts(&folder("marks", &files), "", expected);
}

#[test]
fn text_may_have_no_spaces_or_little_else() {
    let text = "it's,語,".repeat(150_000) + &" ".repeat(2 << 20);
    let expected = "files=1 words=300000 distinct=2 top: it's=150000 語=150000";
    assert_counts(&folder("dense", &[("a", text.as_bytes())]), "", expected);
}

#[test]
fn every_one_of_many_files_is_counted() {
    let root = folder("many", &[]);
    (0..300).for_each(|i| fs::write(root.join(i.to_string()), "word").unwrap());
    assert_counts(&root, "", "files=300 words=300 distinct=1 top: word=300");
}

#[test]
fn what_is_not_text_is_named_and_none_of_it_is_counted() {
    let late = [&b"word ".repeat(100_000)[..], b"\xff"].concat();
    let bad: [(_, &[u8], _); 8] = [
        ("binary", b"ELF\0\x01", "not plain text"),
        ("code-page", b"caf\xe9 noir", "not valid UTF-8; if it is"),
        ("cut-16", b"\xff\xfea\0b", "not valid UTF-16LE\n"),
        ("cut-32", b"\xff\xfe\0\0a\0", "not valid UTF-32\n"),
        ("late", &late, "not valid UTF-8"),
        ("long", &vec![b'a'; 2 << 20], "it has a word of more than"),
        ("unmarked", &utf16("a b", u16::to_le_bytes), "not plain"),
        ("unmarked-ru", &utf16("мир", u16::to_be_bytes), "not plain"),
    ];
    let root = folder("bad", &bad.map(|(name, bytes, _)| (name, bytes)));
    fs::write(root.join("good"), "fine").unwrap();
    let (stdout, stderr) = wordcount(&root, "").exited(1);
    assert_eq!(stdout, "result files=1 words=1 distinct=1 top: fine=1\n");
    for (name, _, reason) in bad {
        assert!(stderr.contains(&format!("{name}\": {reason}")), "{stderr}");
    }
    assert!(stderr.ends_with("8 paths could not be read\n"), "{stderr}");
}

#[test]
fn a_named_encoding_is_for_files_that_are_not_utf8() {
    let expected = "files=2 words=2 distinct=1 top: café=2";
    for (encoding, bytes) in [
        ("windows-1252", b"caf\xe9".to_vec()),
        ("utf-16be", utf16("café", u16::to_be_bytes)),
    ] {
        let root = folder(encoding, &[("old", &bytes), ("new", "café".as_bytes())]);
        assert_counts(&root, &format!("--encoding {encoding}"), expected);
    }
}

#[cfg(target_os = "linux")]
#[test]
fn odd_names_are_read_and_links_and_fifos_are_no_trap() {
    use std::ffi::OsStr;
    use std::os::unix::{ffi::OsStrExt, fs::symlink};

    use examples::testing::result_line;
    use rustix::fs::{CWD, Mode, mkfifoat};

    let root = folder("odd", &[]);
    let odd = root.join(OsStr::from_bytes(b"caf\xe9"));
    fs::write(&odd, "one").unwrap();
    symlink(&odd, root.join("link")).unwrap();
    symlink(&root, root.join("loop")).unwrap();
    let expected = "files=1 words=1 distinct=1 top: one=1";
    for path in [&root, &odd, &root.join("link"), &root.join("loop")] {
        assert_counts(path, "", expected);
    }

    mkfifoat(CWD, root.join("a-fifo"), Mode::RWXU).unwrap();
    let (stdout, stderr) = wordcount(&root, "").exited(1);
    assert_eq!(result_line(&stdout), format!("result {expected}"));
    assert!(stderr.contains("a-fifo\": not a regular file"), "{stderr}");
}

#[test]
fn bad_arguments_are_named() {
    let missing = folder("missing", &[]).join("nothing");
    let reason = fs::metadata(&missing).unwrap_err();
    let (_, error) = wordcount(&missing, "").exited(1);
    assert!(error.contains(&format!("nothing\": {reason}")), "{error}");
    let error = wordcount(&missing, "--encoding runes").failure(2);
    assert!(error.contains("'runes' for '--encoding"), "{error}");
}

#[test]
fn a_closed_stdout_is_no_error() {
    Run::of(unheard(PROGRAM, "Cargo.toml")).success();
}
