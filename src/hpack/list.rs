//! A decoded block.

use std::fmt;

use super::FIELD_OVERHEAD;
use super::arena::Arena;
use super::field::{Field, Marks, PackedSource};
use super::slot::Slot;

/// Fields in order, duplicates included.
///
/// A list keeps its memory when it is cleared or decoded into, so one that is reused soon stops
/// allocating.
#[derive(Clone, Default)]
pub struct HeaderList {
    pub(super) arena: Arena,
    pub(super) items: Vec<StoredField>,
    pub(super) size: usize,
    pub(super) truncated: bool,
}

impl HeaderList {
    /// An empty list.
    pub fn new() -> Self {
        Self::default()
    }

    /// The number of fields.
    #[inline]
    pub fn len(&self) -> usize {
        self.items.len()
    }

    /// Whether there are no fields.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.items.is_empty()
    }

    /// The sum of the fields' sizes, as SETTINGS_MAX_HEADER_LIST_SIZE counts it. It includes those
    /// that a truncated list left out.
    #[inline]
    pub fn size(&self) -> usize {
        self.size
    }

    /// Whether the block held more than the decoder's limit, so that this is only its start.
    #[inline]
    pub fn is_truncated(&self) -> bool {
        self.truncated
    }

    /// The field at a position.
    #[inline(always)]
    pub fn get(&self, position: usize) -> Option<Field<'_>> {
        self.items.get(position).map(|item| item.field(&self.arena))
    }

    /// The first value under a name.
    pub fn value(&self, name: impl AsRef<[u8]>) -> Option<&[u8]> {
        self.iter().find(|field| field.name == name.as_ref()).map(|field| field.value)
    }

    /// The fields, in order.
    #[inline]
    pub fn iter(&self) -> Fields<'_> {
        Fields { arena: &self.arena, items: self.items.iter() }
    }

    /// Appends a copy of a field, with its mark but without its [`Source`](super::Source).
    #[inline]
    pub fn push(&mut self, field: Field<'_>) {
        let item = self.store(field);
        self.items.push(item);
    }

    /// Removes every field.
    #[inline]
    pub fn clear(&mut self) {
        self.arena.truncate(0);
        self.items.clear();
        self.size = 0;
        self.truncated = false;
    }

    /// As [`Self::get`], for a position that exists. With no `Option` to look into, a caller pays
    /// only for the strings that it reads.
    #[inline(always)]
    pub(crate) fn at(&self, position: usize) -> Field<'_> {
        self.items[position].field(&self.arena)
    }

    #[inline]
    pub(crate) fn raw_tags(&self) -> impl DoubleEndedIterator<Item = u32> + ExactSizeIterator {
        self.items.iter().map(|item| item.slot.tag)
    }

    #[inline]
    pub(crate) fn name_hash_at(&self, position: usize) -> u32 {
        self.items[position].slot.meta.name_hash
    }

    pub(crate) fn set_raw_tag(&mut self, position: usize, tag: u32) {
        self.items[position].slot.tag = tag;
    }

    /// The bytes that the list has allocated.
    pub(crate) fn heap_size(&self) -> usize {
        self.arena.heap_size() + self.items.capacity() * size_of::<StoredField>()
    }

    /// Becomes a copy of `other`, sources included, in the memory that it already has.
    #[inline(never)]
    pub(crate) fn copy_from(&mut self, other: &Self) {
        self.arena.copy_from(&other.arena);
        self.items.clone_from(&other.items);
        self.size = other.size;
        self.truncated = other.truncated;
    }

    /// Puts `field` in another's place. Marks are only ever added: it inherits the other's.
    pub(crate) fn set(&mut self, position: usize, field: Field<'_>) {
        let old = self.items[position];
        self.size -= old.slot.size();
        self.items[position] = self.store(Field { marks: field.marks.with(old.marks), ..field });
    }

    /// Removes the fields from `start` on that are not to be kept.
    #[inline]
    pub(crate) fn retain(&mut self, start: usize, mut keep: impl FnMut(Field<'_>) -> bool) {
        let mut len = start;
        for position in start..self.items.len() {
            match keep(self.items[position].field(&self.arena)) {
                true => (self.items[len], len) = (self.items[position], len + 1),
                false => self.size -= self.items[position].slot.size(),
            }
        }
        self.items.truncate(len);
    }

    /// Keeps only the first `len` fields.
    pub(crate) fn truncate(&mut self, len: usize) {
        self.size -= self.items.drain(len..).map(|item| item.slot.size()).sum::<usize>();
    }

    /// Drops what is known of how the fields were written.
    pub(crate) fn forget_sources(&mut self) {
        self.items.iter_mut().for_each(|item| item.source = None);
    }

    pub(crate) fn mark_never_indexed(&mut self, position: usize) {
        let item = &mut self.items[position];
        item.marks = item.marks.with(Marks::NEVER_INDEXED);
    }

    /// The length of the names and values, uncompressed. For a truncated list, it counts only the
    /// fields that were kept.
    #[inline]
    pub(crate) fn plain_len(&self) -> usize {
        match self.truncated {
            true => self.items.iter().map(|item| item.slot.size() - FIELD_OVERHEAD).sum(),
            false => self.size - self.items.len() * FIELD_OVERHEAD,
        }
    }

    #[inline(always)]
    fn store(&mut self, field: Field<'_>) -> StoredField {
        self.size += field.size();
        let slot = Slot { tag: field.tag, ..Slot::store(&field, field.meta(), &mut self.arena) };
        StoredField { slot, source: None, marks: field.marks }
    }
}

impl PartialEq for HeaderList {
    fn eq(&self, other: &Self) -> bool {
        self.iter().eq(other)
    }
}

impl Eq for HeaderList {}

impl fmt::Debug for HeaderList {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self).finish()
    }
}

impl<'a> FromIterator<Field<'a>> for HeaderList {
    fn from_iter<I: IntoIterator<Item = Field<'a>>>(fields: I) -> Self {
        let mut list = Self::new();
        fields.into_iter().for_each(|field| list.push(field));
        list
    }
}

impl<'a> IntoIterator for &'a HeaderList {
    type Item = Field<'a>;
    type IntoIter = Fields<'a>;

    #[inline]
    fn into_iter(self) -> Fields<'a> {
        self.iter()
    }
}

/// An iterator over the fields of a [`HeaderList`].
#[derive(Clone)]
pub struct Fields<'a> {
    arena: &'a Arena,
    items: std::slice::Iter<'a, StoredField>,
}

impl<'a> Iterator for Fields<'a> {
    type Item = Field<'a>;

    #[inline(always)]
    fn next(&mut self) -> Option<Field<'a>> {
        self.items.next().map(|item| item.field(self.arena))
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        self.items.size_hint()
    }
}

impl ExactSizeIterator for Fields<'_> {}

impl fmt::Debug for Fields<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.clone()).finish()
    }
}

#[derive(Clone, Copy)]
pub(super) struct StoredField {
    pub(super) slot: Slot,
    pub(super) source: Option<PackedSource>,
    pub(super) marks: Marks,
}

impl StoredField {
    #[inline(always)]
    pub(super) fn field<'a>(&'a self, arena: &'a Arena) -> Field<'a> {
        Field { source: self.source.as_ref(), marks: self.marks, ..self.slot.field(arena) }
    }
}
