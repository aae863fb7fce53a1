//! Lists to blocks (RFC 7541 §6, §7.1).

use std::num::NonZeroU32;

use super::field::Marks;
use super::field_meta::FieldMeta;
use super::name_history::NameHistories;
use super::searchable_table::SearchableTable;
use super::static_table::{AUTHORIZATION, COOKIE, PROXY_AUTHORIZATION};
use super::{
    DEFAULT_TABLE_SIZE, Decoder, DynamicTable, Field, HeaderList, Representation, huffman, integer,
};

/// A cookie shorter than this has so few possible values that it could be guessed.
const SHORT_COOKIE: usize = 20;

/// Encodes the lists of one direction of a connection.
///
/// Blocks must be sent in the order in which they were encoded.
#[derive(Clone, Debug)]
pub struct Encoder {
    options: EncoderOptions,
    table: SearchableTable,
    history: NameHistories,
    limit: usize,
    /// The lowest limit since the previous block.
    lowest_limit: usize,
    blocks: u32,
}

impl Encoder {
    /// An encoder at the start of an HTTP/2 connection, with the default options.
    pub fn new() -> Self {
        Self::with_options(EncoderOptions::default())
    }

    /// An encoder at the start of an HTTP/2 connection.
    pub fn with_options(options: EncoderOptions) -> Self {
        Self::with_table_size(DEFAULT_TABLE_SIZE, options)
    }

    /// An encoder whose table and limit have this size from the start, without a size update.
    pub fn with_table_size(size: usize, options: EncoderOptions) -> Self {
        Self {
            options,
            table: SearchableTable::new(size),
            history: NameHistories::new(),
            limit: size,
            lowest_limit: size,
            blocks: 0,
        }
    }

    /// Applies the decoder's SETTINGS_HEADER_TABLE_SIZE, at the moment it is acknowledged. The next
    /// block opens with whatever size updates that calls for.
    ///
    /// ```
    /// use h2tap::hpack::{Decoder, Encoder, Field, HeaderList};
    ///
    /// let (mut encoder, mut decoder) = (Encoder::new(), Decoder::new());
    /// encoder.set_table_size_limit(40);
    /// decoder.set_table_size_limit(40);
    ///
    /// let mut block = Vec::new();
    /// encoder.encode([Field::new(":method", "GET")], &mut block);
    /// assert_eq!(block, [0x3f, 0x09, 0x82]);
    /// decoder.decode(&block, &mut HeaderList::new())?;
    /// assert_eq!(decoder.table().max_size(), 40);
    /// # Ok::<(), h2tap::hpack::DecodeError>(())
    /// ```
    pub fn set_table_size_limit(&mut self, limit: usize) {
        self.limit = limit;
        self.lowest_limit = self.lowest_limit.min(limit);
    }

    /// The dynamic table as it stands.
    pub fn table(&self) -> &DynamicTable {
        self.table.entries()
    }

