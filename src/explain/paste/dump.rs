//! Rows of bytes after an offset, and perhaps before a gutter of text.

use super::error::PasteProblem;
use super::number::{Number, Radix, is_hex, is_mistyped_hex};
use super::string::closing_quote;
use super::value::{Hint, Line};

/// How much of a line may be a logger's prefix.
const MAX_PREFIX: usize = 160;
/// The longest line that is searched for a row after a prefix.
const MAX_PREFIXED_ROW: usize = 1024;
/// The widest row whose gutter may start like hex. It is the limit of `xxd -c`.
const MAX_CELLS: usize = 256;
const BORDERS: [char; 3] = ['|', '│', '┊'];

pub(super) struct Row<'a> {
    offset: &'a str,
    /// What stands between the offset and the bytes, other than spaces.
    mark: Option<char>,
    /// The width of the space after the offset.
    gap: usize,
    /// What a logger put before the offset.
    pub(super) prefix: &'a str,
    pub(super) cells: Vec<Number<'a>>,
    end: End<'a>,
}

/// What follows the bytes of a row.
#[derive(Clone, PartialEq)]
enum End<'a> {
    Nothing,
    /// The same bytes as text.
    Gutter,
    /// Text that is set apart, but does not show the same bytes.
    Comment,
    Dots,
    PasteProblem(PasteProblem),
    Unknown(&'a str),
}

/// The offsets of one dump so far.
#[derive(Clone)]
pub(super) struct Offsets<'a> {
    first: &'a str,
    has_prefix: bool,
    /// How many bytes the rows have had.
    pub(super) len: usize,
}

struct Cell<'a> {
    number: Number<'a>,
    /// The width of the space after it.
    gap: usize,
    /// The rest of the line.
    rest: &'a str,
}

impl<'a> Row<'a> {
    /// The next row of a dump, and how many bytes a `*` before it has left out.
    pub(super) fn next(
        text: &'a str,
        offsets: &Offsets<'_>,
        has_repeats: bool,
    ) -> Option<(Self, usize)> {
        Self::readings(text).find_map(|row| {
            let skipped = offsets.distances(row.offset).find_map(|it| {
                it.checked_sub(offsets.len).filter(|&skipped| skipped == 0 || has_repeats)
            })?;
            // A number in a sentence can equal the next offset by chance.
            let is_alike = row.offset.len().abs_diff(offsets.first.len()) <= 1;
            let is_row = match row.prefix.is_empty() {
                true => !row.cells.is_empty() || row.end == End::Nothing,
                false => {
                    !row.cells.is_empty()
                        && offsets.has_prefix
                        && !row.prefix.ends_with(|it: char| it.is_ascii_hexdigit())
                        || row.end == End::Gutter
                }
            };
            (is_alike && is_row).then_some((row, skipped))
        })
    }

    /// The first row of a dump, if that is what the first of the lines is.
    pub(super) fn first(lines: &[Line<'a>], hint: Hint) -> Result<Option<Self>, PasteProblem> {
        if without_gutter(lines[0].text).is_some() && hint != Hint::Dump {
            return Ok(None);
        }
        for row in Self::readings(lines[0].text).filter(|row| !row.cells.is_empty()) {
            let is_followed = || {
                let offsets = Offsets { len: row.len(), ..Offsets::starting_with(&row) };
                let next = lines.get(1).map_or("", |line| line.text);
                next == "*" || Self::next(next, &offsets, false).is_some()
            };
            let is_first = match row.prefix.is_empty() && row.offset.len() >= 4 {
                true => row.is_offset_first(is_followed, hint)?,
                false if row.mark.is_none() && row.offset.len() < 4 => false,
                false => row.end == End::Gutter || row.cells.len() >= 4 && is_followed(),
            };
            if is_first {
                return Ok(Some(row));
            }
        }
        Ok(None)
    }

    /// The line as a row of this dump, whatever its offset is.
    pub(super) fn shaped_like(text: &'a str, offsets: &Offsets<'_>) -> Option<Self> {
        Self::readings(text).find(|row| {
            row.offset.len() == offsets.first.len()
                && !row.cells.is_empty()
                && row.prefix.is_empty()
        })
    }

    pub(super) fn offset(&self) -> &'a str {
        self.offset
    }

    pub(super) fn len(&self) -> usize {
        self.cells.iter().map(Number::len).sum()
    }

    pub(super) fn is_cut(&self) -> bool {
        self.end == End::Dots
    }

