//! Hex without offsets: from logs, from source code and from the RFC.

use super::dump::is_gutter_of;
use super::{Flaw, HexError, Line, is_hex, without_0x};

const SEPARATORS: &str = ",:-_{}[]()<>+";
const QUOTES: [char; 2] = ['"', '\''];

#[derive(Default)]
pub(super) struct Scanner {
    /// `None` until the paragraph has something that counts as a block, even an empty one.
    block: Option<Vec<u8>>,
    /// The line of a `/*` whose end has not come.
    pub(super) open_comment: Option<usize>,
}

impl Scanner {
    pub(super) fn paragraph(&mut self, lines: &[Line<'_>]) -> Result<Option<Vec<u8>>, HexError> {
        for &(line, text) in lines {
            self.scan(line, without_declaration(text)).map_err(|flaw| HexError { line, flaw })?;
        }
        Ok(self.block.take())
    }

    fn scan(&mut self, line: usize, mut rest: &str) -> Result<(), Flaw> {
        let line_start = self.block.as_ref().map_or(0, Vec::len);
        loop {
            if self.open_comment.is_some() {
                let Some((_, after)) = rest.split_once("*/") else { return Ok(()) };
                (rest, self.open_comment) = (after, None);
            }
            let is_attached = !rest.starts_with(is_separator);
            rest = rest.trim_start_matches(is_separator);
            // After `|` comes the gutter of the RFC's dumps.
            if let Some(mark @ ('|' | ';')) = rest.chars().next() {
                let before = self.block.as_ref().map_or(&[][..], |block| &block[line_start..]);
                let divides = !before.is_empty() && (is_attached || rest[1..].contains(mark));
                return match divides && is_all_hex(rest, mark) && !is_gutter_of(before, rest) {
                    true => Err(Flaw::HexInComment(mark)),
                    false => Ok(()),
                };
            }
            if ["", "\\"].contains(&rest) || rest.starts_with('#') || rest.starts_with("//") {
                return Ok(());
            }
            let quoted = rest.strip_prefix('b').unwrap_or(rest);
            if let Some(after) = rest.strip_prefix("/*") {
                (rest, self.open_comment) = (after, Some(line));
            } else if quoted.starts_with(QUOTES) {
                rest = self.quotation(quoted, rest != quoted)?;
            } else {
                let is_end = |character| is_separator(character) || "#|;/".contains(character);
                let end = rest.char_indices().skip(1).find(|&(_, character)| is_end(character));
                let (word, after) = rest.split_at(end.map_or(rest.len(), |(end, _)| end));
                self.word(word)?;
                rest = after;
            }
        }
    }

    /// `8286`, `0x82`, `0x820x86` or `\x82\x86`.
    fn word(&mut self, word: &str) -> Result<(), Flaw> {
        let lower = word.to_ascii_lowercase();
        let (groups, is_number): (Vec<_>, _) = match (lower.strip_prefix("\\x"), without_0x(&lower))
        {
            (Some(escapes), _) => (escapes.split("\\x").collect(), false),
            (_, Some(numbers)) => (numbers.split("0x").collect(), true),
            _ => (vec![&lower[..]], false),
        };
        for digits in groups {
            if !is_hex(digits) || word.starts_with('\\') && digits.len() > 2 {
                return Err(Flaw::NotHex(word.into()));
            }
            let zero = if is_number && digits.len() == 1 { "0" } else { "" };
            let bytes = hex::decode([zero, digits].concat());
            self.block
                .get_or_insert_default()
                .extend(bytes.map_err(|_| Flaw::OddDigits(word.into()))?);
        }
        Ok(())
    }

    /// Hex in quotes or, if it has escapes, a string literal. Returns what follows it.
    fn quotation<'a>(&mut self, text: &'a str, is_bytes: bool) -> Result<&'a str, Flaw> {
        let (quote, text) = (text.as_bytes()[0], &text[1..]);
        let mut is_escaped = false;
        let end = text.bytes().position(|byte| {
            let is_end = byte == quote && !is_escaped;
            is_escaped = byte == b'\\' && !is_escaped;
            is_end
        });
        let (inside, after) = text.split_at(end.ok_or(Flaw::Unclosed)?);
        let block = self.block.get_or_insert_default();
        if inside.contains('\\') || is_bytes && !is_hex(inside) {
            block.extend(unescape(inside.as_bytes()).ok_or_else(|| Flaw::NotHex(inside.into()))?);
        } else {
            let mut words = inside.split(is_separator).filter(|word| !word.is_empty());
            words.try_for_each(|word| self.word(word))?;
        }
        Ok(&after[1..])
    }
}

fn is_all_hex(text: &str, mark: char) -> bool {
    let words = text.split(|character| character == mark || is_separator(character));
    let mut scanner = Scanner::default();
    words.filter(|word| !word.is_empty()).all(|word| scanner.word(word).is_ok())
        && scanner.block.is_some()
}

fn is_separator(character: char) -> bool {
    // The last two are invisible, and come along when text is copied from a page.
    character.is_whitespace()
        || SEPARATORS.contains(character)
        || matches!(character, '\u{200b}' | '\u{feff}')
}

/// Drops what `xxd -i`, Wireshark and source code put before the bytes, and a line with their number.
fn without_declaration(line: &str) -> &str {
    let is_name = |character: char| character.is_alphanumeric() || " _[]*:&;<>".contains(character);
    match line.split_once('=') {
        Some((name, _)) if name.trim_end().ends_with("_len") => "",
        // `82 ; index = 2` is a byte and a comment.
        Some((name, _)) if name.contains(';') && !name.contains('[') => line,
        Some((name, value)) if name.chars().all(is_name) && !name.starts_with(char::is_numeric) => {
            value
        }
        _ => line,
    }
}

/// The escapes that Python, Rust and Go print for bytes.
fn unescape(mut text: &[u8]) -> Option<Vec<u8>> {
    let mut bytes = Vec::new();
    loop {
        let byte;
        (byte, text) = match text {
            [] => return Some(bytes),
            [b'\\', b'x', high, low, rest @ ..] => (hex::decode([*high, *low]).ok()?[0], rest),
            [b'\\', escape, rest @ ..] => {
                let known = b"abfnrtv0\\'\"".iter().position(|known| known == escape)?;
                // C's octal escapes are not among them.
                if *escape == b'0' && rest.first().is_some_and(u8::is_ascii_digit) {
                    return None;
                }
                (b"\x07\x08\x0c\n\r\t\x0b\0\\'\""[known], rest)
            }
            [byte, rest @ ..] => (*byte, rest),
        };
        bytes.push(byte);
    }
}
