//! How messages get from one place to another.

mod courier;
mod mailbox;
mod pile;

use std::any::Any;
use std::io;
use std::sync::Arc;

use finish_protocols::{FinishId, Message, Protocol};

pub(crate) use mailbox::Followup;
pub(super) use mailbox::{KEPT_ROOM, Mailbox};
pub(super) use pile::Pile;

use super::driver::{self, Notice, Terms};
use super::{Stats, World};
use crate::base::config::Config;
use crate::base::error::Failures;
use crate::base::place::Place;
use crate::base::sync::JoinHandle;
use crate::scheduler::{Group, Task};
use courier::Courier;

/// A task on its way to another place, with what that place must know of its finish.
pub(crate) struct Parcel {
    pub(crate) cargo: Cargo,
    pub(crate) label: Label,
}

/// Aligned, so that it is copied as one word. To read back at once what was written in parts stalls the CPU.
#[derive(Clone, Copy, PartialEq)]
#[repr(align(8))]
pub(crate) struct Label {
    pub(crate) depth: u32,
    pub(crate) protocol: Option<Protocol>,
    pub(crate) terms: Terms,
}

pub(crate) enum Cargo {
    /// For a place in this process. The task's group is its finish's root.
    Closure(Task),
    /// For a place in another.
    Packed(Box<dyn Packed>),
}

/// A task that borrows nothing, in a form that its transport can take out of the process.
pub(crate) trait Packed: Any + Send {
    /// # Safety
    ///
    /// `group` outlives the task, and counts it before it is queued.
    unsafe fn into_task(self: Box<Self>, group: *const Group) -> Task;

    /// Whether a task that waits for this one has lent it its permit.
    fn has_permit(&self) -> bool;

    /// Drops it, or keeps its memory for the next.
    fn retire(self: Box<Self>);

    /// The number of its kind and its bytes, if there is no more to it.
    fn in_brief(&self) -> Option<(usize, &[u8])>;
}

pub(crate) struct Letter {
    pub(crate) from: Place,
    pub(crate) message: Message<Parcel, Failures>,
}

/// Carries letters, keeping their order between each pair of places and no other order.
///
/// The provided methods are right for places that share a process.
pub(crate) trait Transport: Any + Send + Sync {
    /// Accepts a letter. The sender's driver is locked, which is what orders its letters, so this
    /// must not wait or run a driver: the caller does what it returns once the lock is gone.
    fn send(&self, world: &World, to: Place, letter: Letter) -> Followup;

    /// Passes a notice on to a place in another process, in order with the letters. It must not wait
    /// or run a driver either.
    fn notify(&self, _to: Place, _finish: FinishId, _notice: Notice) {}

    /// Starts the transport's thread, if it has one that `stop` ends.
    fn start(&self, _world: &Arc<World>) -> io::Result<Option<JoinHandle<()>>> {
        Ok(None)
    }

    fn stop(&self) {}

    /// Takes in what other processes have sent. Only a thread with nothing else to do calls this.
    fn poll(&self, _world: &World) {}

    /// A thread that may have been the only one to poll is about to sleep.
    fn stop_polling(&self) {}

    /// That thread has woken. It holds no lock.
    fn resume_polling(&self) {}

    /// Readies a visit's failures for their way home. No lock is held.
    fn export(&self, failures: Failures) -> Failures {
        failures
    }

    /// Kills a place other than place 0, in a resilient world.
    fn kill(&self, world: &World, victim: Place) {
        driver::kill(world, world.site(victim));
    }

    /// The counters of all places.
    fn stats(&self, world: &World) -> Stats {
        Stats::of_process(world)
    }
}

/// The transport between places that share a process.
pub(crate) fn in_process(config: &Config) -> Box<dyn Transport> {
    if config.latency.is_zero() {
        Box::new(Direct)
    } else {
        Box::new(Courier::new(config.latency))
    }
}

/// Puts each letter straight into its mailbox.
pub(crate) struct Direct;

impl Transport for Direct {
    fn send(&self, world: &World, to: Place, letter: Letter) -> Followup {
        world.site(to).mailbox.post(letter)
    }
}
