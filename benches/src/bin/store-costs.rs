//! Times the store on the messages of more places than one machine can run.

use std::collections::VecDeque;
use std::process::ExitCode;
use std::time::Instant;

use clap::Parser;
use examples::console::{self, grouped};
use finish_protocols::{Effects, FinishId, Node, PlaceId, Protocol, RecordId};

/// A task is whether it sends one to every other place.
type Message = finish_protocols::Message<bool, ()>;

/// A request for the store, encoded, with its sender.
type Request = (PlaceId, Vec<u8>);

const HOME: PlaceId = 1;
/// A request of at least this many bytes is mostly a list of counts.
const LONG: usize = 100;
/// Each figure is the median of so many replays.
const REPLAYS: usize = 9;

/// Records what the store is sent during one finish, and times a new store on decoding and handling
/// that. Nothing is sent.
#[derive(Parser)]
#[command(name = "store-costs")]
struct Flags {
    /// The number of places
    #[arg(long, default_value_t = 1024, value_parser = clap::value_parser!(u32).range(3..=2048))]
    places: PlaceId,
}

/// What one node has asked for.
#[derive(Default)]
struct Outputs {
    sent: Vec<(PlaceId, Message)>,
    runs: Vec<(RecordId, bool)>,
}

impl Effects<bool, ()> for Outputs {
    fn send(&mut self, to: PlaceId, message: Message) {
        self.sent.push((to, message));
    }

    fn run(&mut self, record: RecordId, task: bool) {
        self.runs.push((record, task));
    }

    fn discard(&mut self, _: bool) {}

    fn void(&mut self, _: Vec<()>) {}

    fn release(&mut self, _: FinishId, _: Vec<()>, _: Vec<PlaceId>) {}
}

/// Runs a finish over all places but the store's. Tasks run when no message is left, so a place
/// reports many at once.
fn record(protocol: Protocol, places: PlaceId, is_all_to_all: bool) -> Vec<Request> {
    let mut nodes = Vec::from_iter((0..places).map(Node::new));
    let (mut queue, mut requests, mut out) = (VecDeque::new(), Vec::new(), Outputs::default());
    let mut tasks = vec![(HOME, nodes[HOME as usize].open(protocol, None), true)];
    let mut children_spawn = is_all_to_all;
    while !tasks.is_empty() {
        for (here, record, spawns) in tasks.drain(..) {
            let node = &mut nodes[here as usize];
            if spawns {
                for target in (1..places).filter(|&target| target != here) {
                    (node.spawn(record, target, children_spawn, &mut out)).expect("not SPMD");
                }
            }
            node.end(record, 1, Vec::new(), &mut out);
            queue.extend(out.sent.drain(..).map(|(to, message)| (here, to, message)));
        }
        children_spawn = false;
        while let Some((from, here, message)) = queue.pop_front() {
            if here == 0 {
                requests.push((from, postcard::to_allocvec(&message).expect("it is plain")));
            }
            nodes[here as usize].receive(from, message, &mut out);
            queue.extend(out.sent.drain(..).map(|(to, message)| (here, to, message)));
            tasks.extend(
                out.runs
                    .drain(..)
                    .map(|(record, task)| (here, record, task)),
            );
        }
    }
    requests
}

/// The nanoseconds for each short request, and for each byte of the long ones.
fn replay(requests: &[Request]) -> [f64; 2] {
    let (mut store, mut out) = (Node::new(0), Outputs::default());
    let (mut nanos, mut units) = ([0.0; 2], [0; 2]);
    let is_long = |(_, bytes): &Request| bytes.len() >= LONG;
    for run in requests.chunk_by(|a, b| is_long(a) == is_long(b)) {
        let start = Instant::now();
        for (from, bytes) in run {
            let message = postcard::from_bytes(bytes).expect("it was just encoded");
            store.receive(*from, message, &mut out);
            out.sent.clear();
        }
        let kind = usize::from(is_long(&run[0]));
        nanos[kind] += start.elapsed().as_nanos() as f64;
        units[kind] += [run.len(), run.iter().map(|(_, bytes)| bytes.len()).sum()][kind];
    }
    assert_eq!(store.records(), 0, "the finish was not released");
    [0, 1].map(|kind| nanos[kind] / units[kind] as f64)
}

fn main() -> ExitCode {
    let Flags { places } = Flags::parse();
    let mut table = "| Pattern | Protocol | Requests | ns each | ns a byte of a long one |\n\
                     |---|---|--:|--:|--:|\n"
        .to_owned();
    for (pattern, is_all_to_all) in [("fan-out", false), ("all-to-all", true)] {
        for protocol in [Protocol::Place0, Protocol::Optimistic] {
            let requests = record(protocol, places, is_all_to_all);
            let replays = [(); REPLAYS].map(|()| replay(&requests));
            let [each, byte] = [0, 1].map(|kind| {
                let mut nanos = replays.map(|replay| replay[kind]);
                nanos.sort_by(f64::total_cmp);
                match nanos[REPLAYS / 2] {
                    median if median.is_finite() => format!("{median:.1}"),
                    _ => "-".to_owned(),
                }
            });
            let count = grouped(requests.len() as u64);
            table += &format!("| {pattern} | {protocol} | {count} | {each} | {byte} |\n");
        }
    }
    console::conclude(console::print(table))
}
