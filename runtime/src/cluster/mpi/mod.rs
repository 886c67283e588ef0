//! The transport between the ranks of an MPI job, each of which is one place.
//!
//! A worker with nothing to do polls MPI where it looks for mail, so no other thread stands between
//! two tasks. The [`progress`] thread covers for when nobody does. No call to MPI waits for another
//! rank between the [`handshake`] and the end of the [`job`], so a death never blocks anyone.
//!
//! # Locks
//!
//! The wire's lock comes first, then the driver's, then the outbox's. A sender holds the last two,
//! so it only tries the first, and leaves its packet to the next poll if that fails.

pub(super) mod abroad;
mod bulk;
mod calls;
mod census;
mod deaths;
mod exit;
mod failures;
mod fuse;
mod handshake;
mod intake;
mod job;
mod link;
mod outbox;
mod packet;
mod progress;
mod session;
mod stream;
mod tuning;
mod window;

use std::any::Any;
use std::sync::OnceLock;
use std::sync::atomic::Ordering::Relaxed;

use crossbeam_utils::CachePadded;
use finish_protocols::FinishId;

pub(super) use job::launch;

use crate::base::error::Failures;
use crate::base::place::Place;
use crate::base::sync::{AtomicBool, AtomicUsize, Mutex, Unparker};
use crate::cluster::desk::{Key, Note};
use crate::places::driver::Notice;
use crate::places::transport::{Direct, Followup, Letter, Transport};
use crate::places::{Stats, World};
use calls::{Calls, Ticket};
use census::Census;
use outbox::{Due, Outbox};
use packet::Packet;
use session::{Session, Wire};

/// The rank that runs the program, holds the store, and says who is dead.
const LEADER: Place = Place::new(0);

/// How far a poll goes.
#[derive(Clone, Copy, PartialEq)]
enum Look {
    /// Passes over what has stalled, so that dead ranks don't slow it down.
    Quick,
    Thorough,
}

pub(crate) struct Cluster {
    here: Place,
    /// There while MPI may be called.
    wire: CachePadded<Mutex<Option<Wire>>>,
    outbox: CachePadded<Mutex<Outbox>>,
    /// Whether the outbox has work, written under its lock. A poll that misses it is followed by
    /// another, so it has no ordering.
    has_outgoing: AtomicBool,
    /// How many polls there have been, from 1. Written under the wire's lock, and read as a hint.
    polls: AtomicUsize,
    /// Whether a sender has filled a frame since the progress thread last looked. A hint too.
    is_streaming: AtomicBool,
    /// Wakes the progress thread.
    progress: OnceLock<Unparker>,
    calls: Calls,
    census: Census,
}

impl Cluster {
    fn new(here: Place, ranks: usize) -> Self {
        Self {
            here,
            wire: CachePadded::new(Mutex::new(None)),
            outbox: CachePadded::new(Mutex::new(Outbox::new(ranks))),
            has_outgoing: AtomicBool::new(false),
            polls: AtomicUsize::new(1),
            is_streaming: AtomicBool::new(false),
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
    fn session<R>(&self, world: &World, f: impl FnOnce(&mut Session<'_>) -> R) -> Option<R> {
        let mut wire = self.wire.lock();
        Some(f(&mut Session::new(self, world, wire.as_mut()?)))
    }

    /// This and all down to the writer are inlined, as each move of a packet stalls the CPU.
    #[inline(always)]
    fn post(&self, to: Place, packet: Packet) {
        self.with_outbox(|outbox| {
            if let Some(due) = outbox.post(to, packet, self.polls.load(Relaxed))
                && let Some(Some(wire)) = self.wire.try_lock().as_deref_mut()
            {
                outbox.send(&mut wire.link, to, due);
                if let Due::FullFrames = due {
                    self.is_streaming.store(true, Relaxed);
                }
            }
        });
    }

    pub(super) fn post_note(&self, to: Place, key: Key, note: Note) {
        self.post(to, Packet::Note(key, note));
    }

    #[inline(always)]
    fn with_outbox<R>(&self, f: impl FnOnce(&mut Outbox) -> R) -> R {
        let mut outbox = self.outbox.lock();
        let result = f(&mut outbox);
        if self.has_outgoing.load(Relaxed) != outbox.has_work() {
            self.has_outgoing.store(outbox.has_work(), Relaxed);
        }
        result
    }
}

impl Transport for Cluster {
    fn send(&self, world: &World, to: Place, letter: Letter) -> Followup {
        if to == self.here {
            return Direct.send(world, to, letter);
        }
        self.post(to, Packet::Letter(letter.message));
        Followup::Nothing
    }

    fn notify(&self, to: Place, finish: FinishId, notice: Notice) {
        self.post(to, Packet::Notice(finish, notice));
    }

    /// Sends what waits and acts on one frame, unless another thread is doing so.
    fn poll(&self, world: &World) {
        if let Some(Some(wire)) = self.wire.try_lock().as_deref_mut() {
            Session::new(self, world, wire).poll();
        }
    }

    fn stop_polling(&self) {
        self.hand_over();
    }

    /// The waker holds the wire. If the two share a CPU, the woken thread takes that from it, and could
    /// then neither send nor poll until the kernel next switched them.
    fn resume_polling(&self) {
        drop(self.wire.lock());
    }

    fn export(&self, failures: Failures) -> Failures {
        failures::make_portable(failures)
    }

    fn kill(&self, world: &World, victim: Place) {
        self.session(world, |session| session.give_up_on(victim, "was killed"));
    }

    fn stats(&self, world: &World) -> Stats {
        self.census(world)
    }
}
