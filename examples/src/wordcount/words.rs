//! What a word is.

use caseless::Caseless;
use unicode_normalization::UnicodeNormalization;
use unicode_segmentation::UnicodeSegmentation;

/// Soft hyphens, marks of direction and word joiners, which guide layout and spell nothing.
const INVISIBLE: [char; 5] = ['\u{ad}', '\u{200e}', '\u{200f}', '\u{2060}', '\u{feff}'];

/// The words of `text` as they are spelt: what lies between Unicode's word boundaries (UAX #29)
/// and has a letter or a digit. None holds white space, or starts or ends with an underscore.
pub fn split(text: &str) -> impl Iterator<Item = &str> {
    let words = text.split_whitespace().flat_map(str::unicode_words);
    words.map(|word| word.trim_matches('_'))
}

/// The form in which all spellings of a word are equal: case folded, composed, and with `'` for
/// its apostrophes.
pub fn fold(word: &str) -> String {
    if word.is_ascii() {
        return word.to_ascii_lowercase();
    }
    let visible = word.chars().filter(|c| !INVISIBLE.contains(c));
    let plain = visible.map(|c| if matches!(c, '’' | '‘') { '\'' } else { c });
    plain.nfd().default_case_fold().nfc().collect()
}

/// An offset near the end of `text` that is in no word, whatever may follow. It can be zero.
pub fn last_break(text: &str) -> usize {
    let space = text.rfind(char::is_whitespace).filter(|&offset| offset > 0);
    space.unwrap_or_else(|| {
        // The last boundary may yet vanish, as that in `don'` does when `t` follows.
        let last_but_one = text.split_word_bound_indices().nth_back(1);
        last_but_one.map_or(0, |(offset, _)| offset)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_break_changes_no_word_whatever_follows() {
        let text =
            "don't,3.14;日本語カタカナ。e\u{301}'\u{301}a-1,000\r\n_b_ \u{93f}c\u{202f}d🇫🇷🇫x";
        for (end, _) in text.char_indices() {
            let (before, after) = text.split_at(last_break(&text[..end]));
            let words = split(before).chain(split(after));
            assert!(words.eq(split(text)), "{before:?} {after:?}");
        }
    }
}
