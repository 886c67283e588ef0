//! What a task does, as a list that is written down while the pattern's own code runs.
//!
//! A pattern's task opens at most one finish, as its last act. So no code has to wait.

use std::cell::RefCell;

use async_finish::Place;
use serde::Serialize;

use crate::pattern::{Pattern, Then, Way};

/// The code of a task.
#[derive(Clone, Copy, Serialize)]
pub(super) enum Work {
    Then(Then),
    /// One run of a pattern. What is skipped never travels.
    #[serde(skip)]
    Outermost(Pattern),
    /// Recovery's outermost finish, over a task at this place.
    #[serde(skip)]
    VisitVictim(usize),
    /// Opens a finish over an orphan-to-be at every other place, and never ends.
    Victim,
    /// Ends at the death.
    Orphan,
    /// What is left of a task after its finish: nothing.
    #[serde(skip)]
    Resume,
}

pub(super) enum Act {
    /// All that follows is the body of a new finish.
    Open,
    Send(usize, Work),
    /// Each task of a pattern starts with this.
    Mark,
    /// The task goes on until a place dies.
    AwaitDeath,
}

struct Recorder {
    here: usize,
    places: usize,
    acts: RefCell<Vec<Act>>,
}

impl Recorder {
    fn note(&self, act: Act) {
        self.acts.borrow_mut().push(act);
    }
}

impl Way for &Recorder {
    type Scope<'s>
        = ()
    where
        Self: 's;

    fn finish<'s>(self, body: impl FnOnce(&Self::Scope<'s>))
    where
        Self: 's,
    {
        self.note(Act::Open);
        body(&());
    }

    fn send<'s>(self, (): &Self::Scope<'s>, place: Place, then: Then)
    where
        Self: 's,
    {
        self.note(Act::Send(place.index(), Work::Then(then)));
    }

    fn spawn<'s>(self, s: &Self::Scope<'s>)
    where
        Self: 's,
    {
        self.send(s, self.here(), Then::Stop);
    }

    fn mark(self) {
        self.note(Act::Mark);
    }

    fn here(self) -> Place {
        Place::new(self.here)
    }

    fn places(self) -> usize {
        self.places
    }
}

impl Work {
    pub(super) fn acts(self, here: usize, places: usize) -> Vec<Act> {
        let recorder = Recorder {
            here,
            places,
            acts: RefCell::default(),
        };
        match self {
            Self::Then(then) => then.run(&recorder, &()),
            Self::Outermost(pattern) => pattern.run(&recorder),
            Self::VisitVictim(victim) => return vec![Act::Open, Act::Send(victim, Self::Victim)],
            Self::Victim => {
                let others = (0..places).filter(|&place| place != here);
                recorder.note(Act::Open);
                others.for_each(|place| recorder.note(Act::Send(place, Self::Orphan)));
                recorder.note(Act::AwaitDeath);
            }
            Self::Resume => {}
            Self::Orphan => return vec![Act::Mark, Act::AwaitDeath],
        }
        recorder.acts.into_inner()
    }
}
