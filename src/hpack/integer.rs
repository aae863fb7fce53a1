//! Prefixed integers (RFC 7541 §5.1).

use super::DecodeErrorKind;

/// Enough for any `u32`. It also bounds the time spent on integers padded with zeros.
const MAX_CONTINUATION_BYTES: usize = 5;

/// Reads the integer that starts in the low `prefix` bits of `block[*at]`, and moves `at` past it.
#[inline]
pub(crate) fn decode(block: &[u8], at: &mut usize, prefix: u32) -> Result<usize, DecodeErrorKind> {
    let mask = (1 << prefix) - 1;
    let first = usize::from(*block.get(*at).ok_or(DecodeErrorKind::Truncated)?) & mask;
    if first < mask {
        *at += 1;
        return Ok(first);
    }
    let (value, len) = match block[*at + 1..] {
        [byte @ ..0x80, ..] => (first + usize::from(byte), 1),
        ref rest => continuation(first, rest)?,
    };
    *at += 1 + len;
    Ok(value)
}

/// The value, and how many bytes of `rest` it takes.
#[cold]
fn continuation(first: usize, rest: &[u8]) -> Result<(usize, usize), DecodeErrorKind> {
    let mut value = first as u64;
    for count in 0..MAX_CONTINUATION_BYTES {
        let byte = *rest.get(count).ok_or(DecodeErrorKind::Truncated)?;
        value += u64::from(byte & 0x7f) << (7 * count);
        if byte < 0x80 {
            let value = u32::try_from(value).map_err(|_| DecodeErrorKind::IntegerTooLarge)?;
            return Ok((value as usize, count + 1));
        }
    }
    Err(DecodeErrorKind::IntegerTooLarge)
}

/// Writes `value` in the low `prefix` bits of `pattern`, and in further bytes if it needs them.
#[inline]
pub(crate) fn encode(value: usize, pattern: u8, prefix: u32, out: &mut Vec<u8>) {
    let mask = (1 << prefix) - 1;
    if value < mask {
        return out.push(pattern | value as u8);
    }
    out.push(pattern | mask as u8);
    let mut rest = value - mask;
    while rest >= 0x80 {
        out.push(0x80 | rest as u8);
        rest >>= 7;
    }
    out.push(rest as u8);
}
