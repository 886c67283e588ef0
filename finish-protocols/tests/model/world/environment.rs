//! The environment's side of the world: delivery, loss and death.

use finish_protocols::PlaceId;

use super::{Sight, State, World};
use crate::network::{Cause, Packet};
use crate::program::{BlockId, Places};

/// No message sets off a longer chain of messages. All other actions use up something finite, so
/// this bound is why every run ends.
const MAX_HOPS: u8 = 8;

impl World<'_> {
    pub(super) fn send(&mut self, packet: Packet) {
        assert!(
            packet.cause.hops <= MAX_HOPS,
            "messages go on and on: {packet:?}"
        );
        if self.state.oracle.declared().has(packet.from) {
            self.state.oracle.went_unheard(packet.from);
        }
        if self.state.stopped.has(packet.to) {
            // When it gets there makes no difference.
            self.receive(packet);
        } else {
            self.state.network.send(packet);
        }
    }

    pub(super) fn deliver(&mut self, from: PlaceId, to: PlaceId) {
        let packet = self.state.network.take(from, to).expect("the link is busy");
        self.receive(packet);
    }

    fn receive(
        &mut self,
        Packet {
            from,
            to,
            message,
            cause,
        }: Packet,
    ) {
        let cause = Cause {
            hops: cause.hops + 1,
            ..cause
        };
        self.call(to, cause, |node, out| node.receive(from, message, out));
    }

    pub(super) fn lose(&mut self, from: PlaceId, to: PlaceId) {
        let packet = self.state.network.take(from, to).expect("the link is busy");
        self.sights
            .extend(packet.message.carries_task().then_some(Sight::DroppedTask));
        self.state.oracle.went_unheard(from);
        // The dead sender's node tells us what was inside.
        self.receive(Packet { to: from, ..packet });
    }

    pub(super) fn stop(&mut self, place: PlaceId) {
        self.look_at_death(place);
        self.state.oracle.doom(self.program, place);
        self.state.stopped.add(place);
        self.call(place, Cause::default(), |node, out| node.die(out));
        for head in self
            .program
            .ids()
            .filter(|&id| self.program.blocks[id].place == place)
        {
            let record = self.state.frames[head].record;
            let failures = self.retire(head);
            if let Some(record) = record {
                self.call(place, Cause::default(), |node, out| {
                    node.end(record, 1, failures, out)
                });
            } else {
                failures
                    .into_iter()
                    .for_each(|id| self.state.oracle.voided(self.program, id));
            }
        }
        for from in 0..self.program.places {
            while let Some(packet) = self.state.network.take(from, place) {
                self.receive(packet);
            }
        }
    }

    pub(super) fn declare(&mut self, place: PlaceId) {
        self.look_at_death(place);
        self.state.oracle.declare(self.program, place);
        if self.state.network.sent_by(place).next().is_some() {
            self.state.oracle.went_unheard(place);
        }
        let cause = Cause {
            hops: 0,
            recovery: true,
        };
        self.call(0, cause, |node, out| node.place_died(place, out));
    }

    fn look_at_death(&mut self, place: PlaceId) {
        let State {
            oracle, network, ..
        } = &self.state;
        if !oracle.doomed().has(place) {
            let answering = network.sent_by(place).any(|packet| packet.cause.recovery);
            self.sights
                .extend(answering.then_some(Sight::DeathWhileAnswering));
            self.sights.extend(
                oracle
                    .has_orphans(self.program)
                    .then_some(Sight::DeathAmongOrphans),
            );
        }
    }

    pub(super) fn look_for_orphans(&mut self, task: BlockId) {
        let oracle = &self.state.oracle;
        if oracle.doomed().has(self.program.blocks[task].place) {
            return;
        }
        let homes = self
            .program
            .finishes_around(task)
            .map(|finish| self.program.home(finish));
        let mut dead = Places::default();
        homes
            .take_while(|&home| oracle.declared().has(home))
            .for_each(|home| dead.add(home));
        self.sights
            .extend((dead.len() >= 1).then_some(Sight::Orphan));
        self.sights
            .extend((dead.len() >= 2).then_some(Sight::OrphanOfOrphan));
    }
}
