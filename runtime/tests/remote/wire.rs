//! The wire between ranks: what deaths, MPI's settings, idle peers and large values cost.
//!
//! These jobs have no time-out unless they say so, so a rank is dead and undeclared for as long as
//! a test likes, and one that is held up by it hangs.

use std::alloc::{GlobalAlloc, Layout, System};
use std::fs;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use async_finish::{
    Builder, Place, Protocol, RemoteTask, Scope, blocking, call, finish, kill, places, try_finish,
};
use libc::{SIGCONT, SIGKILL, SIGSTOP};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::common::*;
use crate::job::{Job, is_gone, is_mpich};
use crate::tasks::{Do, Echo, notes};

const MIB: usize = 1 << 20;
/// A task of this size travels in frames, and is above the low eager limit.
const MEDIUM: usize = 3000;
const LOW_EAGER_LIMIT: (&str, &str) = ("OMPI_MCA_btl_vader_eager_limit", "2048");
/// Then a receiver cannot fetch a large message without its sender's help.
const NO_SINGLE_COPY: (&str, &str) = ("OMPI_MCA_btl_vader_single_copy_mechanism", "none");

/// The bytes that this process has ever allocated, and freed. A call orders the counts it reads.
static ALLOCATED: AtomicUsize = AtomicUsize::new(0);
static FREED: AtomicUsize = AtomicUsize::new(0);

struct Counting;

#[global_allocator]
static ALLOCATOR: Counting = Counting;

// SAFETY: the system's allocator does the work.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        ALLOCATED.fetch_add(layout.size(), Relaxed);
        // SAFETY: the caller promises a layout that is not empty.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, memory: *mut u8, layout: Layout) {
        FREED.fetch_add(layout.size(), Relaxed);
        // SAFETY: `alloc` had this memory from the system, with this layout.
        unsafe { System.dealloc(memory, layout) }
    }
}

fn held() -> usize {
    let freed = FREED.load(Relaxed);
    ALLOCATED.load(Relaxed).saturating_sub(freed)
}

#[derive(Serialize, Deserialize)]
enum Wire {
    /// Makes a note of the number. The bytes are ballast.
    Load(u64, String),
    /// Sends a load of each size to each place, numbered from `first`, and then a note to rank 0.
    Flood {
        to: Vec<Place>,
        sizes: Vec<usize>,
        first: u64,
    },
    Held,
    Allocated,
}

impl RemoteTask for Wire {
    type Output = usize;

    fn run(self, s: &Scope<'_>) -> usize {
        match self {
            Self::Load(number, _) => drop(Do::Note(number).run(s)),
            Self::Flood { to, sizes, first } => {
                for place in to {
                    for (&size, number) in sizes.iter().zip(first..) {
                        s.send(place, Self::Load(number, "x".repeat(size)));
                    }
                }
                s.send(P0, Do::Note(0));
            }
            Self::Held => return held(),
            Self::Allocated => return ALLOCATED.load(Relaxed),
        }
        0
    }
}

/// Returns that many MiB, each of which starts with its number.
#[derive(Serialize, Deserialize)]
struct Mebibytes(usize);

impl RemoteTask for Mebibytes {
    type Output = Vec<u8>;

    fn run(self, _: &Scope<'_>) -> Vec<u8> {
        let mut bytes = vec![0; self.0 * MIB];
        (0..self.0).for_each(|n| bytes[n * MIB] = n as u8);
        bytes
    }
}

fn fetch_mebibytes(count: usize) {
    let bytes = call(P1, Mebibytes(count)).unwrap();
    assert_eq!(bytes.len(), count * MIB);
    assert!((0..count).all(|n| bytes[n * MIB] == n as u8));
}

fn builder(protocol: Protocol) -> Builder {
    crate::tasks::builder(protocol)
        .rank_timeout(Duration::MAX)
        .max_encoded_size(usize::MAX)
        .register::<Wire>()
        .register::<Mebibytes>()
        .register::<Echo<String>>()
        .register::<Echo<Vec<i16>>>()
        .register::<Echo<Vec<f32>>>()
        .register::<Echo<Vec<f64>>>()
}

fn passes(job: Job, protocol: Protocol, main: fn()) -> String {
    let program = |protocol| builder(protocol).launch(|_| main()).unwrap();
    job.passes(&[protocol], program).remove(0).stdout
}

/// The process of a rank.
struct Process(u64);

impl Process {
    fn of(place: Place) -> Self {
        Self(call(place, Do::Pid).unwrap()[0])
    }

    fn signal(&self, signal: i32) {
        // SAFETY: the call takes no pointer. The process is a rank of this job.
        assert_eq!(unsafe { libc::kill(self.0 as i32, signal) }, 0);
    }

    fn kill(&self) {
        self.signal(SIGKILL);
        eventually("the rank is gone", || is_gone(&self.0.to_string()));
    }

