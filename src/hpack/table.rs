//! The dynamic table (RFC 7541 §2.3.2, §4).

use std::collections::VecDeque;
use std::fmt;

use super::arena::{Arena, MAX_SIZE};
use super::field::Field;
use super::slot::Slot;

/// The entries that one direction of a connection has in common with its other end.
#[derive(Clone)]
pub struct DynamicTable {
    /// Evicted strings stay until a compaction, so an entry may share the name of one that it
    /// evicts (RFC 7541 §4.4), and reusing a long name costs no more than reusing a short one.
    pub(super) arena: Arena,
    /// Newest first.
    pub(super) slots: VecDeque<Slot>,
    size: usize,
    max_size: usize,
}

impl DynamicTable {
    pub(super) fn new(max_size: usize) -> Self {
        Self {
            arena: Arena::default(),
            slots: VecDeque::new(),
            size: 0,
            max_size: max_size.min(MAX_SIZE),
        }
    }

    /// The number of entries.
    #[inline]
    pub fn len(&self) -> usize {
        self.slots.len()
    }

    /// Whether there are no entries.
    pub fn is_empty(&self) -> bool {
        self.slots.is_empty()
    }

    /// The sum of the entries' sizes.
    #[inline]
    pub fn size(&self) -> usize {
        self.size
    }

    /// The size above which entries are evicted.
    #[inline]
    pub fn max_size(&self) -> usize {
        self.max_size
    }

    /// The entries, newest first. The first has index 62.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = Field<'_>> + DoubleEndedIterator {
        self.slots.iter().map(|slot| slot.field(&self.arena))
    }

    pub(crate) fn heap_size(&self) -> usize {
        self.arena.heap_size() + self.slots.capacity() * size_of::<Slot>()
    }

    /// Turns entries into unknown ones, in a copy that is only to be listed.
    pub(crate) fn hide(&mut self, mut is_hidden: impl FnMut(Field<'_>) -> bool) {
        for slot in &mut self.slots {
            if is_hidden(slot.field(&self.arena)) {
                *slot = Slot::UNKNOWN;
            }
        }
    }

    pub(super) fn resize(&mut self, max_size: usize, evicted: impl FnMut(Field<'_>)) {
        self.max_size = max_size.min(MAX_SIZE);
        self.evict_to(self.max_size, evicted);
        self.compact_if_sparse();
    }

    /// Adds an entry whose strings `store` puts in the arena. One that is larger than the table
    /// empties it instead (RFC 7541 §4.4).
    #[inline(always)]
    pub(super) fn insert(
        &mut self,
        size: usize,
        store: impl FnOnce(&mut Arena) -> Slot,
        evicted: impl FnMut(Field<'_>),
    ) {
        self.evict_to(self.max_size.saturating_sub(size), evicted);
        if size <= self.max_size {
            self.slots.push_front(store(&mut self.arena));
            self.size += size;
        }
        self.compact_if_sparse();
    }

    #[inline(always)]
    fn evict_to(&mut self, size: usize, mut evicted: impl FnMut(Field<'_>)) {
        while self.size > size
            && let Some(oldest) = self.slots.pop_back()
        {
            self.size -= oldest.size();
            evicted(oldest.field(&self.arena));
        }
    }

    /// Each compaction at least halves the arena, so its cost is paid for by the bytes inserted.
    #[inline(always)]
    fn compact_if_sparse(&mut self) {
        if self.arena.len() > 2 * self.size + 256 {
            self.compact();
        }
    }

    #[cold]
    fn compact(&mut self) {
        let mut arena = Arena::with_capacity(2 * self.size + 512);
        for slot in &mut self.slots {
            slot.name = arena.copy(&self.arena, slot.name);
            slot.value = arena.copy(&self.arena, slot.value);
        }
        self.arena = arena;
    }
}

impl fmt::Debug for DynamicTable {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.iter()).finish()
    }
}
