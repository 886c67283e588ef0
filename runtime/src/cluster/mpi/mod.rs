//! The transport between the ranks of an MPI job, each of which is one place.
//!
//! A worker with nothing to do polls MPI where it looks for mail, so no other thread stands between
//! two tasks. The [`progress`] thread covers for when nobody does. No call to MPI waits for another
//! rank between the [`handshake`] and the end of the [`job`], so a death never blocks anyone.
//!
//! All that needs neither MPI nor a thread is in [`wire`](super::wire).

pub(super) mod abroad;
mod calls;
mod census;
mod exit;
mod fuse;
mod handshake;
mod job;
mod link;
mod progress;
mod rank;
mod tuning;

use std::any::Any;
use std::sync::OnceLock;

use finish_protocols::FinishId;

pub(super) use job::launch;

use super::desk::{Key, Note};
use super::wire::{Flow, Packet, Port, Session, make_portable};
use crate::base::error::Failures;
use crate::base::place::Place;
use crate::base::sync::Unparker;
use crate::places::driver::Notice;
use crate::places::transport::{Direct, Followup, Letter, Transport};
use crate::places::{Stats, World};
use calls::Calls;
use census::Census;
use link::Mpi;
use rank::{Rank, or_exit};

pub(crate) struct Cluster {
    port: Port<Mpi>,
    /// Wakes the progress thread.
    progress: OnceLock<Unparker>,
    calls: Calls,
    census: Census,
}

impl Cluster {
    fn new(here: Place, ranks: usize) -> Self {
        Self {
            port: Port::new(here, ranks),
            progress: OnceLock::new(),
            calls: Calls::new(),
            census: Census::new(ranks),
        }
    }

    /// Returns `None` if all the places are in this process.
    #[inline]
    pub(super) fn of(world: &World) -> Option<&Self> {
        (&*world.transport as &dyn Any).downcast_ref()
    }

    /// Has the progress thread take a look.
    fn hand_over(&self) {
        if let Some(progress) = self.progress.get() {
            progress.unpark();
        }
    }

    /// Waits for the wire and calls `f`, unless the job is over.
    fn session<'a, R>(
        &'a self,
        world: &'a World,
        f: impl FnOnce(&mut Session<'_, Rank<'a>>) -> Flow<R>,
    ) -> Option<R> {
        self.port
            .session(Rank::new(self, world), |session| or_exit(session, f))
    }

    pub(super) fn post_note(&self, to: Place, key: Key, note: Note) {
        self.port.post(to, Packet::Note(key, note));
    }
}

impl Transport for Cluster {
    fn send(&self, world: &World, to: Place, letter: Letter) -> Followup {
        if to == self.port.here {
            return Direct.send(world, to, letter);
        }
        self.port.post(to, Packet::Letter(letter.message));
        Followup::Nothing
    }

    fn notify(&self, to: Place, finish: FinishId, notice: Notice) {
        self.port.post(to, Packet::Notice(finish, notice));
    }

    /// Sends what waits and acts on one frame, unless another thread is doing so.
    fn poll(&self, world: &World) {
        self.port.try_session(Rank::new(self, world), |session| {
            or_exit(session, Session::poll)
        });
    }

    fn stop_polling(&self) {
        self.hand_over();
    }

    /// The waker holds the wire. If the two share a CPU, the woken thread takes that from it, and could
    /// then neither send nor poll until the kernel next switched them.
    fn resume_polling(&self) {
        self.port.await_wire();
    }

    fn export(&self, failures: Failures) -> Failures {
        make_portable(failures)
    }

    fn kill(&self, world: &World, victim: Place) {
        self.session(world, |session| session.give_up_on(victim, "was killed"));
    }

    fn stats(&self, world: &World) -> Stats {
        self.census(world)
    }
}
