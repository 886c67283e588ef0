//! The parallel stage: reduces each block to its matching lines.

use aho_corasick::{AhoCorasick, BuildError, MatchKind};
use memchr::{memchr, memchr_iter, memrchr};

use super::reader::{Block, Event};

pub struct Matcher {
    patterns: AhoCorasick,
    /// Whether lines must be UTF-8 to be printed.
    is_utf8: bool,
}

/// What a block holds. Its lines count from 0, and number far fewer than a `u32` can.
#[derive(Default)]
pub struct Matches {
    /// The lines to print, each with its newline.
    pub text: Vec<u8>,
    pub indices: Vec<u32>,
    pub line_count: u32,
    /// Whether a line matched that is not text.
    pub has_hidden: bool,
    pub is_binary: bool,
}

impl Matcher {
    pub fn new(pattern: &[u8], is_utf8: bool) -> Result<Self, BuildError> {
        let patterns = AhoCorasick::builder()
            .match_kind(MatchKind::LeftmostFirst)
            .build(pattern.split(|&byte| byte == b'\n'))?;
        Ok(Self { patterns, is_utf8 })
    }

    pub fn search(&self, batch: Vec<Event<Block>>) -> Vec<Event<Matches>> {
        let search = |event| match event {
            Event::Block(block) => Event::Block(self.matches(block)),
            Event::Start { path, is_named } => Event::Start { path, is_named },
            Event::Failure { path, error } => Event::Failure { path, error },
            Event::End => Event::End,
        };
        batch.into_iter().map(search).collect()
    }

    /// Moves the matching lines to the front of the block, so that a long one is not copied.
    fn matches(&self, block: Block) -> Matches {
        let (mut text, mut found) = (block.lines, Matches::default());
        if block.is_binary {
            (found.is_binary, found.has_hidden) = (true, self.patterns.is_match(&text));
            return found;
        }
        let (mut next, mut kept) = (0, 0);
        while next < text.len()
            && let Some(hit) = self.patterns.find(&text[next..])
        {
            let hit = next + hit.start();
            let start = next + memrchr(b'\n', &text[next..hit]).map_or(0, |at| at + 1);
            let end = hit + memchr(b'\n', &text[hit..]).expect("a line has an end") + 1;
            found.line_count += count_lines(&text[next..start]);
            if self.is_utf8 && !is_text(&text[start..end]) {
                found.has_hidden = true;
            } else {
                found.indices.push(found.line_count);
                text.copy_within(start..end, kept);
                kept += end - start;
            }
            found.line_count += 1;
            next = end;
        }
        found.line_count += count_lines(&text[next..]);
        text.truncate(kept);
        Matches { text, ..found }
    }
}

fn count_lines(text: &[u8]) -> u32 {
    memchr_iter(b'\n', text).count() as u32
}

/// Whether glibc takes this for UTF-8. Unlike Rust, it allows codes of up to 31 bits.
fn is_text(mut bytes: &[u8]) -> bool {
    while let Err(error) = str::from_utf8(bytes) {
        bytes = &bytes[error.valid_up_to()..];
        let length = match bytes {
            [0xf4..=0xf7, ..] => 4,
            [0xf8, 0x88..=0xbf, ..] | [0xf9..=0xfb, ..] => 5,
            [0xfc, 0x84..=0xbf, ..] | [0xfd, ..] => 6,
            _ => return false,
        };
        let continues = |tail: &[u8]| tail.iter().all(|byte| byte & 0xc0 == 0x80);
        if !bytes.get(1..length).is_some_and(continues) {
            return false;
        }
        bytes = &bytes[length..];
    }
    true
}
