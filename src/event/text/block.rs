//! Header blocks, field by field.

use std::ops::Range;

use anstyle::Style;

use super::{BOLD, DIM, NOTABLE, Text, TextWriter, direction, style_of};
use crate::event::{Decoded, Detail, Headers, Party, Side};
use crate::hpack::{Field, Representation, STATIC_TABLE_LEN};

/// A longer name does not widen the column. It only pushes its own value to the right.
const MAX_NAME_WIDTH: usize = 32;
const LABEL_WIDTH: usize = 16;

impl<'a> Text<'a> {
    pub(super) fn headers(&mut self, event: &Headers<'_>) {
        self.headers_title(event);
        self.block(&event.block, event.http1().is_none());
        self.changes(event);
        if let Some(sent) = event.sent.filter(|_| self.renderer.detail >= Detail::Hpack) {
            self.out.put("  ").styled(DIM, |out| _ = out.put("sent as")).end_line();
            self.block(&sent, true);
        }
    }

    /// What was read of a block before its fault, and the table as it stood.
    pub(super) fn failed_block(&mut self, block: &Decoded<'_>) {
        let failed = self.renderer.redactor.failed_block(block);
        let block = &failed.decoded();
        self.block(block, true);
        if failed.withheld > 0 {
            let out = self.row(NOTABLE, "withheld").count(failed.withheld, "field");
            out.put(" that may be part of a secret").end_line();
        }
        if self.renderer.detail >= Detail::Hpack {
            let hex = self.renderer.redactor.hex(block);
            self.row(DIM, "whole block").put(hex).end_line();
        }
        let width = name_width(block.table.iter());
        for (entry, index) in block.table.iter().zip(STATIC_TABLE_LEN + 1..) {
            self.row_with(DIM, |out| _ = out.put("table entry ").number(index));
            self.field(&entry, width);
        }
    }

    fn headers_title(&mut self, event: &Headers<'_>) {
        match event.place {
            Some(place) => {
                let (arrow, style) = direction(place.from, Side::Client);
                self.start_with(Some(place.stream), style.bold(), |out| {
                    out.put(arrow).put(" ").put(place.kind.as_str());
                });
            }
            None => self.start(None, BOLD, "block"),
        }
        let (out, len) = (&mut self.out, event.block.bytes.len());
        let is_ours = event.place.is_some_and(|place| place.from == Party::Proxy);
        if is_ours {
            out.put("from the proxy, ");
        }
        match event.http1() {
            Some(protocol) => out.put(protocol.title()),
            None => out.count(len, "byte"),
        };
        match (event.bytes_out, event.sent_as_http1()) {
            _ if is_ours => {}
            (_, Some(protocol)) => _ = out.put(" in, ").put(protocol.title()).put(" out"),
            (Some(0), _) if len > 0 || event.http1().is_some() => _ = out.put(" in, not forwarded"),
            (Some(sent), _) if event.http1().is_some() => {
                _ = out.put(" in, ").count(sent, "byte").put(" out")
            }
            (Some(sent), _) => _ = out.put(" in, ").number(sent).put(" out"),
            (None, None) => {}
        }
        if let Some(promised) = event.place.and_then(|place| place.promised) {
            out.put(", promises stream ").number(promised.get());
        }
        if event.place.is_some_and(|place| place.end_stream) {
            out.put(", end of stream");
        }
        out.end_line();
    }

    fn changes(&mut self, event: &Headers<'_>) {
        let Some((policy, report)) = event.rules else { return };
        for change in report.changes() {
            self.out.put("    ").styled(NOTABLE, |out| {
                out.put(if change.shadow { "shadow rule " } else { "rule " });
                out.prose(policy.rule_name(change.rule)).put(": ").put(change.action);
            });
            self.out.end_line();
            for (sign, field) in [("      - ", change.before), ("      + ", change.after)] {
                let Some(field) = field else { continue };
                let mark = if field.is_never_indexed() { " (never-indexed)" } else { "" };
                self.out.put(sign).field(&self.renderer.redactor, &field).put(mark).end_line();
            }
        }
    }

    fn block(&mut self, block: &Decoded<'_>, is_compressed: bool) {
        let redactor = &self.renderer.redactor;
        let with_bytes = self.renderer.detail >= Detail::Hpack && is_compressed;
        let hex = if with_bytes { redactor.hex(block) } else { String::new() };
        let trace = block.trace.filter(|_| with_bytes);
        let mut evictions = trace.map_or(&[][..], |trace| &trace.evictions).iter().peekable();
        let mut bytes_and_evictions = |text: &mut Self, span: Range<usize>| {
            let digits = hex.as_bytes().get(2 * span.start..2 * span.end).unwrap_or_default();
            for line in digits.chunks(64) {
                text.row(DIM, "").styled(DIM, |out| _ = out.put(line)).end_line();
            }
            while let Some(eviction) = evictions.next_if(|eviction| eviction.offset == span.start) {
                text.row(DIM, "  evicts").field(redactor, &eviction.field()).end_line();
            }
        };

        for update in trace.map_or(&[][..], |trace| &trace.size_updates) {
            self.row(NOTABLE, "size update").number(update.size).end_line();
            bytes_and_evictions(self, update.span.clone());
        }
        let width = name_width(block.list.iter());
        for field in block.list {
            let source = field.source();
            match source.as_ref().map(|source| (source.representation, source.index)) {
                Some((indexed @ Representation::Indexed, Some(index))) => {
                    self.row_with(style_of(indexed), |out| _ = out.put("indexed ").number(index))
                }
                Some((literal, _)) => self.row(style_of(literal), literal.as_str()),
                None => self.row(DIM, ""),
            };
            self.field(&field, width);
            if let Some(source) = source.filter(|_| with_bytes) {
                bytes_and_evictions(self, source.span);
            }
        }
        if block.list.is_truncated() {
            let out = self.row(NOTABLE, "truncated");
            out.put("the whole list is ").number(block.list.size()).put(" bytes").end_line();
        }
        if with_bytes {
            let table = block.table;
            let out = self.row(DIM, "table").number(table.size()).put(" of ");
            out.number(table.max_size()).put(" bytes, holding ").number(table.len()).end_line();
        }
    }

    /// The rest of a row: a name in a column of this width, and its value.
    #[inline]
    fn field(&mut self, field: &Field<'_>, width: usize) {
        self.out.styled(BOLD, |out| _ = out.padded(width, |out| _ = out.name(field)));
        self.out.put("  ").value(&self.renderer.redactor, field).end_line();
    }

    /// Starts an indented row with its label.
    fn row(&mut self, style: Style, label: &str) -> &mut TextWriter<'a> {
        self.row_with(style, |out| _ = out.put(label))
    }

    #[inline]
    fn row_with(
        &mut self,
        style: Style,
        label: impl FnOnce(&mut TextWriter<'a>),
    ) -> &mut TextWriter<'a> {
        self.out.put("    ").styled(style, |out| _ = out.padded(LABEL_WIDTH, label)).put("  ")
    }
}

fn name_width<'a>(fields: impl Iterator<Item = Field<'a>>) -> usize {
    fields.map(|field| field.name().len()).filter(|&len| len <= MAX_NAME_WIDTH).max().unwrap_or(0)
}
