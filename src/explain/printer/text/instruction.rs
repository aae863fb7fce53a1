//! One instruction, part by part: its pattern, its integers, its strings and its effect.

use std::fmt::Write as _;
use std::io;

use anstyle::Style;

use super::rows::{BYTES_PER_ROW, Rows};
use crate::event::text::{BAD, DIM, Escaped, NOTABLE, count, style_of};
use crate::hpack::drafts::{Dialect, Opcode, Step};
use crate::hpack::{FIELD_OVERHEAD, Field, Representation, integer};

/// The field that an instruction names, and what it does with it.
#[derive(Clone, Copy)]
pub(super) struct Subject<'a> {
    pub(super) field: Field<'a>,
    pub(super) step: Step,
}

pub(super) struct Instruction<'a> {
    dialect: Dialect,
    /// `None` for an update, and for an instruction that could not be decoded.
    subject: Option<Subject<'a>>,
}

impl<'a> Instruction<'a> {
    pub(super) fn new(dialect: Dialect, subject: Option<Subject<'a>>) -> Self {
        Self { dialect, subject }
    }

    /// Explains the instruction at the first unread byte. False if it is the last that can be.
    pub(super) fn write(&self, rows: &mut Rows<'_>) -> io::Result<bool> {
        let (opcode, prefix) = self.dialect.opcode(rows.unread()[0]);
        match (opcode, self.subject) {
            (_, Some(Subject { step, field })) if step.removes => {
                let name = crate::event::text::name(&field);
                rows.heading(DIM, format_args!("no more {name}"))?;
            }
            (_, Some(subject)) => rows.field(&subject.field)?,
            (Opcode::Field(_), None) => rows.heading(BAD, "not decoded")?,
            (Opcode::SizeUpdate, None) => rows.heading(NOTABLE, "size update")?,
            (Opcode::ContextUpdate, None) => rows.heading(NOTABLE, "context update")?,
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
        number(7, style, rows, |index| format!("indexed: {}{effect}", self.entry(index))).map(drop)
    }

    fn literal(
        &self,
        representation: Representation,
        prefix: u32,
        rows: &mut Rows<'_>,
    ) -> io::Result<()> {
        let bias = self.dialect.name_index_bias();
        let index = number(prefix, style_of(representation), rows, |number| match number {
            0 => format!("literal, {representation}: a new name"),
            _ if bias > 0 => format!(
                "literal, {representation}: the name of {} ({number} - 1)",
                self.entry(number - bias)
            ),
            _ => format!("literal, {representation}: the name of {}", self.entry(number)),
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
        let meaning = |len| format!("{role}: {}", self.length(len, is_huffman, text));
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
            let shown = split.map(|(shown, _)| format!("  \"{}\"", Escaped(shown)));
            rows.hex(row.len(), DIM, shown.unwrap_or_default())?;
        }
        Ok(!rows.is_past_fault())
    }

    fn length(&self, len: usize, is_huffman: bool, text: Option<&[u8]>) -> String {
        let mut meaning = format!(
            "{}, {}",
            if is_huffman { "Huffman" } else { "raw" },
            count(len as u64, "byte")
        );
        let Some(text) = text.filter(|text| !text.is_empty()) else { return meaning };
        let bits: usize = text.iter().map(|&byte| self.dialect.code_len(byte)).sum();
        let _ = match (is_huffman, text.len().checked_sub(bits.div_ceil(8))) {
            (true, saved) => {
                let gain = match saved {
                    Some(saved) => format!("saves {saved}"),
                    None => format!("wastes {}", len - text.len()),
                };
                write!(
                    meaning,
                    " for {}, {gain}; {bits} bits + {} of padding",
                    text.len(),
                    8 * len - bits
                )
            }
            (false, Some(saved @ 1..)) => write!(meaning, "; Huffman would save {saved}"),
            (false, _) => Ok(()),
        };
        meaning
    }

    fn insertion(&self, rows: &mut Rows<'_>) -> io::Result<()> {
        let Some(Subject { field, step: Step { inserts_into: Some(max_size), .. } }) = self.subject
        else {
            return Ok(());
        };
        let (index, size) = (self.dialect.first_dynamic_index(), field.size());
        let sum = format!(
            "{} + {} + {FIELD_OVERHEAD} = {size} bytes",
            field.name().len(),
            field.value().len()
        );
        match field.name_is_unknown() {
            true => rows.remark(DIM, format_args!("inserted as entry {index}, of unknown size")),
            false if size <= max_size => {
                rows.remark(DIM, format_args!("inserted as entry {index}: {sum}"))
            }
            false => rows.remark(
                NOTABLE,
                format_args!("not inserted: {sum} is over {max_size}, so the table is emptied"),
            ),
        }
    }

    fn entry(&self, index: usize) -> String {
        match self.subject {
            Some(Subject { field, .. }) if field.value_is_unknown() => {
                format!("dynamic entry {index}, from before the input starts")
            }
            Some(Subject { field, .. }) if field.name_is_unknown() => {
                format!("dynamic entry {index}, named before the input starts")
            }
            Some(subject) if subject.step.is_static => format!("static entry {index}"),
            Some(_) => format!("dynamic entry {index}"),
            None => format!("entry {index}"),
        }
    }
}

fn resize(prefix: u32, rows: &mut Rows<'_>) -> io::Result<()> {
    number(prefix, NOTABLE, rows, |size| format!("the table may now hold {size} bytes")).map(drop)
}

/// Draft-06 §4.4.
fn context_update(rows: &mut Rows<'_>) -> io::Result<()> {
    rows.bits(7, NOTABLE, "index 0: the next byte changes the context")?;
    match rows.unread().first() {
        None => Ok(()),
        Some(0x80..) => rows.bits(7, NOTABLE, "the reference set is emptied"),
        Some(_) => resize(7, rows),
    }
}

/// A prefixed integer: its meaning, and if it needs more than its prefix, the sum that gives it.
/// `None` at a fault.
fn number(
    prefix: u32,
    style: Style,
    rows: &mut Rows<'_>,
    meaning: impl FnOnce(usize) -> String,
) -> io::Result<Option<usize>> {
    let (bytes, mut len) = (rows.unread(), 0);
    let Ok(value) = integer::decode(bytes, &mut len, prefix) else {
        return rows.bits(prefix, BAD, "the prefix is full, so the number goes on").map(|()| None);
    };
    let has_fault = rows.is_fault_within(len);
    rows.bits(prefix, style, meaning(value))?;
    for (place, byte) in bytes[1..len].iter().enumerate() {
        let mut term = match place {
            0 => format!("  the prefix is full: {} + {}", (1 << prefix) - 1, byte & 0x7f),
            _ => format!("  + {} × {}", byte & 0x7f, 1u64 << (7 * place)),
        };
        if *byte < 0x80 {
            let _ = write!(term, " = {value}");
        }
        rows.bits(7, DIM, term)?;
    }
    Ok((!has_fault).then_some(value))
}
