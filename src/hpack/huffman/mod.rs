//! Huffman coding of strings (RFC 7541 §5.2).
//!
//! ```
//! use h2tap::hpack::huffman;
//!
//! let (mut coded, mut plain) = (Vec::new(), Vec::new());
//! huffman::encode(b"no-cache", &mut coded);
//! assert_eq!(coded, [0xa8, 0xeb, 0x10, 0x64, 0x9c, 0xbf]);
//! assert_eq!(huffman::encoded_len(b"no-cache"), coded.len());
//! huffman::decode(&coded, &mut plain)?;
//! assert_eq!(plain, b"no-cache");
//! # Ok::<(), h2tap::hpack::DecodeError>(())
//! ```

mod code;
#[cfg(test)]
mod tests;

use std::ops::Range;

use super::{DecodeError, DecodeErrorKind};
use code::CODES;

const EOS: usize = 256;
const SHORTEST_CODE: usize = 5;
const LONGEST_CODE: usize = 30;

/// How many bits one lookup sees: two of the common symbols, in tables that fit a core's cache.
const WINDOW: u32 = 13;

/// How many bytes one round of lookups may write.
const ROOM: usize = 17;

/// Appends the string that `coded` stands for to `out`.
///
/// # Errors
///
/// If `coded` holds the EOS symbol or ends in wrong padding. The error's offset is that of the byte
/// in which the offending bits begin, and `out` is left as it was.
pub fn decode(coded: &[u8], out: &mut Vec<u8>) -> Result<(), DecodeError> {
    let start = out.len();
    out.resize(start + decode_room(coded.len()), 0);
    let decoded = decode_span(coded, 0..coded.len(), &mut out[start..]);
    out.truncate(start + decoded.unwrap_or(0));
    decoded.map(drop).map_err(|(offset, kind)| kind.at(offset))
}

/// How many bytes [`encode`] would append.
pub fn encoded_len(string: &[u8]) -> usize {
    string.iter().map(|&byte| code_len(byte)).sum::<usize>().div_ceil(8)
}

/// How many bits the code of a byte has, from 5 to 30.
#[inline]
pub fn code_len(byte: u8) -> usize {
    WIDE.lengths[usize::from(byte)].into()
}

/// The room that [`decode_span`] needs: a round stores its symbols before it knows how many are real.
#[inline]
pub(super) const fn decode_room(encoded_len: usize) -> usize {
    2 * encoded_len + ROOM
}

/// Decodes `block[span]` into `out`, and returns how many bytes that gave.
///
/// The block's other bytes do not affect the result; they let the string be loaded a word at a time.
/// An error comes with the offset, in the string, of the byte in which the offending bits begin.
#[inline(always)]
pub(super) fn decode_span(
    block: &[u8],
    span: Range<usize>,
    out: &mut [u8],
) -> Result<usize, (usize, DecodeErrorKind)> {
    let total = 8 * (span.end - span.start);
    let (mut bits, mut held, mut next, mut left, mut written) = (0, 0, span.start, total, 0);
    loop {
        // The load's address is known a round ahead, so it waits for no lookup.
        bits |= inverted_word(block, next) >> held;
        next += (63 - held) / 8;
        held |= 56;

        // Asking whether this is the last round before its lookups, not after, lets the processor
        // go on with what follows the string while they are still under way.
        let room = &mut out[written..written + ROOM];
        let (opening, mut count, mut taken);
        if left >= 4 * WINDOW as usize {
            opening = bits;
            (count, taken) = round::<4>(&mut bits, room);
        } else {
            // Bits are inverted, so zeros after the string look like padding and like a long code.
            // A lookup that finds a long code takes no bits, so a round needs no branch for either.
            bits &= !(u64::MAX >> left);
            opening = bits;
            (count, taken) = round::<5>(&mut bits, room);
            if left.wrapping_sub(taken) < 8 && bits == 0 {
                return Ok(written + count);
            }
        }
        if taken.wrapping_sub(1) >= left {
            // A code longer than the window, or a fault.
            (room[0], taken) =
                one_symbol(!opening, left).map_err(|kind| ((total - left) / 8, kind))?;
            (bits, count) = (opening << taken, 1);
        }
        held -= taken;
        left -= taken;
        written += count;
    }
}

