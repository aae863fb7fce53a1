//! Bytes to items that give the same bytes again.

use bytes::Bytes;

use super::{Item, Table, Written};
use crate::hpack::{Representation, integer};

/// Takes a connection's next block apart. What is illegal, or is written in a way that no item
/// can say, stays raw.
///
/// One byte can stand for a whole entry, so the items are charged to `room`. `None` if it runs out.
pub(in crate::lab) fn lift(
    mut block: &[u8],
    table: &mut Table,
    room: &mut usize,
) -> Option<Vec<Item>> {
    let mut items = Vec::new();
    while !block.is_empty() {
        let (instruction, rest) = block.split_at(instruction_len(block).unwrap_or(block.len()));
        let item = item(instruction, table);
        let len = match &item {
            Some(Item::Field(field)) => field.name.len() + field.value.len(),
            _ => instruction.len(),
        };
        *room = room.checked_sub(size_of::<Item>() + len)?;
        items.push(item.unwrap_or_else(|| Item::Raw(Bytes::copy_from_slice(instruction))));
        block = rest;
    }
    Some(items)
}

fn item(instruction: &[u8], table: &mut Table) -> Option<Item> {
    let before = table.clone();
    let list = table.apply(instruction);
    let Some(field) = list.as_ref().and_then(|list| list.get(0)) else {
        return match instruction[0] {
            0x80.. => shortest_integer(instruction, 0x80, 7).map(Item::Index),
            0x20..0x40 => shortest_integer(instruction, 0x20, 5).map(Item::SizeUpdate),
            _ => None,
        };
    };
    let source = field.source()?;
    let mut written = Written {
        name: Bytes::copy_from_slice(field.name()),
        value: Bytes::copy_from_slice(field.value()),
        representation: source.representation,
        index: None,
        huffman_name: source.huffman_name,
        huffman_value: source.huffman_value,
    };
    if before.indexes(&written).next() != source.index {
        written.index = Some(source.index.unwrap_or(0));
    }
    (before.spell(&written).ok()? == instruction).then_some(Item::Field(written))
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
