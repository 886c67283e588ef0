//! Turning the user's values into bytes and back, within the size limit.

use std::any::type_name;
use std::{mem, vec};

use postcard::Error;
use postcard::ser_flavors::{Flavor, Size};
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::block::Block;
use super::body::{Body, Bytes};
use crate::api::here;
use crate::base::error::{Failure, FailureKind};

/// The result of encoding, or of decoding.
pub type Fallible<T> = Result<T, Box<Failure>>;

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

/// Adds values to a body, in place: moving its bytes just after they were written would stall the CPU.
pub struct Encoder<'b> {
    body: &'b mut Body,
    limit: usize,
    /// What the blocks have taken of the limit.
    in_blocks: usize,
}

impl<'b> Encoder<'b> {
    #[inline]
    pub(crate) fn new(body: &'b mut Body, limit: usize) -> Self {
        Self {
            body,
            limit,
            in_blocks: 0,
        }
    }

    /// Adds a value, and drops it.
    #[inline]
    pub fn put<T: Serialize + 'static>(&mut self, value: T) -> Fallible<()> {
        match Block::new(value) {
            Ok(block) => self.put_block::<T>(block),
            Err(value) => self.put_bytes(&value),
        }
    }

    #[inline]
    fn put_bytes<T: Serialize>(&mut self, value: &T) -> Fallible<()> {
        let (bytes, limit) = (&mut self.body.bytes, self.limit - self.in_blocks);
        match postcard::serialize_with_flavor(value, Limited { bytes, limit }) {
            Ok(()) => Ok(()),
            Err(Error::SerializeBufferFull) => Err(self.too_large::<T>()),
            Err(error) => {
                let reason = format!("would not encode: {}", explain(&error));
                Err(undeliverable::<T>(&reason))
            }
        }
    }

    fn put_block<T: Serialize + 'static>(&mut self, mut block: Block) -> Fallible<()> {
        let room = self.limit - self.in_blocks - self.body.bytes.len();
        let mut size = block.bytes().len();
        if size > room {
            // The limit is on the encoded size, which for small integers is less.
            let value: T = block.into_value().expect("the block was a `T`");
            size = postcard::serialize_with_flavor(&value, Size::default()).unwrap_or(usize::MAX);
            block = Block::new(value).ok().expect("a `T` is a block");
        }
        if size > room {
            return Err(self.too_large::<T>());
        }
        self.in_blocks += size;
        self.body.blocks.push(block);
        Ok(())
    }

    #[cold]
    fn too_large<T>(&self) -> Box<Failure> {
        undeliverable::<T>(&format!(
            "takes more than {} bytes, the limit that `max_encoded_size` sets",
            self.limit
        ))
    }
}

/// Takes the values out of a body, in order.
pub struct Decoder<'b> {
    bytes: &'b [u8],
    blocks: vec::Drain<'b, Block>,
}

impl Decoder<'_> {
    /// Takes the next value.
    #[inline]
    pub fn take<T: DeserializeOwned + 'static>(&mut self) -> Fallible<T> {
        if Block::holds::<T>() {
            let value = self.blocks.next().and_then(Block::into_value);
            return value.ok_or_else(|| undecodable::<T>("what came is of another type"));
        }
        match postcard::take_from_bytes(self.bytes) {
            Ok((value, rest)) => {
                self.bytes = rest;
                Ok(value)
            }
            Err(error) => Err(undecodable::<T>(&explain(&error))),
        }
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.bytes.is_empty() && self.blocks.len() == 0
    }

    /// Takes all the values that are left, still encoded.
    pub(crate) fn take_rest(&mut self) -> Body {
        Body {
            bytes: Bytes::from_slice(mem::take(&mut self.bytes)),
            blocks: self.blocks.by_ref().collect(),
        }
    }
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
pub(crate) fn encode_copy<T: Serialize + 'static>(value: &T, limit: usize) -> Fallible<Body> {
    let mut body = Body::default();
    let mut encoder = Encoder::new(&mut body, limit);
    match Block::copy_of(value) {
        Some(block) => encoder.put_block::<T>(block)?,
        None => encoder.put_bytes(value)?,
    }
    Ok(body)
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
    let mut decoder = Decoder {
        bytes: &body.bytes,
        blocks: body.blocks.drain(..),
    };
    let value = read(&mut decoder)?;
    match decoder.is_empty() {
        true => Ok(value),
        false => Err(undecodable::<T>(
            "its `Deserialize` read less than its `Serialize` wrote, as can happen with \
             `#[serde(skip_deserializing)]` or `#[serde(skip_serializing_if)]`",
        )),
    }
}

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
