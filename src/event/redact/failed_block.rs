//! The part of a block that failed to decode which is safe to show.
//!
//! A block often fails because its encoder wrote a wrong length. If a secret's length is too short,
//! the rest of the secret is read as further fields. If the length of the field before a secret is too
//! long, the secret becomes part of that field's value.

use std::collections::HashSet;

use crate::event::Decoded;
use crate::hpack::{DynamicTable, Field, HeaderList, Representation, Trace};

/// A copy of a failed block without the fields that may be misread parts of a secret.
pub(crate) struct FailedBlock<'a> {
    bytes: &'a [u8],
    list: HeaderList,
    trace: Option<Trace>,
    table: DynamicTable,
    /// How many decoded fields are left out.
    pub(crate) withheld: usize,
}

impl<'a> FailedBlock<'a> {
    pub(crate) fn decoded(&self) -> Decoded<'_> {
        let Self { bytes, list, trace, table, .. } = self;
        Decoded { bytes, list, trace: trace.as_ref(), table }
    }

    /// A copy with nothing left out.
    pub(super) fn new(block: &Decoded<'a>) -> Self {
        Self {
            bytes: block.bytes,
            list: block.list.clone(),
            trace: block.trace.cloned(),
            table: block.table.clone(),
            withheld: 0,
        }
    }

    /// Leaves out all that follows the first secret literal of `list`, which is the block's. A value
    /// that seems to have taken in the next field is left out too.
    pub(super) fn withhold(&mut self, list: &HeaderList, is_secret: impl Fn(&Field<'_>) -> bool) {
        let mut literals = list.iter().enumerate().filter(|(_, field)| is_literal(field));
        let first_doubt = literals.find_map(|(position, field)| match is_secret(&field) {
            true => Some(position + 1),
            false => holds_instructions(field.value()).then_some(position),
        });
        let kept = first_doubt.unwrap_or(list.len());
        self.withheld = list.len() - kept;
        self.list.truncate(kept);

        let withheld = || list.iter().skip(kept);
        let values: HashSet<_> = withheld().filter(is_literal).map(|field| field.value()).collect();
        // A truncated list does not say which entries its block inserted.
        self.table.hide(|entry| list.is_truncated() || values.contains(entry.value()));
        if let (Some(trace), Some(first)) =
            (&mut self.trace, withheld().find_map(|field| field.source()))
        {
            trace.evictions.retain(|eviction| eviction.offset < first.span.start);
        }
    }
}

pub(super) fn is_literal(field: &Field<'_>) -> bool {
    field.source().is_some_and(|source| source.representation != Representation::Indexed)
}

/// Real values are text. The first bytes of a field, and Huffman code, mostly are not.
fn holds_instructions(value: &[u8]) -> bool {
    str::from_utf8(value).is_err() || value.iter().any(|&byte| byte < b' ' && byte != b'\t')
}
