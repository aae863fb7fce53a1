//! Writes items as bytes, exactly as they are given. Unlike an encoder, it allows illegal ones.

use std::sync::LazyLock;

use bytes::Bytes;

use super::{BlockItem, FieldSpec, Scenario};
use crate::hpack::{
    Decoder, Field, HeaderList, Huffman, Representation, STATIC_TABLE_LEN, integer, write_string,
};
use crate::lab::Url;
use crate::message::grpc;

pub(in crate::lab) static STATIC_TABLE: LazyLock<HeaderList> = LazyLock::new(|| {
    let every_index: Vec<u8> = (1..=STATIC_TABLE_LEN as u8).map(|index| 0x80 | index).collect();
    let mut list = HeaderList::new();
    Decoder::new().decode(&every_index, &mut list).expect("the static table has these entries");
    list
});

/// A model of the peer's static and dynamic tables. It ignores illegal instructions.
#[derive(Clone)]
pub(in crate::lab) struct TableModel(Decoder);

impl TableModel {
    pub(in crate::lab) fn new() -> Self {
        let mut decoder = Decoder::new();
        decoder.set_table_size_limit(usize::MAX);
        Self(decoder)
    }

    /// Applies instructions and returns their fields. If they are illegal, nothing changes.
    pub(super) fn apply(&mut self, instructions: &[u8]) -> Option<HeaderList> {
        let (mut decoder, mut list) = (self.0.clone(), HeaderList::new());
        decoder.decode(instructions, &mut list).ok()?;
        self.0 = decoder;
        Some(list)
    }

    /// The indexes that could stand for a field or, for a literal, its name.
    pub(in crate::lab) fn indexes<'a>(
        &'a self,
        field: &'a FieldSpec,
    ) -> impl Iterator<Item = usize> {
        let fits = |entry: &Field<'_>| {
            entry.name() == field.name
                && (field.representation != Representation::Indexed || entry.value() == field.value)
        };
        let entries = STATIC_TABLE.iter().chain(self.0.table().iter());
        entries.zip(1..).filter(move |(entry, _)| fits(entry)).map(|(_, index)| index)
    }

    /// Encodes a field without changing the table.
    pub(super) fn encode(&self, field: &FieldSpec) -> Result<Vec<u8>, NotInTable> {
        let index = field.index.or_else(|| self.indexes(field).next());
        let (pattern, prefix) = field.representation.pattern();
        let mut out = Vec::new();
        integer::encode(index.unwrap_or(0), pattern, prefix, &mut out);
        if field.representation == Representation::Indexed {
            return index.map(|_| out).ok_or(NotInTable);
        }
        let coding = |huffman| if huffman { Huffman::Always } else { Huffman::Never };
        if index.unwrap_or(0) == 0 {
            write_string(&field.name, coding(field.huffman_name), &mut out);
        }
        write_string(&field.value, coding(field.huffman_value), &mut out);
        Ok(out)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("the field is `indexed`, but no table holds it at this point")]
pub(in crate::lab) struct NotInTable;

/// Writes the blocks of one connection, in order.
pub(in crate::lab) struct BlockWriter {
    pub(in crate::lab) table: TableModel,
    url: Url,
}

impl BlockWriter {
    pub(in crate::lab) fn new(url: Url) -> Self {
        Self { table: TableModel::new(), url }
    }

    pub(in crate::lab) fn block(&mut self, items: &[BlockItem]) -> Result<Vec<u8>, NotInTable> {
        let parts: Result<Vec<_>, _> = items.iter().map(|item| self.item(item)).collect();
        Ok(parts?.concat())
    }

    pub(in crate::lab) fn item(&mut self, item: &BlockItem) -> Result<Vec<u8>, NotInTable> {
        let mut out = Vec::new();
        match item {
            BlockItem::Request(method) => return self.request(method),
            BlockItem::Field(field) if !field.is_insertion() => return self.table.encode(field),
            BlockItem::Field(field) => out = self.table.encode(field)?,
            BlockItem::Index(index) => integer::encode(*index, 0x80, 7, &mut out),
            BlockItem::SizeUpdate(size) => integer::encode(*size, 0x20, 5, &mut out),
            BlockItem::Raw(bytes) => out = bytes.to_vec(),
        }
        self.table.apply(&out);
        Ok(out)
    }

    fn request(&self, method: &str) -> Result<Vec<u8>, NotInTable> {
        const GRPC: [(&str, &str); 2] = [("content-type", grpc::CONTENT_TYPE), ("te", "trailers")];
        let Url { scheme, authority, path, is_grpc, .. } = &self.url;
        let (method, regular) = if *is_grpc { ("POST", &GRPC[..]) } else { (method, &[][..]) };
        let pseudo =
            [(":method", method), (":scheme", scheme), (":authority", authority), (":path", path)];
        let mut out = Vec::new();
        for &(name, value) in pseudo.iter().chain(regular) {
            let value = Bytes::copy_from_slice(value.as_bytes());
            let mut field = FieldSpec::plain(name.into(), value, Representation::Indexed);
            if self.table.indexes(&field).next().is_none_or(|index| index > STATIC_TABLE_LEN) {
                field.representation = Representation::WithoutIndexing;
            }
            out.extend(self.table.encode(&field)?);
        }
        Ok(out)
    }
}

impl Scenario {
    /// Corrects each field's index after an edit has changed the table. A field whose entry is gone
    /// inserts that entry itself.
    pub(in crate::lab) fn repair_indexes(mut self) -> Self {
        let mut writer = BlockWriter::new(Url::example());
        for item in self.items_mut() {
            if let BlockItem::Field(field) = item {
                let indexes: Vec<usize> = writer.table.indexes(field).collect();
                if let Some(old) = field.index.take_if(|old| *old != 0 && !indexes.contains(old)) {
                    // A reference to the dynamic table stays one, even if a static entry fits.
                    let dynamic = indexes.iter().copied().filter(|&new| new > STATIC_TABLE_LEN);
                    let nearest = dynamic.min_by_key(|new| new.abs_diff(old));
                    field.index = nearest.filter(|_| old > STATIC_TABLE_LEN);
                }
                if indexes.is_empty() && field.representation == Representation::Indexed {
                    field.representation = Representation::Incremental;
                }
            }
            let _ = writer.item(item);
        }
        self
    }
}
