//! Hex with a column of offsets, and perhaps a gutter of text: xxd, hexdump -C, od, tcpdump, Wireshark.

use super::{Doubt, Flaw, HexError, Line, is_hex, without_0x};

/// A `*` stands for repeated lines. It may not make a block longer than this.
const MAX_REPEATED: usize = 1 << 20;

struct Row<'a> {
    offset: &'a str,
    has_colon: bool,
    /// The spaces after the offset.
    gap: usize,
    rest: &'a str,
}

/// `None` if the lines have no offsets.
pub(super) fn read(lines: &[Line<'_>], doubt: Doubt) -> Result<Option<Vec<u8>>, HexError> {
    let Some((line, first)) = lines.first().and_then(|&(line, text)| Some((line, Row::of(text)?)))
    else {
        return Ok(None);
    };
    let mut words = first.rest.split_whitespace();
    let width = words.next().filter(|word| is_hex(word)).map_or(0, str::len);
    let is_zero = first.offset.bytes().all(|digit| digit == b'0');
    if first.offset.len() == 7 && !first.has_colon && width == 4 {
        return Err(HexError { line, flaw: Flaw::SwappedBytes });
    }
    let is_bits = |word: &str| word.len() == 8 && word.bytes().all(|digit| b"01".contains(&digit));
    let mut groups = first.rest.split_whitespace().filter(|word| word.len() == 8 && is_hex(word));
    if first.has_colon && width == 8 && groups.all(is_bits) && doubt != Doubt::Offsets {
        return Err(HexError { line, flaw: Flaw::Bits });
    }
    let stands_apart = first.gap > 1 || first.offset.len() > 4;
    if first.has_colon && width > 0
        || width == 2 && is_zero && stands_apart
        || doubt == Doubt::Offsets
    {
        return rows(lines).map(Some);
    }
    // Hex in groups of four ends in a pair too, but in no more than one.
    let has_pairs = width == 2 && words.next().is_some_and(|word| word.len() == 2 && is_hex(word));
    let is_small = first.offset.len() <= 8 && first.offset.starts_with('0');
    let may_be_offset = is_small
        && width > 0
        && (has_pairs && first.offset.ends_with('0') || first.gap > 1 || is_zero && stands_apart);
    match rows(lines) {
        Ok(block) if has_pairs && lines.len() > 1 => Ok(Some(block)),
        _ if may_be_offset && doubt == Doubt::Refuse => {
            Err(HexError { line, flaw: Flaw::Ambiguous(first.offset.into()) })
        }
        _ => Ok(None),
    }
}

fn rows(lines: &[Line<'_>]) -> Result<Vec<u8>, HexError> {
    let (mut block, mut last_len, mut repeats) = (Vec::new(), 0, false);
    let mut base = None;
    for &(line, text) in lines {
        if text == "*" {
            repeats = true;
            continue;
        }
        let fail = |flaw| HexError { line, flaw };
        let row = Row::of(text).ok_or_else(|| fail(Flaw::NotHex(text.into())))?;
        let base = *base.get_or_insert(row.offset);
        // od counts in octal, with seven digits.
        let radixes: &[u32] = if base.len() == 7 { &[8, 16] } else { &[16] };
        let distance = |&radix: &u32| {
            let number = |digits| usize::from_str_radix(digits, radix).ok();
            number(row.offset)?.checked_sub(number(base)?)
        };
        let fits = |distance: &usize| match distance.checked_sub(block.len()) {
            Some(0) => true,
            Some(more) => repeats && more.is_multiple_of(last_len) && *distance <= MAX_REPEATED,
            None => false,
        };
        let Some(start) = radixes.iter().filter_map(distance).find(fits) else {
            return Err(fail(Flaw::WrongOffset { offset: row.offset.into(), before: block.len() }));
        };
        while block.len() < start {
            block.extend_from_within(block.len() - last_len..);
        }
        block.extend(row.bytes().map_err(fail)?);
        (last_len, repeats) = (block.len() - start, false);
    }
    Ok(block)
}

impl<'a> Row<'a> {
    fn of(line: &'a str) -> Option<Self> {
        let (word, gap, rest) = first_word(line);
        let offset = word.strip_suffix(':').unwrap_or(word);
        let has_colon = offset != word;
        let offset = without_0x(offset).unwrap_or(offset);
        (is_hex(offset) && (4..=16).contains(&offset.len())).then_some(Self {
            offset,
            has_colon,
            gap,
            rest,
        })
    }

    /// A gutter can look like hex, so it is told by the space before it.
    fn bytes(&self) -> Result<Vec<u8>, Flaw> {
        let width = first_word(self.rest).0.len();
        let group =
            |word: &str| hex::decode(word).ok().filter(|_| (1..=width).contains(&word.len()));
        let (mut bytes, mut rest, mut is_apart) = (Vec::new(), self.rest, false);
        while !is_apart && let Some(group) = group(first_word(rest).0) {
            let gap;
            (_, gap, rest) = first_word(rest);
            bytes.extend(group);
            let is_middle = gap == 2 && width == 2 && bytes.len() == 8;
            is_apart = gap > 1 && !is_middle;
        }
        let word = first_word(rest).0;
        let is_marked = rest.is_empty() || rest.starts_with(['|', '>', '#', ';', '/']);
        match is_marked || is_apart && group(word).is_none() || is_gutter_of(&bytes, rest) {
            true => Ok(bytes),
            false => Err(Flaw::NotGutter(word.into())),
        }
    }
}

/// Tools differ in how they show other bytes, but agree on letters and digits.
pub(super) fn is_gutter_of(bytes: &[u8], text: &str) -> bool {
    let letters = bytes.iter().copied().filter(u8::is_ascii_alphanumeric);
    letters.eq(text.bytes().filter(u8::is_ascii_alphanumeric))
}

/// A word, the width of the space after it, and the rest.
fn first_word(text: &str) -> (&str, usize, &str) {
    let (word, after) = text.split_at(text.find(char::is_whitespace).unwrap_or(text.len()));
    let rest = after.trim_start();
    let gap =
        after[..after.len() - rest.len()].chars().map(|space| if space == '\t' { 4 } else { 1 });
    (word, gap.sum(), rest)
}
