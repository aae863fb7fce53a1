//! The fields in a block whose end the input lacks. A relay decodes whole blocks only, so this
//! keeps a table of its own in step with the relay's.

use crate::event::{Consequence, Decoded, Event, Offset, Side, Stamp, Violation};
use crate::explain::{CUT_OFF, Item, Origin};
use crate::frame::{FrameType, Head, flags};
use crate::hpack::{DecodeErrorKind, Decoder, HeaderList, Trace};

pub(super) const MAX_BLOCK_SIZE: usize = 16 << 20;
pub(super) const MAX_TABLE_SIZE: usize = 1 << 20;

/// As much of one side's latest block as has come.
pub(super) struct PartialBlock {
    /// `None` once a block was too large to follow.
    decoder: Option<Decoder>,
    /// The latest frame of a block that has not ended.
    head: Option<Head>,
    /// What has come of that frame's payload, until it is whole.
    payload: Vec<u8>,
    /// The fragments of the whole frames.
    block: Vec<u8>,
}

impl PartialBlock {
    pub(super) fn new(is_late: bool) -> Self {
        let mut decoder =
            if is_late { Decoder::joined_late(MAX_TABLE_SIZE) } else { Decoder::new() };
        decoder.set_table_size_limit(MAX_TABLE_SIZE);
        decoder.set_max_string_len(MAX_BLOCK_SIZE);
        Self { decoder: Some(decoder), head: None, payload: Vec::new(), block: Vec::new() }
    }

    pub(super) fn is_open(&self) -> bool {
        self.head.is_some()
    }

    /// Takes the next bytes of any frame's payload. `is_last` says that they end it.
    pub(super) fn push(&mut self, head: Head, bytes: &[u8], is_last: bool) {
        use FrameType as Type;
        if !matches!(head.kind, Type::HEADERS | Type::PUSH_PROMISE | Type::CONTINUATION) {
            return;
        }
        self.head = Some(head);
        self.payload.extend_from_slice(bytes);
        if !is_last {
            return;
        }
        self.block.extend_from_slice(fragment(head, &std::mem::take(&mut self.payload)));
        if self.block.len() > MAX_BLOCK_SIZE {
            (self.decoder, self.block) = (None, Vec::new());
        }
        if head.has(flags::END_HEADERS) {
            let block = std::mem::take(&mut self.block);
            self.decoder.take_if(|decoder| decoder.decode(&block, &mut HeaderList::new()).is_err());
            self.head = None;
        }
    }

    /// Shows the start of the block that is under way, if there is one. `sender` is for its title.
    pub(super) fn report(
        mut self,
        side: Side,
        sender: &str,
        is_partial: bool,
        visit: &mut dyn FnMut(Item<'_>),
    ) {
        let (Some(head), Some(mut decoder)) = (self.head, self.decoder) else { return };
        self.block.extend_from_slice(fragment(head, &self.payload));
        if self.block.is_empty() {
            return;
        }
        let (mut list, mut trace) = (HeaderList::new(), Trace::default());
        let error = decoder.decode_traced(&self.block, &mut list, Some(&mut trace)).err();
        let title = format!("{sender}: the start of a block on stream {}", head.stream.get());
        let (code, message, section) = match error.as_ref().map(|error| error.kind) {
            None | Some(DecodeErrorKind::Truncated) => {
                (CUT_OFF, "the rest of the block is not in the input".into(), None)
            }
            Some(kind) => (kind.code(), kind.to_string(), Some(kind.section())),
        };
        let (bytes, table) = (&self.block[..], decoder.table());
        let violation = Violation {
            section,
            stream: Some(head.stream),
            offset: Some(Offset::Block(error.map_or(bytes.len(), |error| error.offset))),
            block: Some(Decoded { bytes, list: &list, trace: Some(&trace), table }),
            consequence: Consequence::None,
            ..Violation::fatal(code, side.into(), &message)
        };
        let origin = Origin::Bare { title: &title, draft: None, is_partial };
        visit(Item::Event(&Event::Violation(&violation), &Stamp::default(), origin));
    }
}

/// What a payload, whole or not, holds of a block (RFC 9113 §6.2, §6.6, §6.10).
fn fragment(head: Head, payload: &[u8]) -> &[u8] {
    let is_padded = head.kind != FrameType::CONTINUATION && head.has(flags::PADDED);
    let padding = payload.first().filter(|_| is_padded).map_or(0, |&len| usize::from(len));
    let start = usize::from(is_padded)
        + match head.kind {
            FrameType::HEADERS if head.has(flags::PRIORITY) => 5,
            FrameType::PUSH_PROMISE => 4,
            _ => 0,
        };
    payload.get(start..head.len.saturating_sub(padding).min(payload.len())).unwrap_or_default()
}
