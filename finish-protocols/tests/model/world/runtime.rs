//! The runtime's side of the world: tasks, local counting, and what it does for its nodes.

use std::mem;
use std::sync::Arc;

use finish_protocols::{Effects, FinishId, Message, Node, PlaceId, RecordId};

use super::{Progress, Sight, State, World};
use crate::network::{Cause, Packet};
use crate::program::{BlockId, Step};

enum Effect {
    Send(PlaceId, Message<BlockId, BlockId>),
    Run(RecordId, BlockId),
    Discard(BlockId),
    Void(Vec<BlockId>),
    Release(FinishId, Vec<BlockId>, Vec<PlaceId>),
}

#[derive(Default)]
pub(super) struct Outbox(Vec<Effect>);

impl Effects<BlockId, BlockId> for Outbox {
    fn send(&mut self, to: PlaceId, message: Message<BlockId, BlockId>) {
        self.0.push(Effect::Send(to, message));
    }
    fn run(&mut self, record: RecordId, task: BlockId) {
        self.0.push(Effect::Run(record, task));
    }
    fn discard(&mut self, task: BlockId) {
        self.0.push(Effect::Discard(task));
    }
    fn void(&mut self, failures: Vec<BlockId>) {
        self.0.push(Effect::Void(failures));
    }
    fn release(&mut self, finish: FinishId, failures: Vec<BlockId>, dead: Vec<PlaceId>) {
        self.0.push(Effect::Release(finish, failures, dead));
    }
}

