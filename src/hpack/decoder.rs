//! Blocks to lists (RFC 7541 §3, §6).

use std::marker::PhantomData;

use super::arena::{Arena, MAX_SIZE, Span};
use super::field::{Marks, PackedSource};
use super::field_meta::{FieldMeta, Tagger, Untagged};
use super::list::StoredField;
use super::slot::{STATIC_SLOTS, Slot};
use super::static_table::STATIC_TABLE_LEN;
use super::{
    DEFAULT_TABLE_SIZE, DecodeError, DecodeErrorKind, DynamicTable, Eviction, Field, HeaderList,
    Representation, SizeUpdate, Trace, huffman, integer,
};

const DEFAULT_MAX_SIZE: usize = 1 << 20;

/// Decodes the blocks of one direction of a connection.
#[derive(Clone, Debug)]
pub struct Decoder {
    table: DynamicTable,
    limit: usize,
    /// The next block must shrink the table to this (RFC 7541 §4.2).
    required_update: Option<usize>,
    max_list_size: usize,
    max_string_len: usize,
    joined_late: bool,
    failed: bool,
}

impl Decoder {
    /// A decoder at the start of an HTTP/2 connection.
    pub fn new() -> Self {
        Self::with_table_size(DEFAULT_TABLE_SIZE)
    }

    /// A decoder whose table and limit have this size from the start, without a size update.
    pub fn with_table_size(size: usize) -> Self {
        Self {
            table: DynamicTable::new(size),
            limit: size,
            required_update: None,
            max_list_size: DEFAULT_MAX_SIZE,
            max_string_len: DEFAULT_MAX_SIZE,
            joined_late: false,
            failed: false,
        }
    }

    /// A decoder that missed earlier blocks. Indexes beyond the entries it has seen give fields
    /// marked unknown. It keeps `limit` bytes of entries, which may be more than the encoder does.
    pub(crate) fn joined_late(limit: usize) -> Self {
        Self { joined_late: true, ..Self::with_table_size(limit) }
    }

    pub(super) fn resuming(table: DynamicTable, limit: usize) -> Self {
        Self {
            table,
            max_list_size: MAX_SIZE,
            max_string_len: MAX_SIZE,
            ..Self::with_table_size(limit)
        }
    }

    /// Applies a SETTINGS_HEADER_TABLE_SIZE of ours that the encoder has acknowledged.
    ///
    /// It is a ceiling: the table changes size by the encoder's updates alone. If it is below the
    /// table's present maximum, the next block must open with such an update.
    pub fn set_table_size_limit(&mut self, limit: usize) {
        self.limit = limit;
        if limit < self.required_update.unwrap_or(self.table.max_size()) && !self.joined_late {
            self.required_update = Some(limit);
        }
    }

    /// Bounds the memory of a list; 1 MiB by default. A larger block is still decoded to its end,
    /// which keeps the table right, but its list is [truncated](HeaderList::is_truncated).
    pub fn set_max_list_size(&mut self, size: usize) {
        self.max_list_size = size.min(MAX_SIZE);
    }

    /// Bounds the encoded length of one name or value; 1 MiB by default. A longer one is an error.
    pub fn set_max_string_len(&mut self, len: usize) {
        self.max_string_len = len.min(MAX_SIZE);
    }

    /// The dynamic table as it stands.
    pub fn table(&self) -> &DynamicTable {
        &self.table
    }

    /// Decodes one whole block into `list`, replacing what that held.
    ///
    /// # Errors
    ///
    /// If the block breaks a rule of RFC 7541, `list` holds the fields before the fault, and every
    /// later block fails with [`DecodeErrorKind::ContextLost`].
    pub fn decode(&mut self, block: &[u8], list: &mut HeaderList) -> Result<(), DecodeError> {
        self.decode_tagged::<Untagged>(block, list, None)
    }

    /// As [`Self::decode`], and replaces `trace` with the block's size updates and evictions.
    ///
    /// # Errors
    ///
    /// As [`Self::decode`]. `trace` then holds what happened before the fault.
    ///
    /// ```
    /// use h2tap::hpack::{Decoder, HeaderList, Trace};
    ///
    /// let (mut decoder, mut list, mut trace) = (Decoder::new(), HeaderList::new(), Trace::default());
    /// decoder.inspect(b"\x44\x02/a", &mut list, &mut trace)?;
    /// decoder.inspect(b"\x20", &mut list, &mut trace)?;
    /// assert_eq!(trace.size_updates[0].size, 0);
    /// assert_eq!(trace.evictions[0].field().value(), b"/a");
    /// # Ok::<(), h2tap::hpack::DecodeError>(())
    /// ```
    pub fn inspect(
        &mut self,
        block: &[u8],
        list: &mut HeaderList,
        trace: &mut Trace,
    ) -> Result<(), DecodeError> {
        self.decode_tagged::<Untagged>(block, list, Some(trace))
    }

