//! Builds a probe block by block, with a model of the peer's dynamic table.
//!
//! A decoder that returns a wrong regular field usually goes unnoticed. So a probe keeps a
//! pseudo-header field in the table, the *marker*, and later takes it from there. A decoder that has
//! lost or misplaced that entry sees a malformed message, and the answer changes.

use std::collections::VecDeque;

use crate::event::Side;
use crate::frame::StreamId;
use crate::hpack::Representation::{self, Incremental, Indexed, WithoutIndexing};
use crate::hpack::{DEFAULT_TABLE_SIZE, FIELD_OVERHEAD, STATIC_TABLE_LEN};
use crate::lab::Url;
use crate::lab::scenario::{
    BlockItem, BlockSpec, Expectation, FieldSpec, ReactionPattern, STATIC_TABLE, Scenario, Step,
    StepAction,
};
use crate::message::grpc;

pub(super) const FIRST_DYNAMIC: usize = STATIC_TABLE_LEN + 1;

/// The smallest entry of a well-formed message has a name of one byte.
pub(super) const SMALLEST_ENTRY: usize = FIELD_OVERHEAD + 1;

/// With a longer path, the marker is `:method`, so that it fits in the probes' small tables.
const MAX_MARKER_PATH: usize = 64;

/// What a probe is built for.
#[derive(Clone, Debug)]
pub(crate) struct ProbeContext {
    /// The side that we play.
    pub(crate) role: Side,
    pub(crate) url: Url,
    /// The peer's HEADER_TABLE_SIZE.
    pub(in crate::lab) table_size_limit: usize,
}

impl ProbeContext {
    pub(crate) fn new(role: Side, url: Url) -> Self {
        Self { role, url, table_size_limit: DEFAULT_TABLE_SIZE }
    }
}

pub(super) struct ProbePlan {
    pub(super) scenario: Scenario,
    pub(super) comparison: Comparison,
}

/// When a scenario's run is compared with a control, which has the same fields in a plain encoding.
pub(super) enum Comparison {
    /// If a response has another status than a plain request gets. Other failures stand.
    OnOtherStatus,
    /// The same, and after a refusal in `skip_if` that many tries cannot avoid. This is for
    /// trailers, which race with the server's answer.
    AfterRace,
    /// After any failure, because the peer may have a limit on the fields.
    OnFailure,
    /// After any failure, with a control of its own.
    OnFailureWith(Box<Scenario>),
    /// Always, because only the control shows what the right answer is.
    Always,
}

/// How a block writes the marker.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Marker {
    /// Without the dynamic table.
    Plain,
    /// As a new entry.
    Insert,
    /// As the index of its newest entry.
    Index,
    /// As a literal that takes its name from that entry.
    Name(Representation),
}

pub(super) struct ProbeBuilder<'a> {
    pub(super) context: &'a ProbeContext,
    pub(super) comparison: Comparison,
    /// What the last block expects, if it is not a good answer.
    pub(super) expect: Option<Expectation>,
    /// The HEADER_TABLE_SIZE that the probe is written for.
    table_size: usize,
    /// Newest first.
    entries: VecDeque<FieldSpec>,
    max_size: usize,
    blocks: Vec<BlockSpec>,
    fillers: usize,
}

impl<'a> ProbeBuilder<'a> {
    pub(super) fn new(context: &'a ProbeContext) -> Self {
        Self {
            context,
            comparison: Comparison::OnFailure,
            expect: None,
            table_size: DEFAULT_TABLE_SIZE,
            entries: VecDeque::new(),
            max_size: DEFAULT_TABLE_SIZE,
            blocks: Vec::new(),
            fillers: 0,
        }
    }

    pub(super) fn tests_client(&self) -> bool {
        self.context.role == Side::Upstream
    }

    /// Writes the probe for the peer's own HEADER_TABLE_SIZE, and returns that.
    pub(super) fn use_peer_limit(&mut self) -> usize {
        self.table_size = self.context.table_size_limit;
        self.table_size
    }

    /// Starts a request, or a 1xx response, with these size updates.
    pub(super) fn block(&mut self, updates: &[usize], marker: Marker) {
        self.resize(updates);
        let mut field = self.marker();
        field.representation = match marker {
            Marker::Plain => WithoutIndexing,
            Marker::Insert => Incremental,
            Marker::Index => Indexed,
            Marker::Name(representation) => representation,
        };
        if matches!(marker, Marker::Index | Marker::Name(_)) {
            field.index = Some(self.marker_index().expect("the probe has kept the marker"));
        }
        self.pseudo_headers(vec![field]);
    }

