//! The ways in which a block can be wrong.

/// A block could not be decoded. In HTTP/2 that is a connection error of type COMPRESSION_ERROR.
///
/// ```
/// use h2tap::hpack::{Decoder, HeaderList};
///
/// let error = Decoder::new().decode(&[0x82, 0xbe], &mut HeaderList::new()).unwrap_err();
/// assert_eq!((error.code(), error.offset), ("hpack-index-out-of-range", 1));
/// assert_eq!(error.section(), "RFC 7541 §2.3.3");
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{kind} at byte {offset} ({})", kind.section())]
#[non_exhaustive]
pub struct DecodeError {
    /// What is wrong.
    pub kind: DecodeErrorKind,
    /// Where in the block the offending integer, string or Huffman code begins.
    pub offset: usize,
}

impl DecodeError {
    /// A stable name for programs, such as `hpack-index-out-of-range`.
    pub fn code(&self) -> &'static str {
        self.kind.code()
    }

    /// The section that has the rule, such as `RFC 7541 §2.3.3`.
    pub fn section(&self) -> &'static str {
        self.kind.section()
    }
}

/// The rule of RFC 7541 that a block breaks.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum DecodeErrorKind {
    /// The block ends inside an instruction.
    #[error("the block ends inside an instruction")]
    Truncated,
    /// An integer is above `u32::MAX`, or takes more than six bytes.
    #[error("an integer is too large or too long")]
    IntegerTooLarge,
    /// A string is longer than the decoder's limit.
    #[error("a string of {len} bytes is over the limit")]
    #[non_exhaustive]
    StringTooLong {
        /// The length that the string declares.
        len: usize,
    },
    /// A Huffman string holds the end-of-string symbol.
    #[error("a Huffman string holds the EOS symbol")]
    HuffmanEos,
    /// A Huffman string ends in eight or more bits of padding.
    #[error("a Huffman string has more than 7 bits of padding")]
    HuffmanPaddingTooLong,
    /// A Huffman string ends in bits that are neither a symbol nor all ones.
    #[error("a Huffman string's padding is not all ones")]
    HuffmanPaddingNotOnes,
    /// An indexed field has index 0.
    #[error("index 0 names no entry")]
    IndexZero,
    /// An index lies beyond both tables.
    #[error("index {index} is beyond the tables, which end at {last}")]
    #[non_exhaustive]
    IndexOutOfRange {
        /// The index that was used.
        index: usize,
        /// The highest index that was valid.
        last: usize,
    },
    /// A size update asks for more than SETTINGS_HEADER_TABLE_SIZE allows.
    #[error("a size update to {size} is over the limit of {limit}")]
    #[non_exhaustive]
    SizeUpdateTooLarge {
        /// The size asked for.
        size: usize,
        /// The highest size allowed.
        limit: usize,
    },
    /// A size update follows a field.
    #[error("a size update follows a field")]
    SizeUpdateAfterField,
    /// The limit was lowered, and the next block does not open by shrinking the table to it.
    #[error("the block does not open with a size update to {limit} or less")]
    #[non_exhaustive]
    SizeUpdateMissing {
        /// The lowest limit since the previous block.
        limit: usize,
    },
    /// An earlier block failed, so the table can no longer be trusted.
    #[error("an earlier block could not be decoded")]
    ContextLost,
}

impl DecodeErrorKind {
    pub(crate) fn code(self) -> &'static str {
        self.rule().0
    }

    pub(crate) fn section(self) -> &'static str {
        self.rule().1
    }

    pub(crate) fn at(self, offset: usize) -> DecodeError {
        DecodeError { kind: self, offset }
    }

    fn rule(self) -> (&'static str, &'static str) {
        match self {
            Self::Truncated => ("hpack-truncated", "RFC 7541 §5"),
            Self::IntegerTooLarge => ("hpack-integer-too-large", "RFC 7541 §5.1"),
            Self::StringTooLong { .. } => ("hpack-string-too-long", "RFC 7541 §7.4"),
            Self::HuffmanEos => ("hpack-huffman-eos", "RFC 7541 §5.2"),
            Self::HuffmanPaddingTooLong => ("hpack-huffman-padding-too-long", "RFC 7541 §5.2"),
            Self::HuffmanPaddingNotOnes => ("hpack-huffman-padding-not-ones", "RFC 7541 §5.2"),
            Self::IndexZero => ("hpack-index-zero", "RFC 7541 §6.1"),
            Self::IndexOutOfRange { .. } => ("hpack-index-out-of-range", "RFC 7541 §2.3.3"),
            Self::SizeUpdateTooLarge { .. } => ("hpack-size-update-too-large", "RFC 7541 §6.3"),
            Self::SizeUpdateAfterField => ("hpack-size-update-after-field", "RFC 7541 §4.2"),
            Self::SizeUpdateMissing { .. } => ("hpack-size-update-missing", "RFC 7541 §4.2"),
            Self::ContextLost => ("hpack-context-lost", "RFC 7541 §2.2"),
        }
    }
}