impl World<'_> {
    fn start(&mut self, id: BlockId, place: PlaceId) {
        self.state.oracle.started(self.program, id, place);
        self.state.frames[id].progress = Progress::Running { next: 0 };
    }

    pub(super) fn begin_finish(&mut self, body: BlockId) {
        self.start(body, self.program.home(body));
        if self.rules.eager_open {
            self.record(body);
        }
    }

    /// The record of `head`, which opens the finish if `head` is a body that has none yet.
    fn record(&mut self, head: BlockId) -> RecordId {
        let State { nodes, frames, .. } = &mut self.state;
        if let Some(record) = frames[head].record {
            return record;
        }
        let body = &self.program.blocks[head];
        let parent = body
            .arrival
            .map(|task| frames[task].record.expect("it waits").finish());
        let record = Arc::make_mut(&mut nodes[body.place as usize]).open(body.protocol, parent);
        frames[head].record = Some(record);
        frames[head].finish = Some(record.finish());
        record
    }

    pub(super) fn run(&mut self, id: BlockId) {
        let Progress::Running { next } = self.state.frames[id].progress else {
            unreachable!("#{id} cannot run");
        };
        self.state.frames[id].progress = Progress::Running { next: next + 1 };
        match self.program.blocks[id].steps.get(usize::from(next)) {
            Some(&Step::Spawn(task)) => self.spawn(id, task),
            Some(&Step::Finish(body)) => {
                self.state.frames[id].progress = Progress::InFinish { next: next + 1 };
                self.begin_finish(body);
            }
            Some(Step::Fail) => self.end(id, true),
            None => self.end(id, false),
        }
    }

    fn spawn(&mut self, spawner: BlockId, task: BlockId) {
        let (block, target) = (
            &self.program.blocks[spawner],
            self.program.blocks[task].place,
        );
        if target == block.place {
            return self.start(task, target);
        }
        let record = self.record(block.head);
        let mut out = Outbox::default();
        match self.node(block.place).spawn(record, target, task, &mut out) {
            Ok(()) => self.state.oracle.sent(self.program, task),
            Err(refused) => {
                assert_eq!(refused, task);
                self.sights.push(Sight::SpmdViolation);
                self.end(spawner, true);
            }
        }
        self.carry_out(block.place, Cause::default(), out);
    }

    fn end(&mut self, id: BlockId, failed: bool) {
        self.state.frames[id].progress = Progress::Ended { failed };
        if failed {
            self.state.oracle.raised(self.program, id);
        }
        let head = self.program.blocks[id].head;
        if !self.rules.batching && self.has_ended(head) {
            self.account(head);
        }
    }

    /// Whether `id` is a head that has ended with all its local descendants.
    pub(super) fn has_ended(&self, id: BlockId) -> bool {
        let progress = |id: BlockId| self.state.frames[id].progress;
        let busy = |id| {
            matches!(
                progress(id),
                Progress::Running { .. } | Progress::InFinish { .. }
            )
        };
        self.program.blocks[id].head == id
            && progress(id) != Progress::Absent
            && !self.program.family(id).any(busy)
    }

    pub(super) fn account(&mut self, head: BlockId) {
        let place = self.program.blocks[head].place;
        let Some(record) = self.state.frames[head].record else {
            // A finish that stayed local never meets a protocol.
            let failures = self.retire(head);
            return self.release(head, &failures, &[]);
        };
        let (mut tasks, mut failures) = (0, Vec::new());
        for id in self
            .program
            .ids()
            .filter(|&id| self.program.blocks[id].place == place)
        {
            if self.state.frames[id].record == Some(record) && self.has_ended(id) {
                tasks += 1;
                failures.extend(self.retire(id));
            }
        }
        self.sights.extend((tasks > 1).then_some(Sight::Batch));
        self.look_for_orphans(head);
        self.call(place, Cause::default(), |node, out| {
            node.end(record, tasks, failures, out)
        });
    }

    /// Forgets `head` and its local descendants, and returns their failures.
    pub(super) fn retire(&mut self, head: BlockId) -> Vec<BlockId> {
        self.state.frames[head].record = None;
        let mut failures = Vec::new();
        for id in self.program.family(head) {
            if mem::take(&mut self.state.frames[id].progress) == (Progress::Ended { failed: true })
            {
                failures.push(id);
            }
            self.state.oracle.done(id);
        }
        failures
    }

    fn release(&mut self, body: BlockId, failures: &[BlockId], dead: &[PlaceId]) {
        self.state
            .oracle
            .released(self.program, body, failures, dead);
        if failures
            .iter()
            .any(|&id| self.program.blocks[id].finish != body)
        {
            self.sights.push(Sight::AdoptedFailure);
        }
        self.state.frames[body].finish = None;
        if let Some(waiter) = self.program.blocks[body].starter {
            let progress = &mut self.state.frames[waiter].progress;
            let Progress::InFinish { next } = *progress else {
                panic!("#{body} is released, but nobody waits for it");
            };
            *progress = Progress::Running { next };
        }
    }

    fn node(&mut self, place: PlaceId) -> &mut Node<BlockId, BlockId> {
        Arc::make_mut(&mut self.state.nodes[place as usize])
    }

    pub(super) fn call(
        &mut self,
        place: PlaceId,
        cause: Cause,
        event: impl FnOnce(&mut Node<BlockId, BlockId>, &mut Outbox),
    ) {
        let mut out = Outbox::default();
        event(self.node(place), &mut out);
        self.carry_out(place, cause, out);
    }

    fn carry_out(&mut self, here: PlaceId, cause: Cause, out: Outbox) {
        let stopped = self.state.stopped.has(here);
        for effect in out.0 {
            match effect {
                Effect::Discard(task) => {
                    self.state.oracle.discarded(self.program, task);
                    let arrived = self.program.blocks[task].place == here;
                    let sight = if arrived {
                        Sight::Denial
                    } else {
                        Sight::Refusal
                    };
                    self.sights.extend((!stopped).then_some(sight));
                }
                Effect::Void(failures) => {
                    assert!(!failures.is_empty(), "place {here} voids nothing");
                    failures
                        .into_iter()
                        .for_each(|id| self.state.oracle.voided(self.program, id));
                }
                _ if stopped => panic!("place {here} acts after its death"),
                Effect::Send(to, message) => self.send(Packet {
                    from: here,
                    to,
                    message,
                    cause,
                }),
                Effect::Run(record, task) => {
                    let finish = self.state.frames[self.program.blocks[task].finish].finish;
                    let void = self.state.oracle.doomed().has(here);
                    assert!(
                        void || finish == Some(record.finish()),
                        "#{task} runs on {record:?}"
                    );
                    self.start(task, here);
                    self.state.frames[task].record = Some(record);
                }
                Effect::Release(finish, failures, dead) => {
                    let body = self
                        .state
                        .frames
                        .iter()
                        .position(|f| f.finish == Some(finish));
                    let body = body.unwrap_or_else(|| panic!("{finish:?} is released twice"));
                    assert_eq!(
                        here,
                        self.program.home(body),
                        "{finish:?} is released abroad"
                    );
                    self.release(body, &failures, &dead);
                }
            }
        }
    }
}
