//! A rank's end of the wire, which its threads share.
//!
//! # Locks
//!
//! The wire's lock comes first, then the driver's, then the outbox's. A sender holds the last two,
//! so it only tries the first, and leaves its packet to the next poll if that fails.

use std::sync::atomic::Ordering::Relaxed;

use crossbeam_utils::CachePadded;

use super::host::Host;
use super::link::Link;
use super::outbox::{Due, Outbox};
use super::packet::Packet;
use super::session::{Session, Wire};
use super::window::Window;
use crate::base::place::Place;
use crate::base::sync::{AtomicBool, AtomicUsize, Mutex};

pub(crate) struct Port<L: Link> {
    pub(crate) here: Place,
    pub(super) ranks: usize,
    /// There while the link may be used.
    wire: CachePadded<Mutex<Option<Wire<L>>>>,
    outbox: CachePadded<Mutex<Outbox<L>>>,
    /// Whether the outbox has work, written under its lock. A poll that misses it is followed by
    /// another, so it has no ordering.
    pub(super) has_outgoing: AtomicBool,
    /// How many polls there have been, from 1. Written under the wire's lock, and read as a hint.
    pub(super) polls: AtomicUsize,
    /// Whether a sender has filled a frame since `take_streaming`. A hint too.
    is_streaming: AtomicBool,
}

impl<L: Link> Port<L> {
    pub(crate) fn new(here: Place, ranks: usize) -> Self {
        Self {
            here,
            ranks,
            wire: CachePadded::new(Mutex::new(None)),
            outbox: CachePadded::new(Mutex::new(Outbox::new(ranks))),
            has_outgoing: AtomicBool::new(false),
            polls: AtomicUsize::new(1),
            is_streaming: AtomicBool::new(false),
        }
    }

    pub(crate) fn open(&self, link: L, window: Window) {
        self.with_outbox(|outbox| outbox.window = window);
        *self.wire.lock() = Some(Wire::new(link, self.ranks));
    }

    /// Ends every request without waiting for any, and drops the link.
    pub(crate) fn close(&self) {
        if let Some(wire) = self.wire.lock().take() {
            wire.close(self);
        }
    }

    /// Waits for the wire and calls `f`, if the port is open.
    pub(crate) fn session<H: Host<Link = L>, R>(
        &self,
        host: H,
        f: impl FnOnce(&mut Session<'_, H>) -> R,
    ) -> Option<R> {
        let mut guard = self.wire.lock();
        let (port, wire) = (self, guard.as_mut()?);
        Some(f(&mut Session { port, host, wire }))
    }

    /// Like `session`, unless another thread has the wire.
    #[inline]
    pub(crate) fn try_session<H: Host<Link = L>, R>(
        &self,
        host: H,
        f: impl FnOnce(&mut Session<'_, H>) -> R,
    ) -> Option<R> {
        let mut guard = self.wire.try_lock()?;
        let (port, wire) = (self, guard.as_mut()?);
        Some(f(&mut Session { port, host, wire }))
    }

    /// Waits until whoever has the wire lets go of it.
    pub(crate) fn await_wire(&self) {
        drop(self.wire.lock());
    }

    /// This and all down to the writer are inlined, as each move of a packet stalls the CPU.
    #[inline(always)]
    pub(crate) fn post(&self, to: Place, packet: Packet) {
        self.with_outbox(|outbox| {
            if let Some(due) = outbox.post(to, packet, self.polls())
                && let Some(Some(wire)) = self.wire.try_lock().as_deref_mut()
            {
                outbox.send(&mut wire.link, to, due);
                if let Due::FullFrames = due {
                    self.is_streaming.store(true, Relaxed);
                }
            }
        });
    }

    /// Posts a packet that may wait for the next, or for a poll.
    #[inline(always)]
    pub(crate) fn hold(&self, to: Place, packet: Packet) {
        self.with_outbox(|outbox| outbox.hold(to, packet));
    }

    #[inline]
    pub(crate) fn polls(&self) -> usize {
        self.polls.load(Relaxed)
    }

    /// Whether a sender has filled a frame since the last call.
    pub(crate) fn take_streaming(&self) -> bool {
        self.is_streaming.swap(false, Relaxed)
    }

    #[inline(always)]
    pub(super) fn with_outbox<R>(&self, f: impl FnOnce(&mut Outbox<L>) -> R) -> R {
        let mut outbox = self.outbox.lock();
        let result = f(&mut outbox);
        if self.has_outgoing.load(Relaxed) != outbox.has_work() {
            self.has_outgoing.store(outbox.has_work(), Relaxed);
        }
        result
    }
}
