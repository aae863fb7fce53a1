//! Text in which the bytes that cannot be printed are marked in another way than by a backslash.

use std::sync::LazyLock;

use regex::{Captures, Regex};

use super::{Cursor, Lexer};
use crate::explain::paste::value::PastedValue;

/// `[0x82]` and `[\r]`, as in Apache HttpClient's wire log.
static BRACKETS: LazyLock<Regex> =
    LazyLock::new(|| pattern(r"\[0x(?:ffffff)?([0-9a-f]{1,2})\]|\[\\([rn])\]"));
/// `<82>` and `^A`, as in less and vim.
static ANGLES: LazyLock<Regex> = LazyLock::new(|| pattern(r"<([0-9a-fA-F]{2})>|\^([?-_])"));
/// `%82`, as in a URL.
static PERCENTS: LazyLock<Regex> = LazyLock::new(|| pattern("%([0-9a-fA-F]{2})"));

impl<'a> Lexer<'a> {
    /// Takes such a text, if the cursor is at one. `previous` is the character before it.
    pub(super) fn marked_bytes(&mut self, cursor: &mut Cursor<'a, '_>, previous: char) -> bool {
        let rest = cursor.rest;
        if self.lacks_marks || !matches!(previous, ' ' | '=' | ':' | '"' | '\'') {
            return false;
        }
        let (marks, text, after) = match rest.as_bytes() {
            // The log does not escape a quote among the bytes.
            [b'"', .., b'"'] => (&BRACKETS, &rest[1..rest.len() - 1], ""),
            [b'[', b'0', b'x', ..] => (&BRACKETS, rest, ""),
            [b'<', _, _, b'>', ..] | [b'^', b'@', ..] => (&ANGLES, rest, ""),
            [b'%', ..] => {
                let (word, after) = rest.split_at(rest.find([' ', '&', '"']).unwrap_or(rest.len()));
                (&PERCENTS, word, after)
            }
            _ => return false,
        };
        let gaps: Vec<_> = marks.split(text).collect();
        // `<82> <86>` and `[0x82], [0x86]` are lists.
        let is_text = |gap: &&str| {
            gap.is_empty() || gap.contains(char::is_alphanumeric) && !gap.contains(' ')
        };
        let is_marked = gaps.len() > 2 && gaps[1..gaps.len() - 1].iter().any(is_text);
        // Nothing but `%82%86` is plain hex.
        let is_hex =
            text.starts_with('%') && gaps.iter().all(|gap| gap.trim_matches('.').is_empty());
        if !is_marked || is_hex || !text.is_ascii() {
            // Trying again at each later word would take quadratic time.
            self.lacks_marks = true;
            return false;
        }
        let mut bytes = gaps[0].as_bytes().to_vec();
        for (mark, gap) in marks.captures_iter(text).zip(&gaps[1..]) {
            bytes.extend(byte_of(&mark));
            bytes.extend_from_slice(gap.as_bytes());
        }
        self.value(PastedValue::String(bytes.into()));
        cursor.rest = after;
        true
    }
}

fn byte_of(mark: &Captures<'_>) -> Option<u8> {
    match (mark.get(1), mark.get(2).map(|letter| letter.as_str())) {
        (Some(digits), _) => u8::from_str_radix(digits.as_str(), 16).ok(),
        (_, Some("r")) => Some(b'\r'),
        (_, Some("n")) => Some(b'\n'),
        (_, control) => Some(control?.as_bytes()[0] ^ 0x40),
    }
}

fn pattern(source: &str) -> Regex {
    Regex::new(source).expect("the pattern is valid")
}
