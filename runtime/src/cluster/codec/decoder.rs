//! A deserializer that puts lifted vectors back, and leaves all single values to postcard.

use std::any::{TypeId, type_name};
use std::mem::{self, ManuallyDrop};
use std::vec;

use postcard::Error;
use serde::de::value::SeqDeserializer;
use serde::de::{self, DeserializeOwned, DeserializeSeed, Deserializer, IntoDeserializer, Visitor};

use super::{Fallible, explain, mark, undecodable};
use crate::cluster::block::{Block, Number, for_each_number};
use crate::cluster::body::{Body, Bytes};

/// Takes the values out of a body, in order.
pub struct Decoder<'b> {
    bytes: &'b [u8],
    blocks: vec::Drain<'b, Block>,
}

impl<'b> Decoder<'b> {
    #[inline]
    pub(super) fn new(body: &'b mut Body) -> Self {
        Self {
            bytes: &body.bytes,
            blocks: body.blocks.drain(..),
        }
    }

    /// Takes the next value.
    #[inline]
    pub fn take<T: DeserializeOwned>(&mut self) -> Fallible<T> {
        T::deserialize(self).map_err(|error| undecodable::<T>(&explain(&error)))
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

    /// Reads a length or an index.
    #[inline]
    fn head<T: DeserializeOwned>(&mut self) -> Result<T, Error> {
        let head;
        (head, self.bytes) = postcard::take_from_bytes(self.bytes)?;
        Ok(head)
    }

    fn visit_block<N, V>(&mut self, visitor: V) -> Result<V::Value, Error>
    where
        N: Number + IntoDeserializer<'b, Error>,
        V: Visitor<'b>,
    {
        let numbers = self.blocks.next().and_then(N::from_block);
        let numbers = numbers.ok_or(Error::DeserializeBadEncoding)?;
        // Any visitor but `Vec`'s own may check or change its items. If serde renames that, only speed is lost.
        let name = type_name::<V>();
        let is_plain = name.starts_with("serde") && name.contains("::VecVisitor<");
        if is_plain && typeid::of::<V::Value>() == TypeId::of::<Vec<N>>() {
            // SAFETY: the two are one type, as it has no lifetime, and the original is forgotten.
            return Ok(unsafe { mem::transmute_copy(&*ManuallyDrop::new(numbers)) });
        }
        SeqDeserializer::new(numbers.into_iter().map(Item)).deserialize_seq(visitor)
    }
}

/// One number of a block. As in postcard, it can be read as a newtype of itself.
struct Item<N>(N);

impl<'b, N: IntoDeserializer<'b, Error>> IntoDeserializer<'b, Error> for Item<N> {
    type Deserializer = Self;

    fn into_deserializer(self) -> Self {
        self
    }
}

impl<'b, N: IntoDeserializer<'b, Error>> Deserializer<'b> for Item<N> {
    type Error = Error;

    fn deserialize_any<V: Visitor<'b>>(self, visitor: V) -> Result<V::Value, Error> {
        self.0.into_deserializer().deserialize_any(visitor)
    }

    fn deserialize_newtype_struct<V: Visitor<'b>>(
        self,
        _: &'static str,
        visitor: V,
    ) -> Result<V::Value, Error> {
        visitor.visit_newtype_struct(self)
    }

    fn is_human_readable(&self) -> bool {
        false
    }

    serde::forward_to_deserialize_any! {
        <V: Visitor<'b>>
        bool i8 i16 i32 i64 i128 u8 u16 u32 u64 u128 f32 f64 char str string bytes byte_buf option
        unit unit_struct seq tuple tuple_struct map struct enum identifier ignored_any
    }
}

/// Methods that have postcard read a value with nothing inside it.
macro_rules! single_values {
    ($($method:ident)*) => {$(
        #[inline]
        fn $method<V: Visitor<'b>>(self, visitor: V) -> Result<V::Value, Error> {
            let mut postcard = postcard::Deserializer::from_bytes(self.bytes);
            let value = postcard.$method(visitor)?;
            self.bytes = postcard.finalize()?;
            Ok(value)
        }
    )*};
}

