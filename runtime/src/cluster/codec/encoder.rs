//! A serializer that lifts vectors of numbers, and leaves all single values to postcard.

use std::any::{Any, TypeId};
use std::fmt::Display;
use std::{mem, ptr};

use postcard::Error;
use postcard::ser_flavors::Flavor;
use serde::ser::{self, Serialize, Serializer};

use super::{Fallible, explain, mark, undeliverable};
use crate::cluster::block::{Number, for_each_number};
use crate::cluster::body::{Body, Bytes};

/// The least bytes of a vector that is worth the allocation of a block.
const LEAST_LIFTED: usize = 256;
/// The most bytes that postcard takes for a length.
const LONGEST_MARK: usize = 10;

/// Adds values to a body, in place: moving its bytes just after they were written would stall the CPU.
pub struct Encoder<'b> {
    body: &'b mut Body,
    limit: usize,
    /// What the blocks have left of that.
    room: usize,
    may_lift: bool,
}

impl<'b> Encoder<'b> {
    #[inline]
    pub(crate) fn new(body: &'b mut Body, limit: usize) -> Self {
        Self {
            body,
            limit,
            room: limit,
            may_lift: true,
        }
    }

    /// Adds a value, and drops it. If it is itself a vector of numbers, there is no copy.
    #[inline]
    pub fn put<T: Serialize + 'static>(&mut self, mut value: T) -> Fallible<()> {
        for_each_number!(N => if let Some(numbers) = (&mut value as &mut dyn Any).downcast_mut::<Vec<N>>()
            && self.make_room(numbers)
        {
            self.body.blocks.push(N::into_block(mem::take(numbers)));
            return Ok(());
        });
        self.put_copy(&value)
    }

    #[inline]
    pub(super) fn put_copy<T: Serialize>(&mut self, value: &T) -> Fallible<()> {
        let before = (self.body.bytes.len(), self.body.blocks.len(), self.room);
        match value.serialize(&mut *self) {
            Ok(()) => Ok(()),
            Err(error) => self.retry(value, error, before),
        }
    }

    /// The limit is on postcard's size, which for small integers is less than a block's. Only the
    /// blocks of earlier values, such as a function's other arguments, count at their size in memory.
    #[cold]
    fn retry<T: Serialize>(
        &mut self,
        value: &T,
        error: Error,
        (bytes, blocks, room): (usize, usize, usize),
    ) -> Fallible<()> {
        let is_full = matches!(error, Error::SerializeBufferFull | Error::CollectStrError);
        if is_full && self.body.blocks.len() > blocks {
            self.body.bytes.truncate(bytes);
            self.body.blocks.truncate(blocks);
            self.room = room;
            return self.put_plain(value);
        }
        Err(undeliverable::<T>(&match error {
            Error::SerializeBufferFull => format!(
                "takes more than {} bytes, the limit that `max_encoded_size` sets",
                self.limit
            ),
            error => format!("would not encode: {}", explain(&error)),
        }))
    }

    /// Adds a value in postcard's format alone, and so all that come after it.
    pub(super) fn put_plain<T: Serialize>(&mut self, value: &T) -> Fallible<()> {
        self.may_lift = false;
        self.put_copy(value)
    }

    /// Writes the mark of these numbers, if they are to be lifted. The caller then adds their block.
    #[inline]
    fn make_room<N: Number>(&mut self, numbers: &[N]) -> bool {
        let (size, used) = (size_of_val(numbers), self.body.bytes.len());
        if size < LEAST_LIFTED || size + LONGEST_MARK > self.room - used || !self.may_lift {
            return false;
        }
        self.room -= size;
        self.head(mark::<N>()).is_ok()
    }

    #[inline]
    fn postcard(&mut self) -> postcard::Serializer<Limited<'_>> {
        let (bytes, limit) = (&mut self.body.bytes, self.room);
        postcard::Serializer {
            output: Limited { bytes, limit },
        }
    }

    #[inline]
    fn head(&mut self, head: impl Serialize) -> Result<&mut Self, Error> {
        head.serialize(&mut self.postcard())?;
        Ok(self)
    }
}

/// The numbers of `sequence`, if it is a reference to a vector or a slice of them.
#[inline]
fn numbers_of<N: Number, S>(sequence: &S) -> Option<&[N]> {
    let (kind, sequence) = (typeid::of::<S>(), ptr::from_ref(sequence));
    if kind == TypeId::of::<&Vec<N>>() {
        // SAFETY: it is that reference, with a lifetime that outlasts the borrow of it.
        return Some(unsafe { *sequence.cast::<&Vec<N>>() });
    }
    // SAFETY: likewise, for a reference to a slice.
    (kind == TypeId::of::<&[N]>()).then(|| unsafe { *sequence.cast::<&[N]>() })
}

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

