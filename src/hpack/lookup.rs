//! The encoder's dynamic table, searchable by hash.

use std::collections::VecDeque;

use super::facts::Facts;
use super::scan::same;
use super::table::Slot;
use super::{DynamicTable, Field, STATIC_TABLE_LEN, static_table};

/// Bounds a search even if the hash were broken. Chains average under one entry.
const MAX_PROBES: usize = 16;

/// An entry's number in order of insertion, which unlike its index never changes. Evicted entries
/// need no unlinking: their numbers simply fall out of range.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct EntryId(u32);

#[derive(Clone, Debug)]
pub(super) struct SearchableTable {
    table: DynamicTable,
    newest: EntryId,
    /// The newest entry of each hash bucket.
    heads: Vec<EntryId>,
    /// In step with the table's entries.
    links: VecDeque<Link>,
}

#[derive(Clone, Copy, Debug)]
struct Link {
    hash: u32,
    older: EntryId,
    reused: bool,
}

pub(super) struct Match {
    pub(super) index: usize,
    pub(super) first_reuse: bool,
}

impl SearchableTable {
    pub(super) fn new(max_size: usize) -> Self {
        Self {
            table: DynamicTable::new(max_size),
            newest: EntryId(0),
            heads: Vec::new(),
            links: VecDeque::new(),
        }
    }

    #[inline]
    pub(super) fn entries(&self) -> &DynamicTable {
        &self.table
    }

    /// Whether an entry of this size would evict nothing, now or soon. Once entries have been
    /// evicted, any gap is only what the next one is about to need.
    #[inline]
    pub(super) fn has_free_room(&self, size: usize) -> bool {
        self.newest.0 as usize == self.table.len()
            && self.table.size() + size <= self.table.max_size()
    }

    pub(super) fn resize(&mut self, max_size: usize) {
        self.table.resize(max_size, |_| {});
        self.links.truncate(self.table.len());
    }

    /// Bytes are compared only once the keyed hashes agree, so a wrong guess takes the same time
    /// however close it is.
    #[inline(always)]
    pub(super) fn find(&mut self, field: &Field<'_>, facts: &Facts) -> Option<Match> {
        let mut id = *self.heads.get(self.bucket(facts.hash))?;
        for _ in 0..MAX_PROBES {
            let position = self.position(id);
            let link = self.links.get_mut(position)?;
            if link.hash == facts.hash {
                let slot = &self.table.slots[position];
                if same(self.table.arena.get(slot.value), field.value)
                    && has_name(&self.table, slot, field, facts)
                {
                    let first_reuse = !std::mem::replace(&mut link.reused, true);
                    return Some(Match { index: STATIC_TABLE_LEN + 1 + position, first_reuse });
                }
            }
            id = link.older;
        }
        None
    }

    /// The index of an entry, if it is still there and has this field's name.
    #[inline]
    pub(super) fn index_of_name(
        &self,
        id: EntryId,
        field: &Field<'_>,
        facts: &Facts,
    ) -> Option<usize> {
        let position = self.position(id);
        let slot = self.table.slots.get(position)?;
        has_name(&self.table, slot, field, facts).then_some(STATIC_TABLE_LEN + 1 + position)
    }

    /// Adds a field that is no larger than the table.
    #[inline]
    pub(super) fn insert(&mut self, field: &Field<'_>, facts: Facts) -> EntryId {
        self.table.insert(
            field.size(),
            |arena| Slot {
                name: static_table::name_span(facts.name).unwrap_or_else(|| arena.push(field.name)),
                value: arena.push(field.value),
                facts,
            },
            |_| {},
        );
        self.links.truncate(self.table.len() - 1);
        if self.heads.len() < 4 * self.table.len() {
            self.rehash();
        }
        self.newest.0 = self.newest.0.wrapping_add(1);
        let bucket = self.bucket(facts.hash);
        let older = std::mem::replace(&mut self.heads[bucket], self.newest);
        self.links.push_front(Link { hash: facts.hash, older, reused: false });
        self.newest
    }

    #[cold]
    fn rehash(&mut self) {
        let gone = EntryId(self.newest.0.wrapping_sub(self.links.len() as u32));
        self.heads = vec![gone; (8 * self.table.len()).next_power_of_two()];
        for position in (0..self.links.len()).rev() {
            let id = EntryId(self.newest.0.wrapping_sub(position as u32));
            let bucket = self.bucket(self.links[position].hash);
            self.links[position].older = std::mem::replace(&mut self.heads[bucket], id);
        }
    }

    #[inline]
    fn bucket(&self, hash: u32) -> usize {
        hash as usize & self.heads.len().wrapping_sub(1)
    }

    #[inline]
    fn position(&self, id: EntryId) -> usize {
        self.newest.0.wrapping_sub(id.0) as usize
    }
}

#[inline(always)]
fn has_name(table: &DynamicTable, slot: &Slot, field: &Field<'_>, facts: &Facts) -> bool {
    slot.facts.name_hash == facts.name_hash
        && (facts.name != super::Name::Other || same(table.arena.get(slot.name), field.name))
}
