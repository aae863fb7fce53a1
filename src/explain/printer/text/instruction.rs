//! One instruction, part by part: its pattern, its integers, its strings and its effect.

use std::io;

use anstyle::Style;

use super::rows::{BYTES_PER_ROW, Rows, words};
use crate::event::text::{BAD, DIM, NOTABLE, TextWriter, style_of};
use crate::hpack::drafts::{Dialect, DraftStep, Opcode};
use crate::hpack::{FIELD_OVERHEAD, Field, Representation, integer};

/// The field that an instruction names, and what it does with it.
#[derive(Clone, Copy)]
pub(super) struct InstructionField<'a> {
    pub(super) field: Field<'a>,
    pub(super) step: DraftStep,
}

pub(super) struct Instruction<'a> {
    dialect: Dialect,
    /// `None` for an update, and for an instruction that could not be decoded.
    subject: Option<InstructionField<'a>>,
}

impl<'a> Instruction<'a> {
    pub(super) fn new(dialect: Dialect, subject: Option<InstructionField<'a>>) -> Self {
        Self { dialect, subject }
    }

    /// Explains the instruction at the first unread byte. False if no further one can be explained.
    pub(super) fn write(&self, rows: &mut Rows<'_>) -> io::Result<bool> {
        let (opcode, prefix) = self.dialect.opcode(rows.unread()[0]);
        match (opcode, self.subject) {
            (_, Some(InstructionField { step, field })) if step.removes => {
                rows.heading(DIM, |out| _ = out.put("no more ").name(&field))?;
            }
            (_, Some(subject)) => rows.field(&subject.field)?,
            (Opcode::Field(_), None) => rows.heading(BAD, words("not decoded"))?,
            (Opcode::SizeUpdate, None) => rows.heading(NOTABLE, words("size update"))?,
            (Opcode::ContextUpdate, None) => rows.heading(NOTABLE, words("context update"))?,
        }
        match opcode {
            Opcode::Field(Representation::Indexed) => self.indexed(rows)?,
            Opcode::Field(representation) => self.literal(representation, prefix, rows)?,
            Opcode::SizeUpdate => resize(prefix, rows)?,
            Opcode::ContextUpdate => context_update(rows)?,
        }
        self.insertion(rows)?;
        let is_decoded = self.subject.is_some() || !matches!(opcode, Opcode::Field(_));
        Ok(is_decoded && !rows.is_past_fault())
    }

    fn indexed(&self, rows: &mut Rows<'_>) -> io::Result<()> {
        let effect = match self.subject {
            Some(subject) if subject.step.removes => ", which leaves the reference set",
            Some(_) if self.dialect != Dialect::Rfc7541 => ", which joins the reference set",
            _ => "",
        };
        let style = style_of(Representation::Indexed);
        number(7, style, rows, |out, index| _ = self.entry(out.put("indexed: "), index).put(effect))
            .map(drop)
    }

    fn literal(
        &self,
        representation: Representation,
        prefix: u32,
        rows: &mut Rows<'_>,
    ) -> io::Result<()> {
        let bias = self.dialect.name_index_bias();
        let index = number(prefix, style_of(representation), rows, |out, number| {
            out.put("literal, ").put(representation.as_str());
            if number == 0 {
                out.put(": a new name");
                return;
            }
            self.entry(out.put(": the name of "), number - bias);
            if bias > 0 {
                out.put(" (").number(number).put(" - 1)");
            }
        })?;
        let field = self.subject.map(|subject| subject.field);
        match index {
            None => return Ok(()),
            Some(0) if !self.string("name", field.map(|field| field.name()), rows)? => {
                return Ok(());
            }
            Some(_) => {}
        }
        let value = field.filter(|field| rows.may_show(field)).map(|field| field.value());
        self.string("value", value, rows).map(drop)
    }