    fn stop(&self) {
        self.signal(SIGSTOP);
        eventually("the rank has stopped", || {
            let mut threads = fs::read_dir(format!("/proc/{}/task", self.0)).unwrap();
            threads.all(|thread| {
                let stat = fs::read_to_string(thread.unwrap().path().join("stat"));
                stat.is_ok_and(|stat| stat.contains(") T "))
            })
        });
    }
}

/// Has `from` send tasks of these sizes, and returns once they are on their way.
fn flood(s: &Scope<'_>, from: Place, to: &[Place], sizes: &[usize]) {
    let (to, sizes, first) = (to.to_vec(), sizes.to_vec(), 0);
    s.send(from, Wire::Flood { to, sizes, first });
    Do::AwaitNote.run(s);
    notes(P0);
}

fn echoes<T>(place: Place, value: T)
where
    T: Clone + PartialEq + Serialize + DeserializeOwned + Send + 'static,
{
    assert!(call(place, Echo(value.clone())).unwrap() == value);
}

/// Checks that tasks of every kind of size get from one rank to another.
fn is_heard(from: Place, to: Place) {
    let sizes = [0, MEDIUM, MEDIUM, MIB];
    finish(|s| flood(s, from, &[to], &sizes));
    assert_eq!(notes(to).len(), sizes.len());
}

/// Three quarters of the ranks die, and two of the others send them more than any window takes.
fn the_dead_cost_the_living_nothing() {
    let ranks = Vec::from_iter(places());
    let (living, dead) = ranks.split_at(ranks.len() / 4);
    let processes = Vec::from_iter(dead.iter().map(|&place| Process::of(place)));
    processes.iter().for_each(Process::kill);

    let all_is_well = || {
        is_heard(P0, P1);
        living[2..].iter().for_each(|&to| is_heard(P1, to));
        echoes(P1, vec![7_u8; MEDIUM]);
    };
    let result = try_finish(|s| {
        let sizes = [[MEDIUM; 70].as_slice(), &[200_000]].concat();
        flood(s, P0, dead, &sizes);
        flood(s, P1, dead, &sizes);
        all_is_well();
        dead.iter().for_each(|&place| kill(place).unwrap());
    });
    let mut failures = failures(result);
    failures.dedup();
    assert_eq!(failures, Vec::from_iter(dead.iter().copied().map(died)));
    all_is_well();
}

#[test]
fn dead_ranks_do_not_use_up_the_buffers_of_the_living() {
    if is_mpich() {
        return println!("skipped: Hydra itself crashes when so many ranks die at once");
    }
    let job = Job::on(32);
    passes(job, Protocol::Optimistic, the_dead_cost_the_living_nothing);
}

/// Nine buffers for each peer are what Open MPI's own limit would leave among 57 ranks.
#[test]
fn a_limit_on_buffers_that_the_user_set_is_shared_out() {
    let job = Job::on(8).with_variables(&[("OMPI_MCA_btl_vader_free_list_max", "64")]);
    passes(job, Protocol::Optimistic, the_dead_cost_the_living_nothing);
}

/// Rank 1 sleeps through the life of a sender, and wakes to messages that it can never fetch.
fn senders_die_in_mid_transfer() {
    let receiver = Process::of(P1);
    // MPICH has another eager limit, and delivers the smaller whole.
    let transfers = [(P2, MEDIUM), (P3, 9 * MIB)];
    for &(victim, size) in &transfers[is_mpich().into()..] {
        let sender = Process::of(victim);
        receiver.stop();
        let result = try_finish(|s| {
            flood(s, victim, &[P1], &[size; 3]);
            sender.kill();
            receiver.signal(SIGCONT);
            is_heard(P0, P1);
            kill(victim).unwrap();
        });
        assert!(failures(result).contains(&died(victim)));
        is_heard(P0, P1);
    }
}

#[test]
fn a_message_that_a_dead_rank_began_holds_up_no_other() {
    for variables in [&[LOW_EAGER_LIMIT][..], &[LOW_EAGER_LIMIT, NO_SINGLE_COPY]] {
        let job = Job::on(4).with_variables(variables);
        passes(job, Protocol::Optimistic, senders_die_in_mid_transfer);
    }
}

#[test]
fn what_waits_for_a_rank_that_dies_in_mid_transfer_is_freed() {
    passes(Job::on(3), Protocol::Optimistic, || {
        let (receiver, before) = (Process::of(P2), held());
        receiver.stop();
        let result = try_finish(|s| {
            flood(s, P0, &[P2], &[MIB; 40]);
            is_heard(P0, P1);
            receiver.kill();
            kill(P2).unwrap();
        });
        assert_eq!(failures(result), [died(P2)]);
        is_heard(P0, P1);
        // MPI keeps the eight that it had been given.
        assert!(held() < before + 20 * MIB);
    });
}

