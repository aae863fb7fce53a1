//! The fields of a block whose end is not in the input. A relay decodes whole blocks only.

use crate::capture::PartialBlock;
use crate::event::{Consequence, Decoded, Event, Offset, Side, Stamp, Violation};
use crate::explain::{CUT_OFF, EventSource, Item};
use crate::hpack::{DecodeErrorKind, Decoder, HeaderList, Trace};

/// `decoder` has read the side's earlier blocks. `sender` is for the title.
pub(super) fn report(
    block: &PartialBlock,
    mut decoder: Decoder,
    side: Side,
    sender: &str,
    is_partial: bool,
    visit: &mut dyn FnMut(Item<'_>),
) {
    let (bytes, mut list, mut trace) = (&block.bytes[..], HeaderList::new(), Trace::default());
    let error = decoder.decode_traced(bytes, &mut list, Some(&mut trace)).err();
    let title = format!("{sender}: the start of a block on stream {}", block.stream.get());
    let (code, message, section) = match error.as_ref().map(|error| error.kind) {
        None | Some(DecodeErrorKind::Truncated) => {
            (CUT_OFF, "the rest of the block is not in the input".into(), None)
        }
        Some(kind) => (kind.code(), kind.to_string(), Some(kind.section())),
    };
    let violation = Violation {
        section,
        stream: Some(block.stream),
        offset: Some(Offset::Block(error.map_or(bytes.len(), |error| error.offset))),
        block: Some(Decoded { bytes, list: &list, trace: Some(&trace), table: decoder.table() }),
        consequence: Consequence::None,
        ..Violation::fatal(code, side.into(), &message)
    };
    let origin = EventSource::Bare { title: &title, draft: None, is_partial };
    visit(Item::Event(&Event::Violation(&violation), &Stamp::default(), origin));
}
