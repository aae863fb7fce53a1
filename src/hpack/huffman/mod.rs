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

/// One load of the input yields at least 57 bits, which is this many windows.
const STEPS_PER_ROUND: usize = 4;

/// The room that [`decode`] needs: a round stores its symbols before it knows how many are real.
#[inline]
pub(crate) const fn decode_room(encoded_len: usize) -> usize {
    encoded_len * 8 / SHORTEST_CODE + 16
}

/// Decodes the first `len` bytes of `input` into `out`, and returns how many bytes that gave.
///
/// Bytes of `input` beyond `len` do not affect the result; they let short strings be loaded a word
/// at a time. An error comes with the offset of the byte in which the offending bits begin.
#[inline(always)]
pub(crate) fn decode(
    input: &[u8],
    len: usize,
    out: &mut [u8],
) -> Result<usize, (usize, DecodeErrorKind)> {
    let end = len * 8;
    let (mut at, mut written) = (0, 0);
    loop {
        // With ones in place of all that follows the string, its end looks like a long code. A
        // lookup that finds a long code takes no bits, so the round needs no branch for either.
        let left = end - at;
        let start = peek(input, at) | u64::MAX >> left.min(63);
        let room = &mut out[written..written + 16];
        let (mut bits, mut taken, mut count) = (start, 0, 0);
        for _ in 0..STEPS_PER_ROUND {
            let step = STEPS[(bits >> (64 - WINDOW)) as usize];
            room[count % 8..][..2].copy_from_slice(&step.symbols);
            count += usize::from(step.count);
            taken += usize::from(step.bits);
            bits <<= step.bits;
        }
        if left.wrapping_sub(taken) < 8 && bits >> 56 == 0xff {
            return Ok(written + count);
        }
        if taken == 0 || taken > left {
            // A code longer than the window, or a fault.
            (room[0], taken) = one_symbol(start, left).map_err(|kind| (at / 8, kind))?;
            count = 1;
        }
        at += taken;
        written += count;
    }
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
pub(crate) fn encode(string: &[u8], out: &mut Vec<u8>) {
    let start = out.len();
    out.resize(start + string.len() * LONGEST_CODE / 8 + 9, 0);
    let mut writer = BitWriter { out: &mut out[start..], written: 0, bits: 0, count: 0 };
    let (groups, rest) = string.as_chunks::<4>();
    groups.iter().for_each(|group| writer.symbols(group));
    writer.symbols(rest);
    // The last byte has been stored already, and lacks only its padding.
    let BitWriter { written, count, .. } = writer;
    out[start + written] |= 0xff >> count;
    out.truncate(start + written + usize::from(count > 0));
}

struct BitWriter<'a> {
    out: &'a mut [u8],
    written: usize,
    /// The low `count` bits, fewer than eight, are those of an unfinished byte.
    bits: u64,
    count: u32,
}

impl BitWriter<'_> {
    /// Joins a few codes before writing them, unless together they are too long for a word.
    #[inline(always)]
    fn symbols(&mut self, symbols: &[u8]) {
        let codes = symbols
            .iter()
            .map(|&symbol| CODES[usize::from(symbol)])
            .map(|(code, length)| (u64::from(code), u32::from(length)));
        match codes.clone().fold((0, 0), |(joined, total), (code, length)| {
            (joined << length | code, total + length)
        }) {
            (joined, total @ ..=56) => self.put(joined, total),
            _ => codes.for_each(|(code, length)| self.put(code, length)),
        }
    }

    /// Stores a whole word and keeps its finished bytes, which is cheaper than asking how many.
    #[inline(always)]
    fn put(&mut self, code: u64, length: u32) {
        self.bits = self.bits << length | code;
        self.count += length;
        self.out[self.written..self.written + 8]
            .copy_from_slice(&self.bits.rotate_right(self.count).to_be_bytes());
        self.written += self.count as usize / 8;
        self.count %= 8;
    }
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
            let (symbol, length) = CANONICAL.symbol_at(bits);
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