    pub(super) fn has_comment(&self) -> bool {
        self.end == End::Comment
    }

    /// Fails if the row ends in something that may be more bytes.
    pub(super) fn check(&self) -> Result<(), PasteProblem> {
        match &self.end {
            End::PasteProblem(problem) => Err(problem.clone()),
            End::Unknown(word) => Err(PasteProblem::NotGutter((*word).into())),
            _ => Ok(()),
        }
    }

    /// Whether the number that starts a line is an offset, and not the first bytes.
    fn is_offset_first(
        &self,
        is_followed: impl Fn() -> bool,
        hint: Hint,
    ) -> Result<bool, PasteProblem> {
        let (width, is_zero) = (self.cells[0].digits.len(), is_zero(self.offset));
        let is_od = self.offset.len() == 7;
        let is_bits = |cell: &Number<'_>| cell.digits.bytes().all(|digit| b"01".contains(&digit));
        if is_od && self.mark.is_none() && matches!(width, 4 | 6) {
            return Err(PasteProblem::SwappedBytes);
        }
        if self.mark.is_some() && width == 8 && self.cells.iter().all(is_bits) && hint != Hint::Dump
        {
            return Err(PasteProblem::Bits);
        }
        let is_small = self.offset.starts_with('0');
        let is_marked = match self.mark {
            Some(':') => is_small || !matches!(self.end, End::Unknown(_)),
            Some(_) => is_zero || is_small && self.cells.len() >= 4,
            None => is_od && is_small,
        };
        let stands_apart = self.gap > 1 || self.offset.len() > 4;
        // Hex in groups of four ends in a pair too, but in no more than one.
        let has_bytes = self.cells.len() > 1 && self.cells.iter().all(|cell| cell.len() == 1);
        if is_marked
            || hint == Hint::Dump
            || self.end == End::Gutter
            || width == 2 && is_zero && stands_apart
            || (has_bytes || self.mark.is_some()) && is_followed()
        {
            return Ok(true);
        }
        let may_be_offset = is_small
            && self.offset.len() <= 8
            && (has_bytes && self.offset.ends_with('0') || self.gap > 1 || is_zero && stands_apart);
        match may_be_offset && hint != Hint::Hex {
            true => Err(PasteProblem::Ambiguous(self.offset.into())),
            false => Ok(false),
        }
    }

    /// The line as a row, with each word in turn for its offset.
    fn readings(text: &'a str) -> impl Iterator<Item = Self> {
        let is_border = |it: char| it.is_whitespace() || BORDERS.contains(&it) || "[>".contains(it);
        let prefix_len = if text.len() > MAX_PREFIXED_ROW { 0 } else { MAX_PREFIX };
        let after_borders =
            text.char_indices().take(prefix_len).filter(move |&(_, it)| is_border(it));
        let starts = after_borders.map(|(at, border)| at + border.len_utf8());
        // Once the line has had bytes, a later number is no offset.
        let has_no_bytes = move |&at: &usize| {
            let mut words = text[..at].split_whitespace().rev();
            !(words.next().is_some_and(is_hex) && words.next().is_some_and(is_hex))
        };
        let starts = starts.filter(has_no_bytes);
        std::iter::once(0).chain(starts).filter_map(move |at| {
            let prefix = text[..at].trim_matches(is_border);
            Self::parse(&text[at..], prefix).filter(|row| !is_hex(prefix) || row.mark.is_some())
        })
    }

    fn parse(text: &'a str, prefix: &'a str) -> Option<Self> {
        let text = text.strip_prefix("0x").or(text.strip_prefix("0X")).unwrap_or(text);
        // WinDbg puts a backtick in the middle of an address.
        let text = text.split_once('`').filter(|it| is_hex(it.0)).map_or(text, |it| it.1);
        let (offset, rest) = text.split_at(text.bytes().take_while(u8::is_ascii_hexdigit).count());
        let rest = rest.strip_prefix('h').unwrap_or(rest);
        // gdb names the symbol.
        let symbol = rest.strip_prefix(" <").and_then(|symbol| symbol.rfind(">:"));
        let rest = symbol.map_or(rest, |end| &rest[end + 3..]);
        let mark = rest
            .trim_start()
            .chars()
            .next()
            .filter(|it| ":-]".contains(*it) || BORDERS.contains(it));
        let rest = mark.map_or(rest, |mark| &rest.trim_start()[mark.len_utf8()..]);
        let (gap, rest) = match mark {
            // A minus sign belongs to the first number.
            Some('-') if !rest.starts_with(' ') => return None,
            _ => skip_gap(rest),
        };
        let is_apart = gap > 0 || rest.is_empty() || mark.is_some_and(|it| BORDERS.contains(&it));
        if !is_apart || !(1..=16).contains(&offset.len()) {
            return None;
        }
        let (cells, end) = cells_and_end(rest);
        Some(Self { offset, mark, gap, prefix, cells, end })
    }
}

