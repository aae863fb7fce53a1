//! A block explained for a person: each instruction, the bytes that make it up, and the table.

mod instruction;
mod rows;
mod summary;

use std::collections::HashMap;
use std::io::{self, Write};

use instruction::{Instruction, Subject};
use rows::Rows;
pub(super) use summary::Summary;

use crate::event::text::{BOLD, DIM, NOTABLE, count, name, value};
use crate::event::{Decoded, Renderer};
use crate::explain::Origin;
use crate::hpack::drafts::{Account, Dialect};
use crate::hpack::{DEFAULT_TABLE_SIZE, Field, Representation, STATIC_TABLE_LEN};

pub(super) struct Explanation<'a> {
    renderer: &'a Renderer,
    block: &'a Decoded<'a>,
    origin: Origin<'a>,
    draft: Option<&'a Account>,
}

impl<'a> Explanation<'a> {
    pub(super) fn new(renderer: &'a Renderer, block: &'a Decoded<'a>, origin: Origin<'a>) -> Self {
        let draft = if let Origin::Bare { draft, .. } = origin { draft } else { None };
        Self { renderer, block, origin, draft }
    }

    /// `fault` is the offset at which decoding stopped, and why.
    pub(super) fn write(
        &self,
        fault: Option<(usize, &str)>,
        out: &mut dyn Write,
    ) -> io::Result<()> {
        let mut rows = Rows::new(self.renderer, self.block, fault, out);
        let mut subjects = self.subjects();
        let mut evictions = self.block.trace.into_iter().flat_map(|it| &it.evictions).peekable();
        while rows.at() < self.block.bytes.len() && !rows.is_masked() {
            let start = rows.at();
            let instruction = Instruction::new(self.dialect(), subjects.remove(&start));
            if !instruction.write(&mut rows)? {
                break;
            }
            while let Some(eviction) = evictions.next_if(|eviction| eviction.offset == start) {
                let field = eviction.field();
                let (name, value) = (name(&field), value(&self.renderer.redactor, &field));
                rows.remark(
                    NOTABLE,
                    format_args!("evicts {name}: {value} ({} bytes)", field.size()),
                )?;
            }
        }
        rows.rest()?;
        if self.block.list.is_truncated() {
            rows.heading(
                NOTABLE,
                format_args!(
                    "the list is too large to show whole: {} bytes",
                    self.block.list.size()
                ),
            )?;
        }
        self.reference_set(&mut rows)?;
        self.table(fault.is_some(), &mut rows)?;
        writeln!(out)
    }

    /// By the offset of their instruction.
    fn subjects(&self) -> HashMap<usize, Subject<'a>> {
        if let Some(draft) = self.draft {
            let subjects = draft.subjects.iter().zip(draft.steps.iter().copied());
            return subjects.map(|(field, step)| (step.start, Subject { field, step })).collect();
        }
        let subject = |field: Field<'a>| {
            let source = field.source()?;
            let inserts = source.representation == Representation::Incremental;
            let step = crate::hpack::drafts::Step {
                start: source.span.start,
                is_static: source.index.is_some_and(|index| index <= STATIC_TABLE_LEN),
                removes: false,
                inserts_into: inserts.then(|| self.block.table.max_size()),
            };
            Some((step.start, Subject { field, step }))
        };
        self.block.list.iter().filter_map(subject).collect()
    }

    fn reference_set(&self, rows: &mut Rows<'_>) -> io::Result<()> {
        let Some(draft) = self.draft else { return Ok(()) };
        for (field, index) in self.block.list.iter().zip(&draft.indexes) {
            if let (None, Some(index)) = (field.source(), index) {
                rows.field(&field)?;
                rows.remark(
                    DIM,
                    format_args!("costs no byte: entry {index} is still in the reference set"),
                )?;
            }
        }
        let indexes: Vec<_> = draft.reference_set.iter().map(usize::to_string).collect();
        let indexes = if indexes.is_empty() { "empty".into() } else { indexes.join(", ") };
        rows.heading(DIM, format_args!("reference set: {indexes}"))
    }

    /// On a connection, a table that the block left alone is not listed again.
    fn table(&self, has_failed: bool, rows: &mut Rows<'_>) -> io::Result<()> {
        let Decoded { table, list, trace, .. } = *self.block;
        let inserts = |field: Field<'_>| {
            field.source().is_some_and(|it| it.representation == Representation::Incremental)
        };
        let is_listed = has_failed
            || matches!(self.origin, Origin::Bare { .. })
            || list.iter().any(inserts)
            || trace.is_some_and(|trace| !trace.evictions.is_empty());
        let state = if is_listed { "" } else { ", unchanged" };
        match self.is_partial() {
            true => rows.heading(
                DIM,
                format_args!("table{state}: its size and its older entries are unknown"),
            )?,
            false => {
                let (size, max, fields) =
                    (table.size(), table.max_size(), count(table.len() as u64, "field"));
                rows.heading(DIM, format_args!("table{state}: {size} of {max} bytes, {fields}"))?;
            }
        }
        // Entries beyond the usual size may have been evicted for all that a capture can tell.
        let mut room =
            if self.is_partial() { table.max_size().min(DEFAULT_TABLE_SIZE) } else { usize::MAX };
        for (entry, index) in table.iter().zip(self.dialect().first_dynamic_index()..) {
            let Some(left) = room.checked_sub(entry.size()).filter(|_| is_listed) else { break };
            room = left;
            let size = if entry.name_is_unknown() { "?".into() } else { entry.size().to_string() };
            let (name, value) =
                (rows.paint(BOLD, name(&entry)), value(&self.renderer.redactor, &entry));
            rows.line(format_args!("{index:>8}  {size:>5} bytes  {name}: {value}"))?;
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
