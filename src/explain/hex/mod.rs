//! Hex as people paste it. Each paragraph is one block.

mod dump;
mod plain;
#[cfg(test)]
mod tests;

use crate::event::text::Escaped;

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("line {line}: {flaw}")]
pub(crate) struct HexError {
    pub(super) line: usize,
    pub(super) flaw: Flaw,
}

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub(super) enum Flaw {
    #[error("`{}` is not hex", excerpt(.0))]
    NotHex(String),
    #[error("`{}` has an odd number of hex digits", excerpt(.0))]
    OddDigits(String),
    #[error("`{}` is neither a group of hex nor the text of the bytes before it", excerpt(.0))]
    NotGutter(String),
    #[error("`{0}` starts a comment, but only hex follows it; put spaces or commas between bytes")]
    HexInComment(char),
    #[error("a quotation or a comment is not closed")]
    Unclosed,
    #[error(
        "it is ambiguous whether `{}` is an offset or data: give --input dump or --input hex",
        excerpt(.0)
    )]
    Ambiguous(String),
    #[error(
        "its offset, {}, does not follow from the {before} bytes before it; a blank line starts a new block",
        excerpt(.offset)
    )]
    WrongOffset { offset: String, before: usize },
    #[error("hexdump and od swap each pair of bytes; use `hexdump -C` or `xxd`")]
    SwappedBytes,
    #[error(
        "these look like the bits of `xxd -b`; use plain `xxd`, or --input dump if they are hex"
    )]
    Bits,
}

/// What to make of a first column that could be offsets or data.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Doubt {
    Refuse,
    Data,
    Offsets,
}

/// A line of the text, and its number.
type Line<'a> = (usize, &'a str);

pub(super) fn blocks(text: &str, doubt: Doubt) -> Result<Vec<Vec<u8>>, HexError> {
    let lines: Vec<Line<'_>> = (1..).zip(text.lines().map(str::trim)).collect();
    let mut blocks = Vec::new();
    let mut scanner = plain::Scanner::default();
    for paragraph in lines.split(|(_, line)| line.is_empty()) {
        let lines: Vec<_> =
            paragraph.iter().copied().filter(|(_, line)| !is_remark(line)).collect();
        match dump::read(&lines, doubt)? {
            Some(block) => blocks.push(block),
            None => blocks.extend(scanner.paragraph(&lines)?),
        }
    }
    match scanner.open_comment {
        Some(line) => Err(HexError { line, flaw: Flaw::Unclosed }),
        None => Ok(blocks),
    }
}

/// A text that is one block, such as a story's `wire`.
pub(super) fn block(text: &str) -> Result<Vec<u8>, HexError> {
    blocks(text, Doubt::Data).map(|blocks| blocks.concat())
}

pub(super) fn is_remark(line: &str) -> bool {
    ["#", "//", "```"].iter().any(|mark| line.starts_with(mark))
}

fn is_hex(word: &str) -> bool {
    !word.is_empty() && word.bytes().all(|byte| byte.is_ascii_hexdigit())
}

fn without_0x(word: &str) -> Option<&str> {
    word.strip_prefix("0x").or(word.strip_prefix("0X"))
}

fn excerpt(word: &str) -> String {
    let start = &word[..word.floor_char_boundary(24)];
    format!("{}{}", Escaped(start.as_bytes()), if start == word { "" } else { "…" })
}

/// Reads any bytes as hex, and checks that what comes out reads back as itself.
#[cfg(any(test, fuzzing))]
pub(crate) fn fuzz(bytes: &[u8]) {
    let Ok(text) = crate::config::text::decode(bytes) else { return };
    for doubt in [Doubt::Refuse, Doubt::Data, Doubt::Offsets] {
        match blocks(&text, doubt) {
            Ok(read) => read.iter().take(8).filter(|read| read.len() < 1 << 16).for_each(|read| {
                assert_eq!(block(&hex::encode(read)).as_ref(), Ok(read));
            }),
            Err(error) => assert!(!error.to_string().contains(char::is_control)),
        }
    }
}
