//! The ways in which servers may read one path.

use std::borrow::Cow;
use std::ops::Range;

use memchr::memmem;
use percent_encoding::percent_decode;

/// Ways in which servers differ from the usual reading, as bits.
pub(super) type Quirks = u8;
/// The path ends at `#`.
const FRAGMENT: Quirks = 1;
/// The path ends at an encoded NUL.
const NUL: Quirks = 2;
/// A backslash is a slash, as in IIS and in WHATWG URLs.
const BACKSLASH: Quirks = 4;
/// A segment ends at `;`, as in servlet containers.
const PARAMETERS: Quirks = 8;
/// The path is split into segments before it is decoded, so `..%2f` is not a dot segment.
const DECODE_LAST: Quirks = 16;
/// Dot segments are resolved before slashes are merged, so `..` can undo an empty segment.
const MERGE_LAST: Quirks = 32;
/// Two or more slashes at the start are followed by a host, as in `new URL(path, base)`.
const AUTHORITY: Quirks = 64;

/// Any path is resolved in this many ways.
const READINGS_OF_ANY_LENGTH: usize = 4;
/// More ways are tried only up to this many bytes in all. The path may have cost its sender one
/// byte, as an index into the dynamic table.
const MAX_RESOLVED_BYTES: usize = 32 << 10;
/// Resolving a byte takes about this many times as long as decoding or comparing one.
const WORK_PER_BYTE: usize = 8;

/// The distinct readings of one path, the usual one first: without its query, percent-decoded,
/// with dot segments resolved and slashes merged.
#[derive(Default)]
pub(super) struct PathReadings {
    bytes: Vec<u8>,
    spans: Vec<Range<usize>>,
    /// There were too many readings to try, so only the usual one is here. The path could be any.
    pub(super) is_incomplete: bool,
    resolver: Resolver,
}

impl PathReadings {
    /// Returns the work that it took, in the unit of [`Report::work`](super::Report::work).
    pub(super) fn read(&mut self, path: Option<&[u8]>) -> usize {
        self.bytes.clear();
        self.spans.clear();
        self.is_incomplete = false;
        let Some(path) = path.map(without_query) else { return 0 };
        if is_plain(path) {
            self.bytes.extend_from_slice(path);
            self.spans.push(0..path.len());
            return 0;
        }
        let possible = quirks_of(path);
        let count = 1 << possible.count_ones();
        self.is_incomplete =
            count > READINGS_OF_ANY_LENGTH && count * path.len() > MAX_RESOLVED_BYTES;
        let mut work = 0;
        for quirks in combinations(if self.is_incomplete { 0 } else { possible }) {
            let reading = self.resolver.resolve(path, quirks);
            if self.spans.iter().all(|span| self.bytes[span.clone()] != *reading) {
                self.spans.push(self.bytes.len()..self.bytes.len() + reading.len());
                self.bytes.extend_from_slice(reading);
            }
            work += path.len() * WORK_PER_BYTE;
        }
        work
    }

    #[inline]
    pub(super) fn iter(&self) -> impl Iterator<Item = &[u8]> {
        self.spans.iter().map(|span| &self.bytes[span.clone()])
    }

    pub(super) fn is_ambiguous(&self) -> bool {
        self.spans.len() > 1 || self.is_incomplete
    }
}

/// Every subset of the quirks, the empty one first.
pub(super) fn combinations(possible: Quirks) -> impl Iterator<Item = Quirks> {
    (0..=possible).filter(move |quirks| quirks & !possible == 0)
}

pub(super) fn without_query(path: &[u8]) -> &[u8] {
    &path[..memchr::memchr(b'?', path).unwrap_or(path.len())]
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

/// The quirks that could change the reading of this path.
fn quirks_of(path: &[u8]) -> Quirks {
    let decoded = Cow::from(percent_decode(path));
    let separators = |bytes: &[u8]| memchr::memchr3_iter(b'/', b'\\', b';', bytes).count();
    let quirks = [
        (FRAGMENT, path.contains(&b'#')),
        (NUL, memmem::find(path, b"%00").is_some()),
        (BACKSLASH, decoded.contains(&b'\\')),
        (PARAMETERS, decoded.contains(&b';')),
        (DECODE_LAST, separators(&decoded) > separators(path)),
        (MERGE_LAST, memmem::find(&decoded, b"..").is_some()),
        (AUTHORITY, matches!(path, [_, b'/' | b'\\', ..])),
    ];
    quirks.into_iter().filter(|(_, matters)| *matters).map(|(quirk, _)| quirk).sum()
}

#[derive(Default)]
struct Resolver {
    resolved: Vec<u8>,
    /// Where each segment of `resolved` starts.
    starts: Vec<usize>,
}

impl Resolver {
    /// RFC 3986 §5.2.4, for a path that starts with a slash.
    fn resolve(&mut self, mut path: &[u8], quirks: Quirks) -> &[u8] {
        let has = |quirk: Quirks| quirks & quirk != 0;
        let is_slash = |byte: &u8| *byte == b'/' || *byte == b'\\' && has(BACKSLASH);
        for (quirk, end) in [(FRAGMENT, &b"#"[..]), (NUL, b"%00")] {
            if has(quirk) {
                path = &path[..memmem::find(path, end).unwrap_or(path.len())];
            }
        }
        if has(AUTHORITY) && path.get(1).is_some_and(is_slash) {
            let host = &path[path.iter().take_while(|byte| is_slash(byte)).count()..];
            path = host.iter().position(is_slash).map_or(b"/", |end| &host[end..]);
        }
        let path = if has(DECODE_LAST) { Cow::from(path) } else { percent_decode(path).into() };

        let Self { resolved, starts } = self;
        resolved.clear();
        starts.clear();
        let mut ends_in_slash = false;
        for segment in path[1..].split(is_slash) {
            let end = segment.iter().position(|&byte| byte == b';' && has(PARAMETERS));
            let (segment, start) = (&segment[..end.unwrap_or(segment.len())], resolved.len());
            resolved.push(b'/');
            match has(DECODE_LAST) {
                true => resolved.extend(percent_decode(segment)),
                false => resolved.extend_from_slice(segment),
            }
            let segment = &resolved[start + 1..];
            ends_in_slash = matches!(segment, b"" | b"." | b"..");
            match segment {
                b".." => resolved.truncate(starts.pop().unwrap_or(0)),
                b"." => resolved.truncate(start),
                b"" if !has(MERGE_LAST) => resolved.truncate(start),
                _ => starts.push(start),
            }
        }
        resolved.extend(ends_in_slash.then_some(b'/'));
        resolved.dedup_by(|a, b| (*a, *b) == (b'/', b'/'));
        resolved
    }
}
