//! The encoder's dynamic table, searchable by hash.

use super::field_meta::FieldMeta;
use super::slot::Slot;
use super::{DynamicTable, Field, STATIC_TABLE_LEN};

/// Bounds a search even if the hash were broken. Chains average under one entry.
const MAX_PROBES: usize = 16;
const BUCKETS_PER_LINK: usize = 8;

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
    /// A ring with a place for each entry, found by the low bits of its id.
    links: Vec<ChainLink>,
}

#[derive(Clone, Copy, Debug, Default)]
struct ChainLink {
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
            links: Vec::new(),
        }
    }

    #[inline]
    pub(super) fn entries(&self) -> &DynamicTable {
        &self.table
    }

    /// Whether an entry of this size fits in a table that has never been full. After the first
    /// eviction, free room does not count: the next entry will need it.
    #[inline]
    pub(super) fn has_free_room(&self, size: usize) -> bool {
        self.newest.0 as usize == self.table.len()
            && self.table.size() + size <= self.table.max_size()
    }

    pub(super) fn heap_size(&self) -> usize {
        self.table.heap_size()
            + self.heads.capacity() * size_of::<EntryId>()
            + self.links.capacity() * size_of::<ChainLink>()
    }

    pub(super) fn resize(&mut self, max_size: usize) {
        self.table.resize(max_size, |_| {});
    }

    /// Bytes are compared only once the keyed hashes agree, so a wrong guess takes the same time
    /// however close it is.
    #[inline(always)]
    pub(super) fn find<'a>(
        &mut self,
        field: impl Fn() -> Field<'a>,
        meta: &FieldMeta,
    ) -> Option<Match> {
        let mut id = *self.heads.get(self.bucket(meta.hash))?;
        let mut slot = self.table.slots.get(self.position(id))?;
        if slot.meta.hash != meta.hash {
            id = self.older_with_hash(id, meta.hash)?;
            slot = self.table.slots.get(self.position(id))?;
        }
        let is_same = self.table.arena.holds(slot.value, field().value)
            && has_name(&self.table, slot, || field().name, meta);
        is_same.then(|| Match {
            index: STATIC_TABLE_LEN + 1 + self.position(id),
            first_reuse: !std::mem::replace(&mut self.link(id).reused, true),
        })
    }

    /// Most chains have one entry, so the rest of a search is kept out of line.
    #[inline(never)]
    fn older_with_hash(&mut self, mut id: EntryId, hash: u32) -> Option<EntryId> {
        for _ in 0..MAX_PROBES {
            id = self.link(id).older;
            if self.table.slots.get(self.position(id))?.meta.hash == hash {
                return Some(id);
            }
        }
        None
    }

    /// The index of an entry, if it is still there and has this field's name.
    #[inline]
    pub(super) fn index_of_name(
        &self,
        id: EntryId,
        field: &Field<'_>,
        meta: &FieldMeta,
    ) -> Option<usize> {
        let position = self.position(id);
        let slot = self.table.slots.get(position)?;
        has_name(&self.table, slot, || field.name, meta).then_some(STATIC_TABLE_LEN + 1 + position)
    }

    /// Adds a field that is no larger than the table.
    #[inline]
    pub(super) fn insert(&mut self, field: &Field<'_>, meta: FieldMeta) -> EntryId {
        self.table.insert(field.size(), |arena| Slot::store(field, meta, arena), |_| {});
        self.newest.0 = self.newest.0.wrapping_add(1);
        if self.links.len() < self.table.len() {
            self.grow();
        }
        self.add_to_bucket(self.newest, meta.hash, false);
        self.newest
    }

    #[inline]
    fn add_to_bucket(&mut self, id: EntryId, hash: u32, reused: bool) {
        let bucket = self.bucket(hash);
        *self.link(id) =
            ChainLink { older: std::mem::replace(&mut self.heads[bucket], id), reused };
    }

    /// Makes room for the newest entry, and puts the others in their new buckets.
    #[cold]
    fn grow(&mut self) {
        let (len, newest) = (self.table.len(), self.newest.0);
        let id_at = |position: usize| EntryId(newest.wrapping_sub(position as u32));
        let reused: Vec<bool> =
            (1..len).map(|position| self.link(id_at(position)).reused).collect();
        self.links = vec![ChainLink::default(); len.next_power_of_two().max(8)];
        self.heads = vec![id_at(len); BUCKETS_PER_LINK * self.links.len()];
        for position in (1..len).rev() {
            self.add_to_bucket(
                id_at(position),
                self.table.slots[position].meta.hash,
                reused[position - 1],
            );
        }
    }

    #[inline]
    fn link(&mut self, id: EntryId) -> &mut ChainLink {
        let place = id.0 as usize & self.links.len().wrapping_sub(1);
        &mut self.links[place]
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
fn has_name<'a>(
    table: &DynamicTable,
    slot: &Slot,
    name: impl Fn() -> &'a [u8],
    meta: &FieldMeta,
) -> bool {
    slot.meta.name_hash == meta.name_hash
        && (meta.static_name != 0 || table.arena.holds(slot.name, name()))
}
