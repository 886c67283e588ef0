//! A runtime in miniature: places that run a program on real nodes, one action at a time.

mod environment;
mod runtime;

use std::hash::{Hash, Hasher};
use std::panic::{self, AssertUnwindSafe};
use std::sync::Arc;
use std::{iter, mem};

use finish_protocols::{FinishId, Node, PlaceId, RecordId};

use crate::network::{Cause, Network, Packet};
use crate::oracle::Oracle;
use crate::program::{BlockId, MAIN, Places, Program};

/// What the runtime and the environment may do.
#[derive(Clone, Copy, Debug, Default)]
pub struct Rules {
    /// How many places may die. Place 0 never does.
    pub deaths: u32,
    /// Place 0 may declare a place dead before it stops, as well as after.
    pub suspicion: bool,
    /// The end of an arrived task may be held back, to be accounted for with others.
    pub batching: bool,
    /// Finishes are opened when they begin, not at their first remote spawn.
    pub eager_open: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Action {
    /// A block takes its next step, or ends.
    Run(BlockId),
    /// A place accounts for this task, and for those that have ended on the same record.
    Account(BlockId),
    Deliver {
        from: PlaceId,
        to: PlaceId,
    },
    /// The oldest message on a link from a stopped place is lost.
    Lose {
        from: PlaceId,
        to: PlaceId,
    },
    Stop(PlaceId),
    /// Place 0 hears of a death.
    Declare(PlaceId),
    /// Any place hears of a declared death, perhaps again. Never required, so never offered.
    Gossip {
        dead: PlaceId,
        hearer: PlaceId,
    },
}

/// Something that a check wants to have happened, so that it is not vacuous.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Sight {
    /// A task ended at a living place after its finish's home was declared dead. Under place 0 that
    /// takes an adoption, and under optimistic a ghost.
    Orphan,
    /// As `Orphan`, and the home of that finish's parent was another dead place: an adopter that
    /// was adopted, or a ghost of a ghost.
    OrphanOfOrphan,
    /// A finish reported the failure of a task that it had adopted.
    AdoptedFailure,
    /// The network lost a task.
    DroppedTask,
    /// A living place turned away a task from a dead one.
    Denial,
    /// A living place gave up a task for a dead one.
    Refusal,
    /// A place died while an earlier death's orphans ran.
    DeathAmongOrphans,
    /// A place died while its answer to the recovery from an earlier death was in flight.
    DeathWhileAnswering,
    /// One end accounted for several tasks.
    Batch,
    SpmdViolation,
}

/// What the runtime knows of a block.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
struct Frame {
    progress: Progress,
    /// For a head that is not yet accounted for: what it is counted on.
    record: Option<RecordId>,
    /// For a body: its finish, from `open` to the release.
    finish: Option<FinishId>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
enum Progress {
    #[default]
    Absent,
    Running {
        next: u8,
    },
    InFinish {
        next: u8,
    },
    Ended {
        failed: bool,
    },
}

#[derive(Clone, Debug)]
pub struct World<'p> {
    program: &'p Program,
    rules: Rules,
    state: State,
    /// What the current action has shown so far.
    sights: Vec<Sight>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
struct State {
    /// Shared between the states of a search, as most actions change one node at most.
    nodes: Vec<Arc<Node<BlockId, BlockId>>>,
    frames: Vec<Frame>,
    network: Network,
    stopped: Places,
    oracle: Oracle,
}

impl PartialEq for World<'_> {
    fn eq(&self, other: &Self) -> bool {
        self.state == other.state
    }
}

impl Hash for World<'_> {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        self.state.hash(hasher);
    }
}

/// Runs `check`, and returns the message of a panic in a node or of the oracle's verdict.
fn caught<R>(check: impl FnOnce() -> R) -> Result<R, String> {
    panic::catch_unwind(AssertUnwindSafe(check)).map_err(|payload| {
        let literal = payload.downcast_ref::<&str>().map(|text| text.to_string());
        literal
            .or(payload.downcast_ref::<String>().cloned())
            .unwrap_or_default()
    })
}

impl<'p> World<'p> {
    pub fn new(program: &'p Program, rules: Rules) -> Self {
        let state = State {
            nodes: (0..program.places)
                .map(|place| Arc::new(Node::new(place)))
                .collect(),
            frames: vec![Frame::default(); program.blocks.len()],
            network: Network::default(),
            stopped: Places::default(),
            oracle: Oracle::new(program),
        };
        let mut world = Self {
            program,
            rules,
            state,
            sights: Vec::new(),
        };
        world.begin_finish(MAIN);
        world
    }

    /// The actions that must be taken sooner or later, unless another makes them moot.
    pub fn pending(&self) -> impl Iterator<Item = Action> {
        let State {
            frames,
            network,
            stopped,
            oracle,
            ..
        } = &self.state;
        let blocks = frames
            .iter()
            .enumerate()
            .filter_map(|(id, frame)| match frame.progress {
                Progress::Running { .. } => Some(Action::Run(id)),
                Progress::Ended { .. } if self.has_ended(id) => Some(Action::Account(id)),
                _ => None,
            });
        let messages = network.fronts().flat_map(|&Packet { from, to, .. }| {
            let loss = stopped.has(from).then_some(Action::Lose { from, to });
            iter::once(Action::Deliver { from, to }).chain(loss)
        });
        let deaths = (1..self.program.places).filter_map(|place| {
            match (stopped.has(place), oracle.declared().has(place)) {
                (true, false) => Some(Action::Declare(place)),
                (false, true) => Some(Action::Stop(place)),
                _ => None,
            }
        });
        blocks.chain(messages).chain(deaths)
    }

    /// The actions that doom another place.
    pub fn deaths(&self) -> impl Iterator<Item = Action> {
        let doomed = self.state.oracle.doomed();
        let victims = (1..self.program.places)
            .filter(move |&place| doomed.len() < self.rules.deaths && !doomed.has(place));
        victims.flat_map(|place| {
            iter::once(Action::Stop(place))
                .chain(self.rules.suspicion.then_some(Action::Declare(place)))
        })
    }

    /// Takes an action, and returns what it showed or the promise that it broke.
    pub fn apply(&mut self, action: Action) -> Result<Vec<Sight>, String> {
        caught(|| {
            match action {
                Action::Run(id) => self.run(id),
                Action::Account(head) => self.account(head),
                Action::Deliver { from, to } => self.deliver(from, to),
                Action::Lose { from, to } => self.lose(from, to),
                Action::Stop(place) => self.stop(place),
                Action::Declare(place) => self.declare(place),
                Action::Gossip { dead, hearer } => {
                    self.call(hearer, Cause::default(), |node, out| {
                        node.place_died(dead, out)
                    });
                }
            }
            mem::take(&mut self.sights)
        })
    }

    /// Whether the outermost finish has been released.
    pub fn is_over(&self) -> bool {
        self.state.oracle.is_over()
    }

    /// Checks a world in which nothing is pending.
    pub fn check_end(&self) -> Result<(), String> {
        caught(|| {
            self.state.oracle.check_end(self.program);
            for node in &self.state.nodes {
                assert_eq!(node.records(), 0, "records are left in {node:?}");
            }
        })
    }

    /// An action as a line of a trace, before it is taken.
    pub fn describe(&self, action: Action) -> String {
        let (Action::Deliver { from, to } | Action::Lose { from, to }) = action else {
            return format!("{action:?}");
        };
        let packet = self
            .state
            .network
            .sent_by(from)
            .find(|packet| packet.to == to);
        format!(
            "{action:?}: {:?}",
            packet.expect("the link is busy").message
        )
    }
}
