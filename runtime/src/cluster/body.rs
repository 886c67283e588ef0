//! Values in the form in which they travel.

use serde::{Deserialize, Deserializer, Serialize, Serializer};
use smallvec::SmallVec;

use super::block::{Block, Raw};

/// A small value needs no allocation.
pub(crate) type Bytes = SmallVec<[u8; 16]>;

/// A row of encoded values. Each is in one of the two parts, as its type decides.
#[derive(Clone, Default)]
pub(crate) struct Body {
    pub(crate) bytes: Bytes,
    pub(crate) blocks: Vec<Block>,
}

impl Body {
    /// Whether it has no value, or only such as take no room.
    pub(crate) fn is_empty(&self) -> bool {
        self.bytes.is_empty() && self.blocks.is_empty()
    }

    /// The values of this body, and then those of `other`.
    pub(crate) fn chain(mut self, other: Self) -> Self {
        if self.is_empty() {
            return other;
        }
        self.bytes.extend_from_slice(&other.bytes);
        self.blocks.extend(other.blocks);
        self
    }
}

impl Serialize for Body {
    #[inline]
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        (Raw(&self.bytes), &self.blocks).serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Body {
    #[inline]
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let (Raw(bytes), blocks) = Deserialize::deserialize(deserializer)?;
        let bytes = Bytes::from_slice(bytes);
        Ok(Self { bytes, blocks })
    }
}
