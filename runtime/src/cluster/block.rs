//! Vectors of plain numbers, which travel as they lie in memory rather than through serde.

#[cfg(any(feature = "mpi", test))]
use std::{collections::TryReserveError, ptr};

use bytemuck::allocation::{cast_vec, pod_collect_to_vec};
use serde::de::Error;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

/// The memory of a vector, by the width of its numbers, so that it can become that vector again.
#[derive(Clone)]
pub(crate) enum Block {
    One(Vec<u8>),
    Two(Vec<u16>),
    Four(Vec<u32>),
    Eight(Vec<u64>),
}

impl Default for Block {
    fn default() -> Self {
        Self::One(Vec::new())
    }
}

/// A type whose vectors travel as blocks.
pub(crate) trait Number: Sized + 'static {
    /// Tells it from the others, from zero.
    const TAG: usize;

    fn into_block(numbers: Vec<Self>) -> Block;

    /// Returns `None` if the block is of another width.
    fn from_block(block: Block) -> Option<Vec<Self>>;
}

macro_rules! numbers {
    ($($tag:literal $number:ident $width:ident),*) => {
        $(impl Number for $number {
            const TAG: usize = $tag;

            fn into_block(numbers: Vec<Self>) -> Block {
                Block::$width(cast_vec(numbers))
            }

            fn from_block(block: Block) -> Option<Vec<Self>> {
                let Block::$width(numbers) = block else { return None };
                Some(cast_vec(numbers))
            }
        })*

        /// Runs the statement once for each [`Number`], which it knows by the given name.
        macro_rules! for_each_number {
            ($name:ident => $statement:stmt) => {$({
                type $name = $number;
                $statement
            })*};
        }
        pub(crate) use for_each_number;
    };
}

numbers! {
    0 u8 One, 1 i8 One, 2 u16 Two, 3 i16 Two, 4 u32 Four, 5 i32 Four, 6 f32 Four,
    7 u64 Eight, 8 i64 Eight, 9 f64 Eight
}

impl Block {
    /// The bytes in each number.
    pub(crate) fn width(&self) -> u8 {
        match self {
            Self::One(_) => 1,
            Self::Two(_) => 2,
            Self::Four(_) => 4,
            Self::Eight(_) => 8,
        }
    }

    pub(crate) fn bytes(&self) -> &[u8] {
        match self {
            Self::One(numbers) => numbers,
            Self::Two(numbers) => bytemuck::cast_slice(numbers),
            Self::Four(numbers) => bytemuck::cast_slice(numbers),
            Self::Eight(numbers) => bytemuck::cast_slice(numbers),
        }
    }

    /// A copy of what `width` and `bytes` gave, unless they don't fit each other.
    pub(crate) fn from_bytes(width: u8, bytes: &[u8]) -> Option<Self> {
        match width {
            _ if !bytes.len().is_multiple_of(width.into()) => None,
            1 => Some(Self::One(bytes.to_vec())),
            2 => Some(Self::Two(pod_collect_to_vec(bytes))),
            4 => Some(Self::Four(pod_collect_to_vec(bytes))),
            8 => Some(Self::Eight(pod_collect_to_vec(bytes))),
            _ => None,
        }
    }
}

/// Evaluates `$body` with `$numbers` bound to the block's vector, whatever its width.
#[cfg(any(feature = "mpi", test))]
macro_rules! with_numbers {
    ($block:expr, $numbers:ident => $body:expr) => {
        match $block {
            Block::One($numbers) => $body,
            Block::Two($numbers) => $body,
            Block::Four($numbers) => $body,
            Block::Eight($numbers) => $body,
        }
    };
}

/// Filling a block in place.
#[cfg(any(feature = "mpi", test))]
impl Block {
    /// Returns `None` if no block has that width.
    pub(crate) fn empty(width: u8) -> Option<Self> {
        Self::from_bytes(width, &[])
    }

    /// Makes the room at least `size` bytes.
    pub(crate) fn try_reserve(&mut self, size: usize) -> Result<(), TryReserveError> {
        let count = size.div_ceil(self.width().into());
        with_numbers!(self, numbers => numbers.try_reserve_exact(count))
    }

    /// The memory after the numbers. Moving the block leaves it where it is.
    pub(crate) fn room(&mut self) -> *mut [u8] {
        with_numbers!(self, numbers => {
            let room = numbers.spare_capacity_mut();
            ptr::slice_from_raw_parts_mut(room.as_mut_ptr().cast(), size_of_val(room))
        })
    }

    /// Adds the numbers that are in the first `size` bytes of the room.
    ///
    /// # Safety
    ///
    /// Those bytes have been written.
    pub(crate) unsafe fn grow(&mut self, size: usize) {
        let length = (self.bytes().len() + size) / usize::from(self.width());
        // SAFETY: the new numbers are within the capacity and written, and any bits are a number.
        with_numbers!(self, numbers => unsafe { numbers.set_len(length) });
    }
}

/// Bytes that are copied at once, where serde would take them one by one.
#[derive(Deserialize)]
pub(crate) struct Raw<'a>(pub(crate) &'a [u8]);

impl Serialize for Raw<'_> {
    #[inline]
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_bytes(self.0)
    }
}

impl Serialize for Block {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        (self.width(), Raw(self.bytes())).serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Block {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let (width, Raw(bytes)) = Deserialize::deserialize(deserializer)?;
        Self::from_bytes(width, bytes).ok_or_else(|| Error::custom("a block of no known width"))
    }
}
