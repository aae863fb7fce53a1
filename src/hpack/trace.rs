//! What a block did to the dynamic table, for those who explain it.

use std::ops::Range;

use super::{Facts, Field};

/// The effects that a block's list does not show. Insertions are its `Incremental` fields.
#[derive(Clone, Debug, Default)]
pub(crate) struct Trace {
    pub(crate) size_updates: Vec<SizeUpdate>,
    /// Oldest first. Not kept once the list has outgrown its limit.
    pub(crate) evictions: Vec<Eviction>,
}

impl Trace {
    /// No encoder needs more than two, but a block may be made of nothing else.
    pub(super) const MAX_SIZE_UPDATES: usize = 64;
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct SizeUpdate {
    pub(crate) span: Range<usize>,
    pub(crate) size: usize,
}

#[derive(Clone, Debug)]
pub(crate) struct Eviction {
    /// Where the instruction that caused it begins.
    pub(crate) offset: usize,
    pub(crate) name: Vec<u8>,
    pub(crate) value: Vec<u8>,
    /// They say whether the name is unknown, which makes the value a possible secret.
    facts: Facts,
}

impl Eviction {
    pub(super) fn new(offset: usize, field: Field<'_>) -> Self {
        Self {
            offset,
            name: field.name.to_vec(),
            value: field.value.to_vec(),
            facts: field.facts(),
        }
    }

    pub(crate) fn field(&self) -> Field<'_> {
        Field { facts: Some(&self.facts), ..Field::new(&self.name, &self.value) }
    }
}