    /// Starts a block that has only size updates so far. `pseudo_headers` has to follow.
    pub(super) fn resize(&mut self, updates: &[usize]) {
        let items = updates.iter().copied().map(BlockItem::SizeUpdate).collect();
        self.blocks.push(BlockSpec::new(items, !self.tests_client()));
        for &size in updates {
            self.max_size = size;
            self.evict_to(size);
        }
    }

    /// Adds the fields that start a message, with `chosen` in place of those of the same names.
    pub(super) fn pseudo_headers(&mut self, chosen: Vec<FieldSpec>) {
        for usual in self.usual_start() {
            let field = chosen.iter().find(|field| field.name == usual.name);
            self.push(field.cloned().unwrap_or(usual));
        }
    }

    pub(super) fn push(&mut self, mut field: FieldSpec) {
        let is_static = || STATIC_TABLE.iter().any(|entry| entry.name() == field.name);
        if field.index.is_none()
            && self.entries.iter().any(|it| it.name == field.name)
            && !is_static()
        {
            field.index = Some(0);
        }
        if field.is_insertion() {
            self.evict_to(self.max_size.saturating_sub(field.size()));
            if field.size() <= self.max_size {
                self.entries.push_front(field.clone());
            }
        }
        self.current().items.push(BlockItem::Field(field));
    }

    pub(super) fn current(&mut self) -> &mut BlockSpec {
        self.blocks.last_mut().expect("a block has been started")
    }

    /// A regular field whose entry has this size, and which differs from its neighbours.
    pub(super) fn filler(&mut self, size: usize, representation: Representation) -> FieldSpec {
        self.fillers += 1;
        let letter = b'a' + (self.fillers % 26) as u8;
        let name = match size - FIELD_OVERHEAD {
            ..6 => vec![letter],
            _ => format!("x-{:03}", self.fillers % 1000).into_bytes(),
        };
        let value = vec![letter; size - FIELD_OVERHEAD - name.len()];
        FieldSpec::new(name, value, representation)
    }

    /// Inserts a filler of each size.
    pub(super) fn insert(&mut self, sizes: &[usize]) {
        for &size in sizes {
            let field = self.filler(size, Incremental);
            self.push(field);
        }
    }

    /// Inserts fillers until this many bytes of the table are free.
    pub(super) fn fill_leaving(&mut self, free: usize) {
        let room = self.room() - free;
        let count = room.div_ceil(500);
        self.insert(&even_sizes(room, count));
    }

    /// The entry at an index, as a field that refers to it.
    pub(super) fn entry(&self, index: usize) -> FieldSpec {
        let FieldSpec { name, value, .. } = self.entries[index - FIRST_DYNAMIC].clone();
        FieldSpec::plain(name, value, Indexed).with_index(index)
    }

    pub(super) fn refer(&mut self, index: usize) {
        self.push(self.entry(index));
    }

    /// The indexes of the dynamic table, newest first.
    pub(super) fn indexes(&self) -> std::ops::Range<usize> {
        FIRST_DYNAMIC..FIRST_DYNAMIC + self.entries.len()
    }

    pub(super) fn marker(&self) -> FieldSpec {
        let url = &self.context.url;
        let (name, value) = match self.context.role {
            Side::Upstream => (":status", "103"),
            Side::Client if url.path.len() <= MAX_MARKER_PATH => (":path", url.path.as_str()),
            Side::Client => (":method", self.method()),
        };
        FieldSpec::new(name, value, WithoutIndexing)
    }

    pub(super) fn marker_index(&self) -> Option<usize> {
        let name = self.marker().name;
        self.entries.iter().position(|entry| entry.name == name).map(|at| FIRST_DYNAMIC + at)
    }

    /// The smallest table size that keeps the entry at an index.
    pub(super) fn size_through(&self, index: usize) -> usize {
        self.entries.iter().take(index + 1 - FIRST_DYNAMIC).map(FieldSpec::size).sum()
    }

    /// The smallest table size that keeps the marker.
    pub(super) fn size_through_marker(&self) -> usize {
        self.size_through(self.marker_index().expect("the probe has kept the marker"))
    }

    pub(super) fn size(&self) -> usize {
        self.entries.iter().map(FieldSpec::size).sum()
    }

    pub(super) fn room(&self) -> usize {
        self.max_size - self.size()
    }