impl<'b> Deserializer<'b> for &mut Decoder<'b> {
    type Error = Error;

    single_values! {
        deserialize_any deserialize_ignored_any deserialize_identifier deserialize_unit
        deserialize_bool deserialize_char deserialize_f32 deserialize_f64
        deserialize_u8 deserialize_u16 deserialize_u32 deserialize_u64 deserialize_u128
        deserialize_i8 deserialize_i16 deserialize_i32 deserialize_i64 deserialize_i128
        deserialize_str deserialize_string
    }

    #[inline]
    fn deserialize_seq<V: Visitor<'b>>(self, visitor: V) -> Result<V::Value, Error> {
        let length = self.head()?;
        for_each_number!(N => if length == mark::<N>() {
            return self.visit_block::<N, V>(visitor);
        });
        self.deserialize_tuple(length, visitor)
    }

    /// postcard writes a sequence of bytes as it does a slice of them, so one can be read as the other.
    fn deserialize_bytes<V: Visitor<'b>>(self, visitor: V) -> Result<V::Value, Error> {
        let length = self.head()?;
        if length == mark::<u8>() {
            let bytes = self.blocks.next().and_then(u8::from_block);
            return visitor.visit_byte_buf(bytes.ok_or(Error::DeserializeBadEncoding)?);
        }
        let bytes = self.bytes.split_off(..length);
        visitor.visit_borrowed_bytes(bytes.ok_or(Error::DeserializeUnexpectedEnd)?)
    }

    fn deserialize_byte_buf<V: Visitor<'b>>(self, visitor: V) -> Result<V::Value, Error> {
        self.deserialize_bytes(visitor)
    }

    #[inline]
    fn deserialize_option<V: Visitor<'b>>(self, visitor: V) -> Result<V::Value, Error> {
        match self.head::<u8>()? {
            0 => visitor.visit_none(),
            1 => visitor.visit_some(self),
            _ => Err(Error::DeserializeBadOption),
        }
    }

    #[inline]
    fn deserialize_unit_struct<V: Visitor<'b>>(
        self,
        _: &'static str,
        visitor: V,
    ) -> Result<V::Value, Error> {
        visitor.visit_unit()
    }

    #[inline]
    fn deserialize_newtype_struct<V: Visitor<'b>>(
        self,
        _: &'static str,
        visitor: V,
    ) -> Result<V::Value, Error> {
        visitor.visit_newtype_struct(self)
    }

    #[inline]
    fn deserialize_tuple<V: Visitor<'b>>(self, left: usize, visitor: V) -> Result<V::Value, Error> {
        visitor.visit_seq(Parts { from: self, left })
    }

    #[inline]
    fn deserialize_tuple_struct<V: Visitor<'b>>(
        self,
        _: &'static str,
        length: usize,
        visitor: V,
    ) -> Result<V::Value, Error> {
        self.deserialize_tuple(length, visitor)
    }

    #[inline]
    fn deserialize_struct<V: Visitor<'b>>(
        self,
        _: &'static str,
        fields: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Error> {
        self.deserialize_tuple(fields.len(), visitor)
    }

    #[inline]
    fn deserialize_map<V: Visitor<'b>>(self, visitor: V) -> Result<V::Value, Error> {
        let left = self.head()?;
        visitor.visit_map(Parts { from: self, left })
    }

    #[inline]
    fn deserialize_enum<V: Visitor<'b>>(
        self,
        _: &'static str,
        _: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Error> {
        visitor.visit_enum(self)
    }

    fn is_human_readable(&self) -> bool {
        false
    }
}

/// The items of a sequence, or the entries of a map.
struct Parts<'d, 'b> {
    from: &'d mut Decoder<'b>,
    left: usize,
}

impl<'b> de::SeqAccess<'b> for Parts<'_, 'b> {
    type Error = Error;

    #[inline]
    fn next_element_seed<S: DeserializeSeed<'b>>(
        &mut self,
        seed: S,
    ) -> Result<Option<S::Value>, Error> {
        let Some(left) = self.left.checked_sub(1) else {
            return Ok(None);
        };
        self.left = left;
        seed.deserialize(&mut *self.from).map(Some)
    }

    /// A length that was misread must not become an allocation.
    fn size_hint(&self) -> Option<usize> {
        Some(self.left).filter(|&left| left <= self.from.bytes.len())
    }
}

impl<'b> de::MapAccess<'b> for Parts<'_, 'b> {
    type Error = Error;

    #[inline]
    fn next_key_seed<S: DeserializeSeed<'b>>(
        &mut self,
        seed: S,
    ) -> Result<Option<S::Value>, Error> {
        de::SeqAccess::next_element_seed(self, seed)
    }

    #[inline]
    fn next_value_seed<S: DeserializeSeed<'b>>(&mut self, seed: S) -> Result<S::Value, Error> {
        seed.deserialize(&mut *self.from)
    }

    fn size_hint(&self) -> Option<usize> {
        de::SeqAccess::size_hint(self)
    }
}

impl<'b> de::EnumAccess<'b> for &mut Decoder<'b> {
    type Error = Error;
    type Variant = Self;

    #[inline]
    fn variant_seed<S: DeserializeSeed<'b>>(self, seed: S) -> Result<(S::Value, Self), Error> {
        let index = IntoDeserializer::<Error>::into_deserializer(self.head::<u32>()?);
        Ok((seed.deserialize(index)?, self))
    }
}

impl<'b> de::VariantAccess<'b> for &mut Decoder<'b> {
    type Error = Error;

    fn unit_variant(self) -> Result<(), Error> {
        Ok(())
    }

    #[inline]
    fn newtype_variant_seed<S: DeserializeSeed<'b>>(self, seed: S) -> Result<S::Value, Error> {
        seed.deserialize(self)
    }

    #[inline]
    fn tuple_variant<V: Visitor<'b>>(self, length: usize, visitor: V) -> Result<V::Value, Error> {
        self.deserialize_tuple(length, visitor)
    }

    #[inline]
    fn struct_variant<V: Visitor<'b>>(
        self,
        fields: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Error> {
        self.deserialize_tuple(fields.len(), visitor)
    }
}
