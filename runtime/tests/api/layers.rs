//! The source is in layers, each of which imports only from those below it.

use std::fs;
use std::path::{Path, PathBuf};

/// From the bottom up.
const LAYERS: [&str; 7] = [
    "base",
    "scheduler",
    "places",
    "api",
    "cluster",
    "patterns",
    "check",
];

/// Each Rust file under `folder`, with its path from `src`, and its text without comments.
fn sources(folder: &Path) -> Vec<(PathBuf, String)> {
    let src = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
    let entries = fs::read_dir(src.join(folder)).unwrap();
    let read = |entry: fs::DirEntry| {
        let path = folder.join(entry.file_name());
        if entry.path().is_dir() {
            return sources(&path);
        }
        let text = fs::read_to_string(entry.path()).unwrap();
        let code = text.lines().filter(|line| !line.trim().starts_with("//"));
        let is_rust = path.extension().is_some_and(|end| end == "rs");
        Vec::from_iter(is_rust.then(|| (path, Vec::from_iter(code).join("\n"))))
    };
    entries.flat_map(|entry| read(entry.unwrap())).collect()
}

/// The paths in a file's code that lead up, or round the check by way of the crate's root.
fn breaches(path: &Path, code: &str) -> Vec<String> {
    let layer = LAYERS.iter().position(|layer| path.starts_with(layer));
    let allowed = &LAYERS[..=layer.unwrap_or_else(|| panic!("{path:?} is in no layer"))];
    let first_word = |text: &str| {
        let mut words = text.split(|c: char| !c.is_alphanumeric() && c != '_');
        words.next().unwrap().to_owned()
    };
    let named = code.split("crate::").skip(1).map(first_word);
    let mut breaches = Vec::from_iter(named.filter(|name| !allowed.contains(&name.as_str())));

    let depth = path.components().count() - usize::from(path.ends_with("mod.rs"));
    if code.contains(&"super::".repeat(depth)) {
        breaches.push("super".to_owned());
    }
    breaches
}

#[test]
fn each_layer_imports_only_from_those_below_it() {
    let sources = sources(Path::new(""));
    assert!(sources.len() > 50);
    for (path, code) in sources.iter().filter(|(path, _)| !path.ends_with("lib.rs")) {
        assert_eq!(breaches(path, code), [""; 0], "in {path:?}");
    }
}

#[test]
fn the_check_sees_each_way_up() {
    let breaches = |path: &str, code| breaches(Path::new(path), code);
    assert_eq!(
        breaches("places/a.rs", "use crate::base::X; use super::Y;"),
        [""; 0]
    );
    assert_eq!(breaches("places/a.rs", "crate::api::finish()"), ["api"]);
    assert_eq!(breaches("places/a.rs", "use crate::finish;"), ["finish"]);
    assert_eq!(breaches("places/a.rs", "use crate::{api, base};"), [""]);
    assert_eq!(breaches("places/a.rs", "use super::super::api;"), ["super"]);
    assert_eq!(breaches("places/mod.rs", "use super::api;"), ["super"]);
}

#[test]
fn each_layer_keeps_to_its_own_dependencies() {
    for (path, code) in sources(Path::new("")) {
        let is_top = path.starts_with("cluster") || path.ends_with("lib.rs");
        assert!(is_top || !code.contains("\"mpi\""), "{path:?} knows of MPI");
        let is_pool = path.starts_with("scheduler");
        assert!(
            !is_pool || !code.contains("rotocol"),
            "{path:?} knows of protocols"
        );
    }
}

/// A model checker replaces `base::sync`, and would miss these anywhere else.
#[test]
fn time_and_unwinding_go_through_one_door() {
    let doors = [
        "base/sync.rs",
        "base/os",
        "base/model",
        "cluster/mpi",
        "cluster/wire",
        "cluster/fuzz.rs",
        "check",
    ];
    let calls = [
        "Instant::now",
        ".elapsed()",
        "thread::panicking",
        "panic::catch_unwind",
        "panic::resume_unwind",
    ];
    for (path, code) in sources(Path::new("")) {
        let shipped = code.split("#[cfg(test)]").next().unwrap();
        let is_door = doors.iter().any(|door| path.starts_with(door));
        let call = calls.iter().find(|call| shipped.contains(**call));
        let is_test = path
            .iter()
            .any(|part| part == "tests" || part == "tests.rs");
        assert!(
            is_door || is_test || call.is_none(),
            "{path:?} has {call:?}"
        );
    }
}
