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
    let is_decimal = match (hint, fit(&decimal).cmp(&fit(&octal))) {
        (Hint::Decimal, _) => true,
        (Hint::Octal, _) | (_, Ordering::Less) => false,
        // A faulty block can decode by chance, but the lengths of frames hardly add up by chance.
        (_, order) if strings.iter().all(|string| !string.is_odd_in_octal) => {
            order.is_gt() && starts_stream(&decimal) && fit(&decimal) == Fit::Whole
        }
        (_, Ordering::Greater) => true,
        (_, Ordering::Equal) => {
            let is_decimal = strings.iter().all(|string| !string.is_odd_in_decimal);
            let (chosen, other) =
                if is_decimal { ("decimal", "octal") } else { ("octal", "decimal") };
            report.warn(line, format!("the escapes are ambiguous, and are read as {chosen}; --input {other} reads them as {other}"));
            is_decimal
        }
    };
    if is_decimal {
        for string in strings {
            string.bytes = string.decimal.take().unwrap_or_default();
        }
    }
}
