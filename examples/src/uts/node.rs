//! A node, and the hash that leads to its children.

use sha1::block_api::compress;

/// SHA-1's initial state.
const INITIAL: [u32; 5] = [0x67452301, 0xefcdab89, 0x98badcfe, 0x10325476, 0xc3d2e1f0];

/// A node of a [`Tree`](super::Tree). It determines the whole subtree beneath it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub struct Node {
    /// A SHA-1 digest, as big-endian words.
    state: [u32; 5],
    depth: u32,
}

impl Node {
    pub(super) fn root(seed: u32) -> Self {
        Self {
            state: sha1([0, 0, 0, 0, seed]),
            depth: 0,
        }
    }

    /// Child number `i`, counted from zero.
    #[inline]
    pub fn child(&self, i: u32) -> Self {
        let [a, b, c, d, e] = self.state;
        Self {
            state: sha1([a, b, c, d, e, i]),
            depth: self.depth + 1,
        }
    }

    /// The distance from the root.
    #[inline]
    pub fn depth(&self) -> u32 {
        self.depth
    }

    /// The node's random number, from 0 up to but excluding 1.
    #[inline]
    pub(super) fn uniform(&self) -> f64 {
        f64::from(self.state[4] & 0x7fff_ffff) / f64::from(1u32 << 31)
    }
}

/// Hashes a message so short that it fits one block with its padding.
#[inline]
fn sha1<const WORDS: usize>(message: [u32; WORDS]) -> [u32; 5] {
    let mut block = [0; 64];
    for (bytes, word) in block.chunks_exact_mut(4).zip(message) {
        bytes.copy_from_slice(&word.to_be_bytes());
    }
    block[4 * WORDS] = 0x80;
    block[56..].copy_from_slice(&(32 * WORDS as u64).to_be_bytes());

    let mut state = INITIAL;
    compress(&mut state, &[block]);
    state
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn seed_19_gives_the_published_root() {
        let digest = [0xc6988ab7, 0x0cc9559a, 0xe4d6cba2, 0x54e29a84, 0x5a85f86b];
        assert_eq!(Node::root(19).state, digest);
    }

    #[test]
    fn a_node_is_three_words() {
        assert_eq!(size_of::<Node>(), 24);
    }
}
