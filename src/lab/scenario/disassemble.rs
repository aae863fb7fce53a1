//! Splits an encoded block into items that encode to the same bytes.

use bytes::Bytes;

use super::{BlockItem, BlockWriter, FieldSpec, MAX_BYTES, Scenario, TableModel};
use crate::hpack::{Representation, integer};
use crate::lab::Url;

/// Rewrites every block of a scenario as single fields. `None` if they decode to too many bytes.
pub(in crate::lab) fn disassemble_all(mut scenario: Scenario, url: &Url) -> Option<Scenario> {
    let mut writer = BlockWriter::new(url.clone());
    let (mut table, mut room) = (TableModel::new(), MAX_BYTES);
    for block in scenario.steps.iter_mut().filter_map(|step| step.block_mut()) {
        if let Ok(bytes) = writer.block(&block.items) {
            block.items = disassemble(&bytes, &mut table, &mut room)?;
        }
    }
    Some(scenario)
}

/// Splits a connection's next block. An instruction that is illegal, or that no item can express,
/// stays raw.
///
/// One byte can stand for a whole entry, so the items are charged to `room`. `None` if it runs out.
pub(in crate::lab) fn disassemble(
    mut block: &[u8],
    table: &mut TableModel,
    room: &mut usize,
) -> Option<Vec<BlockItem>> {
    let mut items = Vec::new();
    while !block.is_empty() {
        let (instruction, rest) = block.split_at(instruction_len(block).unwrap_or(block.len()));
        let item = item(instruction, table);
        let len = match &item {
            Some(BlockItem::Field(field)) => field.name.len() + field.value.len(),
            _ => instruction.len(),
        };
        *room = room.checked_sub(size_of::<BlockItem>() + len)?;
        items.push(item.unwrap_or_else(|| BlockItem::Raw(Bytes::copy_from_slice(instruction))));
        block = rest;
    }
    Some(items)
}

fn item(instruction: &[u8], table: &mut TableModel) -> Option<BlockItem> {
    let before = table.clone();
    let list = table.apply(instruction);
    let Some(field) = list.as_ref().and_then(|list| list.get(0)) else {
        return match instruction[0] {
            0x80.. => shortest_integer(instruction, 0x80, 7).map(BlockItem::Index),
            0x20..0x40 => shortest_integer(instruction, 0x20, 5).map(BlockItem::SizeUpdate),
            _ => None,
        };
    };
    let source = field.source()?;
    let mut spec = FieldSpec {
        name: Bytes::copy_from_slice(field.name()),
        value: Bytes::copy_from_slice(field.value()),
        representation: source.representation,
        index: None,
        huffman_name: source.huffman_name,
        huffman_value: source.huffman_value,
    };
    if before.indexes(&spec).next() != source.index {
        spec.index = Some(source.index.unwrap_or(0));
    }
    (before.encode(&spec).ok()? == instruction).then_some(BlockItem::Field(spec))
}

fn shortest_integer(instruction: &[u8], pattern: u8, prefix: u32) -> Option<usize> {
    let value = integer::decode(instruction, &mut 0, prefix).ok()?;
    let mut shortest = Vec::new();
    integer::encode(value, pattern, prefix, &mut shortest);
    (shortest == instruction).then_some(value)
}

fn instruction_len(block: &[u8]) -> Option<usize> {
    let (prefix, is_literal) = match block[0] {
        0x80.. => (Representation::Indexed.pattern().1, false),
        0x40.. => (Representation::Incremental.pattern().1, true),
        0x20.. => (5, false),
        _ => (Representation::WithoutIndexing.pattern().1, true),
    };
    let mut at = 0;
    let index = integer::decode(block, &mut at, prefix).ok()?;
    let strings = if is_literal { 1 + usize::from(index == 0) } else { 0 };
    for _ in 0..strings {
        let len = integer::decode(block, &mut at, 7).ok()?;
        at = at.checked_add(len)?;
    }
    (at <= block.len()).then_some(at)
}
