//! Turning the user's values into a [`Body`] and back, within the size limit.
//!
//! The format is postcard's, with one addition. A vector of numbers may be *lifted* out of the bytes
//! into a block, which leaves a [`mark`] in place of its length.

mod decoder;
mod encoder;
#[cfg(test)]
mod tests;

use std::any::type_name;

use postcard::Error;
use serde::Serialize;
use serde::de::DeserializeOwned;

pub use decoder::Decoder;
pub use encoder::Encoder;

use super::block::Number;
use super::body::Body;
use crate::api::here;
use crate::base::error::{Failure, FailureKind};

/// The result of encoding, or of decoding.
pub type Fallible<T> = Result<T, Box<Failure>>;

/// A length that no sequence has.
const fn mark<N: Number>() -> usize {
    usize::MAX - N::TAG
}

/// A body of one value.
#[inline]
pub(crate) fn encode<T: Serialize + 'static>(value: T, limit: usize) -> Fallible<Body> {
    let mut body = Body::default();
    Encoder::new(&mut body, limit).put(value)?;
    Ok(body)
}

/// Like `encode`, for a value that stays.
#[inline]
pub(crate) fn encode_copy<T: Serialize>(value: &T, limit: usize) -> Fallible<Body> {
    let mut body = Body::default();
    Encoder::new(&mut body, limit).put_copy(value)?;
    Ok(body)
}

/// A value in postcard's format alone, which is the same on every machine. A block is not.
pub(crate) fn to_bytes<T: Serialize>(value: &T, limit: usize) -> Fallible<Vec<u8>> {
    let mut body = Body::default();
    Encoder::new(&mut body, limit).put_plain(value)?;
    Ok(body.bytes.into_vec())
}

/// The value that `to_bytes` was given.
pub(crate) fn from_bytes<T: DeserializeOwned>(bytes: &[u8]) -> Fallible<T> {
    match postcard::take_from_bytes(bytes) {
        Ok((value, [])) => Ok(value),
        Ok(_) => Err(undecodable::<T>(READ_TOO_LITTLE)),
        Err(error) => Err(undecodable::<T>(&explain(&error))),
    }
}

/// The value of a body of one.
#[inline]
pub(crate) fn decode<T: DeserializeOwned + 'static>(mut body: Body) -> Fallible<T> {
    decode_with(&mut body, |decoder| decoder.take())
}

/// Has `read` make a value of the whole body.
#[inline]
pub(crate) fn decode_with<T>(
    body: &mut Body,
    read: impl FnOnce(&mut Decoder<'_>) -> Fallible<T>,
) -> Fallible<T> {
    let mut decoder = Decoder::new(body);
    let value = read(&mut decoder)?;
    match decoder.is_empty() {
        true => Ok(value),
        false => Err(undecodable::<T>(READ_TOO_LITTLE)),
    }
}

const READ_TOO_LITTLE: &str = "its `Deserialize` read less than its `Serialize` wrote, as can happen \
    with `#[serde(skip_deserializing)]` or `#[serde(skip_serializing_if)]`";

#[cold]
fn undecodable<T>(cause: &str) -> Box<Failure> {
    undeliverable::<T>(&format!("would not decode: {cause}"))
}

/// Says what the user can do something about. postcard keeps no text of a custom error.
#[cold]
fn explain(error: &Error) -> String {
    // Fields have no names on the wire, so all that follows a missing one is misread.
    const SKIPPED: &str = "as happens when `#[serde(skip_serializing_if)]` leaves a field out";
    match error {
        Error::SerdeSerCustom => {
            "its `Serialize` returned an error, as `#[serde(tag)]` does for a variant that holds \
             no struct or map"
                .to_owned()
        }
        Error::SerializeSeqLengthUnknown => {
            "it has a sequence or map of unknown length, as `#[serde(flatten)]` makes".to_owned()
        }
        Error::WontImplement => {
            "it needs a self-describing format, as `#[serde(tag)]` (with or without `content`), \
             `#[serde(untagged)]`, `#[serde(flatten)]` and `serde_json::Value` do; use a plain \
             enum or struct, or send JSON as a string"
                .to_owned()
        }
        Error::SerdeDeCustom => format!(
            "its `Deserialize` returned an error, of its own accord or on misreading the bytes, \
             {SKIPPED}"
        ),
        Error::DeserializeUnexpectedEnd => {
            format!("its `Deserialize` read more than its `Serialize` wrote, {SKIPPED}")
        }
        Error::DeserializeBadBool
        | Error::DeserializeBadChar
        | Error::DeserializeBadEnum
        | Error::DeserializeBadOption
        | Error::DeserializeBadUtf8
        | Error::DeserializeBadVarint => {
            format!("its `Deserialize` misread what its `Serialize` wrote ({error}), {SKIPPED}")
        }
        other => other.to_string(),
    }
}

/// The failure of a `T` at the calling thread's place.
#[cold]
pub(crate) fn undeliverable<T>(reason: &str) -> Box<Failure> {
    let message = format!("`{}` {reason}", type_name::<T>());
    let kind = FailureKind::Undeliverable;
    Box::new(Failure::new(kind, here(), Some(message), None))
}
