//! Signs that the values of a paragraph are not simply the bytes of one block.

use super::lexer::Wrapping;
use super::number::{Number, Radix};
use super::sniff::{decodes_as_block, is_plausible, starts_stream};

/// Whether the first of a line's numbers may be a time or a count. `line` is the bytes of that
/// line, and `all` those of its paragraph.
pub(super) fn starts_with_label(
    numbers: &[Number<'_>],
    radix: Radix,
    line: &[u8],
    all: &[u8],
) -> bool {
    let [first, others @ ..] = numbers else { return false };
    if others.is_empty() || !first.is_decimal() || first.is_negative || starts_stream(all) {
        return false;
    }
    let width = first.digits.len();
    // From 0x40 on, a first byte is that of a usual field, and no time starts so.
    let is_usual_block = || all.first().is_some_and(|&byte| byte >= 0x40) && is_plausible(all);
    let stands_out = radix == Radix::Hex
        && first.is_whole_hex()
        && others.iter().all(|number| number.digits.len() != width)
        && !is_usual_block();
    let skipped = if radix == Radix::Hex { first.len() } else { 1 };
    [line, all]
        .into_iter()
        .filter_map(|bytes| bytes.get(skipped..))
        .any(|rest| (stands_out || first.digits.parse() == Ok(rest.len())) && is_plausible(rest))
}

/// Whether the first and the last value of a block stand in different lists or strings.
pub(super) fn joins_lists(first: Wrapping, last: Wrapping, bytes: &[u8]) -> bool {
    let seams = last.ended.saturating_sub(first.ended);
    // `['0x82', '0x86']` is one list.
    let is_bytewise = first.is_quoted && bytes.len() <= seams + 1;
    seams > 0 && first.is_like(last) && !is_bytewise && !starts_stream(bytes)
}

/// Whether numbers of four bytes or more, and of several lengths, could each be a block.
pub(super) fn may_be_several_blocks(numbers: &[Number<'_>]) -> bool {
    let is_block = |number: &Number<'_>| {
        number.len() >= 4 && hex::decode(number.digits).is_ok_and(|bytes| decodes_as_block(&bytes))
    };
    numbers.iter().any(|it| it.len() != numbers[0].len() && it.len().max(numbers[0].len()) > 8)
        && numbers.iter().all(is_block)
}

/// Whether what was read as hex is a long run of zeros and ones.
pub(super) fn may_be_bits(numbers: &[Number<'_>], radix: Radix, bytes: &[u8]) -> bool {
    let is_bare = numbers.iter().all(|number| number.radix.is_none() && number.len() > 4);
    radix == Radix::Hex
        && is_bare
        && bytes.len() >= 12
        && bytes.iter().all(|byte| byte & 0xee == 0)
        && !starts_stream(bytes)
}

/// Whether C's `%02x` was given signed chars, so that it printed 0x82 as `ffffff82`.
pub(super) fn is_sign_extended(numbers: &[Number<'_>], bytes: &[u8]) -> bool {
    let Some(narrow) = without_sign_extension(bytes) else { return false };
    let is_spaced = numbers.iter().all(|number| {
        number.len() == 1 || number.len() == 4 && number.digits[..6].eq_ignore_ascii_case("ffffff")
    });
    let has_several = bytes.len() - narrow.len() > 3;
    // An integer that overflows is all ones too.
    narrow.iter().any(|byte| (0x80..0xff).contains(byte))
        && (is_spaced || has_several && is_plausible(&narrow) && !is_plausible(bytes))
}

/// `None` unless each byte from 0x80 on is extended.
pub(super) fn without_sign_extension(mut bytes: &[u8]) -> Option<Vec<u8>> {
    let mut narrow = Vec::new();
    while let [0xff, 0xff, 0xff, byte @ 0x80..=0xff, rest @ ..] | [byte @ 0..0x80, rest @ ..] =
        bytes
    {
        narrow.push(*byte);
        bytes = rest;
    }
    bytes.is_empty().then_some(narrow)
}
