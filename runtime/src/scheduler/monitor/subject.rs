//! A thread as one look finds it.

use std::sync::Arc;

use crate::base::os::Probe;
use crate::scheduler::pool::{Member, Party, Pool, State};
use crate::scheduler::task::Lane;
use crate::scheduler::tuning::LOOKS_LASTING;
use crate::scheduler::worker::Seat;

/// A thread that is in the user's code, as far as its pool knows.
pub(super) struct Subject {
    pub(super) seat: Arc<Seat>,
    pub(super) probe: Option<Probe>,
    /// Whether it has yet to answer the last poke.
    pub(super) is_silent: bool,
    /// The innermost finish with a limit whose task it is in.
    pub(super) limit: Option<Lane>,
    pub(super) awake_since: u64,
    state: State,
    since: u64,
    is_guest: bool,
}

impl Subject {
    pub(super) fn of(member: &Member) -> Option<Self> {
        let state = member.state();
        matches!(state, State::Starting | State::Running | State::Stuck(_)).then(|| Self {
            seat: Arc::clone(&member.seat),
            probe: member.probe,
            is_silent: member.seat.is_poked(),
            limit: *member.seat.limit.lock(),
            awake_since: member.awake_since,
            state,
            since: member.since,
            is_guest: member.guest,
        })
    }

    pub(super) fn is_stuck(&self) -> bool {
        matches!(self.state, State::Stuck(_))
    }

    pub(super) fn is_running(&self) -> bool {
        self.state == State::Running
    }

    /// Frees the thread's turn, or takes it back for one that has resumed.
    pub(super) fn judge(&self, pool: &Pool, is_blocked: bool) {
        let state = match is_blocked {
            true => State::Stuck(self.party(self.seat.count_look_blocked())),
            false if self.is_stuck() => State::Running,
            false => self.state,
        };
        if state == self.state {
            return;
        }
        pool.update_and_notify(|crew| {
            // Unless the thread has reported a change of its own.
            if (crew.get(self.seat.index)).is_some_and(|member| member.since == self.since) {
                crew.set(self.seat.index, state);
                // A stuck thread that resumes finds this, and counts itself in again.
                self.seat.poke();
            }
        });
    }

    fn party(&self, looks_blocked: u32) -> Party {
        match self.limit {
            _ if looks_blocked >= LOOKS_LASTING => Party::Lasting,
            Some(lane) => Party::Limit(lane),
            None if self.is_guest => Party::Guests,
            None => Party::Alone(self.seat.index),
        }
    }
}
