//! What one end of a connection sends, and what it expects back. `docs/scenarios.md` has the format.

mod compose;
mod expect;
mod lift;
mod print;
mod read;

use std::collections::BTreeSet;

use bytes::Bytes;

pub(super) use self::compose::{Composer, Table};
pub(crate) use self::expect::{Expectation, Outcome, Pattern};
pub(super) use self::lift::lift;
use crate::event::Side;
use crate::frame::{ErrorCode, FrameType, Priority, Setting, StreamId};
use crate::hpack::{Field, Representation};

/// The `version` of the files that are written, and the highest that is read.
const VERSION: u32 = 1;

/// The most bytes that a scenario may send.
pub(super) const MAX_BYTES: usize = 256 << 20;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Scenario {
    pub(crate) id: Option<String>,
    pub(crate) about: Option<String>,
    pub(crate) section: Option<String>,
    /// The end that the steps speak for.
    pub(crate) role: Side,
    /// Refusals that the peer has a right to.
    pub(crate) skip_if: Expectation,
    pub(super) steps: Vec<Step>,
}

impl Scenario {
    pub(super) fn of_client(steps: Vec<Step>) -> Self {
        let skip_if = Expectation::default();
        Self { id: None, about: None, section: None, role: Side::Client, skip_if, steps }
    }

    /// The streams that have a block, in order.
    pub(crate) fn requests(&self) -> Vec<StreamId> {
        let blocks = self.steps.iter().filter(|step| step.block().is_some());
        let mut streams: Vec<StreamId> = blocks.map(|step| step.stream).collect();
        streams.sort_unstable();
        streams.dedup();
        streams
    }

    /// The requests of which nothing is expected, each with the number of its first step.
    pub(crate) fn unwatched(&self) -> Vec<(usize, StreamId)> {
        let watching = self.steps.iter().filter(|step| !step.expect.is_empty());
        let mut seen: BTreeSet<StreamId> = watching.map(|step| step.stream).collect();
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
    pub(super) action: Option<Action>,
    pub(super) expect: Expectation,
}

impl Step {
    pub(super) fn sending(stream: StreamId, action: Action) -> Self {
        Self { stream, action: Some(action), expect: Expectation::default() }
    }

    pub(super) fn expecting(stream: StreamId, pattern: Pattern) -> Self {
        Self { stream, action: None, expect: pattern.into() }
    }

    pub(super) fn block(&self) -> Option<&Block> {
        match &self.action {
            Some(Action::Headers(block)) => Some(block),
            _ => None,
        }
    }

    pub(super) fn block_mut(&mut self) -> Option<&mut Block> {
        match &mut self.action {
            Some(Action::Headers(block)) => Some(block),
            _ => None,
        }
    }

    /// Whether the stream has nothing more from us after this step.
    pub(super) fn ends_stream(&self) -> bool {
        matches!(
            self.action,
            Some(
                Action::Headers(Block { end_stream: true, .. })
                    | Action::Data { end_stream: true, .. }
                    | Action::Reset(_)
            )
        )
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Action {
    Settings(Vec<Setting>),
    /// Acknowledges the peer's next SETTINGS. Without such steps, each is acknowledged as it comes.
    Ack,
    Headers(Block),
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
pub(super) struct Block {
    pub(super) items: Vec<Item>,
    pub(super) end_stream: bool,
    pub(super) framing: Framing,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(super) struct Framing {
    /// How many bytes of the block each of the first frames holds. One more has the rest.
    pub(super) cut: Vec<usize>,
    /// The most bytes of that rest in one frame.
    pub(super) fragment_size: Option<usize>,
    pub(super) padding: Option<u8>,
    pub(super) priority: Option<Priority>,
}

impl Framing {
    /// The lengths of all fragments but the last.
    pub(super) fn cuts(&self, block_len: usize) -> Vec<usize> {
        let rest = block_len.saturating_sub(self.cut.iter().sum());
        let even = self.fragment_size.map(|size| vec![size; rest.saturating_sub(1) / size]);
        [self.cut.clone(), even.unwrap_or_default()].concat()
    }
}

/// A part of a block.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Item {
    /// The pseudo-headers of a request to the target with this method. They enter no table.
    Request(String),
    Field(Written),
    /// A reference to whatever has this index, if anything has.
    Index(usize),
    SizeUpdate(usize),
    Raw(Bytes),
}

/// A field, and how to write it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Written {
    pub(super) name: Bytes,
    pub(super) value: Bytes,
    pub(super) representation: Representation,
    /// The entry that gives the field or, for a literal, its name; 0 spells the name out. `None`
    /// takes the first entry that fits.
    pub(super) index: Option<usize>,
    pub(super) huffman_name: bool,
    pub(super) huffman_value: bool,
}

impl Written {
    pub(super) fn plain(name: Bytes, value: Bytes, representation: Representation) -> Self {
        Self { name, value, representation, index: None, huffman_name: false, huffman_value: false }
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
