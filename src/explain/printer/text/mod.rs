//! A block explained for a person: each instruction, the bytes that make it up, and the table.

mod instruction;
mod rows;
mod summary;

use std::io::{self, Write};

use instruction::{Instruction, InstructionField};
use rows::Rows;
pub(super) use summary::Summary;

use crate::event::text::{DIM, NOTABLE, TextWriter};
use crate::event::{Decoded, Renderer};
use crate::explain::EventSource;
use crate::hpack::drafts::{Dialect, DraftTrace};
use crate::hpack::{DEFAULT_TABLE_SIZE, Field, Representation, STATIC_TABLE_LEN};

pub(super) struct BlockText<'a> {
    renderer: &'a Renderer,
    block: &'a Decoded<'a>,
    origin: EventSource<'a>,
    draft: Option<&'a DraftTrace>,
}

impl<'a> BlockText<'a> {
    pub(super) fn new(
        renderer: &'a Renderer,
        block: &'a Decoded<'a>,
        origin: EventSource<'a>,
    ) -> Self {
        let draft = if let EventSource::Bare { draft, .. } = origin { draft } else { None };
        Self { renderer, block, origin, draft }
    }

    /// `fault` is the offset at which decoding stopped, and why.
    pub(super) fn write(
        &self,
        fault: Option<(usize, &str)>,
        out: &mut dyn Write,
    ) -> io::Result<()> {
        let mut rows = Rows::new(self.renderer, self.block, fault, out);
        let mut subjects = self.subjects().into_iter().peekable();
        let mut evictions = self.block.trace.into_iter().flat_map(|it| &it.evictions).peekable();
        while rows.at() < self.block.bytes.len() && !rows.is_masked() {
            let start = rows.at();
            let subject = subjects.next_if(|subject| subject.step.start == start);
            let instruction = Instruction::new(self.dialect(), subject);
            if !instruction.write(&mut rows)? {
                break;
            }
            while let Some(eviction) = evictions.next_if(|eviction| eviction.offset == start) {
                let field = eviction.field();
                rows.remark(NOTABLE, |out| {
                    out.put("evicts ").field(&self.renderer.redactor, &field);
                    out.put(" (").number(field.size()).put(" bytes)");
                })?;
            }
        }
        rows.rest()?;
        if self.block.list.is_truncated() {
            let size = self.block.list.size();
            rows.heading(NOTABLE, |out| {
                write!(out, "the list is too large to show whole: {size} bytes")
            })?;
        }
        self.reference_set(&mut rows)?;
        self.table(fault.is_some(), &mut rows)?;
        rows.finish()
    }

    /// In the order of their instructions.
    fn subjects(&self) -> Vec<InstructionField<'a>> {
        if let Some(draft) = self.draft {
            let subjects = draft.subjects.iter().zip(draft.steps.iter().copied());
            return subjects.map(|(field, step)| InstructionField { field, step }).collect();
        }
        let subject = |field: Field<'a>| {
            let source = field.source()?;
            let inserts = source.representation == Representation::Incremental;
            let step = crate::hpack::drafts::DraftStep {
                start: source.span.start,
                is_static: source.index.is_some_and(|index| index <= STATIC_TABLE_LEN),
                removes: false,
                inserts_into: inserts.then(|| self.block.table.max_size()),
            };
            Some(InstructionField { field, step })
        };
        self.block.list.iter().filter_map(subject).collect()
    }

    fn reference_set(&self, rows: &mut Rows<'_>) -> io::Result<()> {
        let Some(draft) = self.draft else { return Ok(()) };
        for (field, index) in self.block.list.iter().zip(&draft.indexes) {
            if let (None, Some(index)) = (field.source(), index) {
                rows.field(&field)?;
                rows.remark(DIM, |out| {
                    write!(out, "costs no byte: entry {index} is still in the reference set")
                })?;
            }
        }
        let indexes: Vec<_> = draft.reference_set.iter().map(usize::to_string).collect();
        let indexes = if indexes.is_empty() { "empty".into() } else { indexes.join(", ") };
        rows.heading(DIM, |out| write!(out, "reference set: {indexes}"))
    }

    /// On a connection, a table that the block left alone is not listed again.
    fn table(&self, has_failed: bool, rows: &mut Rows<'_>) -> io::Result<()> {
        let Decoded { table, list, trace, .. } = *self.block;
        let inserts = |field: Field<'_>| {
            field.source().is_some_and(|it| it.representation == Representation::Incremental)
        };
        let is_listed = has_failed
            || matches!(self.origin, EventSource::Bare { .. })
            || list.iter().any(inserts)
            || trace.is_some_and(|trace| !trace.evictions.is_empty());
        let state = if is_listed { "" } else { ", unchanged" };
        rows.heading(DIM, |out| {
            out.put("table").put(state).put(": ");
            if self.is_partial() {
                out.put("its size and its older entries are unknown");
            } else {
                out.number(table.size()).put(" of ").number(table.max_size());
                out.put(" bytes, ").count(table.len(), "field");
            }
        })?;
        // Entries beyond the usual size may have been evicted: a capture that starts late cannot tell.
        let mut room =
            if self.is_partial() { table.max_size().min(DEFAULT_TABLE_SIZE) } else { usize::MAX };
        for (entry, index) in table.iter().zip(self.dialect().first_dynamic_index()..) {
            let Some(left) = room.checked_sub(entry.size()).filter(|_| is_listed) else { break };
            room = left;
            let index_and_size = |out: &mut TextWriter<'_>| {
                out.number_in(8, index).put("  ");
                match entry.name_is_unknown() {
                    true => out.put("    ?"),
                    false => out.number_in(5, entry.size()),
                };
                out.put(" bytes  ");
            };
            rows.field_after(index_and_size, &entry)?;
        }
        Ok(())
    }

    fn dialect(&self) -> Dialect {
        self.draft.map_or(Dialect::Rfc7541, |draft| draft.dialect)
    }

    fn is_partial(&self) -> bool {
        self.origin.is_partial()
    }
}
