//! How messages get from one place to another.

mod courier;
mod mailbox;
#[cfg(feature = "mpi")]
pub(crate) mod mpi;

use finish_protocols::{Message, Protocol};

pub(crate) use courier::Courier;
pub(crate) use mailbox::{Followup, Mailbox};

use crate::error::Failure;
use crate::place::Place;
use crate::task::Task;
use crate::world::World;

/// A task on its way to another place, with what that place must know of its finish.
#[cfg_attr(feature = "mpi", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Parcel {
    pub(crate) cargo: Cargo,
    pub(crate) depth: u32,
    pub(crate) protocol: Option<Protocol>,
}

#[cfg_attr(feature = "mpi", derive(serde::Serialize, serde::Deserialize))]
pub(crate) enum Cargo {
    /// For a place in another process.
    #[cfg(feature = "mpi")]
    Traveller(Box<crate::remote::Traveller>),
    /// For a place in this process. The task's group is its finish's root.
    #[cfg_attr(feature = "mpi", serde(skip))]
    Closure(Task),
}

pub(crate) struct Letter {
    pub(crate) from: Place,
    pub(crate) message: Message<Parcel, Failure>,
}

/// Carries letters, keeping their order between each pair of places and no other order.
pub(crate) trait Transport: Send + Sync {
    /// Accepts a letter. The sender's driver is locked, which is what orders its letters, so this
    /// must not wait or run a driver: the caller does what it returns once the lock is gone.
    fn send(&self, world: &World, to: Place, letter: Letter) -> Followup;
}

/// Puts each letter straight into its mailbox.
pub(crate) struct Direct;

impl Transport for Direct {
    fn send(&self, world: &World, to: Place, letter: Letter) -> Followup {
        world.site(to).pool.mailbox.post(letter)
    }
}
