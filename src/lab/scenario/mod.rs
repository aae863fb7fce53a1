//! What one end of a connection sends, and what it expects back. `docs/scenarios.md` has the format.

mod block_writer;
mod disassemble;
mod expect;
mod parse;
mod plain_encoding;
mod print;
mod responses;

use std::collections::BTreeSet;

use bytes::Bytes;

pub(super) use self::block_writer::{BlockWriter, STATIC_TABLE, TableModel};
#[cfg(test)]
pub(super) use self::disassemble::disassemble;
pub(super) use self::disassemble::disassemble_all;
pub(super) use self::expect::is_objection;
pub(crate) use self::expect::{Expectation, Reaction, ReactionPattern};
pub(super) use self::plain_encoding::{plain_encoding, plain_encodings};
pub(super) use self::responses::{as_one_exchange, as_responses};
use crate::event::Side;
use crate::frame::{ErrorCode, FrameType, Priority, Setting, StreamId};
use crate::hpack::{FIELD_OVERHEAD, Field, Representation};

/// The `version` of the files that are written, and the highest that is read.
const VERSION: u32 = 1;

/// The most bytes that a scenario may send.
pub(super) const MAX_BYTES: usize = 256 << 20;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Scenario {
    pub(crate) id: Option<String>,
    pub(crate) about: Option<String>,
    pub(crate) section: Option<String>,
    /// The side that sends the steps.
    pub(crate) role: Side,
    /// Outcomes that the peer is allowed, and that give `skip`.
    pub(crate) skip_if: Expectation,
    /// The peer's HEADER_TABLE_SIZE that the blocks are written for. If it is given, every block is
    /// adapted to the real peer as one with a `request` item is.
    pub(super) table_size: Option<usize>,
    pub(super) steps: Vec<Step>,
}

impl Scenario {
    pub(super) fn for_client(steps: Vec<Step>) -> Self {
        Self::new(Side::Client, steps)
    }

    pub(super) fn new(role: Side, steps: Vec<Step>) -> Self {
        let skip_if = Expectation::default();
        Self { id: None, about: None, section: None, role, skip_if, table_size: None, steps }
    }

    pub(super) fn blocks(&self) -> impl Iterator<Item = &BlockSpec> {
        self.steps.iter().filter_map(Step::block)
    }

    /// Every item of every block, in order.
    pub(super) fn items_mut(&mut self) -> impl Iterator<Item = &mut BlockItem> {
        self.steps.iter_mut().filter_map(Step::block_mut).flat_map(|block| &mut block.items)
    }

    /// The streams that have a block, in order.
    pub(crate) fn requests(&self) -> Vec<StreamId> {
        let blocks = self.steps.iter().filter(|step| step.block().is_some());
        let mut streams: Vec<StreamId> = blocks.map(|step| step.stream).collect();
        streams.sort_unstable();
        streams.dedup();
        streams
    }

    /// The requests that have no expectation, each with the number of its first step.
    pub(crate) fn unchecked_requests(&self) -> Vec<(usize, StreamId)> {
        let checked = self.steps.iter().filter(|step| !step.expect.is_empty());
        let mut seen: BTreeSet<StreamId> = checked.map(|step| step.stream).collect();
        (1..)
            .zip(&self.steps)
            .filter(|(_, step)| step.block().is_some() && seen.insert(step.stream))
            .map(|(number, step)| (number, step.stream))
            .collect()
    }
}

/// Something to send, then something to wait for. Either may be missing.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Step {
    pub(super) stream: StreamId,
    pub(super) action: Option<StepAction>,
    pub(super) expect: Expectation,
}

impl Step {
    pub(super) fn sending(stream: StreamId, action: StepAction) -> Self {
        Self { stream, action: Some(action), expect: Expectation::default() }
    }

    pub(super) fn expecting(stream: StreamId, pattern: ReactionPattern) -> Self {
        Self { stream, action: None, expect: pattern.into() }
    }

    pub(super) fn block(&self) -> Option<&BlockSpec> {
        match &self.action {
            Some(StepAction::Headers(block)) => Some(block),
            _ => None,
        }
    }

    pub(super) fn block_mut(&mut self) -> Option<&mut BlockSpec> {
        match &mut self.action {
            Some(StepAction::Headers(block)) => Some(block),
            _ => None,
        }
    }

