//! The parameters of a query, and the ways in which servers may read them.

use std::borrow::Cow;

use percent_encoding::percent_decode;

use super::path::{Quirks, combinations};

/// The query ends at `#`.
const FRAGMENT: Quirks = 1;
/// `;` separates parameters as `&` does, as in older Go and Python.
const SEMICOLON: Quirks = 2;
/// `a[]` and `a[0]` are copies of `a`, as in PHP, Rails and Express. In Express, so is `[a]`.
const BRACKETS: Quirks = 4;
/// `+` is not a space. Unlike the others, it is not among [`readings`].
pub(super) const LITERAL_PLUS: Quirks = 8;

/// What follows the first `?` of a `:path`.
pub(super) fn of(path: &[u8]) -> &[u8] {
    memchr::memchr(b'?', path).map_or(&[], |mark| &path[mark + 1..])
}

/// The readings that may differ for this `:path`. The first is that of HTML forms.
pub(super) fn readings(path: &[u8]) -> impl Iterator<Item = Quirks> + use<> {
    let query = of(path);
    let quirks = [
        (FRAGMENT, path.contains(&b'#')),
        (SEMICOLON, query.contains(&b';')),
        (BRACKETS, percent_decode(query).any(|byte| byte == b'[')),
    ];
    combinations(quirks.into_iter().filter(|(_, matters)| *matters).map(|(quirk, _)| quirk).sum())
}

/// The decoded values of one parameter of a `:path`. A parameter without `=` has an empty value.
pub(super) fn values<'a>(
    path: &'a [u8],
    name: &str,
    quirks: Quirks,
) -> impl Iterator<Item = Cow<'a, [u8]>> {
    let has = move |quirk: Quirks| quirks & quirk != 0;
    let end = memchr::memchr(b'#', path).filter(|_| has(FRAGMENT)).unwrap_or(path.len());
    let pairs = of(&path[..end]).split(move |&byte| byte == b'&' || byte == b';' && has(SEMICOLON));
    pairs.filter_map(move |pair| {
        let mut halves = pair.splitn(2, |&byte| byte == b'=');
        let mut found = decode(halves.next()?, has(LITERAL_PLUS));
        if has(BRACKETS)
            && !name.starts_with('[')
            && let Some(inner) = found.strip_prefix(b"[")
            && let Some(end) = memchr::memchr(b']', inner)
        {
            found = [&inner[..end], &inner[end + 1..]].concat().into();
        }
        let rest = found.strip_prefix(name.as_bytes())?;
        (rest.is_empty() || has(BRACKETS) && rest.starts_with(b"["))
            .then(|| decode(halves.next().unwrap_or_default(), has(LITERAL_PLUS)))
    })
}

fn decode(text: &[u8], keeps_plus: bool) -> Cow<'_, [u8]> {
    if keeps_plus || !text.contains(&b'+') {
        return percent_decode(text).into();
    }
    let spaced: Vec<u8> = text.iter().map(|&byte| if byte == b'+' { b' ' } else { byte }).collect();
    Cow::Owned(percent_decode(&spaced).collect())
}
