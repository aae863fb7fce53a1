//! The pairs inside `cookie` and `set-cookie` values (RFC 6265 §4).

use std::borrow::Cow;

use crate::hpack::HeaderList;
use crate::message::Name;

/// The `name=value` pairs of one crumb, without blanks around them.
pub(super) fn pairs(crumb: &[u8]) -> impl Iterator<Item = &[u8]> {
    crumb.split(|&byte| byte == b';').map(<[u8]>::trim_ascii).filter(|pair| !pair.is_empty())
}

pub(super) fn name_and_value(pair: &[u8]) -> (&[u8], &[u8]) {
    match memchr::memchr(b'=', pair) {
        Some(equals) => (pair[..equals].trim_ascii(), pair[equals + 1..].trim_ascii()),
        None => (pair, &[]),
    }
}

/// The values that a request has for one cookie.
pub(super) fn values<'a>(list: &'a HeaderList, name: &str) -> impl Iterator<Item = &'a [u8]> {
    let all = crumbs(list).flat_map(pairs).map(name_and_value);
    all.filter_map(move |(found, value)| (found == name.as_bytes()).then_some(value))
}

/// A value as many servers pass it to the application: without its quotes, and percent-decoded.
pub(super) fn decoded(value: &[u8]) -> Cow<'_, [u8]> {
    match value {
        [b'"', bare @ .., b'"'] | bare => percent_encoding::percent_decode(bare).into(),
    }
}

/// The crumbs as one value (RFC 9113 §8.2.3). `buffer` is used only if there are several.
pub(super) fn joined<'a>(list: &'a HeaderList, buffer: &'a mut Vec<u8>) -> Option<&'a [u8]> {
    let mut crumbs = crumbs(list).peekable();
    let first = crumbs.next()?;
    if crumbs.peek().is_none() {
        return Some(first);
    }
    buffer.clear();
    join(std::iter::once(first).chain(crumbs), b"; ", buffer);
    Some(buffer)
}

/// Appends the parts to `out`, and counts them.
pub(super) fn join<'a>(
    parts: impl Iterator<Item = &'a [u8]>,
    separator: &[u8],
    out: &mut Vec<u8>,
) -> usize {
    parts.fold(0, |count, part| {
        if count > 0 {
            out.extend_from_slice(separator);
        }
        out.extend_from_slice(part);
        count + 1
    })
}

fn crumbs(list: &HeaderList) -> impl Iterator<Item = &[u8]> {
    list.iter().filter(|field| field.known_name() == Name::Cookie).map(|field| field.value())
}