    /// `text` is what the string decodes to, if that is known and may be shown. False at a fault.
    fn string(&self, role: &str, text: Option<&[u8]>, rows: &mut Rows<'_>) -> io::Result<bool> {
        let (prefix, Some(&first)) = (self.dialect.length_prefix(), rows.unread().first()) else {
            return Ok(false);
        };
        let is_huffman = prefix == 7 && first >= 0x80;
        let meaning = |out: &mut TextWriter<'_>, len| {
            self.length(out.put(role).put(": "), len, is_huffman, text)
        };
        let Some(len) = number(prefix, Style::new(), rows, meaning)? else { return Ok(false) };
        let Some(coded) = rows.unread().get(..len) else { return Ok(false) };
        let (mut text, mut bits) = (text, 0);
        for row in coded.chunks(BYTES_PER_ROW) {
            // A row shows the characters whose last bit is in it.
            bits += 8 * row.len();
            let fits = |byte: &&u8| {
                let len = if is_huffman { self.dialect.code_len(**byte) } else { 8 };
                bits.checked_sub(len).map(|left| bits = left).is_some()
            };
            let split = text.map(|text| text.split_at(text.iter().take_while(fits).count()));
            text = split.map(|(_, rest)| rest);
            let quoted = split.map(|(shown, _)| {
                move |out: &mut TextWriter<'_>| _ = out.put("  \"").escaped(shown).put("\"")
            });
            rows.hex(row.len(), quoted)?;
        }
        Ok(!rows.is_past_fault())
    }

    fn length(&self, out: &mut TextWriter<'_>, len: usize, is_huffman: bool, text: Option<&[u8]>) {
        out.put(if is_huffman { "Huffman, " } else { "raw, " }).count(len, "byte");
        let Some(text) = text.filter(|text| !text.is_empty()) else { return };
        let bits: usize = text.iter().map(|&byte| self.dialect.code_len(byte)).sum();
        match (is_huffman, text.len().checked_sub(bits.div_ceil(8))) {
            (true, saved) => {
                out.put(" for ").number(text.len());
                match saved {
                    Some(saved) => out.put(", saves ").number(saved),
                    None => out.put(", wastes ").number(len - text.len()),
                };
                out.put("; ")
                    .number(bits)
                    .put(" bits + ")
                    .number(8 * len - bits)
                    .put(" of padding");
            }
            (false, Some(saved @ 1..)) => _ = out.put("; Huffman would save ").number(saved),
            (false, _) => {}
        }
    }

    fn insertion(&self, rows: &mut Rows<'_>) -> io::Result<()> {
        let Some(InstructionField { field, step: DraftStep { inserts_into: Some(max_size), .. } }) =
            self.subject
        else {
            return Ok(());
        };
        let (index, size) = (self.dialect.first_dynamic_index(), field.size());
        let sum = |out: &mut TextWriter<'_>| {
            out.number(field.name().len()).put(" + ").number(field.value().len()).put(" + ");
            out.number(FIELD_OVERHEAD).put(" = ").number(size).put(" bytes");
        };
        match field.name_is_unknown() {
            true => {
                rows.remark(DIM, |out| write!(out, "inserted as entry {index}, of unknown size"))
            }
            false if size <= max_size => {
                rows.remark(DIM, |out| sum(out.put("inserted as entry ").number(index).put(": ")))
            }
            false => rows.remark(NOTABLE, |out| {
                sum(out.put("not inserted: "));
                write!(out, " is over {max_size}, so the table is emptied");
            }),
        }
    }

    fn entry<'o, 't>(&self, out: &'o mut TextWriter<'t>, index: usize) -> &'o mut TextWriter<'t> {
        let (table, remark) = match self.subject {
            Some(InstructionField { field, .. }) if field.value_is_unknown() => {
                ("dynamic ", ", from before the input starts")
            }
            Some(InstructionField { field, .. }) if field.name_is_unknown() => {
                ("dynamic ", ", named before the input starts")
            }
            Some(subject) if subject.step.is_static => ("static ", ""),
            Some(_) => ("dynamic ", ""),
            None => ("", ""),
        };
        out.put(table).put("entry ").number(index).put(remark)
    }
}

fn resize(prefix: u32, rows: &mut Rows<'_>) -> io::Result<()> {
    number(prefix, NOTABLE, rows, |out, size| write!(out, "the table may now hold {size} bytes"))
        .map(drop)
}

/// Draft-06 §4.4.
fn context_update(rows: &mut Rows<'_>) -> io::Result<()> {
    rows.bits(7, NOTABLE, words("index 0: the next byte changes the context"))?;
    match rows.unread().first() {
        None => Ok(()),
        Some(0x80..) => rows.bits(7, NOTABLE, words("the reference set is emptied")),
        Some(_) => resize(7, rows),
    }
}

/// A prefixed integer: its meaning, and if it needs more than its prefix, the sum that gives it.
/// `None` at a fault.
fn number(
    prefix: u32,
    style: Style,
    rows: &mut Rows<'_>,
    meaning: impl FnOnce(&mut TextWriter<'_>, usize),
) -> io::Result<Option<usize>> {
    let (bytes, mut len) = (rows.unread(), 0);
    let Ok(value) = integer::decode(bytes, &mut len, prefix) else {
        return rows
            .bits(prefix, BAD, words("the prefix is full, so the number goes on"))
            .map(|()| None);
    };
    let has_fault = rows.is_fault_within(len);
    rows.bits(prefix, style, |out| meaning(out, value))?;
    for (place, byte) in bytes[1..len].iter().enumerate() {
        rows.bits(7, DIM, |out| {
            match place {
                0 => out
                    .put("  the prefix is full: ")
                    .number((1 << prefix) - 1)
                    .put(" + ")
                    .number(byte & 0x7f),
                _ => out.put("  + ").number(byte & 0x7f).put(" × ").number(1u64 << (7 * place)),
            };
            if *byte < 0x80 {
                out.put(" = ").number(value);
            }
        })?;
    }
    Ok((!has_fault).then_some(value))
}