    /// Appends one block to `out`.
    #[inline]
    pub fn encode<'a>(&mut self, fields: impl IntoIterator<Item = Field<'a>>, out: &mut Vec<u8>) {
        self.size_updates(out);
        for field in fields {
            let meta = match field.meta {
                Some(_) => field.meta(),
                None => FieldMeta::of_field(field.name, field.value),
            };
            self.field(|| field, &meta, None, out);
        }
    }

    /// Encodes a list that was decoded from `block`, whose Huffman-coded values are copied rather
    /// than coded again.
    #[inline(never)]
    pub(crate) fn reencode(&mut self, list: &HeaderList, block: &[u8], out: &mut Vec<u8>) {
        self.size_updates(out);
        for item in &list.items {
            let field = || item.field(&list.arena);
            let meta = match &item.slot.meta {
                meta if meta.is_complete() => meta,
                _ => &field().meta(),
            };
            self.field(field, meta, Some(block), out);
        }
    }

    /// The bytes that the encoder has allocated.
    pub(crate) fn heap_size(&self) -> usize {
        self.table.heap_size() + self.history.heap_size()
    }

    /// A decoder that is ready for this encoder's next block.
    pub(crate) fn mirror(&self) -> Decoder {
        Decoder::resuming(self.table().clone(), self.limit)
    }

    /// RFC 7541 §4.2: the smallest size since the previous block, then the final one.
    fn size_updates(&mut self, out: &mut Vec<u8>) {
        self.blocks = self.blocks.wrapping_add(1);
        let current = self.table().max_size();
        let wanted = self.limit.min(self.options.table_size);
        let lowest = std::mem::replace(&mut self.lowest_limit, self.limit);
        let dipped = lowest < current.min(wanted);
        let scheduled =
            self.options.size_update_every.is_some_and(|every| self.blocks % every == 0);
        for (due, size) in [(dipped, lowest), (dipped || scheduled || wanted != current, wanted)] {
            if due {
                integer::encode(size, 0x20, 5, out);
                self.table.resize(size);
            }
        }
    }

    /// `field` is a function so that each step fetches only the strings that it reads.
    #[inline(always)]
    fn field<'a>(
        &mut self,
        field: impl Fn() -> Field<'a> + Copy,
        meta: &FieldMeta,
        block: Option<&[u8]>,
        out: &mut Vec<u8>,
    ) {
        // The representation is restricted before any lookup, so that neither the size nor the
        // timing of a secret reveals that it equals a table entry.
        let restriction = self.restriction(field, meta);
        if restriction.is_none()
            && let Some(index) = self.find(field, meta)
        {
            return integer::encode(index, 0x80, 7, out);
        }
        self.literal(field(), *meta, restriction, block, out);
    }

    /// The literal form that a field must take, if it may not go through the tables.
    #[inline(always)]
    fn restriction<'a>(
        &mut self,
        field: impl Fn() -> Field<'a>,
        meta: &FieldMeta,
    ) -> Option<Representation> {
        if field().is_never_indexed() {
            return Some(Representation::NeverIndexed);
        }
        if !meta.is_credential() || !self.options.protect_secrets {
            return None;
        }
        let len = field().value.len();
        if is_guessable(meta, len) {
            return Some(Representation::NeverIndexed);
        }
        (field().marks.has(Marks::LEFT_UNINDEXED) || self.history.is_being_guessed(meta, len))
            .then_some(Representation::WithoutIndexing)
    }

    #[inline(always)]
    fn find<'a>(&mut self, field: impl Fn() -> Field<'a>, meta: &FieldMeta) -> Option<usize> {
        if meta.static_index != 0 {
            return Some(meta.static_index.into());
        }
        let found = self.table.find(field, meta)?;
        if found.first_reuse {
            self.history.of(meta).note_reuse();
        }
        Some(found.index)
    }

    #[inline(always)]
    fn literal(
        &mut self,
        field: Field<'_>,
        meta: FieldMeta,
        restriction: Option<Representation>,
        block: Option<&[u8]>,
        out: &mut Vec<u8>,
    ) {
        let (field, meta) = (&field, &meta);
        let history = self.history.of(meta);
        let name_index = match meta.static_name {
            0 => self.table.index_of_name(history.entry, field, meta).unwrap_or(0),
            index => index.into(),
        };
        let representation = restriction.unwrap_or_else(|| {
            let repeats = history.note_miss(meta.hash);
            let (table, size) = (self.table.entries(), field.size());
            let enters = match self.options.indexing {
                Indexing::All => size <= table.max_size(),
                Indexing::None => false,
                // Free room costs nothing, and an entry is also the only way to abbreviate a name.
                Indexing::Adaptive => {
                    size <= table.max_size() / 4 * 3
                        && (repeats || name_index == 0 || self.table.has_free_room(size))
                }
            };
            if enters { Representation::Incremental } else { Representation::WithoutIndexing }
        });

        let (pattern, prefix) = representation.pattern();
        integer::encode(name_index, pattern, prefix, out);
        if name_index == 0 {
            write_string(field.name, self.options.huffman, out);
        }
        match coded_value(field, block, self.options.huffman) {
            Some(coded) => {
                integer::encode(coded.len(), 0x80, 7, out);
                out.extend_from_slice(coded);
            }
            None => write_string(field.value, self.options.huffman, out),
        }
        if representation == Representation::Incremental {
            history.entry = self.table.insert(field, *meta);
        }
    }
}

impl Default for Encoder {
    fn default() -> Self {
        Self::new()
    }
}

