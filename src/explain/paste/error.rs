//! Why pasted text could not be read.

use crate::event::text::Escaped;

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("line {line}: {problem}")]
pub(crate) struct PasteError {
    pub(crate) line: usize,
    pub(crate) problem: PasteProblem,
}

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum PasteProblem {
    #[error("`{}` is not hex", excerpt(.0))]
    NotHex(String),
    #[error("`{}` has an odd number of hex digits", excerpt(.0))]
    OddDigits(String),
    #[error("`{}` is not a byte: decimal bytes go from -128 to 255", excerpt(.0))]
    NotAByte(String),
    #[error("`{}` is not an escape that stands for a byte", excerpt(.0))]
    Escape(String),
    #[error("the string has U+FFFD in place of some bytes, which are lost; print it as hex")]
    Replaced,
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
        "this is the output of `od -c`, whose spaces cannot be counted; use `od -tx1` or `xxd`"
    )]
    OdCharacters,
    #[error("these are words, with their bytes reversed; print bytes, as `xxd` or gdb's `x/xb` do")]
    SwappedWords,
    #[error(
        "these look like the bits of `xxd -b`; use plain `xxd`, or --input dump if they are hex"
    )]
    Bits,
    #[error(
        "`*` stands for repeated rows, and without offsets their number is unknown; use `od -v`"
    )]
    UnknownRepeats,
    #[error("it repeats more than {} bytes", super::value::MAX_REPEATED)]
    TooManyRepeats,
    #[error(
        "the frames hold both requests and responses, and nothing marks their direction. Indent the \
         server's lines, or copy Follow Stream as Hex Dump; --input stream reads them as one side's"
    )]
    MixedDirections,
}

impl PasteProblem {
    pub(super) fn at(self, line: usize) -> PasteError {
        PasteError { line, problem: self }
    }
}

fn excerpt(word: &str) -> String {
    let start = &word[..word.floor_char_boundary(24)];
    format!("{}{}", Escaped(start.as_bytes()), if start == word { "" } else { "…" })
}
