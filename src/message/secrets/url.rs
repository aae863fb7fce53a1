//! Finds the URL references in a field's value, and the secret parts of each (RFC 3986).
//!
//! It works in two steps. [`references`] splits a value by its field's syntax, and
//! [`Finder::scan`] reads one reference. Neither rejects anything, since a malformed URL is logged
//! too. Both take linear time.

use std::ops::Range;

use crate::hpack::Field;
use crate::message::name::Name;

/// How many layers of percent-encoding are removed in search of a URL inside another.
const MAX_NESTING: usize = 3;

/// How far to look for the end of a userinfo that is not escaped. It keeps the search linear.
const MAX_USERINFO: usize = 256;

/// Where a parameter was found.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum ParameterPlace {
    Url,
    /// After `;` in a word such as `app/cart;key=1`, which may be a relative URL or a media type.
    MaybeUrl,
}

type IsSecret<'a> = &'a dyn Fn(&[u8], ParameterPlace) -> bool;

/// The ranges of the value that hold a userinfo or a secret parameter's value, in order.
pub(super) fn find_secrets(field: &Field<'_>, is_secret: IsSecret<'_>) -> Vec<Range<usize>> {
    let (value, syntax) = (field.value(), Syntax::of(field));
    let mut finder = Finder { is_secret, found: Vec::new() };
    if syntax == Syntax::Authority {
        let authority = until(value, b"/?#");
        finder.found.extend(memchr::memrchr(b'@', authority).filter(|&at| at > 0).map(|at| 0..at));
    }
    references(value, syntax, |span| {
        let reference = &value[span.clone()];
        let start = match syntax {
            _ if matches!(reference, [b'/', ..] | [b'.', b'/', ..] | [b'.', b'.', b'/', ..])
                || value[..span.start].ends_with(b"<")
                || value[..span.start].ends_with(b"anchor=\"") =>
            {
                UrlPart::Path(Some(ParameterPlace::Url))
            }
            Syntax::Url | Syntax::Refresh => UrlPart::Path(Some(ParameterPlace::Url)),
            _ if matches!(field.known_name(), Name::Link | Name::Other) => {
                UrlPart::Path(Some(ParameterPlace::MaybeUrl))
            }
            _ => UrlPart::Path(None),
        };
        finder.scan_and_map(reference, start, MAX_NESTING, |at| span.start + at);
    });
    merged(finder.found)
}

/// How a field holds URLs.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Syntax {
    /// The value is a URL's authority, without the `//`.
    Authority,
    /// The value is one reference.
    Url,
    /// A delay, then a reference that may be quoted.
    Refresh,
    /// A Content-Security-Policy, in which `;` and `,` end a directive even without a space.
    Csp,
    /// Any word may be a reference, and so may anything in brackets or quotes.
    Text,
}

impl Syntax {
    fn of(field: &Field<'_>) -> Self {
        let name = field.name();
        match field.known_name() {
            Name::Authority | Name::Host => Self::Authority,
            Name::Path | Name::Location | Name::ContentLocation | Name::Referer => Self::Url,
            Name::Refresh => Self::Refresh,
            Name::Other if name == b"x-forwarded-host" => Self::Authority,
            Name::Other if name.starts_with(b"content-security-policy") => Self::Csp,
            _ => Self::Text,
        }
    }
}