/// Methods that have postcard write a value with nothing inside it.
macro_rules! single_values {
    ($($method:ident($($argument:ident: $kind:ty),*);)*) => {$(
        #[inline]
        fn $method(self, $($argument: $kind),*) -> Result<(), Error> {
            self.postcard().$method($($argument),*)
        }
    )*};
}

impl Serializer for &mut Encoder<'_> {
    type Ok = ();
    type Error = Error;
    type SerializeSeq = Self;
    type SerializeTuple = Self;
    type SerializeTupleStruct = Self;
    type SerializeTupleVariant = Self;
    type SerializeMap = Self;
    type SerializeStruct = Self;
    type SerializeStructVariant = Self;

    single_values! {
        serialize_bool(value: bool); serialize_char(value: char);
        serialize_u8(value: u8); serialize_u16(value: u16); serialize_u32(value: u32);
        serialize_u64(value: u64); serialize_u128(value: u128);
        serialize_i8(value: i8); serialize_i16(value: i16); serialize_i32(value: i32);
        serialize_i64(value: i64); serialize_i128(value: i128);
        serialize_f32(value: f32); serialize_f64(value: f64);
        serialize_str(value: &str); serialize_bytes(value: &[u8]);
        serialize_none(); serialize_unit(); serialize_unit_struct(name: &'static str);
        serialize_unit_variant(name: &'static str, index: u32, variant: &'static str);
    }

    fn collect_str<T: Display + ?Sized>(self, value: &T) -> Result<(), Error> {
        self.postcard().collect_str(value)
    }

    #[inline]
    fn collect_seq<S: IntoIterator<Item: Serialize>>(self, sequence: S) -> Result<(), Error> {
        for_each_number!(N => if let Some(numbers) = numbers_of::<N, S>(&sequence)
            && self.make_room(numbers)
        {
            self.body.blocks.push(N::into_block(numbers.to_vec()));
            return Ok(());
        });
        let mut items = sequence.into_iter();
        let (least, most) = items.size_hint();
        let encoder = self.serialize_seq(most.filter(|&most| most == least))?;
        items.try_for_each(|item| item.serialize(&mut *encoder))
    }

    #[inline]
    fn serialize_some<T: Serialize + ?Sized>(self, value: &T) -> Result<(), Error> {
        value.serialize(self.head(true)?)
    }

    #[inline]
    fn serialize_newtype_struct<T: Serialize + ?Sized>(
        self,
        _: &'static str,
        value: &T,
    ) -> Result<(), Error> {
        value.serialize(self)
    }

    #[inline]
    fn serialize_newtype_variant<T: Serialize + ?Sized>(
        self,
        _: &'static str,
        index: u32,
        _: &'static str,
        value: &T,
    ) -> Result<(), Error> {
        value.serialize(self.head(index)?)
    }

    #[inline]
    fn serialize_seq(self, length: Option<usize>) -> Result<Self, Error> {
        self.head(length.ok_or(Error::SerializeSeqLengthUnknown)?)
    }

    #[inline]
    fn serialize_map(self, length: Option<usize>) -> Result<Self, Error> {
        self.serialize_seq(length)
    }

    #[inline]
    fn serialize_tuple(self, _: usize) -> Result<Self, Error> {
        Ok(self)
    }

    #[inline]
    fn serialize_tuple_struct(self, _: &'static str, _: usize) -> Result<Self, Error> {
        Ok(self)
    }

    #[inline]
    fn serialize_struct(self, _: &'static str, _: usize) -> Result<Self, Error> {
        Ok(self)
    }

    #[inline]
    fn serialize_tuple_variant(
        self,
        _: &'static str,
        index: u32,
        _: &'static str,
        _: usize,
    ) -> Result<Self, Error> {
        self.head(index)
    }

    #[inline]
    fn serialize_struct_variant(
        self,
        _: &'static str,
        index: u32,
        _: &'static str,
        _: usize,
    ) -> Result<Self, Error> {
        self.head(index)
    }

    fn is_human_readable(&self) -> bool {
        false
    }
}

/// The parts of a compound value follow each other, with nothing between.
macro_rules! compounds {
    ($($compound:ident: $($method:ident($($name:ty)?))*;)*) => {$(
        impl ser::$compound for &mut Encoder<'_> {
            type Ok = ();
            type Error = Error;

            $(#[inline]
            fn $method<T: Serialize + ?Sized>(&mut self, $(_: $name,)? part: &T) -> Result<(), Error> {
                part.serialize(&mut **self)
            })*

            #[inline]
            fn end(self) -> Result<(), Error> {
                Ok(())
            }
        }
    )*};
}

compounds! {
    SerializeSeq: serialize_element();
    SerializeTuple: serialize_element();
    SerializeTupleStruct: serialize_field();
    SerializeTupleVariant: serialize_field();
    SerializeMap: serialize_key() serialize_value();
    SerializeStruct: serialize_field(&'static str);
    SerializeStructVariant: serialize_field(&'static str);
}
