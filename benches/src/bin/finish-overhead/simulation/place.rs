//! A place that does one thing at a time: it runs its queued tasks, and then takes in one frame.

use std::collections::{BTreeMap, VecDeque};
use std::mem;

use async_finish::Protocol;
use finish_protocols::{Effects, FinishId, Node, PlaceId, RecordId};

use super::network::{Frame, Message, Nanos, Port};
use super::script::{Act, Work};

/// A finish's tasks at this place, by their number among its groups.
type GroupId = u64;

/// A finish's body, or a task that came by message, with their local descendants.
struct Group {
    /// The tasks that have not ended, and the body.
    open: u64,
    /// A root gets its own when it first sends a task away.
    record: Option<RecordId>,
    kind: Kind,
}

#[derive(Clone, Copy)]
enum Kind {
    Visit,
    /// With the group of the task that waits for it, unless it is the outermost.
    Root(Option<GroupId>),
}

/// What the node asks for.
enum Output {
    Send(usize, Message),
    Run(RecordId, Work),
    Release(FinishId, Vec<PlaceId>),
}

struct Outputs<'o>(&'o mut VecDeque<Output>);

impl Effects<Work, ()> for Outputs<'_> {
    fn send(&mut self, to: PlaceId, message: Message) {
        self.0.push_back(Output::Send(to as usize, message));
    }

    fn run(&mut self, record: RecordId, work: Work) {
        self.0.push_back(Output::Run(record, work));
    }

    /// The count of marks would miss it.
    fn discard(&mut self, _: Work) {}

    fn void(&mut self, _: Vec<()>) {}

    fn release(&mut self, finish: FinishId, _: Vec<()>, dead: Vec<PlaceId>) {
        self.0.push_back(Output::Release(finish, dead));
    }
}

pub(super) struct Place {
    here: usize,
    protocol: Protocol,
    node: Node<Work, ()>,
    outputs: VecDeque<Output>,
    frames: VecDeque<Frame>,
    tasks: VecDeque<(Option<GroupId>, Work)>,
    groups: BTreeMap<GroupId, Group>,
    opened: GroupId,
    /// The roots that wait for the protocol.
    roots: BTreeMap<FinishId, GroupId>,
    /// The groups of the tasks that wait for a death.
    waiting: Vec<GroupId>,
    /// What is to run after the outermost finish, and how many times more.
    encore: Option<(Work, u64)>,
    /// When each outermost finish ended, and the deaths that it reported.
    pub(super) releases: Vec<Nanos>,
    pub(super) dead: Vec<usize>,
    pub(super) marks: u64,
}

impl Place {
    pub(super) fn new(here: usize, protocol: Protocol) -> Self {
        Self {
            here,
            protocol,
            node: Node::new(here as PlaceId),
            outputs: VecDeque::new(),
            frames: VecDeque::new(),
            tasks: VecDeque::new(),
            groups: BTreeMap::new(),
            opened: 0,
            roots: BTreeMap::new(),
            waiting: Vec::new(),
            encore: None,
            releases: Vec::new(),
            dead: Vec::new(),
            marks: 0,
        }
    }

    pub(super) fn records(&self) -> usize {
        self.node.records()
    }

    /// Has `work`, which opens the outermost finish, run so many times in a row.
    pub(super) fn repeat(&mut self, work: Work, times: u64) {
        self.encore = times.checked_sub(1).map(|left| (work, left));
        self.tasks.extend(self.encore.map(|_| (None, work)));
    }

    /// Queues the frame, if there is one, and takes a turn unless the place is still busy with the last.
    pub(super) fn wake(&mut self, frame: Option<Frame>, port: &mut Port<'_>) {
        self.frames.extend(frame);
        if !port.is_free {
            return;
        }
        if !self.tasks.is_empty() {
            while let Some((group, work)) = self.tasks.pop_front() {
                self.run(group, work, port);
            }
        } else if let Some(frame) = self.frames.pop_front() {
            port.receive(&frame);
            for message in frame.messages {
                self.receive(frame.from, message, port);
                self.carry_out(port);
            }
        } else {
            return;
        }
        port.end_turn();
    }

    pub(super) fn hear_of_death(&mut self, victim: usize, port: &mut Port<'_>) {
        port.spend(|costs| costs.kill);
        let outputs = &mut Outputs(&mut self.outputs);
        if self.here == victim {
            return self.node.die(outputs);
        }
        self.node.place_died(victim as PlaceId, outputs);
        self.carry_out(port);
        (mem::take(&mut self.waiting).into_iter()).for_each(|group| self.end(group, port));
        port.end_turn();
    }

