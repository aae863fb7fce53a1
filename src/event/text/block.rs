//! Header blocks, field by field.

use std::fmt::Display;
use std::io::{Result, Write};

use anstyle::Style;

use super::{BOLD, DIM, NOTABLE, Prose, Text, count, direction, name, style_of, value};
use crate::event::{Decoded, Detail, Headers, Party, Side};
use crate::hpack::{Field, Representation, STATIC_TABLE_LEN};

/// Longer names push their own value to the right, and no one else's.
const MAX_NAME_WIDTH: usize = 32;
const REPRESENTATION_WIDTH: usize = 16;

impl Text<'_> {
    pub(super) fn headers(&mut self, event: &Headers<'_>) -> Result<()> {
        match event.place {
            Some(place) => {
                let (arrow, style) = direction(place.from, Side::Client);
                self.start(
                    Some(place.stream),
                    style.bold(),
                    format!("{arrow} {}", place.kind.as_str()),
                )?;
            }
            None => self.start(None, BOLD, "block")?,
        }
        let bytes = count(event.block.bytes.len() as u64, "byte");
        match (event.place.map(|place| place.from), event.bytes_out) {
            (Some(Party::Proxy), _) => write!(self.out, "from the proxy, {bytes}")?,
            (_, Some(0)) if event.bytes_in() > 0 => write!(self.out, "{bytes} in, not forwarded")?,
            (_, Some(bytes_out)) => write!(self.out, "{bytes} in, {bytes_out} out")?,
            (_, None) => write!(self.out, "{bytes}")?,
        }
        if let Some(promised) = event.place.and_then(|place| place.promised) {
            write!(self.out, ", promises stream {promised}")?;
        }
        let ends = event.place.is_some_and(|place| place.end_stream);
        writeln!(self.out, "{}", if ends { ", end of stream" } else { "" })?;

        self.block(&event.block)?;
        for (policy, report) in event.rules.iter() {
            for change in report.changes() {
                let label = if change.shadow { "shadow rule" } else { "rule" };
                let title =
                    format!("{label} {}: {}", Prose(policy.rule_name(change.rule)), change.action);
                writeln!(self.out, "    {}", self.paint(NOTABLE, title))?;
                for (sign, field) in [("-", change.before), ("+", change.after)] {
                    let Some(field) = field else { continue };
                    let mark = if field.is_never_indexed() { " (never-indexed)" } else { "" };
                    writeln!(
                        self.out,
                        "      {sign} {}: {}{mark}",
                        name(&field),
                        value(&self.renderer.redactor, &field)
                    )?;
                }
            }
        }
        if let Some(sent) = event.sent.filter(|_| self.renderer.detail >= Detail::Hpack) {
            writeln!(self.out, "  {}", self.paint(DIM, "sent as"))?;
            self.block(&sent)?;
        }
        Ok(())
    }

    fn block(&mut self, block: &Decoded<'_>) -> Result<()> {
        let renderer = self.renderer;
        let with_bytes = renderer.detail >= Detail::Hpack;
        let hex = if with_bytes { renderer.redactor.hex(block) } else { String::new() };
        let trace = block.trace.filter(|_| with_bytes);
        let mut evictions = trace.into_iter().flat_map(|trace| &trace.evictions).peekable();
        let mut instruction = |text: &mut Self, span: std::ops::Range<usize>| -> Result<()> {
            for line in
                hex.as_bytes().get(2 * span.start..2 * span.end).unwrap_or_default().chunks(64)
            {
                text.row(DIM, "", text.paint(DIM, line.escape_ascii()))?;
            }
            while let Some(eviction) = evictions.next_if(|eviction| eviction.offset == span.start) {
                let field = eviction.field();
                text.row(
                    DIM,
                    "  evicts",
                    format_args!("{}: {}", name(&field), value(&renderer.redactor, &field)),
                )?;
            }
            Ok(())
        };

        for update in trace.into_iter().flat_map(|trace| &trace.size_updates) {
            self.row(NOTABLE, "size update", update.size)?;
            instruction(self, update.span.clone())?;
        }
        let width = name_width(block.list.iter());
        for field in block.list {
            let source = field.source();
            let (style, label) =
                match source.as_ref().map(|source| (source.representation, source.index)) {
                    Some((indexed @ Representation::Indexed, Some(index))) => {
                        (style_of(indexed), format!("{indexed} {index}"))
                    }
                    Some((literal, _)) => (style_of(literal), literal.to_string()),
                    None => (DIM, String::new()),
                };
            self.field(style, &label, &field, width)?;
            if let Some(source) = source {
                instruction(self, source.span)?;
            }
        }
        if block.list.is_truncated() {
            self.row(
                NOTABLE,
                "truncated",
                format_args!("the whole list is {} bytes", block.list.size()),
            )?;
        }
        if with_bytes {
            let table = block.table;
            self.row(
                DIM,
                "table",
                format_args!(
                    "{} of {} bytes, holding {}",
                    table.size(),
                    table.max_size(),
                    table.len()
                ),
            )?;
        }
        Ok(())
    }

    /// What was read of a block before its fault, and the table as it stood.
    pub(super) fn failed_block(&mut self, block: &Decoded<'_>) -> Result<()> {
        self.block(block)?;
        if self.renderer.detail >= Detail::Hpack {
            self.row(DIM, "whole block", self.renderer.redactor.hex(block))?;
        }
        let width = name_width(block.table.iter());
        for (entry, index) in block.table.iter().zip(STATIC_TABLE_LEN + 1..) {
            self.field(DIM, &format!("table entry {index}"), &entry, width)?;
        }
        Ok(())
    }

    fn field(&mut self, style: Style, label: &str, field: &Field<'_>, width: usize) -> Result<()> {
        let (name, value) = (self.paint(BOLD, name(field)), value(&self.renderer.redactor, field));
        self.row(style, label, format_args!("{name:<width$}  {value}"))
    }

    fn row(&mut self, style: Style, label: &str, rest: impl Display) -> Result<()> {
        writeln!(self.out, "    {:<REPRESENTATION_WIDTH$}  {rest}", self.paint(style, label))
    }
}

fn name_width<'a>(fields: impl Iterator<Item = Field<'a>>) -> usize {
    fields.map(|field| field.name().len()).filter(|&len| len <= MAX_NAME_WIDTH).max().unwrap_or(0)
}
