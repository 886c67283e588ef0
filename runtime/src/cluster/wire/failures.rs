//! Failures between processes: a kind, a place and a text, but no payload.

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::base::error::{Failure, FailureKind, Failures};
use crate::base::place::Place;
use crate::base::unwind;

/// Swaps the payloads of a visit's panics for their text, as they may have to leave the process.
///
/// They are encoded under the driver's lock, where the user's destructors must not run.
#[inline]
pub(crate) fn make_portable(failures: Failures) -> Failures {
    if failures.is_empty() {
        return failures;
    }
    let copies = Failures::from_iter(
        failures
            .iter()
            .map(|failure| Portable::of(failure).revive()),
    );
    unwind::void(failures);
    copies
}

#[derive(Serialize, Deserialize)]
struct Portable<'a> {
    #[serde(with = "Kind")]
    kind: FailureKind,
    place: Place,
    message: Option<&'a str>,
}

#[derive(Serialize, Deserialize)]
#[serde(remote = "FailureKind")]
enum Kind {
    Panic,
    DeadPlace,
    SpmdViolation,
    Cancelled,
    Undeliverable,
    BrokenTeam,
}

impl<'a> Portable<'a> {
    fn of(failure: &'a Failure) -> Self {
        Self {
            kind: failure.kind(),
            place: failure.place(),
            message: failure.message(),
        }
    }

    fn revive(self) -> Failure {
        match (self.kind, self.message.map(str::to_owned)) {
            (FailureKind::Panic, Some(text)) => Failure::panic(self.place, Box::new(text)),
            (kind, message) => Failure::new(kind, self.place, message, None),
        }
    }
}

/// For the transport, and no part of the API.
#[doc(hidden)]
impl Serialize for Failure {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        Portable::of(self).serialize(serializer)
    }
}

/// For the transport, and no part of the API.
#[doc(hidden)]
impl<'de> Deserialize<'de> for Failure {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Portable::deserialize(deserializer).map(Portable::revive)
    }
}

impl Serialize for Failures {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_seq(self.iter())
    }
}

impl<'de> Deserialize<'de> for Failures {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Vec::<Failure>::deserialize(deserializer).map(Self::from_iter)
    }
}
