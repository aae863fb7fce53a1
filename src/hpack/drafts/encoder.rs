//! Header sets to blocks, as differences from the reference set.

use std::collections::HashMap;

use super::context::{DraftContext, ReferenceState};
use super::{Dialect, huffman};
use crate::hpack::encoder::is_guessable;
use crate::hpack::{EncoderOptions, Field, Huffman, Indexing, integer};

const INDEXED: u8 = 0x80;
const WITHOUT_INDEXING: u8 = 0x40;
const INCREMENTAL: u8 = 0x00;
const CONTEXT_UPDATE: u8 = 0x80;
const EMPTY_REFERENCE_SET: u8 = 0x80;

pub(crate) struct DraftEncoder {
    context: DraftContext,
    options: EncoderOptions,
}

/// A field to be sent. The drafts have no never-indexed form, so a secret is just left unindexed.
struct Wanted<'a> {
    name: &'a [u8],
    value: Vec<u8>,
    is_secret: bool,
}

impl DraftEncoder {
    /// `limit` is the decoder's SETTINGS_HEADER_TABLE_SIZE. Only draft-06 can use less than that.
    pub(crate) fn new(dialect: Dialect, limit: usize, options: EncoderOptions) -> Self {
        Self { context: DraftContext::new(dialect, limit), options }
    }

    pub(crate) fn set_table_size_limit(&mut self, limit: usize) {
        self.context.resize(limit, |_| {});
    }

    /// Appends one block to `out`. The order of the fields is lost, as the drafts allow.
    pub(crate) fn encode<'a>(
        &mut self,
        fields: impl IntoIterator<Item = Field<'a>>,
        out: &mut Vec<u8>,
    ) {
        let size = self.options.table_size;
        if self.context.dialect == Dialect::Draft06 && size < self.context.table.max_size() {
            out.push(CONTEXT_UPDATE);
            integer::encode(size, 0, 7, out);
            self.context.resize(size, |_| {});
        }
        let mut wanted = self.gather(fields);
        self.trim_reference_set(&mut wanted, out);
        wanted.iter().for_each(|field| self.field(field, out));
        self.context.end_block();
    }

    /// The draft of 2013-10-16 keeps the order of one name's values by making a list of them.
    fn gather<'a>(&self, fields: impl IntoIterator<Item = Field<'a>>) -> Vec<Wanted<'a>> {
        let (mut wanted, mut lists) = (Vec::<Wanted<'a>>::new(), HashMap::new());
        for field in fields {
            let (name, value, is_secret) = (field.name(), field.value(), self.is_secret(&field));
            let place = match self.context.dialect {
                Dialect::Draft20131016 => *lists.entry(name).or_insert(wanted.len()),
                _ => wanted.len(),
            };
            match wanted.get_mut(place) {
                Some(list) => {
                    list.value.push(0);
                    list.value.extend_from_slice(value);
                    list.is_secret |= is_secret;
                }
                None => wanted.push(Wanted { name, value: value.to_vec(), is_secret }),
            }
        }
        wanted
    }

    fn is_secret(&self, field: &Field<'_>) -> bool {
        let is_guessable = is_guessable(&field.name_meta(), field.value().len());
        field.is_never_indexed() || is_guessable && self.options.protect_secrets
    }

    /// Takes out the references that are not wanted, and from `wanted` those that need no byte.
    fn trim_reference_set(&mut self, wanted: &mut Vec<Wanted<'_>>, out: &mut Vec<u8>) {
        let mut unwanted = self.context.positions(ReferenceState::Pending);
        let referenced = unwanted.len();
        unwanted.retain(|&position| {
            let found = wanted.iter().position(|field| field.is(self.context.entry(position)));
            found.map(|found| wanted.remove(found)).is_none()
        });
        if self.context.dialect == Dialect::Draft06
            && referenced > 2
            && unwanted.len() == referenced
        {
            out.extend([CONTEXT_UPDATE, EMPTY_REFERENCE_SET]);
            return self.context.empty_reference_set();
        }
        unwanted.into_iter().for_each(|position| self.toggle(position, out));
    }

    fn field(&mut self, wanted: &Wanted<'_>, out: &mut Vec<u8>) {
        let field = Field::new(wanted.name, &wanted.value);
        let max_size = self.context.table.max_size();
        let may_enter = !wanted.is_secret
            && match self.options.indexing {
                Indexing::Adaptive => field.size() <= max_size / 4 * 3,
                Indexing::All => field.size() <= max_size,
                Indexing::None => false,
            };
        match self.find(|entry| wanted.is(entry)) {
            Some(position) if !self.context.is_copied(position) => {
                self.emit_pending(position, out);
                if self.context.state(position) == ReferenceState::Emitted {
                    self.toggle(position, out);
                }
                self.toggle(position, out);
            }
            Some(position) if may_enter => {
                self.make_room(field.size(), out);
                self.toggle(position, out);
            }
            _ if may_enter => {
                self.make_room(field.size(), out);
                self.literal(INCREMENTAL, field, out);
                self.context.insert(field, |_| {});
            }
            _ => self.literal(WITHOUT_INDEXING, field, out),
        }
    }

    /// An entry that is evicted leaves the reference set, so the block's end would not emit it.
    fn make_room(&mut self, size: usize, out: &mut Vec<u8>) {
        let table = &self.context.table;
        let mut excess = (table.size() + size).saturating_sub(table.max_size());
        let mut position = table.len();
        while excess > 0 && position > 0 {
            position -= 1;
            excess = excess.saturating_sub(self.context.entry(position).size());
            self.emit_pending(position, out);
        }
    }

    /// Has an entry emitted now rather than at the end, by taking it out and putting it back.
    fn emit_pending(&mut self, position: usize, out: &mut Vec<u8>) {
        if self.context.state(position) == ReferenceState::Pending {
            self.toggle(position, out);
            self.toggle(position, out);
        }
    }

    fn toggle(&mut self, position: usize, out: &mut Vec<u8>) {
        integer::encode(position + self.context.dialect.first_dynamic_index(), INDEXED, 7, out);
        self.context.toggle(position, |_| {});
    }

    fn literal(&self, pattern: u8, field: Field<'_>, out: &mut Vec<u8>) {
        let named = self.find(|entry| entry.name() == field.name());
        integer::encode(named.map_or(0, |position| position + 1), pattern, 6, out);
        if named.is_none() {
            self.string(field.name(), out);
        }
        self.string(field.value(), out);
    }

    fn string(&self, string: &[u8], out: &mut Vec<u8>) {
        let (dialect, coding) = (self.context.dialect, self.options.huffman);
        let coded = (dialect == Dialect::Draft06 && coding != Huffman::Never)
            .then(|| huffman::encode(string))
            .filter(|coded| coded.len() < string.len() || coding == Huffman::Always);
        let (flag, bytes) = coded.as_deref().map_or((0, string), |coded| (0x80, coded));
        integer::encode(bytes.len(), flag, dialect.length_prefix(), out);
        out.extend_from_slice(bytes);
    }

    fn find(&self, is_match: impl Fn(Field<'_>) -> bool) -> Option<usize> {
        (0..self.context.len()).find(|&position| is_match(self.context.entry(position)))
    }
}

impl Wanted<'_> {
    /// A secret matches no entry, so that its size says nothing of the table.
    fn is(&self, entry: Field<'_>) -> bool {
        !self.is_secret && entry.name() == self.name && entry.value() == self.value
    }
}
