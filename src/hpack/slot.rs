//! A field as lists and tables store it.

use super::FIELD_OVERHEAD;
use super::arena::{Arena, Span};
use super::field::{Field, Marks};
use super::field_meta::FieldMeta;
use super::static_table::{self, STATIC_ENTRIES, STATIC_TABLE_LEN};

/// A field whose strings are in an arena, or in the static table.
#[derive(Clone, Copy)]
pub(super) struct Slot {
    pub(super) name: Span,
    pub(super) value: Span,
    pub(super) meta: FieldMeta,
    pub(super) tag: u32,
}

/// The static entries laid out as a dynamic table's are, so that the decoder treats both alike.
pub(super) static STATIC_SLOTS: [Slot; STATIC_TABLE_LEN] = {
    let (mut slots, mut start, mut position) = ([Slot::UNKNOWN; _], 0, 0);
    while position < STATIC_TABLE_LEN {
        let ((name, value), index) = (STATIC_ENTRIES[position], position as u8 + 1);
        slots[position] = Slot {
            name: Span::of_static(start, name.len()),
            value: Span::of_static(start + name.len(), value.len()),
            meta: FieldMeta::of_static(static_table::first_with_name_of(index), index),
            tag: 0,
        };
        start += name.len() + value.len();
        position += 1;
    }
    slots
};

impl Slot {
    /// An entry that was inserted before the decoder joined the connection.
    pub(super) const UNKNOWN: Self = Self {
        name: Span::of_static(0, 0),
        value: Span::of_static(0, 0),
        meta: FieldMeta::UNKNOWN,
        tag: 0,
    };

    /// Copies a field's strings to an arena. A static name is not copied.
    #[inline(always)]
    pub(super) fn store(field: &Field<'_>, meta: FieldMeta, arena: &mut Arena) -> Self {
        let name = match STATIC_SLOTS.get(usize::from(meta.static_name).wrapping_sub(1)) {
            Some(slot) => slot.name,
            None => arena.push(field.name),
        };
        Self { name, value: arena.push(field.value), meta, tag: 0 }
    }

    #[inline]
    pub(super) fn size(&self) -> usize {
        self.name.len() + self.value.len() + FIELD_OVERHEAD
    }

    #[inline(always)]
    pub(super) fn field<'a>(&'a self, arena: &'a Arena) -> Field<'a> {
        Field {
            name: arena.get(self.name),
            value: arena.get(self.value),
            meta: Some(&self.meta),
            source: None,
            marks: Marks::NONE,
            tag: self.tag,
        }
    }
}
