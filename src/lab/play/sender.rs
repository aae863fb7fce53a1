//! Writes a scenario's blocks for one peer, and judges them as that peer should.

use std::collections::BTreeMap;

use super::{Run, Unfit};
use crate::event::Side;
use crate::frame::StreamId;
use crate::hpack::{DEFAULT_TABLE_SIZE, DecodeErrorKind, Decoder, HeaderList};
use crate::lab::Url;
use crate::lab::scenario::{Block, Composer, Item};
use crate::message::{self, Kind, Validation};

/// A rule that one of our own blocks breaks.
#[derive(Clone, Debug)]
pub(crate) struct Flaw {
    pub(crate) step: usize,
    pub(crate) stream: StreamId,
    pub(crate) code: &'static str,
    pub(crate) message: String,
    /// Whether the block cannot be decoded, as against being a malformed message.
    pub(crate) is_fatal: bool,
}

pub(super) struct Sender {
    role: Side,
    actual: Context,
    /// The same blocks toward a peer with the default table size.
    usual: Context,
    limit: usize,
    /// The size update that the next block owes.
    owed: Option<usize>,
    highest: StreamId,
    flaws: Vec<Flaw>,
    added_updates: BTreeMap<usize, usize>,
}

struct Context {
    composer: Composer,
    decoder: Decoder,
}

impl Sender {
    pub(super) fn new(url: Url, role: Side) -> Self {
        let context = || Context { composer: Composer::new(url.clone()), decoder: Decoder::new() };
        Self {
            role,
            actual: context(),
            usual: context(),
            limit: DEFAULT_TABLE_SIZE,
            owed: None,
            highest: StreamId::CONNECTION,
            flaws: Vec::new(),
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

    /// A block with a `request` item is meant for any server: it opens with the size update that
    /// it owes, and is held back if it is legal only with, or only without, the usual table.
    pub(super) fn write(
        &mut self,
        step: usize,
        stream: StreamId,
        block: &Block,
    ) -> Result<Vec<u8>, Unfit> {
        let unfit = Unfit::TableSize { step, limit: self.limit };
        let is_portable = block.items.iter().any(|item| matches!(item, Item::Request(_)));
        let is_first_update = matches!(block.items.first(), Some(Item::SizeUpdate(_)));
        let owed = self.owed.take().filter(|_| is_portable && !is_first_update);
        let items: Vec<Item> =
            owed.map(Item::SizeUpdate).into_iter().chain(block.items.clone()).collect();

        let mut list = HeaderList::new();
        let is_usually_legal = (self.usual.composer.block(&block.items))
            .is_ok_and(|bytes| self.usual.decoder.decode(&bytes, &mut list).is_ok());
        let bytes = self.actual.composer.block(&items).map_err(|_| unfit)?;
        let decoded = self.actual.decoder.decode(&bytes, &mut list);
        if is_portable && decoded.is_ok() != is_usually_legal {
            return Err(unfit);
        }

        let kind = if stream > self.highest { Kind::Request } else { Kind::Trailers };
        self.highest = self.highest.max(stream);
        let flaw = match decoded {
            Err(error) if error.kind == DecodeErrorKind::ContextLost => None,
            Err(error) => Some((error.kind.code(), error.to_string(), true)),
            Ok(()) if self.role == Side::Upstream => None,
            Ok(()) => (message::examine(&list, kind, Validation::default()).1.err())
                .map(|malformed| (malformed.flaw.rule().0, malformed.describe(&list), false)),
        };
        let flaw =
            flaw.map(|(code, message, is_fatal)| Flaw { step, stream, code, message, is_fatal });
        self.flaws.extend(flaw);
        self.added_updates.extend(owed.map(|size| (step, size)));
        Ok(bytes)
    }

    pub(super) fn report(self, run: &mut Run) {
        (run.flaws, run.added_updates) = (self.flaws, self.added_updates);
    }
}