    /// The bytes that the decoder has allocated.
    pub(crate) fn heap_size(&self) -> usize {
        self.table.heap_size()
    }

    /// Decodes a block, and hashes and tags each literal, so that no later step has to.
    #[inline(always)]
    pub(crate) fn decode_tagged<T: Tagger>(
        &mut self,
        block: &[u8],
        list: &mut HeaderList,
        mut trace: Option<&mut Trace>,
    ) -> Result<(), DecodeError> {
        list.clear();
        if let Some(trace) = &mut trace {
            trace.size_updates.clear();
            trace.evictions.clear();
        }
        if self.failed {
            return Err(DecodeErrorKind::ContextLost.at(0));
        }
        let room = self.max_list_size as i64;
        let tagger = PhantomData::<T>;
        let mut reader = BlockReader { decoder: self, block, at: 0, room, list, trace, tagger };
        let (result, left) = (reader.run(), reader.room);
        list.size = usize::try_from(room - left).unwrap_or(usize::MAX);
        list.truncated = left < 0;
        self.failed = result.is_err();
        result
    }
}

impl Default for Decoder {
    fn default() -> Self {
        Self::new()
    }
}

/// The decoding of one block.
struct BlockReader<'a, T> {
    decoder: &'a mut Decoder,
    block: &'a [u8],
    at: usize,
    /// What is left of the list's limit. No block is long enough to overflow it.
    room: i64,
    list: &'a mut HeaderList,
    trace: Option<&'a mut Trace>,
    tagger: PhantomData<T>,
}

impl<T: Tagger> BlockReader<'_, T> {
    #[inline(always)]
    fn run(&mut self) -> Result<(), DecodeError> {
        while let Some(0x20..0x40) = self.block.get(self.at) {
            self.size_update()?;
        }
        if let Some(limit) = self.decoder.required_update
            && !self.block.is_empty()
        {
            return Err(DecodeErrorKind::SizeUpdateMissing { limit }.at(0));
        }
        while let Some(&first) = self.block.get(self.at) {
            match first {
                0x80.. => self.indexed()?,
                0x40.. => self.literal(Representation::Incremental)?,
                0x20.. => return Err(DecodeErrorKind::SizeUpdateAfterField.at(self.at)),
                0x10.. => self.literal(Representation::NeverIndexed)?,
                _ => self.literal(Representation::WithoutIndexing)?,
            }
        }
        Ok(())
    }

    /// RFC 7541 §6.3.
    fn size_update(&mut self) -> Result<(), DecodeError> {
        let start = self.at;
        let size = self.integer(5)?;
        let limit = self.decoder.limit;
        if size > limit {
            return Err(DecodeErrorKind::SizeUpdateTooLarge { size, limit }.at(start));
        }
        self.decoder.required_update.take_if(|required| size <= *required);
        if let Some(trace) = &mut self.trace
            && trace.size_updates.len() < Trace::MAX_SIZE_UPDATES
        {
            trace.size_updates.push(SizeUpdate { span: start..self.at, size });
        }
        self.decoder.table.resize(size, note_evictions(self.trace.as_deref_mut(), start));
        Ok(())
    }

    /// RFC 7541 §6.1.
    #[inline(always)]
    fn indexed(&mut self) -> Result<(), DecodeError> {
        let start = self.at;
        let index = self.integer(7)?;
        let (entry, tag) = lookup::<T>(self.decoder, index).map_err(|kind| kind.at(start))?;
        if !admit(&mut self.room, entry.size()) {
            return Ok(());
        }
        let slot = Slot {
            name: self.list.arena.copy(&self.decoder.table.arena, entry.name),
            value: self.list.arena.copy(&self.decoder.table.arena, entry.value),
            meta: entry.meta,
            tag,
        };
        let source = PackedSource {
            index: index as u32,
            start: start as u32,
            value_start: self.at as u32,
            end: self.at as u32,
            representation: Representation::Indexed,
            huffman_name: false,
            huffman_value: false,
        };
        self.list.items.push(StoredField { slot, source: Some(source), marks: Marks::NONE });
        Ok(())
    }

    /// RFC 7541 §6.2.
    #[inline(always)]
    fn literal(&mut self, representation: Representation) -> Result<(), DecodeError> {
        let (start, arena_start) = (self.at, self.list.arena.len());
        let index = self.integer(representation.pattern().1)?;

        // `named` is the name in the table or, at index 0, in the list.
        let (named, name_meta, name_tag, huffman_name) = if index == 0 {
            let name =
                name(self.block, self.at, self.decoder.max_string_len, &mut self.list.arena)?;
            self.at = name.end;
            let (meta, tag) = examine_name::<T>(self.list.arena.get(name.span));
            (name.span, meta, tag, name.huffman)
        } else {
            let (entry, tag) = lookup::<T>(self.decoder, index).map_err(|kind| kind.at(start))?;
            (entry.name, entry.meta, tag, false)
        };
        let value = self.value()?;
        self.at = value.end;
        let bytes = self.list.arena.get(value.span);
        let meta = if T::IS_ON { name_meta.with_value(bytes) } else { name_meta.without_value() };
        let tag = T::tag_value(name_tag, bytes);
        let mut slot = Slot { name: named, value: value.span, meta, tag };
        let size = slot.size();

        let admitted = admit(&mut self.room, size);
        if admitted {
            if index != 0 {
                slot.name = self.list.arena.copy(&self.decoder.table.arena, named);
            }
            let source = PackedSource {
                index: index as u32,
                start: start as u32,
                value_start: value.start as u32,
                end: self.at as u32,
                representation,
                huffman_name,
                huffman_value: value.huffman,
            };
            self.list.items.push(StoredField {
                slot,
                source: Some(source),
                marks: Marks::of(representation),
            });
        }
        if representation == Representation::Incremental {
            let decoded = &self.list.arena;
            let store = |arena: &mut Arena| Slot {
                name: if index == 0 { arena.copy(decoded, named) } else { named },
                value: arena.copy(decoded, value.span),
                meta,
                tag,
            };
            let trace = self.trace.as_deref_mut().filter(|_| admitted);
            self.decoder.table.insert(size, store, note_evictions(trace, start));
        }
        if !admitted {
            self.list.arena.truncate(arena_start);
        }
        Ok(())
    }

    #[inline(always)]
    fn value(&mut self) -> Result<Literal, DecodeError> {
        string(self.block, self.at, self.decoder.max_string_len, &mut self.list.arena)
    }

    #[inline(always)]
    fn integer(&mut self, prefix: u32) -> Result<usize, DecodeError> {
        let start = self.at;
        integer::decode(self.block, &mut self.at, prefix).map_err(|kind| kind.at(start))
    }
}