/// The eight bytes from `at` on, as far as there are any.
#[inline(always)]
fn inverted_word(block: &[u8], at: usize) -> u64 {
    let Some(last) = block.len().checked_sub(8) else {
        return short_word(block, at);
    };
    let word_at = |at: usize| !u64::from_be_bytes(*block[at..].first_chunk().unwrap_or(&[0; 8]));
    match at <= last {
        true => word_at(at),
        false => word_at(last).unbounded_shl(8 * (at - last) as u32),
    }
}

#[cold]
fn short_word(block: &[u8], at: usize) -> u64 {
    block.iter().skip(at).rfold(0, |word, &byte| word >> 8 | u64::from(!byte) << 56)
}

/// Takes whole symbols from the top of `bits`, and says how many, and how many bits they were.
#[inline(always)]
fn round<const STEPS_TAKEN: usize>(bits: &mut u64, room: &mut [u8]) -> (usize, usize) {
    let mut sum = 0;
    for _ in 0..STEPS_TAKEN {
        let window = (*bits >> (64 - WINDOW)) as usize;
        let size = usize::from(STEPS.sizes[window]);
        room[sum / SYMBOL % 16..][..2].copy_from_slice(&STEPS.symbols[window]);
        sum += size;
        *bits <<= size % SYMBOL;
    }
    (sum / SYMBOL, sum % SYMBOL)
}

/// The symbol at the top of `bits`, of which `left` are the string's, and its code's length.
#[cold]
fn one_symbol(bits: u64, left: usize) -> Result<(u8, usize), DecodeErrorKind> {
    match CANONICAL.symbol_at(bits) {
        (_, length) if length > left && bits.leading_ones() as usize >= left => {
            Err(DecodeErrorKind::HuffmanPaddingTooLong)
        }
        (_, length) if length > left => Err(DecodeErrorKind::HuffmanPaddingNotOnes),
        (EOS, _) => Err(DecodeErrorKind::HuffmanEos),
        (symbol, length) => Ok((symbol as u8, length)),
    }
}

/// Appends the coded form of `string` to `out`.
#[inline]
pub fn encode(string: &[u8], out: &mut Vec<u8>) {
    let start = out.len();
    // Most strings are short, and room of a fixed size takes no call to clear.
    match string.len() * LONGEST_CODE / 8 + 9 {
        ..=128 => out.extend_from_slice(&[0; 128]),
        room => out.resize(start + room, 0),
    }
    let mut writer = BitWriter { out: &mut out[start..], written: 0, bits: 0, count: 0 };
    let (groups, rest) = string.as_chunks::<GROUP>();
    groups.iter().for_each(|group| writer.symbols(group));
    if !rest.is_empty() {
        writer.symbols(rest);
    }
    // The last byte has been stored already, and lacks only its padding.
    let BitWriter { written, count, .. } = writer;
    out[start + written] |= 0xff >> count;
    out.truncate(start + written + usize::from(count > 0));
}

/// This many common symbols nearly always fit in one word.
const GROUP: usize = 8;

/// [`CODES`] in the widths that joining them needs.
struct Codes {
    bits: [u64; EOS],
    lengths: [u8; EOS],
}

static WIDE: Codes = {
    let (mut codes, mut symbol) = (Codes { bits: [0; _], lengths: [0; _] }, 0);
    while symbol < EOS {
        (codes.bits[symbol], codes.lengths[symbol]) = (CODES[symbol].0 as u64, CODES[symbol].1);
        symbol += 1;
    }
    codes
};

struct BitWriter<'a> {
    out: &'a mut [u8],
    written: usize,
    /// The low `count` bits, fewer than eight, are those of an unfinished byte.
    bits: u64,
    count: u8,
}

