//! What the stages of the reader hand to each other.

use super::error::PasteProblem;
use super::label::Direction;
use super::number::{Number, Radix};
use super::string::PastedString;

/// The most bytes that a paste may make by repeating others, with `*` or `<repeats N times>`.
pub(super) const MAX_REPEATED: usize = 1 << 20;

/// How to read text that has two readings. It has no effect on text that has one.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Hint {
    #[default]
    None,
    /// Numbers are hex, and the first of a line is no offset.
    Hex,
    /// The first number of a line is an offset.
    Dump,
    Decimal,
    Octal,
    Base64,
}

#[derive(Clone, Copy)]
pub(super) struct Line<'a> {
    /// Counts from 1.
    pub(super) number: usize,
    /// The width of the space before the text.
    pub(super) indent: usize,
    pub(super) text: &'a str,
}

#[derive(Clone, Debug)]
pub(super) enum PastedValue<'a> {
    Number(Number<'a>),
    String(PastedString),
    Base64(Vec<u8>),
}

/// The bytes of a line, or of some rows of a dump, and where they stood.
#[derive(Clone, Debug, Default)]
pub(super) struct PastedBytes {
    pub(super) bytes: Vec<u8>,
    pub(super) line: usize,
    pub(super) indent: usize,
    /// What its label, or a heading above it, says.
    pub(super) direction: Option<Direction>,
    pub(super) is_dump: bool,
    /// Whether it is the next line of the piece before it.
    pub(super) continues: bool,
    /// Whether bytes after it were left out.
    pub(super) is_cut: bool,
    /// Whether it is what a logger kept after the bytes that it left out.
    pub(super) is_tail: bool,
}

impl<'a> PastedValue<'a> {
    pub(super) fn number(&self) -> Option<Number<'a>> {
        if let Self::Number(number) = self { Some(*number) } else { None }
    }

    pub(super) fn string_mut(&mut self) -> Option<&mut PastedString> {
        if let Self::String(string) = self { Some(string) } else { None }
    }

    /// Whether it is a string that a logger may have shortened.
    pub(super) fn has_dots(&self) -> bool {
        matches!(self, Self::String(it) if memchr::memmem::find(&it.bytes, b"...").is_some())
    }

    /// How many bytes it stands for.
    pub(super) fn len(&self) -> usize {
        match self {
            Self::Number(number) => number.len(),
            Self::String(PastedString { bytes, .. }) | Self::Base64(bytes) => bytes.len(),
        }
    }

    /// `radix` is for a number that does not state its own.
    pub(super) fn write(&self, radix: Radix, out: &mut Vec<u8>) -> Result<(), PasteProblem> {
        match self {
            Self::Number(number) => number.write(radix, out)?,
            Self::String(PastedString { bytes, .. }) | Self::Base64(bytes) => {
                out.extend_from_slice(bytes)
            }
        }
        Ok(())
    }
}

/// Whether a whole line is a comment, or a Markdown fence.
pub(crate) fn is_remark(line: &str) -> bool {
    ["#", "//", "```"].iter().any(|mark| line.starts_with(mark))
}
