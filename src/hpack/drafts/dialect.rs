//! How the dialects differ on the wire.

use std::fmt;

use super::tables::{CODES_06, STATIC_06, STATIC_2013};
use crate::hpack::{Representation, STATIC_TABLE_LEN, huffman};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Dialect {
    /// HPACK as HTTP/2 uses it.
    #[default]
    Rfc7541,
    /// The draft of February 2014.
    Draft06,
    /// The editor's draft of 16 October 2013.
    Draft20131016,
}

/// What an instruction's first bits say.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Opcode {
    Field(Representation),
    SizeUpdate,
    /// Index 0 of draft-06. The next byte says what changes.
    ContextUpdate,
}

impl Dialect {
    pub(crate) fn as_str(self) -> &'static str {
        match self {
            Self::Rfc7541 => "rfc7541",
            Self::Draft06 => "draft-06",
            Self::Draft20131016 => "draft-2013-10-16",
        }
    }

    /// An instruction's kind, and how many bits of its first byte are left for an integer.
    pub(crate) fn opcode(self, first: u8) -> (Opcode, u32) {
        use Representation::{Incremental, Indexed, NeverIndexed, WithoutIndexing};
        match (self, first) {
            (Self::Draft06, 0x80) => (Opcode::ContextUpdate, 7),
            (_, 0x80..) => (Opcode::Field(Indexed), 7),
            (Self::Rfc7541, 0x40..) => (Opcode::Field(Incremental), 6),
            (Self::Rfc7541, 0x20..) => (Opcode::SizeUpdate, 5),
            (Self::Rfc7541, 0x10..) => (Opcode::Field(NeverIndexed), 4),
            (Self::Rfc7541, _) => (Opcode::Field(WithoutIndexing), 4),
            (_, 0x40..) => (Opcode::Field(WithoutIndexing), 6),
            (_, _) => (Opcode::Field(Incremental), 6),
        }
    }

    /// The index of the newest entry.
    pub(crate) fn first_dynamic_index(self) -> usize {
        match self {
            Self::Rfc7541 => STATIC_TABLE_LEN + 1,
            Self::Draft06 => 1,
            Self::Draft20131016 => 0,
        }
    }

    /// What a literal adds to its name's index, so that 0 is free to mean a new name.
    pub(crate) fn name_index_bias(self) -> usize {
        usize::from(self == Self::Draft20131016)
    }

    /// How many bits of a string's first byte are its length. A bit above them means Huffman.
    pub(crate) fn length_prefix(self) -> u32 {
        if self == Self::Draft20131016 { 8 } else { 7 }
    }

    /// How many bits the Huffman code takes for a byte.
    pub(crate) fn code_len(self, byte: u8) -> usize {
        match self {
            Self::Rfc7541 => huffman::code_len(byte),
            Self::Draft06 => CODES_06[usize::from(byte)].1.into(),
            Self::Draft20131016 => 8,
        }
    }

    /// A draft's static table.
    pub(super) fn static_table(self) -> &'static [(&'static str, &'static str)] {
        if self == Self::Draft06 { &STATIC_06 } else { &STATIC_2013 }
    }
}

impl fmt::Display for Dialect {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.as_str())
    }
}
