//! What a block did to the dynamic table.

use std::ops::Range;

use super::Field;
use super::field_meta::FieldMeta;

/// The effects of a block that its list does not show, from [`Decoder::inspect`].
///
/// The block's insertions are the [`Incremental`] fields of its list.
///
/// [`Decoder::inspect`]: super::Decoder::inspect
/// [`Incremental`]: super::Representation::Incremental
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Trace {
    /// The block's first 64 size updates, in order.
    pub size_updates: Vec<SizeUpdate>,
    /// The entries that left the table, oldest first. Those after the point at which a list was
    /// [truncated](super::HeaderList::is_truncated) are not kept.
    pub evictions: Vec<Eviction>,
}

impl Trace {
    /// No encoder needs more than two, but a block may be made of nothing else.
    pub(super) const MAX_SIZE_UPDATES: usize = 64;
}

/// An instruction that changed the table's maximum size (RFC 7541 §6.3).
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct SizeUpdate {
    /// The instruction's bytes.
    pub span: Range<usize>,
    /// The new maximum.
    pub size: usize,
}

/// An entry that was dropped to make room (RFC 7541 §4.3, §4.4).
#[derive(Clone, Debug)]
pub struct Eviction {
    /// Where in the block the insertion or size update that caused it begins.
    pub offset: usize,
    name: Vec<u8>,
    value: Vec<u8>,
    /// Says whether the name is unknown, which makes the value a possible secret.
    meta: FieldMeta,
}

impl Eviction {
    pub(super) fn new(offset: usize, field: Field<'_>) -> Self {
        Self { offset, name: field.name.to_vec(), value: field.value.to_vec(), meta: field.meta() }
    }

    /// The entry.
    pub fn field(&self) -> Field<'_> {
        Field { meta: Some(&self.meta), ..Field::new(&self.name, &self.value) }
    }
}