/// The choices that RFC 7541 leaves to an encoder.
///
/// ```
/// use h2tap::hpack::{Encoder, EncoderOptions, Field, Huffman};
///
/// let mut options = EncoderOptions::default();
/// options.huffman = Huffman::Never;
/// let mut block = Vec::new();
/// Encoder::with_options(options).encode([Field::new(":path", "/a")], &mut block);
/// assert_eq!(block, b"\x44\x02/a");
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct EncoderOptions {
    /// The table size to use where the decoder allows it; 4,096 by default.
    pub table_size: usize,
    /// Which strings are Huffman-coded.
    pub huffman: Huffman,
    /// Which fields enter the table.
    pub indexing: Indexing,
    /// Guards credentials against guessing (RFC 7541 §7.1); on by default.
    ///
    /// `authorization`, `proxy-authorization` and cookies under 20 bytes are sent never-indexed.
    /// Other credentials stay out of the table if their sender left them out of its own, or once
    /// their name has had many distinct values. Those are `cookie`, `set-cookie`, and names that end
    /// in `token`, `api-key` or `apikey`.
    pub protect_secrets: bool,
    /// Opens every so many blocks with a size update, even though the size is unchanged.
    pub size_update_every: Option<NonZeroU32>,
}

impl Default for EncoderOptions {
    fn default() -> Self {
        Self {
            table_size: DEFAULT_TABLE_SIZE,
            huffman: Huffman::default(),
            indexing: Indexing::default(),
            protect_secrets: true,
            size_update_every: None,
        }
    }
}

/// When an encoder Huffman-codes a string.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Huffman {
    /// When that saves a byte or more.
    #[default]
    Shorter,
    /// Even when that is longer.
    Always,
    /// Strings are sent as they are.
    Never,
}

/// Which fields an encoder adds to its dynamic table.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Indexing {
    /// Those likely to come again, judging by their name's earlier values.
    #[default]
    Adaptive,
    /// Every field that fits and may be indexed.
    All,
    /// None; only the static table is used.
    None,
}

/// Whether a field is sent never-indexed even if it is not marked so (RFC 7541 §7.1.3).
#[inline]
pub(super) fn is_guessable(meta: &FieldMeta, value_len: usize) -> bool {
    match meta.static_name {
        AUTHORIZATION | PROXY_AUTHORIZATION => true,
        COOKIE => value_len < SHORT_COOKIE,
        _ => false,
    }
}

/// Writes a string literal (RFC 7541 §5.2).
#[inline]
pub(crate) fn write_string(string: &[u8], coding: Huffman, out: &mut Vec<u8>) {
    let start = out.len();
    if coding != Huffman::Never {
        // Coding first and measuring afterwards saves a pass over the string.
        out.push(0);
        huffman::encode(string, out);
        let len = out.len() - start - 1;
        if len < string.len() || coding == Huffman::Always {
            return fill_in_length(out, start, len);
        }
        out.truncate(start);
    }
    integer::encode(string.len(), 0, 7, out);
    out.extend_from_slice(string);
}

/// Sets the length of the Huffman string after `out[start]`, making room if one byte is too few.
#[inline]
fn fill_in_length(out: &mut Vec<u8>, start: usize, len: usize) {
    if len < 0x7f {
        out[start] = 0x80 | len as u8;
        return;
    }
    let end = out.len();
    integer::encode(len, 0x80, 7, out);
    let prefix_len = out.len() - end;
    let mut prefix = [0; 11];
    prefix[..prefix_len].copy_from_slice(&out[end..]);
    out.copy_within(start + 1..end, start + prefix_len);
    out[start..start + prefix_len].copy_from_slice(&prefix[..prefix_len]);
    out.pop();
}

/// The Huffman bytes that a field's value arrived in, if they are what `coding` would write.
#[inline]
fn coded_value<'a>(
    field: &Field<'_>,
    block: Option<&'a [u8]>,
    coding: Huffman,
) -> Option<&'a [u8]> {
    let source = field.source.filter(|source| source.huffman_value)?;
    let coded = block?.get(source.value_start as usize..source.end as usize)?;
    match coding {
        Huffman::Always => Some(coded),
        Huffman::Shorter if coded.len() < field.value.len() => Some(coded),
        Huffman::Shorter | Huffman::Never => None,
    }
}
