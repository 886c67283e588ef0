//! Judges a run by what happens to tasks, failures and finishes. It sees no message and no node.
//!
//! A place is *doomed* from the moment that it stops or is declared dead at place 0, whichever is
//! first. From then on, what it does is void.

use finish_protocols::PlaceId;

use crate::program::{Block, BlockId, MAIN, Places, Program};

/// Panics, which the simulator and the search turn into a trace, report a broken promise.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Oracle {
    blocks: Vec<History>,
    doomed: Places,
    declared: Places,
    /// Doomed places some of whose messages were lost, or came after the declaration.
    unheard: Places,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
struct History {
    fate: Fate,
    /// The finish that must report the loss of this task.
    loss_owed_to: u8,
    failure: Failure,
    /// For a body: whether its finish has been released.
    released: bool,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
enum Fate {
    #[default]
    Unborn,
    /// In the hands of the nodes.
    Sent,
    Running,
    /// Ran, and its place has accounted for it.
    Done,
    /// Began, but its place was doomed before it was done.
    Killed,
    Discarded,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
enum Failure {
    #[default]
    None,
    Owed {
        to: u8,
    },
    Reported,
    Voided,
    /// Voided while a finish that lives on is owed it, which must then report its place instead.
    VoidedButOwed {
        to: u8,
    },
}

impl Oracle {
    pub fn new(program: &Program) -> Self {
        assert!(
            program.blocks.len() <= 256,
            "a block's id must fit in a byte"
        );
        Self {
            blocks: vec![History::default(); program.blocks.len()],
            doomed: Places::default(),
            declared: Places::default(),
            unheard: Places::default(),
        }
    }

    pub fn doomed(&self) -> Places {
        self.doomed
    }

    pub fn declared(&self) -> Places {
        self.declared
    }

    pub fn is_over(&self) -> bool {
        self.blocks[MAIN].released
    }

    pub fn sent(&mut self, program: &Program, task: BlockId) {
        self.blocks[task].fate = Fate::Sent;
        self.blocks[task].loss_owed_to = self.creditor(program, task, program.blocks[task].source);
    }

    pub fn started(&mut self, program: &Program, id: BlockId, at: PlaceId) {
        let Block { place, source, .. } = program.blocks[id];
        let expected = if place == source {
            Fate::Unborn
        } else {
            Fate::Sent
        };
        assert_eq!(
            self.blocks[id].fate, expected,
            "#{id} runs twice, or after its loss"
        );
        assert_eq!(at, place, "#{id} runs at the wrong place");
        self.blocks[id].loss_owed_to = self.creditor(program, id, place);
        if self.doomed.has(place) {
            self.blocks[id].fate = Fate::Killed;
            return;
        }
        self.blocks[id].fate = Fate::Running;
        for finish in program.finishes_around(id) {
            assert!(
                !self.blocks[finish].released,
                "#{id} starts after the release of #{finish}"
            );
        }
    }

    pub fn done(&mut self, id: BlockId) {
        if self.blocks[id].fate == Fate::Running {
            self.blocks[id].fate = Fate::Done;
            self.blocks[id].loss_owed_to = 0;
        }
    }

    pub fn discarded(&mut self, program: &Program, task: BlockId) {
        assert_eq!(
            self.blocks[task].fate,
            Fate::Sent,
            "#{task} is discarded too late"
        );
        assert!(
            self.is_cut_off(program, task),
            "#{task} is discarded between living places"
        );
        self.blocks[task].fate = Fate::Discarded;
    }

    pub fn raised(&mut self, program: &Program, id: BlockId) {
        let to = self.creditor(program, id, program.blocks[id].place);
        self.blocks[id].failure = Failure::Owed { to };
    }

    pub fn voided(&mut self, program: &Program, id: BlockId) {
        let Failure::Owed { to } = self.blocks[id].failure else {
            panic!(
                "the failure of #{id} is voided, but is {:?}",
                self.blocks[id].failure
            );
        };
        self.blocks[id].failure = if self.doomed.has(program.home(to.into())) {
            Failure::Voided
        } else {
            let place = program.blocks[id].place;
            assert!(
                self.doomed.has(place),
                "the failure of #{id} is voided between living places"
            );
            Failure::VoidedButOwed { to }
        };
    }

    pub fn declare(&mut self, program: &Program, place: PlaceId) {
        self.declared.add(place);
        self.doom(program, place);
    }

    pub fn doom(&mut self, program: &Program, place: PlaceId) {
        for id in program
            .ids()
            .filter(|&id| program.blocks[id].place == place)
        {
            if self.blocks[id].fate == Fate::Running {
                self.blocks[id].fate = Fate::Killed;
                self.blocks[id].loss_owed_to = self.creditor(program, id, place);
            }
        }
        self.doomed.add(place);
    }

    pub fn went_unheard(&mut self, place: PlaceId) {
        self.unheard.add(place);
    }