/// A worker takes arrivals in batches of 32, within which it may run ahead.
fn streams_of_mixed_sizes_keep_their_order() {
    const TASKS: u64 = 600;
    let size = |n| match n % 100 {
        0 => 5 * MIB,
        1..4 => 40_000,
        _ => [0, MEDIUM][n as usize % 2],
    };
    finish(|s| {
        for from in [P0, P1] {
            let (to, sizes) = (vec![P2], (0..TASKS).map(size).collect());
            let first = from.index() as u64 * TASKS;
            s.send(from, Wire::Flood { to, sizes, first });
        }
    });
    let mut notes = notes(P2);
    // A stable sort, so each sender's notes stay as they came.
    notes.sort_by_key(|n| n / TASKS);
    assert!(notes.iter().zip(0..).all(|(n, due)| n.abs_diff(due) <= 32));
    notes.sort();
    assert!(notes.into_iter().eq(0..2 * TASKS));
}

#[test]
fn order_does_not_depend_on_sizes_or_settings() {
    for variables in [&[][..], &[LOW_EAGER_LIMIT, NO_SINGLE_COPY]] {
        let job = Job::on(3).with_variables(variables);
        job.passes(&[Protocol::Default], |protocol| {
            let builder = builder(protocol).max_threads_per_place(1);
            let main = |_: &_| streams_of_mixed_sizes_keep_their_order();
            builder.detect_blocking(false).launch(main).unwrap();
        });
    }
}

#[test]
fn a_job_with_no_time_out_ends_after_many_deaths() {
    passes(Job::on(8), Protocol::Optimistic, || {
        places().skip(2).for_each(|place| kill(place).unwrap());
        is_heard(P0, P1);
    });
}

#[test]
fn a_job_with_no_time_out_ends_after_deaths_that_nobody_noticed() {
    passes(Job::on(8), Protocol::Optimistic, || {
        let processes = Vec::from_iter(places().skip(2).map(Process::of));
        processes.iter().for_each(Process::kill);
    });
}

#[test]
fn a_peer_that_is_not_used_takes_little_memory() {
    let [few, many] = [2, 8].map(|ranks| {
        let main = || println!("<held {}>", call(P1, Wire::Held).unwrap());
        let output = passes(Job::on(ranks), Protocol::Default, main);
        let (_, rest) = output.split_once("<held ").unwrap();
        rest.split_once('>').unwrap().0.parse::<usize>().unwrap()
    });
    let each = many.saturating_sub(few) / 6;
    assert!(each < 1000, "{each} bytes for each peer");
}

#[test]
fn a_peer_that_falls_idle_gives_its_buffers_back() {
    passes(Job::on(8), Protocol::Default, || {
        let trade_with = |place| {
            finish(|s| (0..60).for_each(|_| s.send(place, Echo(vec![0_u8; MEDIUM]))));
            echoes(place, vec![0_u8; 3 * MEDIUM]);
        };
        trade_with(P1);
        let before = held();
        places().skip(2).for_each(trade_with);
        // The frames that are kept for all peers may have grown in number and size.
        let is_back = || held() < before + 40_000;
        blocking(|| eventually("the buffers are back", is_back));
    });
}

#[test]
fn large_values_of_every_width_arrive_whole() {
    passes(Job::on(2), Protocol::Place0, || {
        // Around the sizes at which a value leaves the frames, and is cut into pieces.
        for size in [16 << 10, 4 * MIB] {
            for size in [size - 8, size, size + 8] {
                echoes(P1, Vec::from_iter((0..size / 8).map(|n| n as f64)));
            }
        }
        echoes(P1, Vec::from_iter((0..50_001).map(|n| (n % 251) as u8)));
        echoes(P1, Vec::from_iter((0..50_001).map(|n| n as i16)));
        echoes(P1, Vec::from_iter((0..50_001).map(|n| n as f32)));
        echoes(P1, String::from_iter((0..50_001).map(|n| n.to_string())));
    });
}

#[test]
fn a_large_vector_is_never_copied_and_soon_freed() {
    passes(Job::on(2), Protocol::Default, || {
        let ask = |question: fn() -> Wire| [P0, P1].map(|place| call(place, question()).unwrap());
        let (allocated, held) = (ask(|| Wire::Allocated), ask(|| Wire::Held));
        fetch_mebibytes(40);
        let after = ask(|| Wire::Allocated);
        assert_eq!([0, 1].map(|i| (after[i] - allocated[i]) / MIB), [40, 40]);
        eventually("both have freed it", || {
            let now = ask(|| Wire::Held);
            (0..2).all(|i| now[i] < held[i] + MIB)
        });
    });
}

/// Only the full tier has the time and the memory to go past 2 GiB.
#[test]
fn no_rank_seems_silent_during_a_long_transfer() {
    Job::on(2).passes(&[Protocol::Default], |protocol| {
        let builder = builder(protocol).rank_timeout(Duration::from_secs(1));
        let main = |_: &_| fetch_mebibytes(if is_full_tier() { 2049 } else { 256 });
        builder.launch(main).unwrap();
    });
}
