//! What one rank says to another.

use finish_protocols::{FinishId, Message};
use serde::{Deserialize, Serialize};

use crate::base::error::Failures;
use crate::base::place::Place;
use crate::cluster::Body;
use crate::cluster::desk::{Key, Note};
use crate::cluster::traveller::Traveller;
use crate::places::driver::Notice;
use crate::places::transport::{Cargo, Parcel};

#[derive(Serialize, Deserialize)]
pub(crate) enum Packet {
    Letter(Message<Parcel, Failures>),
    /// The outcome of the task of a call or a future.
    Answer(Ticket, Outcome),
    Note(Key, Note),
    Notice(FinishId, Notice),
    Control(Control),
}

impl Packet {
    /// Whether it may stay here until there is another for the same rank.
    #[inline]
    pub(super) fn can_wait(&self) -> bool {
        matches!(self, Self::Letter(message) if message.can_wait())
    }

    /// Drops a packet that has been written.
    #[inline(always)]
    pub(super) fn retire(self) {
        if let Self::Letter(message) = self
            && let Ok((_, parcel)) = message.into_task()
            && let Cargo::Packed(task) = parcel.cargo
        {
            task.retire();
        }
    }

    #[inline]
    pub(super) fn body(&self) -> Option<&Body> {
        match self {
            Self::Letter(message) => Some(Traveller::of(message.as_task()?.1).body()),
            Self::Answer(_, Ok(body)) | Self::Note(_, Note::Part(_, body)) => Some(body),
            Self::Answer(..) | Self::Note(..) | Self::Notice(..) | Self::Control(_) => None,
        }
    }

    /// Lets `change` at the packet's body, if it has one.
    #[inline]
    pub(super) fn with_body(mut self, change: impl FnOnce(&mut Body)) -> Self {
        match self {
            Self::Letter(message) => {
                let task = message.into_task().map(|(finish, mut parcel)| {
                    change(Traveller::of_mut(&mut parcel).body_mut());
                    Message::from_task(finish, parcel)
                });
                return Self::Letter(task.unwrap_or_else(|message| message));
            }
            Self::Answer(_, Ok(ref mut body)) | Self::Note(_, Note::Part(_, ref mut body)) => {
                change(body)
            }
            Self::Answer(..) | Self::Note(..) | Self::Notice(..) | Self::Control(_) => {}
        }
        self
    }
}

/// Names one call or future in the whole job.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Ticket {
    pub(crate) home: Place,
    pub(crate) number: u64,
    /// A call waits for its finish, and hears of failures from that. A future waits for the answer.
    pub(crate) is_future: bool,
}

/// Boxed, to keep every packet small.
pub(crate) type Outcome = Result<Body, Box<Failures>>;

/// One rank's part of the `Stats`.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub(crate) struct Counters {
    pub(crate) messages: u64,
    pub(crate) threads: usize,
    pub(crate) finish_records: usize,
}

/// What the ranks say to each other beside the protocols. One end is always rank 0.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) enum Control {
    Heartbeat,
    /// To rank 0: declare this place dead. From rank 0: it is.
    Dead(Place),
    /// From rank 0: what are your counters?
    Census,
    Counters(Counters),
    /// From rank 0: the program is over. The answer is the same, and each ends its stream.
    Goodbye,
    /// From rank 0: the job has failed, and stderr says why.
    Abort,
}
