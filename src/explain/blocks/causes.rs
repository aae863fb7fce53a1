//! The usual reasons why a pasted block does not decode, each put to the test.

use super::Sequence;
use crate::frame::{FrameType, Head, flags};
use crate::hpack::drafts::Dialect;

/// The sizes that SETTINGS_HEADER_TABLE_SIZE commonly has.
const TABLE_SIZES: [usize; 6] = [8192, 16384, 32768, 65536, 1 << 20, u32::MAX as usize];
const PRIORITY_LEN: usize = 5;

/// How blocks are decoded.
#[derive(Clone, Copy, Default)]
pub(in crate::explain) struct DecoderSetup {
    pub(in crate::explain) dialect: Dialect,
    pub(in crate::explain) table_size: Option<usize>,
    /// Whether earlier blocks are missing.
    pub(in crate::explain) is_partial: bool,
}

impl DecoderSetup {
    pub(super) fn sequence(self) -> Sequence {
        match self.is_partial {
            true => Sequence::joined_late(),
            false => Sequence::new(self.dialect, self.table_size),
        }
    }

    /// Whether the last block gives fields that a message could have.
    fn decodes(self, earlier: &[Vec<u8>], block: &[u8]) -> bool {
        let mut sequence = self.sequence();
        let mut blocks = earlier.iter().map(Vec::as_slice).chain([block]);
        let is_name = |name: &[u8]| !name.is_empty() && name.iter().all(u8::is_ascii_graphic);
        blocks.all(|block| sequence.decode(block).1.is_none())
            && !block.is_empty()
            && sequence.list.iter().all(|it| is_name(it.name()) || it.name_is_unknown())
    }
}

/// Says under which other assumption the block decodes, if there is one.
pub(super) fn find(setup: DecoderSetup, earlier: &[Vec<u8>], block: &[u8]) -> Option<String> {
    let with_table = |size| DecoderSetup { table_size: Some(size), ..setup };
    let mut sizes = TABLE_SIZES.into_iter().filter(|_| !setup.is_partial);
    if let Some(size) = sizes.find(|&size| with_table(size).decodes(earlier, block)) {
        return Some(format!(
            "it decodes with a larger table, which SETTINGS can allow: give --table-size {size}"
        ));
    }
    let partial = DecoderSetup { is_partial: true, ..setup };
    let setups = [(setup, ""), (partial, ", and with --partial")];
    for (setup, also) in setups.into_iter().filter(|(it, _)| it.dialect == Dialect::Rfc7541) {
        if let Some((what, _)) = unwrapped(block).find(|(_, rest)| setup.decodes(earlier, rest)) {
            return Some(format!("it decodes without {what}{also}"));
        }
    }
    let dialects = [Dialect::Rfc7541, Dialect::Draft06, Dialect::Draft20131016];
    let decodes = |&dialect: &Dialect| {
        DecoderSetup { dialect, is_partial: false, ..setup }.decodes(earlier, block)
    };
    let dialect = dialects.into_iter().filter(|&it| it != setup.dialect).find(decodes)?;
    Some(format!("it decodes in another version of HPACK: give --dialect {dialect}"))
}

/// The bytes without each thing that a frame has around its block (RFC 9113 §4.1, §6.2, §6.6).
fn unwrapped(bytes: &[u8]) -> impl Iterator<Item = (&'static str, &[u8])> {
    // Stream numbers are small, so their first byte has no bit but the flag.
    fn after_stream(bytes: &[u8], len: usize) -> Option<&[u8]> {
        bytes.get(len..).filter(|_| bytes[0] & 0x7f == 0)
    }
    fn unpadded(bytes: &[u8]) -> Option<&[u8]> {
        let (&len, rest) = bytes.split_first()?;
        let (rest, padding) = rest.split_at(rest.len().checked_sub(len.into())?);
        padding.iter().all(|&byte| byte == 0).then_some(rest)
    }
    let payload = bytes.split_first_chunk().and_then(|(head, payload)| {
        let head = Head::parse(head);
        let payload = if head.has(flags::PADDED) { unpadded(payload)? } else { payload };
        let payload = payload.get(if head.has(flags::PRIORITY) { PRIORITY_LEN } else { 0 }..)?;
        [FrameType::HEADERS, FrameType::CONTINUATION].contains(&head.kind).then_some(payload)
    });
    let zeros = bytes.iter().rev().take_while(|&&byte| byte == 0).count();
    [
        ("its first nine bytes, which are a frame header; --input stream reads frames", payload),
        (
            "its first five bytes, which may be a HEADERS frame's priority",
            after_stream(bytes, PRIORITY_LEN),
        ),
        (
            "a HEADERS frame's padding and its five bytes of priority",
            unpadded(bytes).and_then(|rest| after_stream(rest, PRIORITY_LEN)),
        ),
        (
            "its first four bytes, which may be a PUSH_PROMISE frame's stream",
            after_stream(bytes, 4),
        ),
        (
            "a frame's padding: its length in the first byte, and that many zeros at the end",
            unpadded(bytes),
        ),
        (
            "the zeros at its end, which may be padding",
            Some(&bytes[..bytes.len() - zeros]).filter(|_| zeros > 0),
        ),
    ]
    .into_iter()
    .filter_map(|(what, rest)| Some((what, rest?)))
}
