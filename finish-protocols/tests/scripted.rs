//! Runs with a fixed order of events: message counts, the contract's edges, and known hard cases.

use std::collections::{BTreeSet, VecDeque};

use finish_protocols::Protocol::{Optimistic, Place0, Spmd};
use finish_protocols::{Effects, FinishId, Message, Node, PlaceId, Protocol, RecordId};

const ALL: [Protocol; 4] = [Protocol::Default, Spmd, Place0, Optimistic];
const RESILIENT: [Protocol; 2] = [Place0, Optimistic];

type Name = &'static str;

/// All that the nodes have asked for.
#[derive(Default)]
struct Log {
    /// The place whose node is being called.
    here: PlaceId,
    in_flight: VecDeque<(PlaceId, PlaceId, Message<Name, Name>)>,
    messages: usize,
    task_messages: usize,
    started: Vec<(PlaceId, RecordId, Name)>,
    discarded: Vec<Name>,
    voided: Vec<Name>,
    released: Vec<(FinishId, Vec<Name>, Vec<PlaceId>)>,
}

impl Effects<Name, Name> for Log {
    fn send(&mut self, to: PlaceId, message: Message<Name, Name>) {
        self.messages += 1;
        self.task_messages += usize::from(message.carries_task());
        self.in_flight.push_back((self.here, to, message));
    }
    fn run(&mut self, record: RecordId, task: Name) {
        self.started.push((self.here, record, task));
    }
    fn discard(&mut self, task: Name) {
        self.discarded.push(task);
    }
    fn void(&mut self, failures: Vec<Name>) {
        assert!(!failures.is_empty());
        self.voided.extend(failures);
    }
    fn release(&mut self, finish: FinishId, failures: Vec<Name>, dead: Vec<PlaceId>) {
        assert_eq!(finish.home(), self.here);
        self.released.push((finish, failures, dead));
    }
}

/// A running task or body.
#[derive(Clone, Copy)]
struct Task {
    place: PlaceId,
    record: RecordId,
}

impl Task {
    fn finish(self) -> FinishId {
        self.record.finish()
    }
}

struct Cluster {
    nodes: Vec<Node<Name, Name>>,
    log: Log,
}

impl Cluster {
    fn new(places: PlaceId) -> Self {
        Self {
            nodes: (0..places).map(Node::new).collect(),
            log: Log::default(),
        }
    }

    fn at(&mut self, place: PlaceId) -> (&mut Node<Name, Name>, &mut Log) {
        self.log.here = place;
        (&mut self.nodes[place as usize], &mut self.log)
    }

    fn open(&mut self, place: PlaceId, protocol: Protocol, parent: Option<FinishId>) -> Task {
        Task {
            place,
            record: self.at(place).0.open(protocol, parent),
        }
    }

    fn spawn(&mut self, spawner: Task, target: PlaceId, name: Name) {
        let (node, log) = self.at(spawner.place);
        node.spawn(spawner.record, target, name, log).unwrap();
    }

    /// Spawns a task, and delivers all messages so that it runs.
    fn start(&mut self, spawner: Task, target: PlaceId) -> Task {
        self.spawn(spawner, target, "task");
        self.settle();
        self.take_started()
    }

    fn take_started(&mut self) -> Task {
        let (place, record, _) = self.log.started.pop().expect("a task has started");
        Task { place, record }
    }

    fn end(&mut self, task: Task, failures: &[Name]) {
        let (node, log) = self.at(task.place);
        node.end(task.record, 1, failures.to_vec(), log);
    }

    fn take(&mut self, from: PlaceId, to: PlaceId) -> Message<Name, Name> {
        let oldest = self
            .log
            .in_flight
            .iter()
            .position(|m| (m.0, m.1) == (from, to));
        self.log
            .in_flight
            .remove(oldest.expect("the link is busy"))
            .unwrap()
            .2
    }

    fn hand(&mut self, from: PlaceId, to: PlaceId, message: Message<Name, Name>) {
        let (node, log) = self.at(to);
        node.receive(from, message, log);
    }

