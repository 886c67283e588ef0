//! Noticing that a rank is dead, and what the others do about it.
//!
//! Rank 0 and each other rank trade heartbeats. Rank 0 alone declares a death. It tells the
//! survivors before the store starts to recover, so on every stream the news comes first.

use std::thread;
use std::time::{Duration, Instant};

use super::exit::exit_now;
use super::link::Mode;
use super::packet::Control;
use super::session::Session;
use super::{LEADER, Look};
use crate::base::place::Place;
use crate::base::unwind;
use crate::places::driver;

/// How many heartbeats a time-out lasts.
pub(super) const BEATS: u32 = 8;
/// How long a rank that is about to exit goes on trying to send its last words.
const LAST_WORDS: Duration = Duration::from_secs(1);

impl Session<'_> {
    /// Sends a heartbeat, and gives up on partners that have missed too many.
    ///
    /// Silence is counted in this rank's own beats, so that it doesn't take a pause of its own for
    /// the death of everybody else.
    pub(super) fn beat(&mut self, timeout: Duration) {
        for rank in self.partners() {
            let peer = &mut self.wire.peers[rank.index()];
            peer.silence += u32::from(!peer.has_left);
            if peer.silence > BEATS {
                self.lose(rank, &format!("has not answered for {timeout:?}"));
            }
        }
        self.tell_partners(Control::Heartbeat);
        self.flush();
    }

    /// Gives up on a rank that nobody meant to kill, and so tells the user.
    pub(super) fn lose(&mut self, rank: Place, reason: &str) {
        if rank == LEADER {
            self.quit(&format!("rank 0 {reason}"));
        }
        if self.can_go_on() && !self.world.is_dead(rank) {
            let rank = rank.index();
            unwind::warn(format_args!("rank {rank} {reason}, and is declared dead"));
        }
        self.give_up_on(rank, reason);
    }

    /// Fences a rank other than rank 0, and has the rest of the job do so.
    pub(super) fn give_up_on(&mut self, rank: Place, reason: &str) {
        if self.world.is_dead(rank) {
            return;
        }
        if !self.can_go_on() {
            self.abort_job(rank, reason);
        }
        if rank == self.cluster.here {
            self.tell(LEADER, Control::Dead(rank));
            self.drain();
            self.exit();
        }
        self.fence(rank);
        self.tell_partners(Control::Dead(rank));
        if self.cluster.here == LEADER {
            // An empty frame is understood even in a stream that was cut off inside a packet. If it
            // never arrives, the rank finds rank 0 silent.
            let link = &mut self.wire.link;
            if let Ok(notice) = link.send_frame(rank, Vec::new(), Mode::Standard) {
                link.abandon(notice);
            }
            driver::recover(self.world, rank);
        }
        self.flush();
    }

    /// Whether this rank outlives the news of a death. Only rank 0 ends a job.
    fn can_go_on(&self) -> bool {
        self.world.is_resilient() || self.wire.is_leaving || self.cluster.here != LEADER
    }

    /// Stops all traffic with a rank, for good.
    pub(super) fn fence(&mut self, rank: Place) {
        self.world.mark_dead(rank);
        (self.cluster).with_outbox(|outbox| outbox.close(&mut self.wire.link, rank));
        self.wire.discard(rank);
        self.cluster.census.strike(rank);
        self.cluster.calls.strike(rank);
        driver::write_off(self.world, rank);
        self.world.deaths.announce();
    }

    /// Ends a job whose finishes would wait for a dead rank for ever.
    ///
    /// `MPI_Abort` will not do: after a death, it leaves `mpirun --enable-recovery` hanging.
    fn abort_job(&mut self, dead: Place, reason: &str) -> ! {
        unwind::last_words(format_args!(
            "error: rank {} {reason}; the job ends, as its protocol is {}, and only place0 and \
             optimistic survive a death",
            dead.index(),
            self.world.config.protocol,
        ));
        self.tell_partners(Control::Abort);
        self.world.mark_dead(dead);
        self.drain();
        self.exit()
    }

    /// Waits a little for all that is meant for this rank's partners to leave.
    pub(super) fn drain(&mut self) {
        let deadline = Instant::now() + LAST_WORDS;
        for rank in self.partners() {
            let link = &mut self.wire.link;
            while Instant::now() < deadline
                && !self.cluster.with_outbox(|outbox| {
                    outbox.flush(link, Look::Thorough);
                    outbox.is_clear(rank)
                })
            {
                thread::yield_now();
            }
        }
    }

    pub(super) fn quit(&self, reason: &str) -> ! {
        let rank = self.cluster.here.index();
        unwind::last_words(format_args!("error: rank {rank} exits, as {reason}"));
        self.exit()
    }

    /// Ends the process. Holding the wire keeps every other thread out of MPI meanwhile.
    pub(super) fn exit(&self) -> ! {
        exit_now(1)
    }
}
