//! Blocks to header sets (§3.2 and §4 of both drafts).

use std::ops::Range;

use super::context::{DraftContext, ReferenceState};
use super::{Dialect, Opcode, huffman};
use crate::hpack::field::PackedSource;
use crate::hpack::{
    DecodeErrorKind, DynamicTable, Eviction, Field, HeaderList, Representation, SizeUpdate, Trace,
    integer,
};

const MAX_SET_SIZE: usize = 16 << 20;

pub(crate) struct DraftDecoder {
    context: DraftContext,
    limit: usize,
}

/// What a draft's block did, beyond what its list and its trace can show.
#[derive(Debug, Default)]
pub(crate) struct DraftTrace {
    pub(crate) dialect: Dialect,
    /// One for each instruction that names a field.
    pub(crate) steps: Vec<DraftStep>,
    /// Those fields, with their value lists unsplit.
    pub(crate) subjects: HeaderList,
    /// The indexes in the reference set after the block.
    pub(crate) reference_set: Vec<usize>,
    /// For each field of the list, the index of the entry that gave it, or its name.
    pub(crate) indexes: Vec<Option<usize>>,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct DraftStep {
    pub(crate) start: usize,
    /// Whether the entry that it refers to is static.
    pub(crate) is_static: bool,
    /// It takes the entry out of the reference set, and emits nothing.
    pub(crate) removes: bool,
    /// The table's maximum size, if it inserts.
    pub(crate) inserts_into: Option<usize>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum DraftError {
    #[error(transparent)]
    Common(#[from] DecodeErrorKind),
    #[error("the byte that empties the reference set has other bits set")]
    BadUpdate,
    #[error("the header set is larger than {} MiB", MAX_SET_SIZE >> 20)]
    SetTooLarge,
}

/// A fault, and the offset of the integer, string or Huffman code that has it.
type Located<T> = Result<T, (usize, DraftError)>;

impl DraftDecoder {
    pub(crate) fn new(dialect: Dialect, table_size: usize) -> Self {
        Self { context: DraftContext::new(dialect, table_size), limit: table_size }
    }

    /// In the drafts, SETTINGS_HEADER_TABLE_SIZE resizes the table with no instruction (§3.3.1).
    pub(crate) fn set_table_size_limit(&mut self, limit: usize) {
        self.limit = limit;
        self.context.resize(limit, |_| {});
    }

    pub(crate) fn table(&self) -> &DynamicTable {
        &self.context.table
    }

    /// Replaces `list` with the fields in the order of their emission. After a fault it holds
    /// those before it, and the decoder is of no more use.
    pub(crate) fn decode(
        &mut self,
        block: &[u8],
        list: &mut HeaderList,
        trace: &mut Trace,
    ) -> (DraftTrace, Located<()>) {
        list.clear();
        *trace = Trace::default();
        let mut draft = DraftTrace { dialect: self.context.dialect, ..DraftTrace::default() };
        let Self { context, limit } = self;
        let result = DraftBlockReader {
            context,
            limit: *limit,
            block,
            at: 0,
            list,
            trace,
            draft: &mut draft,
        }
        .run();
        context.end_block();
        let first = context.dialect.first_dynamic_index();
        draft.reference_set = context
            .positions(ReferenceState::Pending)
            .iter()
            .map(|position| position + first)
            .collect();
        (draft, result)
    }
}

struct DraftBlockReader<'a> {
    context: &'a mut DraftContext,
    limit: usize,
    block: &'a [u8],
    at: usize,
    list: &'a mut HeaderList,
    trace: &'a mut Trace,
    draft: &'a mut DraftTrace,
}

struct DraftLiteral {
    bytes: Vec<u8>,
    span: Range<usize>,
    huffman: bool,
}

impl DraftBlockReader<'_> {
    fn run(mut self) -> Located<()> {
        while let Some(&first) = self.block.get(self.at) {
            let start = self.at;
            let (opcode, prefix) = self.context.dialect.opcode(first);
            let number = self.integer(prefix)?;
            match opcode {
                Opcode::Field(Representation::Indexed) => self.indexed(start, number)?,
                Opcode::Field(representation) => self.literal(start, representation, number)?,
                Opcode::ContextUpdate | Opcode::SizeUpdate => self.update(start)?,
            }
            if self.list.size().max(self.draft.subjects.size()) > MAX_SET_SIZE {
                return Err((start, DraftError::SetTooLarge));
            }
        }
        // §3.2.2.
        for position in self.context.positions(ReferenceState::Pending) {
            let index = position + self.context.dialect.first_dynamic_index();
            emit(self.context.entry(position), None, Some(index), self.list, self.draft);
        }
        Ok(())
    }

    /// §4.2.
    fn indexed(&mut self, start: usize, index: usize) -> Located<()> {
        let position = self.position(index, start)?;
        let source = self.source(start, Representation::Indexed, Some(index));
        let context = &mut *self.context;
        let removes = context.state(position) != ReferenceState::Out;
        self.draft.subjects.push(context.entry(position));
        self.draft.steps.push(DraftStep {
            start,
            is_static: position >= context.table.len(),
            removes,
            inserts_into: context.is_copied(position).then(|| context.table.max_size()),
        });
        if !removes {
            emit(context.entry(position), Some(source), Some(index), self.list, self.draft);
        }
        context.toggle(position, note_evictions(self.trace, start));
        Ok(())
    }

    /// §4.3.
    fn literal(&mut self, start: usize, kind: Representation, number: usize) -> Located<()> {
        let index = (number > 0).then(|| number - self.context.dialect.name_index_bias());
        let position = index.map(|index| self.position(index, start)).transpose()?;
        let (name, huffman_name) = match position {
            Some(position) => (self.context.entry(position).name().to_vec(), false),
            None => self.string().map(|name| (name.bytes, name.huffman))?,
        };
        let value = self.string()?;
        let field = Field::new(&name, &value.bytes);
        let source = PackedSource {
            value_start: value.span.start as u32,
            huffman_name,
            huffman_value: value.huffman,
            ..self.source(start, kind, index)
        };
        emit(field, Some(source), index, self.list, self.draft);
        let (table, inserts) = (&self.context.table, kind == Representation::Incremental);
        self.draft.subjects.push(field);
        self.draft.steps.push(DraftStep {
            start,
            is_static: position.is_some_and(|position| position >= table.len()),
            removes: false,
            inserts_into: inserts.then(|| table.max_size()),
        });
        if inserts {
            self.context.insert(field, note_evictions(self.trace, start));
        }
        Ok(())
    }

    /// Draft-06 §4.4.
    fn update(&mut self, start: usize) -> Located<()> {
        let at = self.at;
        match self.block.get(at) {
            Some(0x80) => {
                self.at += 1;
                self.context.empty_reference_set();
            }
            Some(0x81..) => return Err((at, DraftError::BadUpdate)),
            _ => {
                let (size, limit) = (self.integer(7)?, self.limit);
                if size > limit {
                    return Err((at, DecodeErrorKind::SizeUpdateTooLarge { size, limit }.into()));
                }
                self.trace.size_updates.push(SizeUpdate { span: start..self.at, size });
                self.context.resize(size, note_evictions(self.trace, start));
            }
        }
        Ok(())
    }

    /// §3.1.4.
    fn position(&self, index: usize, start: usize) -> Located<usize> {
        let first = self.context.dialect.first_dynamic_index();
        let last = first + self.context.len() - 1;
        match (first..=last).contains(&index) {
            true => Ok(index - first),
            false => Err((start, DecodeErrorKind::IndexOutOfRange { index, last }.into())),
        }
    }

    /// §4.1.2.
    fn string(&mut self) -> Located<DraftLiteral> {
        let (prefix_at, prefix) = (self.at, self.context.dialect.length_prefix());
        let len = self.integer(prefix)?;
        let span = self.at..self.at.saturating_add(len);
        let coded =
            self.block.get(span.clone()).ok_or((prefix_at, DecodeErrorKind::Truncated.into()))?;
        let huffman = prefix == 7 && self.block[prefix_at] >= 0x80;
        let bytes = match huffman {
            true => huffman::decode(coded).map_err(|(at, kind)| (span.start + at, kind.into()))?,
            false => coded.to_vec(),
        };
        self.at = span.end;
        Ok(DraftLiteral { bytes, span, huffman })
    }

    fn integer(&mut self, prefix: u32) -> Located<usize> {
        let start = self.at;
        integer::decode(self.block, &mut self.at, prefix).map_err(|kind| (start, kind.into()))
    }

    /// For an instruction that has been read to its end.
    fn source(
        &self,
        start: usize,
        representation: Representation,
        index: Option<usize>,
    ) -> PackedSource {
        PackedSource {
            index: index.unwrap_or(0) as u32,
            start: start as u32,
            value_start: self.at as u32,
            end: self.at as u32,
            representation,
            huffman_name: false,
            huffman_value: false,
        }
    }
}

/// In the draft of 2013-10-16 a value is a list, separated by NUL (§3.1.5).
fn emit(
    field: Field<'_>,
    source: Option<PackedSource>,
    index: Option<usize>,
    list: &mut HeaderList,
    draft: &mut DraftTrace,
) {
    let has_lists = draft.dialect == Dialect::Draft20131016;
    for value in field.value().split(|&byte| has_lists && byte == 0) {
        if list.size() > MAX_SET_SIZE {
            list.truncated = true;
            return;
        }
        list.push(Field::new(field.name(), value));
        list.items.last_mut().into_iter().for_each(|item| item.source = source);
        draft.indexes.push(index);
    }
}

fn note_evictions(trace: &mut Trace, offset: usize) -> impl FnMut(Field<'_>) {
    move |field| trace.evictions.push(Eviction::new(offset, field))
}

impl DraftError {
    pub(crate) fn code(self) -> &'static str {
        match self {
            Self::Common(kind) => kind.code(),
            Self::BadUpdate => "hpack-bad-context-update",
            Self::SetTooLarge => "limit-header-list-size",
        }
    }

    /// The two drafts number their sections alike.
    pub(crate) fn section(self, dialect: Dialect) -> &'static str {
        use DecodeErrorKind as Kind;
        macro_rules! in_draft {
            ($section:literal) => {
                match dialect {
                    Dialect::Draft06 => concat!("draft-06 §", $section),
                    _ => concat!("draft-2013-10-16 §", $section),
                }
            };
        }
        match self {
            Self::Common(Kind::Truncated) => in_draft!("4.1"),
            Self::Common(Kind::IntegerTooLarge) => in_draft!("4.1.1"),
            Self::Common(Kind::IndexOutOfRange { .. }) => in_draft!("3.1.4"),
            Self::Common(Kind::SizeUpdateTooLarge { .. }) | Self::BadUpdate => in_draft!("4.4"),
            Self::Common(_) => in_draft!("4.1.2"),
            Self::SetTooLarge => in_draft!("5"),
        }
    }
}
