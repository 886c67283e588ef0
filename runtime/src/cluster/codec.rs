//! Turning the user's values into bytes and back, within the size limit.

use std::any::type_name;

use postcard::Error;
use postcard::ser_flavors::Flavor;
use serde::Serialize;
use serde::de::DeserializeOwned;
use smallvec::SmallVec;

use crate::api::here;
use crate::base::error::{Failure, FailureKind};

/// An encoded value. A small one needs no allocation.
pub(super) type Bytes = SmallVec<[u8; 16]>;

pub(super) type Fallible<T> = Result<T, Box<Failure>>;

/// Stops at the limit, so that a value that is too large never takes the memory.
struct Limited<'b> {
    bytes: &'b mut Bytes,
    limit: usize,
}

impl Flavor for Limited<'_> {
    type Output = ();

    #[inline]
    fn try_push(&mut self, byte: u8) -> Result<(), Error> {
        if self.bytes.len() == self.limit {
            return Err(Error::SerializeBufferFull);
        }
        self.bytes.push(byte);
        Ok(())
    }

    #[inline]
    fn try_extend(&mut self, more: &[u8]) -> Result<(), Error> {
        // For an integer's few bytes, a call to `memcpy` costs more than it saves.
        if more.len() <= 4 {
            return more.iter().try_for_each(|&byte| self.try_push(byte));
        }
        if more.len() > self.limit - self.bytes.len() {
            return Err(Error::SerializeBufferFull);
        }
        self.bytes.extend_from_slice(more);
        Ok(())
    }

    fn finalize(self) -> Result<(), Error> {
        Ok(())
    }
}

/// Fills the empty `bytes`. Moving them just after they were written would stall the CPU.
#[inline]
pub(super) fn encode<T: Serialize>(value: &T, limit: usize, bytes: &mut Bytes) -> Fallible<()> {
    let reason = match postcard::serialize_with_flavor(value, Limited { bytes, limit }) {
        Ok(()) => return Ok(()),
        Err(Error::SerializeBufferFull) => {
            format!("takes more than {limit} bytes, the limit that `max_encoded_size` sets")
        }
        Err(error) => format!("would not encode: {}", explain(&error)),
    };
    Err(undeliverable::<T>(&reason))
}

#[inline]
pub(super) fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Fallible<T> {
    let cause = match postcard::take_from_bytes(bytes) {
        Ok((value, [])) => return Ok(value),
        Ok(_) => "its `Deserialize` read less than its `Serialize` wrote".to_owned(),
        Err(error) => explain(&error),
    };
    Err(undeliverable::<T>(&format!("would not decode: {cause}")))
}

/// Says what the user can do something about. postcard keeps no text of a custom error.
#[cold]
fn explain(error: &Error) -> String {
    match error {
        Error::SerdeSerCustom => "its `Serialize` returned an error",
        Error::SerdeDeCustom => "its `Deserialize` returned an error",
        Error::DeserializeUnexpectedEnd => "its `Deserialize` read more than its `Serialize` wrote",
        Error::SerializeSeqLengthUnknown => {
            "it has a sequence or map of unknown length, as `#[serde(flatten)]` makes"
        }
        Error::WontImplement => "it needs a self-describing format, as `#[serde(untagged)]` does",
        other => return other.to_string(),
    }
    .to_owned()
}

/// The failure of a `T` at the calling thread's place.
#[cold]
pub(super) fn undeliverable<T>(reason: &str) -> Box<Failure> {
    let message = format!("`{}` {reason}", type_name::<T>());
    let kind = FailureKind::Undeliverable;
    Box::new(Failure::new(kind, here(), Some(message), None))
}
