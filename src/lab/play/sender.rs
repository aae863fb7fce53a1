//! Writes a scenario's blocks for one peer, and checks them as that peer should.

use std::collections::BTreeMap;

use super::result::{IllegalBlock, Run, SentBlock};
use super::skip_reason::SkipReason;
use crate::event::Side;
use crate::frame::StreamId;
use crate::hpack::{DEFAULT_TABLE_SIZE, DecodeErrorKind, Decoder, HeaderList};
use crate::lab::Url;
use crate::lab::scenario::{BlockItem, BlockSpec, BlockWriter, Scenario};
use crate::message::{self, Kind, Validation};

pub(super) struct Sender {
    role: Side,
    actual: EncodingState,
    /// The same blocks toward a peer with the table size that they were written for.
    intended: EncodingState,
    adapts_every_block: bool,
    limit: usize,
    /// The size update that the next block has to start with.
    owed: Option<usize>,
    highest: StreamId,
    illegal_blocks: Vec<IllegalBlock>,
    added_updates: BTreeMap<usize, usize>,
    sent: Option<Vec<SentBlock>>,
}

struct EncodingState {
    writer: BlockWriter,
    decoder: Decoder,
}

impl Sender {
    pub(super) fn new(scenario: &Scenario, url: &Url, keeps_lists: bool) -> Self {
        let context =
            || EncodingState { writer: BlockWriter::new(url.clone()), decoder: Decoder::new() };
        let mut intended = context();
        intended.decoder.set_table_size_limit(scenario.table_size.unwrap_or(DEFAULT_TABLE_SIZE));
        Self {
            role: scenario.role,
            actual: context(),
            intended,
            adapts_every_block: scenario.table_size.is_some(),
            sent: keeps_lists.then(Vec::new),
            limit: DEFAULT_TABLE_SIZE,
            owed: None,
            highest: StreamId::CONNECTION,
            illegal_blocks: Vec::new(),
            added_updates: BTreeMap::new(),
        }
    }

    /// Applies the peer's HEADER_TABLE_SIZE, as we acknowledge it.
    pub(super) fn set_table_size_limit(&mut self, limit: usize) {
        self.limit = limit;
        self.actual.decoder.set_table_size_limit(limit);
        if limit < self.owed.unwrap_or(self.actual.decoder.table().max_size()) {
            self.owed = Some(limit);
        }
    }

    /// A block with a `request` item is adapted to the peer: it starts with any required size
    /// update, and is not sent if the peer's table size changes whether it is legal.
    pub(super) fn write(
        &mut self,
        step: usize,
        stream: StreamId,
        block: &BlockSpec,
    ) -> Result<Vec<u8>, SkipReason> {
        let skip_reason = SkipReason::TableSize { step, limit: self.limit };
        let is_portable = self.adapts_every_block
            || block.items.iter().any(|item| matches!(item, BlockItem::Request(_)));
        let is_first_update = matches!(block.items.first(), Some(BlockItem::SizeUpdate(_)));
        let owed = self.owed.take().filter(|_| is_portable && !is_first_update);
        let items: Vec<BlockItem> =
            owed.map(BlockItem::SizeUpdate).into_iter().chain(block.items.clone()).collect();

        let mut list = HeaderList::new();
        let is_meant_legal = (self.intended.writer.block(&block.items))
            .is_ok_and(|bytes| self.intended.decoder.decode(&bytes, &mut list).is_ok());
        let bytes = self.actual.writer.block(&items).map_err(|_| skip_reason)?;
        let decoded = self.actual.decoder.decode(&bytes, &mut list);
        if is_portable && decoded.is_ok() != is_meant_legal {
            return Err(skip_reason);
        }

        let kind = if stream > self.highest { Kind::Request } else { Kind::Trailers };
        self.highest = self.highest.max(stream);
        let problem = match &decoded {
            Err(error) if error.kind == DecodeErrorKind::ContextLost => None,
            Err(error) => Some((error.kind.code(), error.to_string(), true)),
            Ok(()) if self.role == Side::Upstream => None,
            Ok(()) => (message::examine(&list, kind, Validation::default()).1.err())
                .map(|malformed| (malformed.flaw.rule().0, malformed.describe(&list), false)),
        };
        let problem = problem.map(|(code, message, is_fatal)| IllegalBlock {
            step,
            stream,
            code,
            message,
            is_fatal,
        });
        self.illegal_blocks.extend(problem);
        self.added_updates.extend(owed.map(|size| (step, size)));
        if let Some(sent) = self.sent.as_mut().filter(|_| decoded.is_ok()) {
            sent.push(SentBlock { step, stream, list });
        }
        Ok(bytes)
    }

    pub(super) fn report(self, run: &mut Run) {
        (run.table_size_limit, run.sent) = (self.limit, self.sent.unwrap_or_default());
        (run.illegal_blocks, run.added_updates) = (self.illegal_blocks, self.added_updates);
    }
}