    fn run(&mut self, mut group: Option<GroupId>, work: Work, port: &mut Port<'_>) {
        let mut awaits_death = false;
        for act in work.acts(self.here, port.places()) {
            match (act, group) {
                (Act::Open, _) => {
                    port.spend(|costs| costs.finish);
                    group = Some(self.open(Kind::Root(group), None));
                }
                (Act::Send(to, work), Some(group)) => self.send(group, to, work, port),
                (Act::Send(..), None) => unreachable!("a task is sent under a finish"),
                (Act::Mark, _) => {
                    port.spend(|costs| costs.task);
                    self.marks += 1;
                }
                (Act::AwaitDeath, _) => awaits_death = true,
            }
        }
        let group = group.expect("the outermost task opens a finish");
        match awaits_death {
            true => self.waiting.push(group),
            false => self.end(group, port),
        }
    }

    fn open(&mut self, kind: Kind, record: Option<RecordId>) -> GroupId {
        self.opened += 1;
        let open = 1;
        self.groups
            .insert(self.opened, Group { open, record, kind });
        self.opened
    }

    fn group(&mut self, id: GroupId) -> &mut Group {
        self.groups
            .get_mut(&id)
            .expect("a group outlives its tasks")
    }

    fn send(&mut self, id: GroupId, to: usize, work: Work, port: &mut Port<'_>) {
        if to == self.here {
            self.group(id).open += 1;
            return self.tasks.push_back((Some(id), work));
        }
        let record = self.group(id).record.unwrap_or_else(|| {
            let record = self.node.open(self.protocol, self.adopter(id));
            self.group(id).record = Some(record);
            self.roots.insert(record.finish(), id);
            record
        });
        let outputs = &mut Outputs(&mut self.outputs);
        let sent = self.node.spawn(record, to as PlaceId, work, outputs);
        assert!(sent.is_ok(), "the plan leaves out what SPMD cannot run");
        self.carry_out(port);
    }

    /// The finish of the innermost task around a group that came by message.
    fn adopter(&self, id: GroupId) -> Option<FinishId> {
        let group = &self.groups[&id];
        match group.kind {
            Kind::Visit => group.record.map(RecordId::finish),
            Kind::Root(outer) => self.adopter(outer?),
        }
    }

    /// Ends a task, or a body.
    fn end(&mut self, id: GroupId, port: &mut Port<'_>) {
        let group = self.group(id);
        group.open -= 1;
        if group.open > 0 {
            return;
        }
        let Some(record) = group.record else {
            return self.release(id, port);
        };
        if let Kind::Visit = group.kind {
            self.groups.remove(&id);
        }
        (self.node).end(record, 1, Vec::new(), &mut Outputs(&mut self.outputs));
        self.carry_out(port);
    }

    /// Lets the task go on that has waited for a root, and so end.
    fn release(&mut self, id: GroupId, port: &mut Port<'_>) {
        if let Some(Kind::Root(Some(outer))) = self.groups.remove(&id).map(|root| root.kind) {
            // It is a task again, and runs after the poll.
            return self.tasks.push_back((Some(outer), Work::Resume));
        }
        self.releases.push(port.now());
        if let Some((work, left)) = self.encore {
            self.repeat(work, left);
        }
    }

    fn receive(&mut self, from: usize, message: Message, port: &mut Port<'_>) {
        port.spend(|costs| costs.handle);
        if self.here == 0 && self.protocol.is_resilient() && !message.carries_task() {
            port.spend(|costs| costs.store);
        }
        (self.node).receive(from as PlaceId, message, &mut Outputs(&mut self.outputs));
    }

    fn carry_out(&mut self, port: &mut Port<'_>) {
        while let Some(output) = self.outputs.pop_front() {
            match output {
                Output::Send(to, message) => {
                    if let Some(message) = port.send(to, message) {
                        self.receive(self.here, message, port);
                    }
                }
                Output::Run(record, work) => {
                    let visit = self.open(Kind::Visit, Some(record));
                    self.tasks.push_back((Some(visit), work));
                }
                Output::Release(finish, dead) => {
                    self.dead.extend(dead.iter().map(|&place| place as usize));
                    let root = self.roots.remove(&finish).expect("a root is released once");
                    self.release(root, port);
                }
            }
        }
    }
}