/// Visits each part of a value that may be a URL reference, without the delimiters around it
/// (RFC 3986 Appendix C).
fn references(value: &[u8], syntax: Syntax, mut visit: impl FnMut(Range<usize>)) {
    if matches!(syntax, Syntax::Authority | Syntax::Url) {
        return visit(0..value.len());
    }
    let mut start = 0;
    // The byte that closes the bracket or quote that is open.
    let mut closer = None;
    // Once a word is plainly a URL, brackets and quotes that open in it are part of it.
    let (mut has_authority, mut has_query, mut open_parentheses) = (false, false, 0);
    for (at, &byte) in value.iter().enumerate() {
        let (before, after) = (&value[start..at], &value[at + 1..]);
        let is_delimiter = match byte {
            b')' if open_parentheses > 0 => {
                open_parentheses -= 1;
                false
            }
            _ if closer.take_if(|closer| *closer == byte).is_some() => true,
            _ if closer == Some(b'>') => false,
            b' ' | b'\t' => true,
            b';' | b',' if syntax == Syntax::Csp && has_query => true,
            b';' | b',' if matches!(after, [b' ' | b'\t', ..]) => true,
            b',' => after.starts_with(b"<") || starts_with_scheme(after),
            b'<' | b'(' | b'"' | b'\''
                if !has_authority
                    && !has_query
                    && before.last().is_none_or(|last| b"=:,;[{".contains(last)) =>
            {
                closer = Some(match byte {
                    b'<' => b'>',
                    b'(' => b')',
                    quote => quote,
                });
                true
            }
            _ => {
                open_parentheses += usize::from(byte == b'(');
                has_authority |= byte == b'/' && before.ends_with(b"/");
                has_query |= b"?#&".contains(&byte);
                false
            }
        };
        if is_delimiter {
            visit(start..at);
            (start, has_authority, has_query, open_parentheses) = (at + 1, false, false, 0);
        }
    }
    visit(start..value.len());
}

/// What the first byte of a scanned text belongs to.
#[derive(Clone, Copy)]
enum UrlPart {
    /// A reference or a path segment. `None` means that `;` starts no parameter in it, unless an
    /// authority shows it to be a URL.
    Path(Option<ParameterPlace>),
    /// The name of a query parameter.
    Query,
}

struct Finder<'a> {
    is_secret: IsSecret<'a>,
    found: Vec<Range<usize>>,
}

impl Finder<'_> {
    /// Scans a text that was taken out of a larger one. `origin` maps its offsets back.
    fn scan_and_map(
        &mut self,
        text: &[u8],
        start: UrlPart,
        nesting: usize,
        origin: impl Fn(usize) -> usize,
    ) {
        let first = self.found.len();
        self.scan(text, start);
        if nesting > 0 && memchr::memchr2(b'%', b'\\', text).is_some() {
            self.scan_encoded_parts(text, start, nesting - 1);
        }
        for range in &mut self.found[first..] {
            *range = origin(range.start)..origin(range.end);
        }
    }

    /// Reads one reference, and any that stands unencoded in its path or its parameters.
    fn scan(&mut self, url: &[u8], start: UrlPart) {
        let (mut name_start, mut in_path, mut path_place) = match start {
            UrlPart::Path(place) => (None, true, place),
            UrlPart::Query => (Some(0), false, Some(ParameterPlace::Url)),
        };
        let (mut at, mut in_query, mut authority_end) = (0, false, 0);
        while let Some(&byte) = url.get(at) {
            at += 1;
            match byte {
                b'?' | b'#' | b'&' => {
                    (name_start, in_path, in_query) = (Some(at), false, true);
                    path_place = Some(ParameterPlace::Url);
                }
                // In a query, `;` is an older form of `&`.
                b';' => name_start = Some(at),
                b'/' | b'\\' => {
                    let slashes = url[at..].iter().take_while(|byte| b"/\\".contains(byte)).count();
                    let from = at + slashes;
                    if slashes > 0 && from > authority_end {
                        let authority =
                            until(&url[from..], if in_query { b"/?#&" } else { b"/?#" });
                        let is_certain = &url[at - 1..from] == b"//"
                            && !url[..at - 1].last().is_some_and(u8::is_ascii_alphanumeric);
                        let len = userinfo_len(authority, is_certain).or_else(|| {
                            is_certain.then(|| unescaped_userinfo_len(authority, &url[from..]))?
                        });
                        self.found.extend(len.map(|len| from..from + len));
                        authority_end = from + authority.len();
                        path_place = Some(ParameterPlace::Url);
                    }
                    // Only the name of a query parameter can hold a slash.
                    name_start.take_if(|start| matches!(url[..*start].last(), Some(b'=' | b';')));
                    (at, in_path) = (from, true);
                }
                b'=' => {
                    let Some(start) = name_start.take() else { continue };
                    let is_path_parameter = in_path && url[..start].ends_with(b";");
                    let name = &url[start..at - 1];
                    if path_place.is_some_and(|place| (self.is_secret)(name, place)) {
                        let ends: &[u8] = if is_path_parameter { b"/;?#&" } else { b"#&" };
                        let value = at..at + until(&url[at..], ends).len();
                        at = value.end;
                        self.found.extend(Some(value).filter(|value| !value.is_empty()));
                    } else if !is_path_parameter {
                        // The value may itself be a parameter, as in `state=token=1`.
                        name_start = Some(at);
                    }
                }
                _ => {}
            }
        }
    }

    /// Decodes and scans each path segment and parameter that has an escaped delimiter.
    fn scan_encoded_parts(&mut self, url: &[u8], mut start: UrlPart, nesting: usize) {
        let mut from = 0;
        while from < url.len() {
            let ends: &[u8] = if matches!(start, UrlPart::Query) { b"#&" } else { b"?#&/" };
            let part = until(&url[from..], ends);
            let is_delimiter = |(byte, _)| b"?#&;=@/%".contains(&byte);
            if (0..part.len()).any(|at| escaped_byte(&part[at..]).is_some_and(is_delimiter)) {
                let (decoded, origins) = unescape(part);
                self.scan_and_map(&decoded, start, nesting, |at| from + origins[at]);
            }
            from += part.len();
            if url.get(from) != Some(&b'/') {
                start = UrlPart::Query;
            }
            from += 1;
        }
    }
}

