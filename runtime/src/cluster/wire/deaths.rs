//! Noticing that a rank is dead, and what the others do about it.
//!
//! Rank 0 and each other rank trade heartbeats. Rank 0 alone declares a death. It tells the
//! survivors before the store starts to recover, so on every stream the news comes first.

use std::time::Duration;

use super::host::Host;
use super::link::{Link, Mode};
use super::packet::Control;
use super::session::Session;
use super::{Exit, Flow, LEADER, Look};
use crate::base::place::Place;

/// How many heartbeats a time-out lasts.
pub(super) const BEATS: u32 = 8;
/// How long a rank that is about to exit goes on trying to send its last words.
const LAST_WORDS: Duration = Duration::from_secs(1);

impl<H: Host> Session<'_, H> {
    /// Sends a heartbeat, and gives up on partners that have missed too many.
    ///
    /// Silence is counted in this rank's own beats, so that it doesn't take a pause of its own for
    /// the death of everybody else.
    pub(super) fn beat(&mut self, timeout: Duration) -> Flow {
        for rank in self.partners() {
            self.wire.peers[rank.index()].silence += u32::from(self.awaits(rank));
        }
        if self.partners().any(|rank| self.is_overdue(rank)) {
            // Its word may have come, and be waiting behind those of others.
            self.receive_backlog()?;
        }
        for rank in self.partners() {
            if self.is_overdue(rank) {
                self.lose(rank, &format!("has not answered for {timeout:?}"))?;
            }
        }
        self.tell_partners(Control::Heartbeat);
        self.flush()
    }

    /// A rank may stop when its last heartbeat is a beat old already, so it has one more.
    fn is_overdue(&self, rank: Place) -> bool {
        self.wire.peers[rank.index()].silence > BEATS + 1
    }

    /// Gives up on a rank that nobody meant to kill, and so tells the user.
    pub(super) fn lose(&mut self, rank: Place, reason: &str) -> Flow {
        if rank == LEADER && self.wire.peers[rank.index()].has_left {
            // The program is over, and nobody is left to miss this rank's goodbye.
            self.hang_up(rank);
            return Ok(());
        }
        if rank == LEADER {
            return self.quit(&format!("rank 0 {reason}"));
        }
        if self.can_go_on() && !self.host.is_dead(rank) {
            let rank = rank.index();
            self.host
                .warn(format_args!("rank {rank} {reason}, and is declared dead"));
        }
        self.give_up_on(rank, reason)
    }

    /// Fences a rank other than rank 0, and has the rest of the job do so.
    pub(crate) fn give_up_on(&mut self, rank: Place, reason: &str) -> Flow {
        if self.host.is_dead(rank) {
            return Ok(());
        }
        if !self.can_go_on() {
            return self.abort_job(rank, reason);
        }
        if rank == self.port.here {
            self.tell(LEADER, Control::Dead(rank));
            return Err(Box::new(Exit {
                error: None,
                drains: true,
            }));
        }
        self.fence(rank);
        self.tell_partners(Control::Dead(rank));
        if self.port.here == LEADER {
            // An empty frame is understood even in a stream that was cut off inside a packet. If it
            // never arrives, the rank finds rank 0 silent.
            let link = &mut self.wire.link;
            if let Ok(notice) = link.send_frame(rank, Vec::new(), Mode::Standard) {
                link.abandon(notice);
            }
            self.host.recover(rank);
        }
        self.flush()
    }

    /// Whether this rank outlives the news of a death. Only rank 0 ends a job.
    fn can_go_on(&self) -> bool {
        self.host.protocol().is_resilient() || self.wire.is_leaving || self.port.here != LEADER
    }

    /// Stops all traffic with a rank, for good.
    pub(super) fn fence(&mut self, rank: Place) {
        self.host.mark_dead(rank);
        self.hang_up(rank);
        self.host.write_off(rank);
    }

    /// Drops what waits to go to a rank, and what has come from it.
    fn hang_up(&mut self, rank: Place) {
        let link = &mut self.wire.link;
        self.port.with_outbox(|outbox| outbox.close(link, rank));
        self.wire.discard(rank);
    }

    /// Ends a job whose finishes would wait for a dead rank for ever.
    ///
    /// `MPI_Abort` will not do: after a death, it leaves `mpirun --enable-recovery` hanging.
    fn abort_job(&mut self, dead: Place, reason: &str) -> Flow {
        self.tell_partners(Control::Abort);
        self.host.mark_dead(dead);
        let error = Some(format!(
            "rank {} {reason}; the job ends, as its protocol is {}, and only place0 and \
             optimistic survive a death",
            dead.index(),
            self.host.protocol(),
        ));
        Err(Box::new(Exit {
            error,
            drains: true,
        }))
    }

    /// Sends what waits, for a rank that is about to exit and has tried for so long. Returns whether
    /// it may: all that is meant for its partners has left, or has had its time.
    pub(crate) fn drain(&mut self, waited: Duration) -> bool {
        let mut partners = self.partners();
        let is_clear = self.port.with_outbox(|outbox| {
            outbox.flush(&mut self.wire.link, Look::Thorough);
            partners.all(|rank| outbox.is_clear(rank))
        });
        is_clear || waited >= LAST_WORDS
    }

    #[cold]
    pub(super) fn quit<T>(&self, reason: &str) -> Flow<T> {
        let error = Some(format!(
            "rank {} exits, as {reason}",
            self.port.here.index()
        ));
        Err(Box::new(Exit {
            error,
            drains: false,
        }))
    }
}