    fn deliver(&mut self, from: PlaceId, to: PlaceId) {
        let message = self.take(from, to);
        self.hand(from, to, message);
    }

    fn settle(&mut self) {
        while let Some((from, to, message)) = self.log.in_flight.pop_front() {
            self.hand(from, to, message);
        }
    }

    fn kill(&mut self, place: PlaceId) {
        let (node, log) = self.at(place);
        node.die(log);
        let (store, log) = self.at(0);
        store.place_died(place, log);
    }

    fn records(&self) -> usize {
        self.nodes.iter().map(Node::records).sum()
    }

    #[track_caller]
    fn assert_waits(&mut self) {
        self.settle();
        assert_eq!(self.log.released, []);
    }

    /// Delivers all messages, and checks that this leaves one release and no record.
    #[track_caller]
    fn assert_ends(&mut self, body: Task, failures: &[Name], dead: &[PlaceId]) {
        self.settle();
        assert_eq!(
            self.log.released,
            [(body.finish(), failures.to_vec(), dead.to_vec())]
        );
        assert_eq!(self.records(), 0);
    }
}

#[test]
fn a_fan_out_costs_the_documented_messages() {
    for n in [1, 2, 7, 4095] {
        for (protocol, expected) in ALL
            .into_iter()
            .zip([2 * n, 2 * n, 6 * n + 2, 4 * n + 2 + n])
        {
            for home in [0, n] {
                let mut c = Cluster::new(n + 1);
                let body = c.open(home, protocol, None);
                let targets = (0..=n).filter(|&place| place != home);
                let tasks: Vec<_> = targets.map(|target| c.start(body, target)).collect();
                c.end(body, &[]);
                for task in tasks {
                    c.assert_waits();
                    c.end(task, &[]);
                }
                c.assert_ends(body, &[], &[]);
                assert_eq!(c.log.messages, expected as usize, "{protocol}");
                assert_eq!(c.log.task_messages, n as usize);
            }
        }
    }
}

#[test]
fn a_finish_that_spawns_nothing_sends_nothing() {
    for protocol in ALL {
        let mut c = Cluster::new(2);
        let body = c.open(1, protocol, None);
        c.end(body, &["body"]);
        c.assert_ends(body, &["body"], &[]);
        assert_eq!(c.log.messages, 0);
    }
}

#[test]
fn finish_ids_are_not_reused() {
    let (mut c, mut ids) = (Cluster::new(2), BTreeSet::new());
    for round in 0..4 {
        if round == 2 {
            c.kill(1);
        }
        for (place, protocol) in [0, 1].into_iter().flat_map(|place| ALL.map(|p| (place, p))) {
            let body = c.open(place, protocol, None);
            assert!(ids.insert(body.finish()));
            c.end(body, &[]);
        }
    }
}

#[test]
fn arrivals_share_a_record_under_default_and_optimistic_only() {
    for (protocol, shared) in ALL.into_iter().zip([true, false, false, true]) {
        let mut c = Cluster::new(2);
        let body = c.open(0, protocol, None);
        let (a, b) = (c.start(body, 1), c.start(body, 1));
        assert_eq!(a.record == b.record, shared, "{protocol}");
        let before = c.log.messages;
        c.end(a, &[]);
        c.end(b, &[]);
        assert_eq!(
            c.log.messages - before,
            if shared { 1 } else { 2 },
            "{protocol}"
        );
    }
}

#[test]
fn spmd_gives_back_a_task_spawned_away_from_home() {
    let mut c = Cluster::new(3);
    let body = c.open(0, Spmd, None);
    let task = c.start(body, 1);
    for target in [0, 2] {
        let (node, log) = c.at(1);
        assert_eq!(node.spawn(task.record, target, "child", log), Err("child"));
    }
    c.end(task, &["violation"]);
    c.end(body, &[]);
    c.assert_ends(body, &["violation"], &[]);
    assert_eq!(c.log.messages, 2);
}

