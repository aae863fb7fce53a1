//! Finding the fields of one name without reading the whole list.

use std::ops::Range;

use foldhash::HashMap;

use super::names::{FieldName, NameFilter, NameSet};
use crate::hpack::{Field, HeaderList};

/// Says where the fields of a name may be. It can include places where there is none.
#[derive(Default)]
pub(super) struct FieldIndex {
    /// Of every name that the list has held.
    filter: NameFilter,
    /// Whether `spans` is in use. With few rules, it is cheaper to scan the list for each.
    has_spans: bool,
    /// By the hash of a name: from its first field to its last.
    spans: HashMap<u32, Range<usize>>,
}

impl FieldIndex {
    #[inline]
    pub(super) fn reset(&mut self, list: &HeaderList, has_spans: bool) {
        (self.filter, self.has_spans) = (NameFilter::of_list(list), has_spans);
        self.note_moves(list);
    }

    /// A field of this name is now at `position`.
    #[inline]
    pub(super) fn note_field(&mut self, name: &FieldName, position: usize) {
        self.filter = self.filter.with(name.filter);
        if self.has_spans {
            self.widen(name.name_hash(), position);
        }
    }

    /// Fields have moved, because earlier ones were removed.
    #[inline]
    pub(super) fn note_moves(&mut self, list: &HeaderList) {
        if self.has_spans {
            self.spans.clear();
            for (position, field) in list.iter().enumerate() {
                self.widen(field.name_meta().name_hash, position);
            }
        }
    }

    fn widen(&mut self, hash: u32, position: usize) {
        let span = self.spans.entry(hash).or_insert(position..position);
        *span = span.start.min(position)..span.end.max(position + 1);
    }
}

/// A list together with its index.
#[derive(Clone, Copy)]
pub(super) struct IndexedList<'a> {
    pub(super) list: &'a HeaderList,
    pub(super) index: &'a FieldIndex,
}

impl<'a> IndexedList<'a> {
    /// False means that the list has none of these names.
    #[inline]
    pub(super) fn may_hold(self, names: NameFilter) -> bool {
        self.index.filter.meets(names)
    }

    /// The same for a set of names, with the help of the spans.
    #[inline]
    pub(super) fn may_hold_any(self, names: &NameSet) -> bool {
        let has_span =
            |hashes: &[u32]| hashes.iter().any(|hash| self.index.spans.contains_key(hash));
        self.may_hold(names.filter)
            && (!self.index.has_spans || names.name_hashes().is_none_or(has_span))
    }

    #[inline]
    pub(super) fn holds(self, name: &FieldName) -> bool {
        self.positions(name).next().is_some()
    }

    #[inline]
    pub(super) fn positions(self, name: &FieldName) -> impl Iterator<Item = usize> {
        let span = match self.index.has_spans {
            _ if !self.may_hold(name.filter) => 0..0,
            true => self.index.spans.get(&name.name_hash()).cloned().unwrap_or_default(),
            false => 0..self.list.len(),
        };
        span.filter(move |&position| {
            self.list.name_hash_at(position) == name.name_hash()
                && self.list.at(position).name() == name.as_str().as_bytes()
        })
    }

    #[inline]
    pub(super) fn named(self, name: &FieldName) -> impl Iterator<Item = Field<'a>> {
        self.positions(name).map(move |position| self.list.at(position))
    }

    #[inline]
    pub(super) fn values(self, name: &FieldName) -> impl Iterator<Item = &'a [u8]> {
        self.named(name).map(|field| field.value())
    }
}
