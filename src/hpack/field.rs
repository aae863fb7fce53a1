//! One name and value, and how they were written.

use std::fmt;
use std::ops::Range;

use super::FIELD_OVERHEAD;
use super::field_meta::FieldMeta;

/// A header field, borrowed from a list, a table or the caller.
///
/// Two fields are equal when their names, values and never-indexed marks are.
#[derive(Clone, Copy)]
pub struct Field<'a> {
    pub(super) name: &'a [u8],
    pub(super) value: &'a [u8],
    pub(super) meta: Option<&'a FieldMeta>,
    pub(super) source: Option<&'a PackedSource>,
    pub(super) marks: Marks,
    /// See [`Tagger`](super::Tagger).
    pub(super) tag: u32,
}

impl<'a> Field<'a> {
    /// A field that an encoder may index.
    #[inline]
    pub fn new(
        name: &'a (impl AsRef<[u8]> + ?Sized),
        value: &'a (impl AsRef<[u8]> + ?Sized),
    ) -> Self {
        Self {
            name: name.as_ref(),
            value: value.as_ref(),
            meta: None,
            source: None,
            marks: Marks::NONE,
            tag: 0,
        }
    }

    /// The same field, marked so that no hop may put it in a table (RFC 7541 §6.2.3).
    #[inline]
    #[must_use]
    pub fn never_indexed(self) -> Self {
        Self { marks: self.marks.with(Marks::NEVER_INDEXED), ..self }
    }

    /// The name's bytes.
    #[inline]
    pub fn name(&self) -> &'a [u8] {
        self.name
    }

    /// The value's bytes.
    #[inline]
    pub fn value(&self) -> &'a [u8] {
        self.value
    }

    /// Whether the field is marked never-indexed.
    #[inline]
    pub fn is_never_indexed(&self) -> bool {
        self.marks.has(Marks::NEVER_INDEXED)
    }

    /// What the field counts for in a table or a list: name, value and 32 (RFC 7541 §4.1).
    #[inline]
    pub fn size(&self) -> usize {
        self.name.len() + self.value.len() + FIELD_OVERHEAD
    }

    /// How the field was written, if it came from a decoder.
    #[inline]
    pub fn source(&self) -> Option<Source> {
        self.source.map(|source| Source {
            representation: source.representation,
            index: (source.index != 0).then_some(source.index as usize),
            span: source.start as usize..source.end as usize,
            value_span: source.value_start as usize..source.end as usize,
            huffman_name: source.huffman_name,
            huffman_value: source.huffman_value,
        })
    }

    /// Whether the name is in an entry from before the decoder joined the connection.
    #[inline]
    pub(crate) fn name_is_unknown(&self) -> bool {
        self.meta.is_some_and(|meta| meta.name_is_unknown())
    }

    /// Whether the value is in such an entry too.
    #[inline]
    pub(crate) fn value_is_unknown(&self) -> bool {
        self.meta.is_some_and(|meta| meta.value_is_unknown())
    }

    /// A field whose name need not be looked up again. `meta` is from [`FieldMeta::of_name`].
    #[inline]
    pub(crate) fn with_name_meta(name: &'a [u8], meta: &'a FieldMeta, value: &'a [u8]) -> Self {
        Self { meta: Some(meta), ..Self::new(name, value) }
    }

    /// The same name and marks with another value, and the tag 0.
    #[must_use]
    pub(crate) fn with_untagged_value(self, value: &'a [u8]) -> Self {
        Self { value, meta: None, source: None, tag: 0, ..self }
    }

    #[inline]
    pub(crate) fn raw_tag(&self) -> u32 {
        self.tag
    }

    #[inline]
    #[must_use]
    pub(crate) fn with_raw_tag(self, tag: u32) -> Self {
        Self { tag, ..self }
    }

    /// Only what it says about the name can be relied on.
    #[inline]
    pub(crate) fn name_meta(&self) -> FieldMeta {
        self.meta.map_or_else(|| FieldMeta::of_name(self.name), |meta| *meta)
    }

    #[inline(always)]
    pub(super) fn meta(&self) -> FieldMeta {
        match self.meta {
            Some(meta) if meta.is_complete() => *meta,
            _ => self.name_meta().with_value(self.value),
        }
    }
}

impl PartialEq for Field<'_> {
    fn eq(&self, other: &Self) -> bool {
        (self.name, self.value, self.is_never_indexed())
            == (other.name, other.value, other.is_never_indexed())
    }
}

impl Eq for Field<'_> {}

impl fmt::Debug for Field<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: ", self.name.escape_ascii())?;
        match self.is_never_indexed() {
            true => write!(f, "<{} bytes, never indexed>", self.value.len()),
            false => write!(f, "{}", self.value.escape_ascii()),
        }
    }
}

/// How and where a field was written in its block.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Source {
    /// The kind of instruction.
    pub representation: Representation,
    /// The table entry that gave the whole field or, for a literal, its name.
    pub index: Option<usize>,
    /// The instruction's bytes.
    pub span: Range<usize>,
    /// The value's bytes, without their length. Empty for an indexed field.
    pub value_span: Range<usize>,
    /// Whether the name was a Huffman-coded literal.
    pub huffman_name: bool,
    /// Whether the value was a Huffman-coded literal.
    pub huffman_value: bool,
}

/// The four ways to write a field (RFC 7541 §6.1, §6.2).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Representation {
    /// A reference to a table entry.
    Indexed,
    /// A literal that enters the dynamic table.
    Incremental,
    /// A literal that leaves the table alone.
    WithoutIndexing,
    /// A literal that must stay out of every table on its way.
    NeverIndexed,
}

impl Representation {
    /// The name that logs and scenarios use, such as `never-indexed`.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Indexed => "indexed",
            Self::Incremental => "incremental",
            Self::WithoutIndexing => "without-indexing",
            Self::NeverIndexed => "never-indexed",
        }
    }

    /// The bits that open the instruction, and how many are left for its index.
    #[inline]
    pub(crate) const fn pattern(self) -> (u8, u32) {
        match self {
            Self::Indexed => (0x80, 7),
            Self::Incremental => (0x40, 6),
            Self::WithoutIndexing => (0x00, 4),
            Self::NeverIndexed => (0x10, 4),
        }
    }
}

impl fmt::Display for Representation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.as_str())
    }
}

/// A [`Source`], packed.
#[derive(Clone, Copy)]
pub(super) struct PackedSource {
    pub(super) index: u32,
    pub(super) start: u32,
    pub(super) value_start: u32,
    pub(super) end: u32,
    pub(super) representation: Representation,
    pub(super) huffman_name: bool,
    pub(super) huffman_value: bool,
}

#[derive(Clone, Copy)]
pub(super) struct Marks(u8);

impl Marks {
    pub(super) const NONE: Self = Self(0);
    pub(super) const NEVER_INDEXED: Self = Self(1);
    /// The sender, or a field that this one was made from, kept the value out of its table.
    pub(super) const LEFT_UNINDEXED: Self = Self(2);

    #[inline]
    pub(super) fn of(representation: Representation) -> Self {
        match representation {
            Representation::NeverIndexed => Self::NEVER_INDEXED,
            Representation::WithoutIndexing => Self::LEFT_UNINDEXED,
            Representation::Indexed | Representation::Incremental => Self::NONE,
        }
    }

    #[inline]
    pub(super) fn with(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }

    #[inline]
    pub(super) fn has(self, other: Self) -> bool {
        self.0 & other.0 != 0
    }
}