#[test]
fn default_waits_for_a_report_that_others_have_overtaken() {
    let mut c = Cluster::new(3);
    let body = c.open(0, Protocol::Default, None);
    let first = c.start(body, 1);
    c.end(body, &[]);
    for target in [2, 0] {
        let child = c.start(first, target);
        c.end(child, &[]);
        c.assert_waits();
    }
    c.end(first, &[]);
    c.assert_ends(body, &[], &[]);
}

/// The counterexample to the Optimistic module's `KillingPlace`, followed by a very late arrival.
#[test]
fn a_task_from_a_place_that_reported_and_died_is_written_off_and_denied() {
    for protocol in RESILIENT {
        let mut c = Cluster::new(3);
        let body = c.open(0, protocol, None);
        let relay = c.start(body, 1);
        c.end(body, &[]);
        c.spawn(relay, 2, "late");
        c.end(relay, &[]);
        c.deliver(1, 0);
        c.deliver(0, 1);
        let late = c.take(1, 2);
        c.assert_waits();
        c.kill(1);
        c.assert_ends(body, &[], &[1]);

        c.hand(1, 2, late);
        c.assert_ends(body, &[], &[1]);
        assert_eq!(c.log.discarded, ["late"]);
        assert_eq!(c.log.started, []);
    }
}

#[test]
fn an_end_is_not_reported_while_a_transit_is_unanswered() {
    for protocol in RESILIENT {
        let mut c = Cluster::new(3);
        let body = c.open(0, protocol, None);
        let relay = c.start(body, 1);
        c.end(body, &[]);
        c.spawn(relay, 2, "held");
        c.end(relay, &["relay"]);
        drop(c.take(1, 0));
        c.assert_waits();
        c.kill(1);
        c.assert_ends(body, &[], &[1]);
        assert_eq!(
            (c.log.discarded, c.log.voided),
            (vec!["held"], vec!["relay"])
        );
    }
}

#[test]
fn a_death_that_costs_nothing_is_not_reported() {
    for protocol in RESILIENT {
        let mut c = Cluster::new(3);
        let body = c.open(0, protocol, None);
        let relay = c.start(body, 1);
        let survivor = c.start(relay, 2);
        c.end(relay, &["relay"]);
        c.end(body, &[]);
        c.assert_waits();
        c.kill(1);
        c.assert_waits();
        c.end(survivor, &[]);
        c.assert_ends(body, &["relay"], &[]);
    }
}

#[test]
fn tasks_for_a_dead_place_are_discarded_before_the_release_names_it_once() {
    for protocol in RESILIENT {
        let mut c = Cluster::new(3);
        c.kill(1);
        c.kill(2);
        let body = c.open(0, protocol, None);
        for (target, name) in [(2, "a"), (1, "b"), (2, "c")] {
            c.spawn(body, target, name);
        }
        c.end(body, &[]);
        while c.log.released.is_empty() {
            c.deliver(0, 0);
        }
        assert_eq!(c.log.discarded, ["a", "b", "c"]);
        c.assert_ends(body, &[], &[1, 2]);
        assert_eq!(c.log.task_messages, 0);
    }
}

/// Deep enough that recursion through the chain would overflow the stack.
#[test]
fn an_orphan_is_adopted_through_any_chain() {
    for protocol in RESILIENT {
        for order in [[1, 2], [2, 1]] {
            let mut c = Cluster::new(4);
            let body = c.open(0, protocol, None);
            let mut task = c.start(body, 1);
            for depth in (0..20_000).rev() {
                let inner = c.open(task.place, protocol, Some(task.finish()));
                task = c.start(inner, if depth == 0 { 3 } else { 3 - task.place });
            }
            c.end(body, &[]);
            for place in order {
                c.kill(place);
                c.assert_waits();
            }
            c.end(task, &["orphan"]);
            c.assert_ends(body, &["orphan"], &[1, 2]);
        }
    }
}

#[test]
fn the_failures_of_an_orphan_with_no_adopter_are_void() {
    for protocol in RESILIENT {
        let mut c = Cluster::new(3);
        let body = c.open(1, protocol, None);
        let orphan = c.start(body, 2);
        c.kill(1);
        c.end(orphan, &["orphan"]);
        c.assert_waits();
        assert_eq!((c.records(), c.log.voided), (0, vec!["orphan"]));
    }
}