    pub fn released(
        &mut self,
        program: &Program,
        finish: BlockId,
        failures: &[BlockId],
        dead: &[PlaceId],
    ) {
        assert!(!self.blocks[finish].released, "#{finish} is released twice");
        self.blocks[finish].released = true;
        for id in program.blocks[finish].extent.clone() {
            let fate = self.blocks[id].fate;
            let alive =
                fate == Fate::Running || fate == Fate::Sent && !self.is_cut_off(program, id);
            assert!(!alive, "#{finish} is released early: #{id} is {fate:?}");
        }
        for &id in failures {
            assert!(
                self.answers_for(program, finish, id),
                "#{finish} reports #{id}, a stranger"
            );
            let owed = matches!(self.blocks[id].failure, Failure::Owed { .. });
            assert!(
                owed,
                "#{finish} reports a failure of #{id} that nobody is owed"
            );
            self.blocks[id].failure = Failure::Reported;
        }
        assert!(
            dead.is_sorted_by(|a, b| a < b),
            "#{finish} reports {dead:?}"
        );
        for &place in dead {
            let at_fault = self.doomed.has(place) && self.may_blame(program, finish, place);
            assert!(
                at_fault,
                "#{finish} reports place {place}, which cost it nothing"
            );
        }
        if !self.doomed.has(program.home(finish)) {
            self.check_no_silent_loss(program, finish, dead);
        }
    }

    fn check_no_silent_loss(&self, program: &Program, finish: BlockId, dead: &[PlaceId]) {
        for id in program.blocks[finish].extent.clone() {
            let Block { place, source, .. } = program.blocks[id];
            let History {
                fate,
                loss_owed_to,
                failure,
                ..
            } = self.blocks[id];
            let explained = match fate {
                Fate::Unborn | Fate::Running | Fate::Done => true,
                Fate::Killed => dead.contains(&place),
                Fate::Sent | Fate::Discarded => dead.contains(&place) || dead.contains(&source),
            };
            assert!(
                explained || usize::from(loss_owed_to) != finish,
                "#{finish} reports {dead:?} dead, which does not explain the loss of #{id}",
            );
            if let Failure::Owed { to } | Failure::VoidedButOwed { to } = failure {
                assert!(
                    usize::from(to) != finish || dead.contains(&place),
                    "#{finish} is silent about the failure of #{id}",
                );
            }
        }
    }

    /// Whether `place` took a task from `finish`, or the news that one had ended.
    fn may_blame(&self, program: &Program, finish: BlockId, place: PlaceId) -> bool {
        let extent = program.blocks[finish].extent.clone();
        extent
            .filter(|&id| self.answers_for(program, finish, id))
            .any(|id| {
                let block = &program.blocks[id];
                match self.blocks[id].fate {
                    Fate::Unborn | Fate::Running => false,
                    Fate::Done => block.place == place && self.unheard.has(place),
                    Fate::Killed => block.place == place,
                    Fate::Sent | Fate::Discarded => block.place == place || block.source == place,
                }
            })
    }

    /// With nothing left to happen: every task and failure is accounted for, and every finish at a
    /// living place is released. If no place died, all that had to run or fail did, and no more.
    pub fn check_end(&self, program: &Program) {
        for (id, (block, history)) in program.blocks.iter().zip(&self.blocks).enumerate() {
            let History {
                fate,
                failure,
                released,
                ..
            } = *history;
            if block.finish == id && fate != Fate::Unborn && !self.doomed.has(block.place) {
                assert!(released, "#{id} is never released");
            }
            assert!(
                !matches!(fate, Fate::Sent | Fate::Running),
                "#{id} is stuck as {fate:?}"
            );
            assert!(
                !matches!(failure, Failure::Owed { .. }),
                "the failure of #{id} vanished"
            );
            if self.doomed.len() == 0 {
                assert_eq!(
                    fate,
                    if block.must_run {
                        Fate::Done
                    } else {
                        Fate::Unborn
                    },
                    "#{id}"
                );
                assert_eq!(
                    failure == Failure::Reported,
                    block.must_run && block.must_fail,
                    "#{id}"
                );
            }
        }
    }

    /// Whether a task of a finish with a doomed home is running.
    pub fn has_orphans(&self, program: &Program) -> bool {
        program.ids().any(|id| {
            let home = program.home(program.blocks[id].finish);
            self.blocks[id].fate == Fate::Running && self.declared.has(home)
        })
    }

    /// The finish that must hear of what now befalls block `id` at `place`. It is the innermost one
    /// whose home has not been declared dead; a release may already be on its way to that one. What
    /// a doomed place does was written off at its doom, and concerns only the block's own finish.
    fn creditor(&self, program: &Program, id: BlockId, place: PlaceId) -> u8 {
        let mut finishes = program.finishes_around(id);
        let finish =
            finishes.find(|&f| self.doomed.has(place) || !self.declared.has(program.home(f)));
        finish.expect("place 0 lives") as u8
    }

    /// Whether `id` is a task of `finish`, or an orphan with no living finish in between.
    fn answers_for(&self, program: &Program, finish: BlockId, id: BlockId) -> bool {
        let mut finishes = program.finishes_around(id);
        finishes.find(|&f| f == finish || !self.doomed.has(program.home(f))) == Some(finish)
    }

    fn is_cut_off(&self, program: &Program, task: BlockId) -> bool {
        let Block { place, source, .. } = program.blocks[task];
        self.doomed.has(place) || self.doomed.has(source)
    }
}
