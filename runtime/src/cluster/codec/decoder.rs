//! A deserializer that puts lifted vectors back, and leaves all single values to postcard.

use std::any::{TypeId, type_name};
use std::mem::{self, ManuallyDrop};
use std::slice;

use postcard::Error;
use postcard::de_flavors::Slice;
use serde::de::{self, DeserializeOwned, DeserializeSeed, Deserializer, IntoDeserializer, Visitor};

use super::{Fallible, explain, mark, undecodable};
use crate::cluster::block::{Block, Number, for_each_number};
use crate::cluster::body::{Body, Bytes};

type Postcard<'b> = postcard::Deserializer<'b, Slice<'b>>;

/// Takes the values out of a body, in order.
pub struct Decoder<'b> {
    bytes: &'b [u8],
    blocks: slice::IterMut<'b, Block>,
}

impl<'b> Decoder<'b> {
    #[inline]
    pub(super) fn new(body: &'b mut Body) -> Self {
        Self {
            bytes: &body.bytes,
            blocks: body.blocks.iter_mut(),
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
            blocks: self.blocks.by_ref().map(mem::take).collect(),
        }
    }

    /// Reads a length or an index.
    #[inline]
    fn head<T: DeserializeOwned>(&mut self) -> Result<T, Error> {
        self.with_postcard(|postcard| T::deserialize(postcard))
    }

    #[inline]
    fn with_postcard<T>(
        &mut self,
        read: impl FnOnce(&mut Postcard<'b>) -> Result<T, Error>,
    ) -> Result<T, Error> {
        let mut postcard = Postcard::from_bytes(self.bytes);
        let value = read(&mut postcard)?;
        self.bytes = postcard.finalize()?;
        Ok(value)
    }

    /// The next block, if a mark comes next, with the tag of its numbers.
    #[inline]
    fn lifted(&mut self) -> Result<Option<(usize, &'b mut Block)>, Error> {
        let (length, rest): (usize, _) = postcard::take_from_bytes(self.bytes)?;
        for_each_number!(N => if length == mark::<N>() {
            self.bytes = rest;
            return Ok(Some((N::TAG, self.blocks.next().ok_or(Error::DeserializeBadEncoding)?)));
        });
        Ok(None)
    }
}

/// Takes a block's numbers, if that is all that the visitor `V` would do.
fn take_whole<'b, V: Visitor<'b>>(tag: usize, block: &mut Block) -> Option<V::Value> {
    // Any visitor but `Vec`'s own may check or change its items. If serde renames that, only speed is lost.
    let name = type_name::<V>();
    let is_plain = || name.starts_with("serde") && name.contains("::VecVisitor<");
    for_each_number!(N => if tag == N::TAG && typeid::of::<V::Value>() == TypeId::of::<Vec<N>>() && is_plain() {
        let numbers = ManuallyDrop::new(N::from_block(mem::take(block))?);
        // SAFETY: the two are one type, as it has no lifetime, and the original is forgotten.
        return Some(unsafe { mem::transmute_copy::<Vec<N>, V::Value>(&numbers) });
    });
    None
}

/// Turns a block into the bytes that postcard would have written, which can be read as any type that
/// those could.
#[cold]
fn put_back(tag: usize, block: &mut Block) -> Result<Postcard<'_>, Error> {
    let mut bytes = Vec::new();
    for_each_number!(N => if tag == N::TAG {
        let numbers = N::from_block(mem::take(block)).ok_or(Error::DeserializeBadEncoding)?;
        bytes = postcard::to_stdvec(&numbers)?;
    });
    *block = Block::One(bytes);
    Ok(Postcard::from_bytes(block.bytes()))
}

/// Methods that have postcard read a value with nothing inside it.
macro_rules! single_values {
    (or lifted: $($method:ident)*) => {$(
        #[inline]
        fn $method<V: Visitor<'b>>(self, visitor: V) -> Result<V::Value, Error> {
            match self.lifted()? {
                Some((tag, block)) => put_back(tag, block)?.$method(visitor),
                None => self.with_postcard(|postcard| postcard.$method(visitor)),
            }
        }
    )*};
    ($($method:ident)*) => {$(
        #[inline]
        fn $method<V: Visitor<'b>>(self, visitor: V) -> Result<V::Value, Error> {
            self.with_postcard(|postcard| postcard.$method(visitor))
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
    }

    single_values! {
        or lifted: deserialize_str deserialize_string deserialize_bytes deserialize_byte_buf
    }

    #[inline]
    fn deserialize_seq<V: Visitor<'b>>(self, visitor: V) -> Result<V::Value, Error> {
        let Some((tag, block)) = self.lifted()? else {
            let length = self.head()?;
            return self.deserialize_tuple(length, visitor);
        };
        match take_whole::<V>(tag, block) {
            Some(numbers) => Ok(numbers),
            None => put_back(tag, block)?.deserialize_seq(visitor),
        }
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
