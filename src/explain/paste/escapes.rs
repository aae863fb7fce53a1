//! Choosing between octal and decimal for the escapes of a paragraph's strings.

use std::cmp::Ordering;

use super::report::PasteReport;
use super::sniff::{Fit, fit, starts_stream};
use super::string::PastedString;
use super::unresolved::UnresolvedPiece;
use super::value::{Hint, PastedValue};

/// Octal is far more common, so decimal needs a sign in its favour.
pub(super) fn choose_radix(
    group: &mut [UnresolvedPiece<'_>],
    hint: Hint,
    report: &mut PasteReport,
) {
    let line = group[0].piece.line;
    let values = group.iter_mut().flat_map(|item| &mut item.values);
    let strings: Vec<&mut PastedString> = values.filter_map(PastedValue::string_mut).collect();
    let octal: Vec<u8> = strings.iter().flat_map(|string| &string.bytes).copied().collect();
    let decimal: Option<Vec<_>> = strings.iter().map(|string| string.decimal.as_deref()).collect();
    let Some(decimal) = decimal.map(|parts| parts.concat()).filter(|it| *it != octal) else {
        return;
    };
    let is_odd_in_octal = strings.iter().any(|string| string.is_odd_in_octal);
    let (is_decimal, is_in_doubt) = match (hint, fit(&decimal).cmp(&fit(&octal))) {
        (Hint::Decimal, _) => (true, false),
        (Hint::Octal, _) | (_, Ordering::Less) => (false, false),
        // A faulty block can decode by chance, but the lengths of frames hardly add up by chance.
        (_, Ordering::Greater) if is_odd_in_octal || is_whole_stream(&decimal) => (true, false),
        (_, Ordering::Greater) => (false, true),
        (_, Ordering::Equal) if is_odd_in_octal => {
            (strings.iter().all(|string| !string.is_odd_in_decimal), true)
        }
        (_, Ordering::Equal) => {
            report.may_have_decimal_escapes |= !strings.iter().any(|it| it.is_odd_in_decimal);
            (false, false)
        }
    };
    if is_in_doubt {
        let (chosen, other) = if is_decimal { ("decimal", "octal") } else { ("octal", "decimal") };
        report.warn(line, format!("the escapes are ambiguous, and are read as {chosen}; --input {other} reads them as {other}"));
    }
    if is_decimal {
        for string in strings {
            string.bytes = string.decimal.take().unwrap_or_default();
        }
    }
}

fn is_whole_stream(bytes: &[u8]) -> bool {
    starts_stream(bytes) && fit(bytes) == Fit::Whole
}