#[test]
fn the_store_sends_no_release_to_a_home_that_it_knows_to_be_dead() {
    for protocol in RESILIENT {
        let mut c = Cluster::new(3);
        let body = c.open(1, protocol, None);
        let orphan = c.start(body, 2);
        c.kill(1);
        c.settle();
        c.end(orphan, &["orphan"]);
        c.deliver(2, 0);
        assert!(c.log.in_flight.iter().all(|&(_, to, _)| to != 1));
        assert_eq!(c.log.voided, ["orphan"]);
    }
}

#[test]
fn a_dead_node_gives_everything_back_and_sends_nothing() {
    for (protocol, home) in ALL
        .into_iter()
        .flat_map(|protocol| [(protocol, 0), (protocol, 1)])
    {
        let mut c = Cluster::new(3);
        let body = c.open(home, protocol, None);
        let (first, second) = (c.start(body, 2), c.start(body, 2));
        c.end(first, &["first"]);
        c.settle();
        c.end(second, &["second"]);
        c.spawn(body, 2, "before");
        let sent = c.log.messages;
        for place in 0..3 {
            let (node, log) = c.at(place);
            node.die(log);
        }
        c.spawn(body, 2, "after");
        c.end(body, &["body"]);
        let late = c.open(home, protocol, None);
        c.end(late, &[]);
        c.assert_waits();
        assert_eq!((c.log.messages, c.records()), (sent, 0));
        c.log.discarded.sort();
        c.log.voided.sort();
        assert_eq!(c.log.discarded, ["after", "before"]);
        assert_eq!(c.log.voided, ["body", "first", "second"]);
    }
}

#[test]
fn a_dead_node_voids_the_failures_that_its_roots_and_its_store_hold() {
    for protocol in ALL {
        let mut c = Cluster::new(2);
        let body = c.open(0, protocol, None);
        let task = c.start(body, 1);
        c.end(task, &["reported"]);
        c.settle();
        let (node, log) = c.at(0);
        node.die(log);
        assert_eq!(c.log.voided, ["reported"], "{protocol}");
    }
}

#[test]
fn each_open_finish_has_a_record_at_its_home_at_its_task_and_at_any_store() {
    for protocol in ALL {
        let mut c = Cluster::new(3);
        for open in 1..=3 {
            let body = c.open(1, protocol, None);
            c.start(body, 2);
            let at_store = if protocol.is_resilient() { open } else { 0 };
            let records = Vec::from_iter(c.nodes.iter().map(Node::records));
            assert_eq!(records, [at_store, open, open], "{protocol}");
        }
    }
}

#[test]
fn the_store_lists_an_adoption_until_the_orphans_have_ended() {
    for protocol in RESILIENT {
        let mut c = Cluster::new(3);
        let adoptions = |c: &Cluster| Vec::from_iter(c.nodes[0].adoptions());
        let body = c.open(0, protocol, None);
        c.start(body, 1);
        let inner = c.open(1, protocol, Some(body.finish()));
        let orphan = c.start(inner, 2);
        assert_eq!(adoptions(&c), []);
        c.kill(1);
        assert_eq!(adoptions(&c), [(inner.finish(), body.finish())]);
        assert_eq!(
            c.nodes[0].records(),
            3,
            "a root, and both finishes in the store"
        );
        c.end(orphan, &[]);
        c.end(body, &[]);
        c.assert_ends(body, &[], &[1]);
        assert_eq!(adoptions(&c), []);
    }
}

#[test]
fn only_a_task_can_be_taken_out_of_its_message() {
    let mut c = Cluster::new(2);
    let body = c.open(0, Spmd, None);
    c.spawn(body, 1, "task");
    let message = c.take(0, 1);
    assert!(message.carries_task());
    assert_eq!(message.as_task(), Some((body.finish(), &"task")));
    assert_eq!(message.into_task(), Ok((body.finish(), "task")));

    c.hand(0, 1, Message::from_task(body.finish(), "task"));
    let task = c.take_started();
    c.end(task, &[]);
    let report = c.take(1, 0);
    assert!(!report.carries_task() && report.as_task().is_none());
    assert_eq!(report.clone().into_task(), Err(report));
}

