//! From bytes to text, a block at a time. Nothing is guessed, and nothing is replaced.

use encoding_rs::{DecoderResult, Encoding};

/// Decodes one file.
pub enum Decoder {
    /// encoding_rs has no UTF-32. The function reads a code unit in the file's byte order.
    Utf32(fn([u8; 4]) -> u32),
    Other(encoding_rs::Decoder),
}

impl Decoder {
    /// The decoder that the byte-order mark at `start` asks for, and the length of that mark.
    pub fn for_mark(start: &[u8]) -> Option<(Self, usize)> {
        match start {
            [0xff, 0xfe, 0, 0, ..] => Some((Self::Utf32(u32::from_le_bytes), 4)),
            [0, 0, 0xfe, 0xff, ..] => Some((Self::Utf32(u32::from_be_bytes), 4)),
            _ => Encoding::for_bom(start).map(|(encoding, length)| (Self::new(encoding), length)),
        }
    }

    pub fn new(encoding: &'static Encoding) -> Self {
        Self::Other(encoding.new_decoder_without_bom_handling())
    }

    /// Appends `block` to `text`. Every block but the last must be a multiple of four bytes long.
    pub fn decode(&mut self, block: &[u8], is_last: bool, text: &mut String) -> Result<(), String> {
        let start = text.len();
        match self {
            Self::Utf32(read) => {
                for unit in block.chunks(4) {
                    let character = unit.try_into().ok().map(*read).and_then(char::from_u32);
                    text.push(character.ok_or("not valid UTF-32")?);
                }
            }
            Self::Other(decoder) => {
                let room = decoder.max_utf8_buffer_length_without_replacement(block.len());
                text.reserve(room.expect("a block is small"));
                let (result, _) =
                    decoder.decode_to_string_without_replacement(block, text, is_last);
                if result != DecoderResult::InputEmpty {
                    return Err(format!("not valid {}", decoder.encoding().name()));
                }
            }
        }
        match text[start..].bytes().find(is_binary) {
            Some(code) => Err(format!("not plain text (control character U+{code:04X})")),
            None => Ok(()),
        }
    }
}

/// Text has no control character but white space, and the Ctrl-Z with which DOS ends a file.
/// The others give away binary files, and UTF-16 without a mark, which can be valid UTF-8.
fn is_binary(byte: &u8) -> bool {
    matches!(byte, ..b' ') && !matches!(byte, b'\t'..=b'\r' | 0x1a)
}
