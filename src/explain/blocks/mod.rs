//! Blocks that belong to no connection, so that only HPACK's rules apply to them.

mod causes;
mod pasted;
pub(super) mod story;

pub(super) use self::causes::DecoderSetup;
pub(super) use self::pasted::PastedBlocks;
use self::story::{Story, StoryError};
use super::{CUT_OFF, EventSource, Item, ItemSink};
use crate::event::text::{Escaped, count};
use crate::event::{Consequence, Decoded, Event, Headers, Offset, Party, Stamp, Violation};
use crate::hpack::drafts::{self, Dialect, DraftTrace};
use crate::hpack::{DEFAULT_TABLE_SIZE, DecodeErrorKind, Decoder, HeaderList, Trace};

const MAX_LIST_SIZE: usize = 16 << 20;

/// The blocks of one compression context.
pub(super) struct Sequence {
    decoder: AnyDecoder,
    list: HeaderList,
    trace: Trace,
    is_partial: bool,
    /// The code of the fault after which no more blocks are decoded.
    fault: Option<&'static str>,
    skipped: u64,
}

enum AnyDecoder {
    Rfc(Decoder),
    Draft(drafts::DraftDecoder),
}

struct BlockError {
    code: &'static str,
    message: String,
    section: Option<&'static str>,
    offset: usize,
}

impl Sequence {
    /// The table has this size from the start.
    pub(super) fn new(dialect: Dialect, table_size: Option<usize>) -> Self {
        let size = table_size.unwrap_or(DEFAULT_TABLE_SIZE);
        let decoder = match dialect {
            Dialect::Rfc7541 => {
                let mut decoder = Decoder::with_table_size(size);
                decoder.set_max_list_size(MAX_LIST_SIZE);
                decoder.set_max_string_len(MAX_LIST_SIZE);
                AnyDecoder::Rfc(decoder)
            }
            draft => AnyDecoder::Draft(drafts::DraftDecoder::new(draft, size)),
        };
        Self {
            decoder,
            list: HeaderList::new(),
            trace: Trace::default(),
            is_partial: false,
            fault: None,
            skipped: 0,
        }
    }

    /// RFC 7541 blocks whose predecessors are missing.
    fn joined_late() -> Self {
        let mut decoder = Decoder::joined_late(MAX_LIST_SIZE);
        decoder.set_max_list_size(MAX_LIST_SIZE);
        Self {
            decoder: AnyDecoder::Rfc(decoder),
            is_partial: true,
            ..Self::new(Dialect::Rfc7541, None)
        }
    }

    /// Whether a block referred to an entry that an earlier one might have made.
    fn lacks_an_entry(&self) -> bool {
        let code = DecodeErrorKind::IndexOutOfRange { index: 0, last: 0 }.code();
        matches!(self.decoder, AnyDecoder::Rfc(_)) && self.fault == Some(code)
    }

    /// Reports a block, and returns its fields if it has no fault.
    pub(super) fn block(
        &mut self,
        title: &str,
        bytes: &[u8],
        out: &mut ItemSink<'_>,
    ) -> Option<&HeaderList> {
        if self.fault.is_some() {
            self.skipped += 1;
            return None;
        }
        let (draft, failure) = self.decode(bytes);
        self.report(title, bytes, draft, failure, out)
    }

    /// Reports a block whose end is missing. Returns false if the part that is there has a fault.
    fn start_of_block(&mut self, title: &str, bytes: &[u8], out: &mut ItemSink<'_>) -> bool {
        let (draft, failure) = self.decode(bytes);
        let offset = failure.as_ref().map_or(bytes.len(), |failure| failure.offset);
        let fault = failure.filter(|failure| failure.code != DecodeErrorKind::Truncated.code());
        let is_sound = fault.is_none();
        let message = "the rest of the block is not in the input".into();
        let failure = fault.unwrap_or(BlockError { code: CUT_OFF, message, section: None, offset });
        self.report(title, bytes, draft, Some(failure), out);
        is_sound
    }

    fn report(
        &mut self,
        title: &str,
        bytes: &[u8],
        draft: Option<DraftTrace>,
        failure: Option<BlockError>,
        out: &mut ItemSink<'_>,
    ) -> Option<&HeaderList> {
        let table = match &self.decoder {
            AnyDecoder::Rfc(decoder) => decoder.table(),
            AnyDecoder::Draft(decoder) => decoder.table(),
        };
        let block = Decoded { bytes, list: &self.list, trace: Some(&self.trace), table };
        let (stamp, origin) = (
            Stamp::default(),
            EventSource::Bare { title, draft: draft.as_ref(), is_partial: self.is_partial },
        );
        let Some(BlockError { code, message, section, offset }) = failure else {
            let headers = Headers { place: None, block, bytes_out: None, sent: None, rules: None };
            out.put(Item::Event(&Event::Headers(&headers), &stamp, origin));
            return Some(&self.list);
        };
        let violation = Violation {
            section,
            offset: Some(Offset::Block(offset)),
            block: Some(block),
            ..violation(code, &message)
        };
        out.put(Item::Event(&Event::Violation(&violation), &stamp, origin));
        self.fault = Some(code);
        None
    }

