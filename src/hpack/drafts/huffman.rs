//! The Huffman code of draft-06 (§4.1.2), written for clarity rather than speed.

use std::sync::LazyLock;

use super::tables::CODES_06;
use crate::hpack::DecodeErrorKind;

/// An error comes with the offset of the byte in which the offending bits begin.
pub(super) fn decode(coded: &[u8]) -> Result<Vec<u8>, (usize, DecodeErrorKind)> {
    static SORTED: LazyLock<Vec<((u32, u8), usize)>> = LazyLock::new(|| {
        let mut symbols: Vec<_> = CODES_06.into_iter().zip(0..).collect();
        symbols.sort();
        symbols
    });
    let (mut string, mut code, mut len) = (Vec::new(), 0u32, 0u8);
    for at in 0..coded.len() * 8 {
        (code, len) = (code << 1 | u32::from(coded[at / 8] >> (7 - at % 8) & 1), len + 1);
        // The code is complete, so every run of bits ends in a symbol.
        if let Ok(found) = SORTED.binary_search_by_key(&(code, len), |&(code, _)| code) {
            let eos = |_| ((at + 1 - usize::from(len)) / 8, DecodeErrorKind::HuffmanEos);
            string.push(u8::try_from(SORTED[found].1).map_err(eos)?);
            (code, len) = (0, 0);
        }
    }
    let padding_at = (coded.len() * 8 - usize::from(len)) / 8;
    match (code.count_ones() == u32::from(len), len) {
        (true, ..8) => Ok(string),
        (true, _) => Err((padding_at, DecodeErrorKind::HuffmanPaddingTooLong)),
        (false, _) => Err((padding_at, DecodeErrorKind::HuffmanPaddingNotOnes)),
    }
}

pub(super) fn encode(string: &[u8]) -> Vec<u8> {
    let (mut coded, mut bits, mut count) = (Vec::new(), 0u64, 0);
    for &byte in string {
        let (code, len) = CODES_06[usize::from(byte)];
        (bits, count) = (bits << len | u64::from(code), count + len);
        while count >= 8 {
            count -= 8;
            coded.push((bits >> count) as u8);
        }
    }
    // The padding is the start of EOS, which is all ones.
    if count > 0 {
        coded.push((bits << (8 - count)) as u8 | 0xff >> count);
    }
    coded
}
