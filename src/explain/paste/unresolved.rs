//! Turning the values of a paragraph into bytes: choosing their radix, and warning of doubts.

use super::doubts;
use super::error::PasteError;
use super::lexer::Wrapping;
use super::number::Radix;
use super::report::{Notation, PasteReport};
use super::sniff::is_plausible;
use super::value::{Hint, PastedBytes, PastedValue};

/// A piece whose radix is not known yet.
pub(super) struct UnresolvedPiece<'a> {
    pub(super) piece: PastedBytes,
    pub(super) values: Vec<PastedValue<'a>>,
    /// That of its first value and of its last. A dump has none.
    pub(super) wrappings: Option<(Wrapping, Wrapping)>,
    /// Whether it may be part of a log's own text, if the log has its bytes in dumps.
    pub(super) is_doubtful: bool,
    pub(super) has_label: bool,
}

impl UnresolvedPiece<'_> {
    fn is_list(&self) -> bool {
        self.wrappings.is_some_and(|(first, _)| first.bracket.is_some())
    }

    /// Whether it is the number at the end of a line such as `HEADERS on conn=88`, above the bytes.
    pub(super) fn is_heading_of(&self, next: &Self) -> bool {
        let [PastedValue::Number(number)] = self.values[..] else { return false };
        let width = number.digits.len();
        let is_alike = |next: &PastedValue<'_>| next.number().is_some_and(|it| it.digits.len() > 2);
        self.has_label
            && number.is_decimal()
            && self.wrappings.is_some_and(|(it, _)| it.bracket.is_none() && !it.is_quoted)
            && next.piece.continues
            && next.piece.line > self.piece.line
            && next.values.iter().map(PastedValue::len).sum::<usize>() > number.len() + 1
            // A longer number may be the start of hex that a terminal has wrapped.
            && (width <= 3 || width % 2 == 1 || !next.values.iter().all(is_alike))
    }

    pub(super) fn bytes(&self, radix: Radix) -> Result<Vec<u8>, PasteError> {
        let mut bytes = Vec::new();
        let written = self.values.iter().try_for_each(|value| value.write(radix, &mut bytes));
        written.map(|()| bytes).map_err(|problem| problem.at(self.piece.line))
    }

    pub(super) fn notations(&self, radix: Radix) -> impl Iterator<Item = Notation> {
        self.values.iter().map(move |value| match value {
            PastedValue::Number(number) => match number.radix.unwrap_or(radix) {
                radix if self.piece.is_dump => Notation::Dump(radix),
                radix if self.is_list() => Notation::List(radix),
                radix => Notation::Numbers(radix),
            },
            PastedValue::String(_) => Notation::String,
            PastedValue::Base64(_) => Notation::Base64,
        })
    }
}

/// Warns of what may not be the bytes of one block, and undoes sign extension.
pub(super) fn review(
    group: &[UnresolvedPiece<'_>],
    pieces: &mut [PastedBytes],
    radix: Radix,
    hint: Hint,
    report: &mut PasteReport,
) {
    let (Some((first, _)), Some((_, last))) =
        (group[0].wrappings, group[group.len() - 1].wrappings)
    else {
        return;
    };
    let line = pieces[0].line;
    let bytes: Vec<_> = pieces.iter().flat_map(|piece| &piece.bytes).copied().collect();
    if doubts::joins_lists(first, last, &bytes) {
        report.warn(line, "several lists or strings are read as one block; if each is a block, put blank lines between them");
    }
    let values = group.iter().flat_map(|item| &item.values);
    if values.clone().any(PastedValue::has_dots) && !is_plausible(&bytes) {
        report.warn(
            line,
            "the dots in the string are read as bytes, but may stand for some that were left out",
        );
    }
    let numbers: Option<Vec<_>> = values.map(PastedValue::number).collect();
    let Some(numbers) = numbers.filter(|_| hint != Hint::Hex) else { return };
    let narrow: Option<Vec<_>> =
        pieces.iter().map(|piece| doubts::without_sign_extension(&piece.bytes)).collect();
    let first_line = &numbers[..group[0].values.len()];
    if let Some(narrow) = narrow.filter(|_| doubts::is_sign_extended(&numbers, &bytes)) {
        pieces.iter_mut().zip(narrow).for_each(|(piece, bytes)| piece.bytes = bytes);
        report.warn(line, "ffffff before a byte is read as C's sign extension, and left out; --input hex keeps it");
    } else if doubts::may_be_bits(&numbers, radix, &bytes) {
        report.warn(line, "the digits are read as hex, but may be bits; if they are, put a space after each eight");
    } else if !group[0].is_list() && doubts::may_be_several_blocks(first_line) {
        report.warn(line, "several long numbers are read as one block; if each is a block, put blank lines between them");
    } else if !group[0].is_list()
        && doubts::starts_with_label(first_line, radix, &pieces[0].bytes, &bytes)
    {
        report.warn(
            line,
            "the first number is read as bytes, but may be a time or a count; if it is, remove it",
        );
    }
}

/// Where the digits allow several radixes, the one in which the bytes make sense is chosen.
pub(super) fn choose_radix(
    group: &[UnresolvedPiece<'_>],
    hint: Hint,
    report: &mut PasteReport,
) -> Result<Radix, PasteError> {
    let (line, is_list) = (group[0].piece.line, group.iter().any(UnresolvedPiece::is_list));
    let values = || group.iter().flat_map(|item| &item.values);
    let numbers: Vec<_> = values().filter_map(PastedValue::number).collect();
    let bytes = |radix| group.iter().map(|it| it.bytes(radix)).collect::<Result<Vec<_>, _>>();
    let wanted = match hint {
        Hint::Hex => Some(Radix::Hex),
        Hint::Decimal => return Ok(Radix::Decimal),
        Hint::Octal => return Ok(Radix::Octal),
        _ => None,
    };
    let candidates = Radix::candidates(&numbers, is_list).map_err(|problem| {
        let has_odd_digits = |item: &&UnresolvedPiece<'_>| {
            item.values.iter().filter_map(PastedValue::number).any(|it| !it.is_whole_hex())
        };
        problem.at(group.iter().find(has_odd_digits).map_or(line, |item| item.piece.line))
    })?;
    if let Some(radix) = wanted.filter(|it| candidates.contains(it)) {
        return Ok(radix);
    }
    let [first, second, ..] = candidates[..] else { return Ok(candidates[0]) };
    let [firsts, seconds] =
        [first, second].map(|radix| bytes(radix).map(|bytes| bytes.concat()).ok());
    let [first_fits, second_fits] =
        [&firsts, &seconds].map(|it| it.as_deref().is_some_and(is_plausible));
    // Pairs of digits stay hex even if they have a fault, since the fault is what a user looks for.
    let is_pairs = (first, second) == (Radix::Hex, Radix::Decimal);
    let (chosen, other, is_in_doubt) = match (first_fits, second_fits) {
        _ if firsts == seconds => return Ok(first),
        (false, true) if !is_pairs => (second, first, false),
        (true, false) => (first, second, false),
        (false, true) => (first, second, true),
        _ => (first, second, is_list || !is_pairs),
    };
    if is_in_doubt {
        let (chosen, other) = (chosen.name(), other.name());
        report.warn(line, format!("the numbers are ambiguous, and are read as {chosen}; --input {other} reads them as {other}"));
    }
    Ok(chosen)
}
