//! The thread that polls when no worker does, and keeps the heartbeat.
//!
//! MPI has no way to sleep until a message comes. So the thread sleeps for a fraction of the time
//! that nothing has happened: a busy rank answers soon, and an idle one costs little.

use std::sync::atomic::Ordering::Relaxed;
use std::thread;
use std::time::{Duration, Instant};

use super::deaths::BEATS;
use super::fuse::Fuse;
use super::job::parting_timeout;
use super::session::Session;
use super::{Cluster, Look};
use crate::base::sync::Parker;
use crate::places::World;

/// How long after the last sign of work the thread polls without sleeping, if the place is at rest.
const VIGIL: Duration = Duration::from_micros(100);
/// The same while a large part is on its way. MPI may need many polls to move a piece, with no sign
/// of it, so this is longer than a piece takes.
const TRANSFER_VIGIL: Duration = Duration::from_millis(10);
/// A nap lasts this part of the quiet time before it.
const NAP_SHARE: u32 = 4;
const SHORTEST_NAP: Duration = Duration::from_micros(20);
/// Also the nap while workers attend to the wire, each of which wakes this thread before it sleeps.
/// It may share their CPU, so they pay for each of its looks.
const LONGEST_NAP: Duration = Duration::from_millis(2);
/// How many tasks the thread queues between two naps. Workers take in a stream faster by themselves.
const TASKS_AT_A_TIME: usize = 128;

impl Cluster {
    /// Returns when this rank and its partners have said goodbye.
    pub(super) fn make_progress(&self, world: &World, mut pulse: Pulse) {
        let parker = Parker::new();
        self.progress.get_or_init(|| parker.unparker());
        let pool = &world.site(self.here).pool;
        let (mut quiet_since, mut polls_seen, mut tasks) = (Instant::now(), 0, 0);
        loop {
            let now = Instant::now();
            let is_covered = self.polls.load(Relaxed) != polls_seen;
            let (mut is_busy, mut has_transfers) = (false, false);
            if !is_covered || pulse.is_due(now) {
                let is_over = self.session(world, |session| {
                    session.wire.tasks = 0;
                    is_busy = session.look(Look::Thorough);
                    has_transfers = session.has_transfers();
                    tasks += session.wire.tasks;
                    pulse.keep(session, now);
                    session.is_over()
                });
                if is_over != Some(false) {
                    return;
                }
            }
            polls_seen = self.polls.load(Relaxed);
            if is_covered || is_busy {
                quiet_since = now;
            }

            let quiet = now - quiet_since;
            let is_transferring = has_transfers && quiet < TRANSFER_VIGIL;
            let is_at_rest = pool.is_at_rest();
            // A sender that has stopped is waiting for this thread, and one that goes on is not.
            let is_streaming = self.is_streaming.swap(false, Relaxed) && !is_at_rest;
            let nap = if (quiet < VIGIL || is_transferring) && is_at_rest {
                thread::yield_now();
                continue;
            } else if is_covered {
                LONGEST_NAP
            } else if is_busy && tasks < TASKS_AT_A_TIME {
                continue;
            } else if is_transferring {
                SHORTEST_NAP
            } else if is_streaming {
                LONGEST_NAP
            } else {
                (quiet / NAP_SHARE).clamp(SHORTEST_NAP, LONGEST_NAP)
            };
            tasks = 0;
            if !parker.park(Some(Instant::now() + nap)) {
                quiet_since = Instant::now();
            }
        }
    }
}

/// The times of a rank's heartbeats.
pub(super) struct Pulse {
    timeout: Duration,
    /// `None` if that is beyond the clock's range.
    next: Option<Instant>,
    /// A launcher waits for all its ranks, so one that stays stopped must be ended.
    fuse: Option<Fuse>,
}

impl Pulse {
    /// Lights the fuse, so it comes before the rank runs anything.
    pub(super) fn start(timeout: Duration) -> Self {
        let pulse = Self {
            timeout,
            next: Some(Instant::now()),
            fuse: Fuse::new(),
        };
        pulse.light_fuse();
        pulse
    }

    fn light_fuse(&self) {
        if let Some(fuse) = &self.fuse {
            fuse.light(self.timeout.saturating_mul(2));
        }
    }

    fn is_due(&self, now: Instant) -> bool {
        self.next.is_some_and(|next| next <= now)
    }

    fn keep(&mut self, session: &mut Session<'_>, now: Instant) {
        if session.wire.is_leaving {
            let timeout = parting_timeout(&session.world.config);
            if timeout < self.timeout {
                (self.timeout, self.next) = (timeout, Some(now));
            }
        }
        if !self.is_due(now) {
            return;
        }
        self.next = now.checked_add(self.timeout / BEATS);
        self.light_fuse();
        session.beat(self.timeout);
    }
}
