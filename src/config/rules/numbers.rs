//! The operands that are numbers: statuses, lengths and counts.

use std::ops::RangeInclusive;

use super::checks::non_empty;
use super::context::RuleContext;
use super::templates::{self, refuse_secret};
use crate::config::document::{Node, SpannedError};
use crate::config::values::{ValueError, number_in, one_of};
use crate::message::grpc::STATUS_NAMES;
use crate::policy::Numbers;

/// A number, a range such as `"400-499"` or `"4xx"`, a list of those, or a table of bounds.
pub(super) fn read(
    node: &Node,
    number: impl Fn(&str) -> Result<u64, ValueError>,
    context: RuleContext<'_>,
) -> Result<Numbers, SpannedError> {
    let ranges = |node| templates::parse_items(node, context, |text| range(text, &number));
    if !non_empty(node)?.is_table() {
        return ranges(node).map(Numbers);
    }
    let mut table = node.table()?;
    let listed = table.get_any(&["exact", "one_of"])?.map(ranges).transpose()?;
    refuse_secret(&mut table)?;
    let mut bound = |key: &str| {
        let parse = |node: &Node| {
            number(&templates::constant(node, context)?).map_err(|error| node.error(error))
        };
        table.get(key)?.map(parse).transpose()
    };
    let least =
        bound("min")?.max(bound("above")?.map(|above| above.saturating_add(1))).unwrap_or(0);
    let (most, below) = (bound("max")?.unwrap_or(u64::MAX), bound("below")?.unwrap_or(u64::MAX));
    table.finish()?;
    let narrow = |range: RangeInclusive<u64>| {
        least.max(*range.start())..=most.min(below.saturating_sub(1)).min(*range.end())
    };
    let ranges: Vec<_> = listed.unwrap_or(vec![0..=u64::MAX]).into_iter().map(narrow).collect();
    match below == 0 || ranges.iter().all(RangeInclusive::is_empty) {
        true => Err(node.error("no number is within these bounds")),
        false => Ok(Numbers(ranges)),
    }
}

fn range(
    text: &str,
    number: impl Fn(&str) -> Result<u64, ValueError>,
) -> Result<RangeInclusive<u64>, ValueError> {
    let text = text.trim().to_ascii_lowercase();
    match (number(&text), text.strip_suffix("xx"), text.split_once('-')) {
        (Ok(number), ..) => Ok(number..=number),
        (_, Some(class), _) => Ok(number(&format!("{class}00"))?..=number(&format!("{class}99"))?),
        (_, _, Some((first, last))) if first.starts_with(|c: char| c.is_ascii_digit()) => {
            let (first, last) = (number(first)?, number(last)?);
            Ok(first.min(last)..=first.max(last))
        }
        (Err(ValueError::Number), ..) => Err(ValueError::Numbers),
        (Err(error), ..) => Err(error),
    }
}

/// A code, by number or by name.
pub(super) fn grpc_status(text: &str) -> Result<u64, ValueError> {
    let plain = |name: &str| name.replace(['_', '-', ' '], "").to_ascii_lowercase();
    let codes: Vec<(&str, u64)> = STATUS_NAMES.into_iter().zip(0..).collect();
    match codes.iter().find(|(name, _)| plain(name) == plain(text)) {
        Some(&(_, code)) => Ok(code),
        None if text.trim().starts_with(|c: char| c.is_ascii_digit()) => number_in(0..=16)(text),
        None => one_of(text, &codes),
    }
}
