//! The thread that polls when no worker does, and keeps the heartbeat.
//!
//! MPI has no way to sleep until a message comes. So the thread sleeps for a fraction of the time
//! that nothing has happened: a busy rank answers soon, and an idle one costs little.

use std::thread;
use std::time::{Duration, Instant};

use super::Cluster;
use crate::base::sync::Parker;
use crate::cluster::wire::{Look, Pulse};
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
    pub(super) fn make_progress(&self, world: &World, mut pulse: Pulse<impl Fn(Duration)>) {
        let parker = Parker::new();
        self.progress.get_or_init(|| parker.unparker());
        let pool = &world.site(self.port.here).pool;
        let (mut quiet_since, mut polls_seen, mut tasks) = (Instant::now(), 0, 0);
        loop {
            let now = Instant::now();
            let is_covered = self.port.polls() != polls_seen;
            let (mut is_busy, mut has_transfers) = (false, false);
            if !is_covered || pulse.is_due(now) {
                let is_over = self.session(world, |session| {
                    session.take_tasks();
                    is_busy = session.look(Look::Thorough)?;
                    has_transfers = session.has_transfers();
                    tasks += session.take_tasks();
                    pulse.keep(session, now)?;
                    Ok(session.is_over())
                });
                if is_over != Some(false) {
                    return;
                }
            }
            polls_seen = self.port.polls();
            if is_covered || is_busy {
                quiet_since = now;
            }

            let quiet = now - quiet_since;
            let is_transferring = has_transfers && quiet < TRANSFER_VIGIL;
            let is_at_rest = pool.is_at_rest();
            // A sender that has stopped is waiting for this thread, and one that goes on is not.
            let is_streaming = self.port.take_streaming() && !is_at_rest;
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