impl<'a> Offsets<'a> {
    pub(super) fn starting_with(row: &Row<'a>) -> Self {
        Self { first: row.offset, has_prefix: !row.prefix.is_empty(), len: 0 }
    }

    pub(super) fn start_at_zero(&self) -> bool {
        is_zero(self.first)
    }

    /// Whether a row that does not follow from the others starts another dump.
    pub(super) fn restart_at(&self, row: &Row<'_>) -> bool {
        is_zero(row.offset) || row.offset == self.first
    }

    /// How far an offset is from the first, in each radix that tools count in.
    fn distances(&self, offset: &str) -> impl Iterator<Item = usize> {
        // od counts in octal, with seven digits.
        let radixes = if self.first.len() == 7 { [8, 10, 16] } else { [16, 10, 8] };
        radixes.into_iter().filter_map(move |radix| {
            let number = |digits| u64::from_str_radix(digits, radix).ok();
            number(offset)?.checked_sub(number(self.first)?)?.try_into().ok()
        })
    }
}

/// The hex of a line that has a gutter but no offset.
pub(super) fn without_gutter(text: &str) -> Option<&str> {
    let cells = cells(text);
    let last = &cells[gutter_start(&cells, false)? - 1];
    Some(&text[..text.len() - last.rest.len()])
}

/// Whether a line is a row of `od -c`: characters, escapes and octal bytes, four columns apart.
pub(super) fn is_od_characters(text: &str) -> bool {
    let is_offset = |word: &&str| word.len() == 7 && is_hex(word);
    let cells: Vec<_> = text.split_whitespace().take(18).skip_while(is_offset).collect();
    let is_escape = |cell: &&str| matches!(cell.as_bytes(), [b'\\', b'0' | b'a'..=b'v']);
    let is_octal = |cell: &&str| matches!(cell.as_bytes(), [b'0'..=b'3', b'0'..=b'7', b'0'..=b'7']);
    let is_character = |cell: &&str| cell.len() == 1 && !is_hex(cell);
    (4..=16).contains(&cells.len())
        && text.contains("  ")
        && cells.iter().all(|cell| is_escape(cell) || is_octal(cell) || cell.len() == 1)
        && cells.iter().any(is_octal)
        && cells.iter().any(|cell| is_escape(cell) || is_character(cell))
}

/// Whether a line only numbers the columns, or draws a border.
pub(super) fn is_ruler(text: &str) -> bool {
    let words = text.split(|it: char| it.is_whitespace() || "|+".contains(it));
    let numbers = words.filter(|word| is_hex(word) && word.len() <= 4);
    let columns: Vec<_> =
        numbers.take(17).filter_map(|it| u16::from_str_radix(it, 16).ok()).collect();
    columns.len() >= 8 && columns.iter().take(16).zip(0..).all(|(&column, at)| column == at)
}

fn cells_and_end(text: &str) -> (Vec<Number<'_>>, End<'_>) {
    let cells = cells(text);
    let numbers = |len: usize| cells[..len].iter().map(|cell| cell.number).collect();
    let Some(first) = cells.first().map(|cell| cell.number) else {
        return (Vec::new(), if text.is_empty() { End::Nothing } else { End::Unknown(text) });
    };
    if let Some(len) = gutter_start(&cells, false) {
        return (numbers(len), End::Gutter);
    }
    if first.radix.is_some() && first.len() > 1 || gutter_start(&cells, true).is_some() {
        return (numbers(1), End::PasteProblem(PasteProblem::SwappedWords));
    }
    let is_alike = |cell: &&Cell<'_>| match first.len() {
        1 => cell.number.len() == 1,
        len => cell.number.is_whole_hex() && cell.number.len() <= len,
    };
    let len = cells.iter().take_while(is_alike).count().max(1);
    let Cell { gap, rest, .. } = cells[len - 1];
    let (_, rest) = skip_gap(rest);
    let word = rest.split_whitespace().next().unwrap_or_default();
    let end = match rest {
        "" => End::Nothing,
        "..." | "…" => End::Dots,
        _ if rest.starts_with(['>', '#', ';', '/']) => End::Comment,
        _ if gap > 1 && !is_hex(word) && !is_mistyped_hex(word) && first.digits.len() != 3 => {
            End::Comment
        }
        _ => End::Unknown(word),
    };
    (numbers(len), end)
}

