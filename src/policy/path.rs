//! What a path may mean to the server behind us.

use std::borrow::Cow;
use std::ops::Range;

use percent_encoding::percent_decode;

/// Ways in which servers depart from the usual reading, as bits.
type Quirks = u8;
/// The path ends at `#` or at an encoded NUL.
const CUT: Quirks = 1;
/// A backslash is a slash, as in IIS and in WHATWG URLs.
const BACKSLASH: Quirks = 2;
/// A segment ends at `;`, as in servlet containers.
const PARAMETERS: Quirks = 4;
/// Segments are told apart before decoding, so `..%2f` climbs nowhere.
const DECODE_LAST: Quirks = 8;
/// Dot segments are resolved before slashes are merged, so `..` can undo an empty segment.
const MERGE_LAST: Quirks = 16;

/// The distinct readings of one path, the usual one first: without its query, percent-decoded,
/// with dot segments resolved and slashes merged.
#[derive(Default)]
pub(super) struct Readings {
    bytes: Vec<u8>,
    spans: Vec<Range<usize>>,
}

impl Readings {
    pub(super) fn read(&mut self, path: Option<&[u8]>) {
        self.bytes.clear();
        self.spans.clear();
        let Some(path) = path else { return };
        let path = &path[..memchr::memchr(b'?', path).unwrap_or(path.len())];
        if is_plain(path) {
            self.bytes.extend_from_slice(path);
            return self.spans.push(0..path.len());
        }
        let possible = quirks_of(path);
        for quirks in (0..=possible).filter(|quirks| quirks & !possible == 0) {
            let reading = resolve(path, quirks);
            if self.iter().all(|earlier| earlier != reading) {
                self.spans.push(self.bytes.len()..self.bytes.len() + reading.len());
                self.bytes.extend(reading);
            }
        }
    }

    #[inline]
    pub(super) fn iter(&self) -> impl ExactSizeIterator<Item = &[u8]> {
        self.spans.iter().map(|span| &self.bytes[span.clone()])
    }
}

/// The service and method of `/service/method`.
pub(super) fn grpc_names(path: &[u8]) -> Option<(&[u8], &[u8])> {
    let names = path.strip_prefix(b"/")?;
    let slash = memchr::memrchr(b'/', names)?;
    Some((&names[..slash], &names[slash + 1..]))
}

#[inline]
fn is_plain(path: &[u8]) -> bool {
    let is_odd = |(&before, &byte): (&u8, &u8)| {
        matches!(byte, b'%' | b';' | b'\\' | b'#') | (before == b'/') & matches!(byte, b'/' | b'.')
    };
    match path {
        [b'/', rest @ ..] => !path.iter().zip(rest).fold(false, |found, pair| found | is_odd(pair)),
        _ => true,
    }
}

/// Those that could make a difference to this path.
fn quirks_of(path: &[u8]) -> Quirks {
    let decoded = Cow::from(percent_decode(path));
    let climbs = memchr::memmem::find(&decoded, b"..").is_some();
    let quirks = [
        (CUT, end_of(path) < path.len()),
        (BACKSLASH, decoded.contains(&b'\\')),
        (PARAMETERS, decoded.contains(&b';')),
        (DECODE_LAST, decoded.len() < path.len()),
        (MERGE_LAST, climbs),
    ];
    quirks.into_iter().filter(|(_, matters)| *matters).map(|(quirk, _)| quirk).sum()
}

fn end_of(path: &[u8]) -> usize {
    let ends = [memchr::memchr(b'#', path), memchr::memmem::find(path, b"%00")];
    ends.into_iter().flatten().min().unwrap_or(path.len())
}

/// RFC 3986 §5.2.4, for a path that starts with a slash.
fn resolve(path: &[u8], quirks: Quirks) -> Vec<u8> {
    let has = |quirk: Quirks| quirks & quirk != 0;
    let path = if has(CUT) { &path[..end_of(path)] } else { path };
    let path = if has(DECODE_LAST) { Cow::from(path) } else { percent_decode(path).into() };
    let mut kept: Vec<Cow<'_, [u8]>> = Vec::new();
    let mut ends_in_slash = false;
    for segment in path.split(|&byte| byte == b'/' || byte == b'\\' && has(BACKSLASH)).skip(1) {
        let end = memchr::memchr(b';', segment).filter(|_| has(PARAMETERS));
        let segment = &segment[..end.unwrap_or(segment.len())];
        let segment =
            if has(DECODE_LAST) { percent_decode(segment).into() } else { Cow::from(segment) };
        ends_in_slash = matches!(&*segment, b"" | b"." | b"..");
        match &*segment {
            b".." => drop(kept.pop()),
            b"." => {}
            b"" if !has(MERGE_LAST) => {}
            _ => kept.push(segment),
        }
    }
    let mut resolved = Vec::with_capacity(path.len());
    for segment in kept {
        resolved.push(b'/');
        resolved.extend_from_slice(&segment);
    }
    resolved.extend(ends_in_slash.then_some(b'/'));
    resolved.dedup_by(|a, b| (*a, *b) == (b'/', b'/'));
    resolved
}