    fn finish(self, out: &mut ItemSink<'_>) {
        if self.skipped > 0 {
            let blocks = count(self.skipped, "later block");
            out.warn(&format!(
                "{blocks} could not be decoded, since a fault leaves the table unknown"
            ));
        }
    }

    fn set_table_size_limit(&mut self, limit: usize) {
        match &mut self.decoder {
            AnyDecoder::Rfc(decoder) => decoder.set_table_size_limit(limit),
            AnyDecoder::Draft(decoder) => decoder.set_table_size_limit(limit),
        }
    }

    fn decode(&mut self, bytes: &[u8]) -> (Option<DraftTrace>, Option<BlockError>) {
        let Self { list, trace, .. } = self;
        match &mut self.decoder {
            AnyDecoder::Rfc(decoder) => {
                let failure = decoder.decode_traced(bytes, list, Some(trace)).err().map(|error| {
                    let (kind, offset) = (error.kind, error.offset);
                    BlockError {
                        code: kind.code(),
                        message: kind.to_string(),
                        section: Some(kind.section()),
                        offset,
                    }
                });
                (None, failure)
            }
            AnyDecoder::Draft(decoder) => {
                let (draft, result) = decoder.decode(bytes, list, trace);
                let failure = result.err().map(|(offset, fault)| {
                    let section = Some(fault.section(draft.dialect));
                    BlockError { code: fault.code(), message: fault.to_string(), section, offset }
                });
                (Some(draft), failure)
            }
        }
    }
}

/// Decodes a story's cases, and checks each against its `headers` if it has them.
pub(super) fn read_story(
    story: &Story,
    dialect: Dialect,
    table_size: Option<usize>,
    out: &mut ItemSink<'_>,
) -> Result<(), StoryError> {
    // The specifications' examples have their size from the start. A first block that opens with
    // an update to that size, as on a connection, reads the same this way.
    let first_size = story.cases.first().map(|case| case.table_size()).transpose()?.flatten();
    let mut sequence = Sequence::new(dialect, first_size.or(table_size));
    let mut matches = 0;
    for case in &story.cases {
        let (title, expected) = (format!("case {}", case.number), case.headers()?);
        case.table_size()?.into_iter().for_each(|size| sequence.set_table_size_limit(size));
        let Some((decoded, expected)) = sequence.block(&title, &case.wire()?, out).zip(expected)
        else {
            continue;
        };
        match difference(decoded, &expected, dialect) {
            None => matches += 1,
            Some(difference) => {
                let message = format!("{title} differs from its `headers`: {difference}");
                let violation = violation("story-mismatch", &message);
                let origin = EventSource::Bare { title: &title, draft: None, is_partial: false };
                out.put(Item::Event(&Event::Violation(&violation), &Stamp::default(), origin));
            }
        }
    }
    if story.cases.is_empty() {
        out.warn("the story has no cases");
    }
    if matches > 0 {
        let cases = count(story.cases.len() as u64, "case");
        out.put(Item::Note(&format!("{matches} of {cases} decoded to the story's `headers`")));
    }
    sequence.finish(out);
    Ok(())
}

/// Describes the first difference without quoting a value. The drafts do not keep the fields' order.
fn difference(decoded: &HeaderList, expected: &HeaderList, dialect: Dialect) -> Option<String> {
    let [decoded, expected] = [decoded, expected].map(|list| {
        let has_lists = dialect == Dialect::Draft20131016;
        let mut pairs: Vec<(&[u8], &[u8])> = Vec::new();
        for field in list {
            let values = field.value().split(|&byte| has_lists && byte == 0);
            pairs.extend(values.map(|value| (field.name(), value)));
        }
        if dialect != Dialect::Rfc7541 {
            pairs.sort();
        }
        pairs
    });
    let at =
        (0..decoded.len().max(expected.len())).find(|&at| decoded.get(at) != expected.get(at))?;
    Some(match (decoded.get(at), expected.get(at)) {
        (Some((name, _)), Some((other, _))) if name == other => {
            format!("`{}` has another value", Escaped(name))
        }
        (Some((name, _)), Some((other, _))) => {
            format!("the block has `{}` where the story has `{}`", Escaped(name), Escaped(other))
        }
        (Some((name, _)), None) => format!("the block has one more `{}`", Escaped(name)),
        (None, lacking) => format!("the block lacks `{}`", Escaped(lacking?.0)),
    })
}

fn violation<'a>(code: &'static str, message: &'a str) -> Violation<'a> {
    Violation { consequence: Consequence::None, ..Violation::fatal(code, Party::Client, message) }
}
