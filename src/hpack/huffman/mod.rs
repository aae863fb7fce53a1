//! Huffman coding of strings (RFC 7541 §5.2).

mod code;
#[cfg(test)]
mod tests;

use super::DecodeErrorKind;
use code::CODES;

const EOS: usize = 256;
const SHORTEST_CODE: usize = 5;
const LONGEST_CODE: usize = 30;

/// How many bits one lookup sees: two of the common symbols, in a table that fits a core's cache.
const WINDOW: u32 = 13;

/// The room that [`decode`] needs: a lookup always stores two symbols, even if it found one.
#[inline]
pub(crate) const fn decode_room(encoded_len: usize) -> usize {
    encoded_len * 8 / SHORTEST_CODE + 2
}

/// Decodes the first `len` bytes of `input` into `out`, and returns how many bytes that gave.
///
/// Bytes of `input` beyond `len` do not affect the result; they let short strings be loaded a word
/// at a time. An error comes with the offset of the byte in which the offending bits begin.
#[inline]
pub(crate) fn decode(
    input: &[u8],
    len: usize,
    out: &mut [u8],
) -> Result<usize, (usize, DecodeErrorKind)> {
    let end = len * 8;
    let (mut at, mut written) = (0, 0);
    loop {
        let mut bits = peek(input, at);
        let mut left = end - at;
        // A peek yields at least 57 bits, which is four windows.
        let mut whole_round = true;
        for _ in 0..4 {
            let step = STEPS[(bits >> (64 - WINDOW)) as usize];
            if usize::from(step.bits).wrapping_sub(1) >= left {
                whole_round = false;
                break;
            }
            out[written..written + 2].copy_from_slice(&step.symbols);
            written += usize::from(step.count);
            bits <<= step.bits;
            left -= usize::from(step.bits);
        }
        at = end - left;
        if whole_round {
            continue;
        }

        // What is left is the padding, a last single symbol, or a code longer than the window.
        let bits = peek(input, at);
        if left < 8 && bits.leading_ones() as usize >= left {
            return Ok(written);
        }
        let (symbol, length) = first_symbol(bits);
        if length > left {
            let all_ones = bits.leading_ones() as usize >= left;
            let kind = match all_ones {
                true => DecodeErrorKind::HuffmanPaddingTooLong,
                false => DecodeErrorKind::HuffmanPaddingNotOnes,
            };
            return Err((at / 8, kind));
        }
        if symbol == EOS {
            return Err((at / 8, DecodeErrorKind::HuffmanEos));
        }
        out[written] = symbol as u8;
        written += 1;
        at += length;
    }
}

/// Appends the coded form of `string` to `out`.
#[inline]
pub(crate) fn encode(string: &[u8], out: &mut Vec<u8>) {
    let (mut bits, mut count) = (0u64, 0u32);
    for &byte in string {
        let (code, length) = CODES[usize::from(byte)];
        bits = bits << length | u64::from(code);
        count += u32::from(length);
        if count >= 32 {
            count -= 32;
            out.extend_from_slice(&((bits >> count) as u32).to_be_bytes());
        }
    }
    // Pad with ones, store a whole word, and drop what of it is not needed.
    let last = (bits << 32 | u64::from(u32::MAX)) >> count;
    let end = out.len() + count.div_ceil(8) as usize;
    out.extend_from_slice(&(last as u32).to_be_bytes());
    out.truncate(end);
}

/// The bits from bit offset `at` on, at the top of a word.
#[inline(always)]
fn peek(input: &[u8], at: usize) -> u64 {
    let rest = &input[at / 8..];
    let word = match (rest.first_chunk(), input.last_chunk()) {
        (Some(word), _) => u64::from_be_bytes(*word),
        (None, Some(last)) => u64::from_be_bytes(*last).unbounded_shl(64 - 8 * rest.len() as u32),
        (None, None) => (rest.iter().zip((0..8).rev()))
            .fold(0, |word, (&byte, place)| word | u64::from(byte) << (8 * place)),
    };
    word << (at % 8)
}

/// The symbol whose code is at the top of `bits`, and that code's length.
#[inline]
fn first_symbol(bits: u64) -> (usize, usize) {
    let step = STEPS[(bits >> (64 - WINDOW)) as usize];
    match step.count {
        0 => CANONICAL.symbol_at(bits, WINDOW as usize + 1),
        _ => {
            let symbol = usize::from(step.symbols[0]);
            (symbol, usize::from(CODES[symbol].1))
        }
    }
}

/// The whole symbols at the start of one window.
#[derive(Clone, Copy)]
#[repr(C, align(4))]
struct Step {
    bits: u8,
    count: u8,
    symbols: [u8; 2],
}

static STEPS: [Step; 1 << WINDOW] = {
    let mut steps = [Step { bits: 0, count: 0, symbols: [0; 2] }; 1 << WINDOW];
    let mut window = 0;
    while window < steps.len() {
        let step = &mut steps[window];
        while step.count < 2 {
            let bits = (window as u64) << (64 - WINDOW) << step.bits;
            let (symbol, length) = CANONICAL.symbol_at(bits, SHORTEST_CODE);
            if step.bits as usize + length > WINDOW as usize {
                break;
            }
            step.symbols[step.count as usize] = symbol as u8;
            step.count += 1;
            step.bits += length as u8;
        }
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
    const fn symbol_at(&self, bits: u64, mut length: usize) -> (usize, usize) {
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