struct Literal {
    span: Span,
    /// Where its bytes begin in the block.
    start: usize,
    end: usize,
    huffman: bool,
}

/// Few names are literals, and keeping them out of line leaves the registers to the rest.
#[inline(never)]
fn name(
    block: &[u8],
    at: usize,
    max_len: usize,
    arena: &mut Arena,
) -> Result<Literal, DecodeError> {
    string(block, at, max_len, arena)
}

#[inline]
fn examine_name<T: Tagger>(name: &[u8]) -> (FieldMeta, u32) {
    let meta = FieldMeta::of_name(name);
    (meta, T::tag_name(name, &meta))
}

/// Decodes the string whose length is at `at` into `arena` (RFC 7541 §5.2).
#[inline(always)]
fn string(
    block: &[u8],
    at: usize,
    max_len: usize,
    arena: &mut Arena,
) -> Result<Literal, DecodeError> {
    let mut start = at;
    let len = integer::decode(block, &mut start, 7).map_err(|kind| kind.at(at))?;
    let bytes = block[start..].get(..len).ok_or(DecodeErrorKind::Truncated.at(at))?;
    if len > max_len {
        return Err(DecodeErrorKind::StringTooLong { len }.at(at));
    }
    let (end, huffman) = (start + len, block[at] >= 0x80);
    let span = if huffman {
        let decoded =
            huffman::decode_span(block, start..end, arena.spare(huffman::decode_room(len)))
                .map_err(|(offset, kind)| kind.at(start + offset))?;
        arena.commit(decoded)
    } else {
        arena.push(bytes)
    };
    Ok(Literal { span, start, end, huffman })
}

/// An entry of either table, and its tag (RFC 7541 §2.3.3).
#[inline(always)]
fn lookup<T: Tagger>(decoder: &Decoder, index: usize) -> Result<(&Slot, u32), DecodeErrorKind> {
    if let Some(slot) = STATIC_SLOTS.get(index.wrapping_sub(1)) {
        return Ok((slot, T::STATIC_TAGS[index - 1]));
    }
    let table = &decoder.table;
    match table.slots.get(index.wrapping_sub(STATIC_TABLE_LEN + 1)) {
        Some(slot) => Ok((slot, slot.tag)),
        None if index == 0 => Err(DecodeErrorKind::IndexZero),
        None if decoder.joined_late => Ok((&Slot::UNKNOWN, 0)),
        None => {
            Err(DecodeErrorKind::IndexOutOfRange { index, last: STATIC_TABLE_LEN + table.len() })
        }
    }
}

/// Counts a field, and says whether the list still has room for it.
#[inline(always)]
fn admit(room: &mut i64, size: usize) -> bool {
    *room -= size as i64;
    *room >= 0
}

#[inline(always)]
fn note_evictions(mut trace: Option<&mut Trace>, offset: usize) -> impl FnMut(Field<'_>) {
    move |field| {
        if let Some(trace) = &mut trace {
            trace.evictions.push(Eviction::new(offset, field));
        }
    }
}
