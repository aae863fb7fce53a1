//! Removing a prefix from a path, in whichever spelling a condition would match it.

use std::borrow::Cow;

use percent_encoding::{AsciiSet, CONTROLS, percent_decode, percent_encode};

use super::edit_error::EditError;
use super::path::{PathReadings, without_query};

/// What a path cannot hold unencoded (RFC 3986 §3.3).
const NOT_IN_PATH: &AsciiSet = &CONTROLS
    .add(b' ')
    .add(b'"')
    .add(b'#')
    .add(b'%')
    .add(b'<')
    .add(b'>')
    .add(b'?')
    .add(b'[')
    .add(b'\\')
    .add(b']')
    .add(b'^')
    .add(b'`')
    .add(b'{')
    .add(b'|')
    .add(b'}');

/// One entry of `replace_prefix` or `strip_prefix`.
#[derive(Clone, Debug)]
pub(crate) struct PrefixSwap {
    /// Normalised, as a condition's operand is.
    pub(crate) from: Vec<u8>,
    /// As it is sent. It starts with a slash.
    pub(crate) to: String,
}

impl PrefixSwap {
    /// The new `:path`, with its query. `None` if the path does not have the prefix.
    pub(super) fn apply(
        &self,
        raw: &[u8],
        readings: &PathReadings,
    ) -> Result<Option<Vec<u8>>, EditError> {
        let Some(rest) = after_prefix(raw, readings, &self.from)? else { return Ok(None) };
        let start = if rest.is_empty() { &self.to } else { self.to.trim_end_matches('/') };
        Ok(Some([start.as_bytes(), &rest, &raw[without_query(raw).len()..]].concat()))
    }
}

/// What follows a prefix in any reading of the path: nothing, or a slash and more segments.
///
/// Only whole segments count. Otherwise `/apiadmin` would become `/admin` without `/api`, and so
/// get past a rule on `/api/admin`.
pub(super) fn after_prefix<'a>(
    raw: &'a [u8],
    readings: &PathReadings,
    prefix: &[u8],
) -> Result<Option<Cow<'a, [u8]>>, EditError> {
    let segments = prefix.strip_suffix(b"/").unwrap_or(prefix);
    let is_rest = |rest: &&[u8]| rest.starts_with(b"/") || rest.is_empty() && segments == prefix;

    // Where possible the rest keeps its spelling: to some servers, `%2F` is not a slash.
    if let Some(rest) = strip_encoded(without_query(raw), segments).filter(is_rest)
        && !could_name_host(rest)
        && !has_parent_segment(&Cow::from(percent_decode(rest)))
    {
        return Ok(Some(rest.into()));
    }
    match readings.iter().find_map(|reading| reading.strip_prefix(segments).filter(is_rest)) {
        _ if readings.is_incomplete => Err(EditError::AmbiguousPath),
        Some(rest) if has_parent_segment(rest) => Err(EditError::AmbiguousPath),
        Some(rest) => Ok(Some(encode(rest).collect::<Vec<u8>>().into())),
        None => Ok(None),
    }
}

/// A normalised path in a form that can be sent.
pub(super) fn encode(path: &[u8]) -> impl Iterator<Item = u8> {
    percent_encode(path, NOT_IN_PATH).flat_map(str::bytes)
}

/// Like `strip_prefix`, but any byte of the prefix may be percent-encoded in `raw`.
fn strip_encoded<'a>(raw: &'a [u8], prefix: &[u8]) -> Option<&'a [u8]> {
    prefix.iter().try_fold(raw, |raw, &wanted| match raw.split_at_checked(3) {
        Some((escape @ [b'%', ..], rest)) => percent_decode(escape).eq([wanted]).then_some(rest),
        _ => raw.strip_prefix(&[wanted]),
    })
}

/// URL parsers read `//x` and `/\x` as the host `x`, and some skip tabs first.
fn could_name_host(path: &[u8]) -> bool {
    matches!(path, [_, b'/' | b'\\' | b'\t', ..])
}

/// Whether any server could find a `..` segment in a decoded path, and so leave the new prefix.
fn has_parent_segment(path: &[u8]) -> bool {
    path.split(|byte| matches!(byte, b'/' | b'\\'))
        .any(|segment| matches!(segment, [b'.', b'.'] | [b'.', b'.', b';' | b'#' | 0, ..]))
}