/// How much of an authority is its user name and password.
///
/// Without a password, `https://bot.example;ops@example.org` is taken for prose. So is a user name
/// after slashes that do not certainly open an authority, as in `/a//b@c` or `unix:///name@1`.
fn userinfo_len(authority: &[u8], is_certain: bool) -> Option<usize> {
    let userinfo = &authority[..memchr::memrchr(b'@', authority)?];
    let is_user_name = is_certain && !userinfo.iter().any(|byte| b" ;,()".contains(byte));
    (userinfo.contains(&b':') || is_user_name && !userinfo.is_empty()).then_some(userinfo.len())
}

/// A password with a raw `/`, `?` or `#` ends the authority early, and leaves it with no valid port.
/// `rest` starts with that authority.
fn unescaped_userinfo_len(authority: &[u8], rest: &[u8]) -> Option<usize> {
    let port = &authority[memchr::memchr(b':', authority)? + 1..];
    let is_port = authority.starts_with(b"[") || until(port, b";,").iter().all(u8::is_ascii_digit);
    memchr::memchr(b'@', &rest[..rest.len().min(MAX_USERINFO)]).filter(|_| !is_port)
}

fn starts_with_scheme(text: &[u8]) -> bool {
    let len = text.iter().take_while(|&&byte| byte.is_ascii_alphanumeric() || byte == b'+').count();
    len > 0 && text[len..].starts_with(b"://")
}

/// The bytes before the first of `ends`, or all of them.
fn until<'a>(text: &'a [u8], ends: &[u8]) -> &'a [u8] {
    &text[..text.iter().position(|byte| ends.contains(byte)).unwrap_or(text.len())]
}

/// The decoded bytes, and the offset in `text` of each of them and of the end.
fn unescape(text: &[u8]) -> (Vec<u8>, Vec<usize>) {
    let (mut decoded, mut origins) =
        (Vec::with_capacity(text.len()), Vec::with_capacity(text.len() + 1));
    let mut at = 0;
    while at < text.len() {
        let (byte, len) = escaped_byte(&text[at..]).unwrap_or((text[at], 1));
        decoded.push(byte);
        origins.push(at);
        at += len;
    }
    origins.push(at);
    (decoded, origins)
}

/// The byte and the length of the escape at the start of a text: `%XX`, or `\u00XX`, which some JSON
/// encoders write for `&` and `=`.
fn escaped_byte(text: &[u8]) -> Option<(u8, usize)> {
    let (high, low, len) = match *text {
        [b'%', high, low, ..] => (high, low, 3),
        [b'\\', b'u', b'0', b'0', high, low, ..] => (high, low, 6),
        _ => return None,
    };
    Some(((char::from(high).to_digit(16)? << 4 | char::from(low).to_digit(16)?) as u8, len))
}

/// Sorts ranges, and joins those that overlap.
fn merged(mut ranges: Vec<Range<usize>>) -> Vec<Range<usize>> {
    ranges.sort_by_key(|range| range.start);
    ranges.dedup_by(|next, kept| {
        let overlaps = next.start <= kept.end;
        if overlaps {
            kept.end = kept.end.max(next.end);
        }
        overlaps
    });
    ranges
}