#[test]
fn a_finish_is_released_without_the_messages_that_can_wait() {
    for protocol in ALL {
        let mut c = Cluster::new(2);
        let body = c.open(0, protocol, None);
        let task = c.start(body, 1);
        c.end(task, &[]);
        c.end(body, &[]);
        let mut held = 0;
        while let Some((from, to, message)) = c.log.in_flight.pop_front() {
            match message.can_wait() {
                true => held += 1,
                false => c.hand(from, to, message),
            }
        }
        assert_eq!(
            (c.log.released.len(), held),
            (1, usize::from(protocol == Optimistic))
        );
    }
}

#[test]
fn a_message_prints_its_finish_and_its_counts() {
    let mut c = Cluster::new(4);
    let body = c.open(1, Protocol::Default, None);
    let task = c.start(body, 0);
    for target in [3, 2, 3] {
        c.spawn(task, target, "child");
    }
    c.end(task, &[]);
    let text = format!("{:?}", c.take(0, 1));
    assert!(
        text.contains("default#0@p1") && text.contains("{2: 1, 3: 2}"),
        "{text}"
    );
}

#[test]
#[should_panic = "does not have 2 running"]
fn a_remote_spmd_record_has_one_task() {
    let mut c = Cluster::new(2);
    let body = c.open(0, Spmd, None);
    let task = c.start(body, 1);
    let (node, log) = c.at(1);
    node.end(task.record, 2, Vec::new(), log);
}

#[test]
fn misuse_panics_and_says_what_was_wrong() {
    type Misuse = fn(&mut Node<Name, Name>, RecordId, &mut Log);
    let cases: [(Misuse, &str); 5] = [
        (
            |node, body, log| _ = node.spawn(body, 0, "", log),
            "spawned a local task",
        ),
        (
            |node, body, log| node.end(body, 0, Vec::new(), log),
            "at least one task",
        ),
        (
            |node, body, log| node.end(body, 2, Vec::new(), log),
            "does not have 2 running",
        ),
        (|node, _, log| node.place_died(0, log), "cannot die"),
        (
            |node, body, log| {
                _ = node.spawn(body, 1, "", log);
                node.end(body, 1, Vec::new(), log);
                _ = node.spawn(body, 1, "", log);
            },
            "does not have 1 running",
        ),
    ];
    for protocol in ALL {
        for (misuse, expected) in cases {
            let panic = std::panic::catch_unwind(|| {
                let mut node = Node::new(0);
                let body = node.open(protocol, None);
                misuse(&mut node, body, &mut Log::default());
            });
            let panic = panic.expect_err(expected);
            let formatted = panic.downcast_ref::<String>().map(String::as_str);
            let message = formatted.or(panic.downcast_ref().copied()).unwrap();
            assert!(message.contains(expected), "{protocol}: {message}");
        }
    }
}

#[test]
fn protocol_names_parse_in_any_case() {
    for protocol in ALL {
        let shouted = format!(" {protocol}\n").to_uppercase();
        assert_eq!(shouted.parse(), Ok(protocol));
        assert_eq!(protocol.is_resilient(), RESILIENT.contains(&protocol));
    }
    assert!("".parse::<Protocol>().is_err());
    assert_eq!(
        "place 0".parse::<Protocol>().unwrap_err().to_string(),
        r#"unknown protocol "place 0": expected one of default, spmd, place0, optimistic"#
    );
}

#[test]
fn a_finish_id_keeps_its_home_and_protocol() {
    for protocol in ALL {
        for home in [0, 1, 4095, PlaceId::MAX] {
            let finish = Node::<Name, Name>::new(home).open(protocol, None).finish();
            assert_eq!((finish.home(), finish.protocol()), (home, protocol));
        }
    }
}
