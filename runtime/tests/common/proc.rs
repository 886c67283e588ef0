//! What Linux tells of this process's threads.

use std::fs;

use super::{eventually, linger};

#[derive(Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Thread {
    pub name: String,
    pub asleep: bool,
    pub context_switches: u64,
}

/// The value of a field in a `status` file.
pub fn field<'a>(status: &'a str, name: &str) -> &'a str {
    let mut lines = status.lines();
    let value = lines.find_map(|line| line.strip_prefix(name)?.strip_prefix(':'));
    value.unwrap_or_else(|| panic!("no {name} field")).trim()
}

pub fn all_threads() -> Vec<Thread> {
    let entries = fs::read_dir("/proc/self/task").unwrap();
    // A thread may exit between the listing and the read.
    let statuses =
        entries.filter_map(|entry| fs::read_to_string(entry.ok()?.path().join("status")).ok());
    let mut threads = Vec::from_iter(statuses.map(|status| {
        let count = |name| field(&status, name).parse::<u64>().unwrap();
        Thread {
            name: field(&status, "Name").to_owned(),
            asleep: field(&status, "State").starts_with('S'),
            context_switches: count("voluntary_ctxt_switches")
                + count("nonvoluntary_ctxt_switches"),
        }
    }));
    threads.sort();
    threads
}

/// Waits until all threads but the calling one have gone to sleep, and returns the runtimes'.
pub fn sleeping_runtime_threads() -> Vec<Thread> {
    sleeping_threads_but(None)
}

/// The same, but a thread of this name is left out, and may be awake.
pub fn sleeping_threads_but(name: Option<&str>) -> Vec<Thread> {
    let all_threads = || {
        let mut threads = all_threads();
        threads.retain(|thread| Some(&*thread.name) != name);
        threads
    };
    let mut threads = Vec::new();
    eventually("the other threads sleep", || {
        let mut before = all_threads();
        linger();
        threads = all_threads();
        let awake = threads.iter().filter(|thread| !thread.asleep).count();
        for sample in [&mut before, &mut threads] {
            sample.retain(|thread| thread.asleep && thread.name.starts_with("finish-"));
        }
        awake == 1 && threads == before
    });
    threads
}