impl BitWriter<'_> {
    /// Joins a few codes before writing them, unless together they are too long for a word.
    #[inline(always)]
    fn symbols(&mut self, symbols: &[u8]) {
        match self.joined(symbols) {
            (bits, count @ ..64) => self.put(bits, count),
            _ => {
                (self.written, self.bits, self.count) =
                    one_by_one(BitWriter { out: self.out, ..*self }, symbols)
            }
        }
    }

    #[inline(always)]
    fn joined(&self, symbols: &[u8]) -> (u64, u8) {
        symbols.iter().fold((self.bits, self.count), |(bits, count), &symbol| {
            let (code, length) =
                (WIDE.bits[usize::from(symbol)], WIDE.lengths[usize::from(symbol)]);
            (bits.wrapping_shl(length.into()) | code, count + length)
        })
    }

    /// Stores a whole word and keeps its finished bytes, which is cheaper than asking how many.
    #[inline(always)]
    fn put(&mut self, bits: u64, count: u8) {
        let word = bits.rotate_right(count.into());
        self.out[self.written..][..8].copy_from_slice(&word.to_be_bytes());
        self.written += usize::from(count / 8);
        (self.bits, self.count) = (bits, count % 8);
    }
}

/// Takes a copy of the writer, which leaves the caller's in registers.
#[cold]
#[inline(never)]
fn one_by_one(mut writer: BitWriter<'_>, symbols: &[u8]) -> (usize, u64, u8) {
    for &symbol in symbols {
        let (bits, count) = writer.joined(&[symbol]);
        writer.put(bits, count);
    }
    (writer.written, writer.bits, writer.count)
}

/// The whole symbols at the start of each inverted window. Only the sizes hold up the next lookup,
/// so they are kept apart, where they take less of the cache.
struct Steps {
    /// The bits that the symbols take, plus [`SYMBOL`] for each.
    sizes: [u8; 1 << WINDOW],
    symbols: [[u8; 2]; 1 << WINDOW],
}

/// More than the bits of a round, even one that runs past the end, so that one sum counts both.
const SYMBOL: usize = 64;

static STEPS: Steps = {
    let mut steps = Steps { sizes: [0; _], symbols: [[0; 2]; _] };
    let mut window = 0;
    while window < steps.sizes.len() {
        let (mut count, mut taken) = (0, 0);
        while count < 2 {
            let (symbol, length) = CANONICAL.symbol_at(!(window as u64) << (64 - WINDOW) << taken);
            if taken + length > WINDOW as usize {
                break;
            }
            steps.symbols[window][count] = symbol as u8;
            (count, taken) = (count + 1, taken + length);
        }
        steps.sizes[window] = (count * SYMBOL + taken) as u8;
        window += 1;
    }
    steps
};

/// The code is canonical: codes of one length are consecutive numbers, in their symbols' order.
struct Canonical {
    /// For each length, one more than its highest code.
    code_end: [u32; LONGEST_CODE + 1],
    /// For each length, where its symbols end in `symbols`.
    symbols_end: [usize; LONGEST_CODE + 1],
    symbols: [u16; CODES.len()],
}

impl Canonical {
    /// The symbol whose code is at the top of `bits`, and that code's length.
    const fn symbol_at(&self, bits: u64) -> (usize, usize) {
        let mut length = SHORTEST_CODE;
        loop {
            let code = (bits >> (64 - length)) as u32;
            if code < self.code_end[length] {
                let from_end = (self.code_end[length] - code) as usize;
                return (self.symbols[self.symbols_end[length] - from_end] as usize, length);
            }
            length += 1;
        }
    }
}

static CANONICAL: Canonical = {
    let mut canonical = Canonical {
        code_end: [0; LONGEST_CODE + 1],
        symbols_end: [0; LONGEST_CODE + 1],
        symbols: [0; CODES.len()],
    };
    let (mut length, mut placed) = (SHORTEST_CODE, 0);
    while length <= LONGEST_CODE {
        let mut symbol = 0;
        while symbol < CODES.len() {
            if CODES[symbol].1 as usize == length {
                canonical.code_end[length] = CODES[symbol].0 + 1;
                canonical.symbols[placed] = symbol as u16;
                placed += 1;
            }
            symbol += 1;
        }
        canonical.symbols_end[length] = placed;
        length += 1;
    }
    canonical
};