/// Every number at the start of the text. The last few may turn out to be a gutter.
fn cells(mut text: &str) -> Vec<Cell<'_>> {
    let mut cells = Vec::new();
    loop {
        let sign = usize::from(text.starts_with('-'));
        let len = sign + text[sign..].bytes().take_while(u8::is_ascii_alphanumeric).count();
        let (word, mut rest) = text.split_at(len);
        let Some(number) = Number::parse(word) else { return cells };
        // gdb's `x/c` shows each byte again as a character.
        if let Some(quoted) = rest.strip_prefix(" '").filter(|_| number.is_decimal())
            && let Some(end) = closing_quote(quoted, '\'').filter(|&end| end <= 4)
            && matches!(quoted.as_bytes().get(end + 1), None | Some(b'\t'))
            && (number.digits.len() != 2 || number.is_negative || shows_itself(number, quoted))
        {
            rest = &quoted[end + 1..];
        }
        // OpenSSL has a dash in the middle of a row.
        let (gap, next) = rest.strip_prefix('-').map_or_else(|| skip_gap(rest), |next| (1, next));
        if gap == 0 && !rest.is_empty() {
            return cells;
        }
        cells.push(Cell { number, gap, rest });
        text = next;
    }
}

fn shows_itself(number: Number<'_>, quoted: &str) -> bool {
    quoted.starts_with('\\') || number.digits.parse().ok() == quoted.bytes().next()
}

/// How many of the cells are bytes, if the rest of the line shows those bytes as text.
fn gutter_start(cells: &[Cell<'_>], is_reversed: bool) -> Option<usize> {
    let (mut bytes, mut found) = (Vec::new(), None);
    for (cell, len) in cells.iter().zip(1..) {
        let start = bytes.len();
        if !cell.number.is_whole_hex() || cell.number.write(Radix::Hex, &mut bytes).is_err() {
            break;
        }
        if is_reversed {
            bytes[start..].reverse();
        }
        // After one space, more hex is more bytes unless the row is full, and dots are a cut.
        let text = cell.rest.trim();
        let is_hex_too = len < cells.len() && cells[cells.len() - 1].rest.is_empty();
        let is_apart = cell.gap > 1 || !is_hex_too && text != "..." || bytes.len() % 16 == 0;
        let is_tried = len <= MAX_CELLS || len == cells.len();
        if cell.gap > 0 && is_apart && is_tried && is_gutter_of(&bytes, text) {
            found = Some(len);
        }
    }
    found
}

/// Tools differ in how they show other bytes, but agree on letters and digits, and show one
/// character for each byte.
pub(super) fn is_gutter_of(bytes: &[u8], text: &str) -> bool {
    if text.is_empty() || text.len() > 4 * bytes.len() + 16 {
        return false;
    }
    let letters = bytes.iter().copied().filter(u8::is_ascii_alphanumeric);
    let borders = |end: Option<char>| usize::from(end.is_some_and(|it| "|│><;*\"'[]".contains(it)));
    let borders = borders(text.chars().next()) + borders(text.chars().next_back());
    let spaces = bytes.iter().filter(|&&byte| byte == b' ').count();
    let shown = text.chars().filter(|it| !it.is_whitespace()).count();
    (bytes.len() - spaces..=bytes.len() + borders).contains(&shown)
        && letters.eq(text.bytes().filter(u8::is_ascii_alphanumeric))
}

/// The width of the space at the start of the text, and what follows it.
fn skip_gap(text: &str) -> (usize, &str) {
    let is_gap = |it: char| it.is_whitespace() || it == ',' || BORDERS.contains(&it);
    let rest = text.trim_start_matches(is_gap);
    let width = |it| if it == '\t' || BORDERS.contains(&it) { 2 } else { 1 };
    (text[..text.len() - rest.len()].chars().map(width).sum(), rest)
}

fn is_zero(offset: &str) -> bool {
    offset.bytes().all(|digit| digit == b'0')
}