    /// Whether this step is the last that we send on its stream.
    pub(super) fn ends_stream(&self) -> bool {
        matches!(
            self.action,
            Some(
                StepAction::Headers(BlockSpec { end_stream: true, .. })
                    | StepAction::Data { end_stream: true, .. }
                    | StepAction::Reset(_)
            )
        )
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum StepAction {
    Settings(Vec<Setting>),
    /// Acknowledges the peer's next SETTINGS. Without such steps, each is acknowledged as it comes.
    Ack,
    Headers(BlockSpec),
    Data {
        bytes: Bytes,
        end_stream: bool,
    },
    Reset(ErrorCode),
    Frame {
        kind: FrameType,
        flags: u8,
        payload: Bytes,
    },
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(super) struct BlockSpec {
    pub(super) items: Vec<BlockItem>,
    pub(super) end_stream: bool,
    pub(super) framing: FrameLayout,
}

impl BlockSpec {
    pub(super) fn new(items: Vec<BlockItem>, end_stream: bool) -> Self {
        Self { items, end_stream, framing: FrameLayout::default() }
    }

    pub(super) fn fields(&self) -> impl Iterator<Item = &FieldSpec> {
        self.items.iter().filter_map(BlockItem::field)
    }

    /// Whether it is a 1xx response.
    pub(super) fn is_informational(&self) -> bool {
        self.fields().any(|field| field.name == ":status" && field.value.starts_with(b"1"))
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(super) struct FrameLayout {
    /// How many bytes of the block each of the first frames holds. One more has the rest.
    pub(super) cut: Vec<usize>,
    /// The most bytes of that rest in one frame.
    pub(super) fragment_size: Option<usize>,
    pub(super) padding: Option<u8>,
    pub(super) priority: Option<Priority>,
}

impl FrameLayout {
    /// The lengths of all fragments but the last.
    pub(super) fn cuts(&self, block_len: usize) -> Vec<usize> {
        let rest = block_len.saturating_sub(self.cut.iter().sum());
        let even = self.fragment_size.map(|size| vec![size; rest.saturating_sub(1) / size]);
        [self.cut.clone(), even.unwrap_or_default()].concat()
    }
}

/// A part of a block.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum BlockItem {
    /// The pseudo-headers of a request to the target with this method. They enter no table.
    Request(String),
    Field(FieldSpec),
    /// An indexed field, whether or not the index names an entry.
    Index(usize),
    SizeUpdate(usize),
    Raw(Bytes),
}

impl BlockItem {
    pub(super) fn field(&self) -> Option<&FieldSpec> {
        match self {
            Self::Field(field) => Some(field),
            _ => None,
        }
    }
}

/// A field, and how to write it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct FieldSpec {
    pub(super) name: Bytes,
    pub(super) value: Bytes,
    pub(super) representation: Representation,
    /// The entry that gives the field or, for a literal, its name; 0 spells the name out. `None`
    /// takes the first entry that fits.
    pub(super) index: Option<usize>,
    pub(super) huffman_name: bool,
    pub(super) huffman_value: bool,
}

impl FieldSpec {
    pub(super) fn plain(name: Bytes, value: Bytes, representation: Representation) -> Self {
        Self { name, value, representation, index: None, huffman_name: false, huffman_value: false }
    }

    /// A field that is copied from the arguments.
    pub(super) fn new(
        name: impl AsRef<[u8]>,
        value: impl AsRef<[u8]>,
        how: Representation,
    ) -> Self {
        let [name, value] = [name.as_ref(), value.as_ref()].map(Bytes::copy_from_slice);
        Self::plain(name, value, how)
    }

    pub(super) fn with_index(self, index: usize) -> Self {
        Self { index: Some(index), ..self }
    }

    /// Its size as a table entry (RFC 7541 §4.1).
    pub(super) fn size(&self) -> usize {
        self.name.len() + self.value.len() + FIELD_OVERHEAD
    }

    pub(super) fn is_pseudo(&self) -> bool {
        self.name.starts_with(b":")
    }

    pub(super) fn is_insertion(&self) -> bool {
        self.representation == Representation::Incremental
    }

    /// The field in a form that may be added to another message: itself or, if its name would
    /// change that message's meaning, a filler of the same size. A filler is only needed in place
    /// of a table entry.
    pub(super) fn movable(&self) -> Option<Self> {
        const FRAMING: [&[u8]; 5] =
            [b"content-length", b"content-type", b"host", b"te", b"transfer-encoding"];
        if !self.is_pseudo() && !FRAMING.contains(&&self.name[..]) {
            return Some(self.clone());
        }
        let filler = |len| vec![b'x'; len];
        let (name, value) = (filler(self.name.len()), filler(self.value.len()));
        self.is_insertion().then(|| Self::new(name, value, self.representation).with_index(0))
    }

    pub(super) fn field(&self) -> Field<'_> {
        let field = Field::new(&self.name, &self.value);
        if self.representation == Representation::NeverIndexed {
            field.never_indexed()
        } else {
            field
        }
    }
}