    /// Lets the peer refuse the last message, as long as it can decode the block.
    pub(super) fn allow_refusal(&mut self) {
        let good =
            if self.tests_client() { ReactionPattern::Accepted } else { ReactionPattern::Response };
        self.expect = Some(Expectation(vec![
            good,
            ReactionPattern::Reset(None),
            ReactionPattern::ConnectionError,
        ]));
        self.comparison = Comparison::Always;
    }

    /// Ends the probe with a block that uses the first index beyond the table.
    pub(super) fn refer_past_end(&mut self, representation: Representation) {
        self.block(&[], Marker::Plain);
        let index = self.indexes().end;
        self.current().items.push(match representation {
            Indexed => BlockItem::Index(index),
            _ => BlockItem::Field(FieldSpec::new("", "one", representation).with_index(index)),
        });
        self.expect = Some(ReactionPattern::ConnectionError.into());
        // Some decoders start with the size that they offered, and would still have the entry.
        let first = &mut self.blocks[0].items;
        if self.context.table_size_limit > DEFAULT_TABLE_SIZE
            && !matches!(first[0], BlockItem::SizeUpdate(_))
        {
            first.insert(0, BlockItem::SizeUpdate(DEFAULT_TABLE_SIZE));
        }
    }

    pub(super) fn finish(mut self) -> ProbePlan {
        let (role, tests_client) = (self.context.role, self.tests_client());
        if tests_client {
            self.final_response();
        }
        let step = |(at, block): (usize, BlockSpec)| {
            let stream = StreamId::new(if tests_client { 1 } else { 2 * at as u32 + 1 });
            let expect = if tests_client {
                Expectation::default()
            } else {
                ReactionPattern::Response.into()
            };
            Step { stream, action: Some(StepAction::Headers(block)), expect }
        };
        let mut steps: Vec<Step> = self.blocks.into_iter().enumerate().map(step).collect();
        let last = steps.last_mut().expect("a block has been started");
        if let Some(expect) = self.expect.or(tests_client.then(|| ReactionPattern::Accepted.into()))
        {
            last.expect = expect;
        }
        let scenario = Scenario { table_size: Some(self.table_size), ..Scenario::new(role, steps) };
        ProbePlan { scenario, comparison: self.comparison }
    }

    /// Makes the last block the final response, or adds one if that block needs its 103.
    fn final_response(&mut self) {
        let plain = BlockItem::Field(self.marker());
        let mut ok = FieldSpec::new(":status", "200", WithoutIndexing);
        if let Some(status) = self.current().items.iter_mut().find(|item| **item == plain) {
            *status = BlockItem::Field(ok);
        } else if self.current().is_informational() {
            // A client may ignore what is in a 1xx response, so the table is used here as well.
            ok.index = self.marker_index();
            self.resize(&[]);
            self.push(ok);
            let is_filler = |index: &usize| self.entry(*index).name.starts_with(b"x-");
            let fillers: Vec<usize> = self.indexes().filter(is_filler).take(16).collect();
            fillers.into_iter().for_each(|index| self.refer(index));
        }
        self.current().end_stream = true;
    }

    fn usual_start(&self) -> Vec<FieldSpec> {
        if self.tests_client() {
            return vec![self.marker()];
        }
        let Url { scheme, authority, path, is_grpc, .. } = &self.context.url;
        let mut fields = vec![
            FieldSpec::new(":method", self.method(), Indexed),
            FieldSpec::new(":scheme", scheme, Indexed),
            FieldSpec::new(":authority", authority, WithoutIndexing),
            FieldSpec::new(":path", path, WithoutIndexing),
        ];
        if *is_grpc {
            fields.push(FieldSpec::new("content-type", grpc::CONTENT_TYPE, WithoutIndexing));
            fields.push(FieldSpec::new("te", "trailers", WithoutIndexing));
        }
        fields
    }

    pub(super) fn method(&self) -> &'static str {
        if self.context.url.is_grpc { "POST" } else { "GET" }
    }

    fn evict_to(&mut self, size: usize) {
        let mut total = self.size();
        while total > size
            && let Some(oldest) = self.entries.pop_back()
        {
            total -= oldest.size();
        }
    }
}

/// `count` sizes that add up to `total` and differ by at most 1.
pub(super) fn even_sizes(total: usize, count: usize) -> Vec<usize> {
    (0..count).map(|at| (total + at) / count).collect()
}
