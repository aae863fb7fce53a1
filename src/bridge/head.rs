//! Finding where a head or a trailer section ends, and parsing it (RFC 9112 §2 to §5).

use httparse::{EMPTY_HEADER, Header, ParserConfig, Status};

use super::error::Error;
use crate::relay::Limit;

/// Looks for the empty line that ends a head. It reads each byte once, however they are cut.
#[derive(Default)]
pub(super) struct Scanner {
    scanned: usize,
    crlf_lines: usize,
    lf_lines: usize,
}

impl Scanner {
    /// `input` starts with the head, and extends that of the previous call.
    pub(super) fn find<'a>(
        &mut self,
        input: &'a [u8],
        max_len: usize,
    ) -> Result<Option<Section<'a>>, Error> {
        let allowed = &input[..input.len().min(max_len)];
        let start = std::mem::replace(&mut self.scanned, allowed.len());
        for end in memchr::memchr_iter(b'\n', &allowed[start..]).map(|at| start + at) {
            let line = allowed[..end].strip_suffix(b"\r");
            *(if line.is_some() { &mut self.crlf_lines } else { &mut self.lf_lines }) += 1;
            if matches!(line.unwrap_or(&allowed[..end]), [] | [.., b'\n']) {
                let Self { crlf_lines, lf_lines, .. } = std::mem::take(self);
                return Ok(Some(Section { bytes: &allowed[..=end], crlf_lines, lf_lines }));
            }
        }
        match input.len() >= max_len {
            true => Err(Error::Limit(Limit::HeaderListSize)),
            false => Ok(None),
        }
    }
}

/// Lines, of which the last is empty.
#[derive(Clone, Copy)]
pub(super) struct Section<'a> {
    pub(super) bytes: &'a [u8],
    crlf_lines: usize,
    lf_lines: usize,
}

pub(super) struct RequestHead<'a> {
    pub(super) method: &'a str,
    pub(super) target: &'a str,
    pub(super) is_http10: bool,
    pub(super) fields: Vec<Header<'a>>,
}

pub(super) struct ResponseHead<'a> {
    pub(super) status: u16,
    pub(super) is_http10: bool,
    pub(super) fields: Vec<Header<'a>>,
}

impl<'a> Section<'a> {
    /// Whether it is only the empty line, which may come before a message (RFC 9112 §2.2).
    pub(super) fn is_empty(self) -> bool {
        self.crlf_lines + self.lf_lines == 1
    }

    pub(super) fn request(self) -> Result<RequestHead<'a>, Error> {
        // A request typed by hand may end every line in LF. A mix is an attempt to have two
        // parsers see different lines.
        if self.crlf_lines > 0 && self.lf_lines > 0 {
            return Err(Error::BadLineEnd);
        }
        let mut fields = self.room_for_fields();
        let mut request = httparse::Request::new(&mut fields);
        let parsed = request.parse(self.bytes).map_err(|error| self.explain(error))?;
        let (Status::Complete(_), Some(method), Some(target)) =
            (parsed, request.method, request.path)
        else {
            return Err(Error::BadStartLine);
        };
        let (is_http10, count) = (request.version == Some(0), request.headers.len());
        fields.truncate(count);
        Ok(RequestHead { method, target, is_http10, fields })
    }

    /// With `is_lenient`, a blank before a colon is dropped, and a folded value keeps its line ends.
    pub(super) fn response(self, is_lenient: bool) -> Result<ResponseHead<'a>, Error> {
        let mut fields = self.room_for_fields();
        let mut response = httparse::Response::new(&mut fields);
        let parsed = ParserConfig::default()
            .allow_multiple_spaces_in_response_status_delimiters(true)
            .allow_spaces_after_header_name_in_responses(is_lenient)
            .allow_obsolete_multiline_headers_in_responses(is_lenient)
            .parse_response(&mut response, self.bytes)
            .map_err(|error| self.explain(error))?;
        let (Status::Complete(_), Some(status @ 100..)) = (parsed, response.code) else {
            return Err(Error::BadStartLine);
        };
        let (is_http10, count) = (response.version == Some(0), response.headers.len());
        fields.truncate(count);
        Ok(ResponseHead { status, is_http10, fields })
    }

    pub(super) fn trailers(self) -> Result<Vec<Header<'a>>, Error> {
        if self.lf_lines > 0 {
            return Err(Error::BadLineEnd);
        }
        let mut fields = self.room_for_fields();
        let count = match httparse::parse_headers(self.bytes, &mut fields) {
            Ok(Status::Complete((_, parsed))) => parsed.len(),
            Ok(Status::Partial) => return Err(Error::BadName),
            Err(error) => return Err(self.explain(error)),
        };
        fields.truncate(count);
        Ok(fields)
    }

    fn room_for_fields(self) -> Vec<Header<'a>> {
        vec![EMPTY_HEADER; self.crlf_lines + self.lf_lines - 1]
    }

    /// `httparse` has one error for all that can be wrong with a name.
    #[cold]
    fn explain(self, error: httparse::Error) -> Error {
        let mut lines = self.bytes.split(|&byte| byte == b'\n');
        let is_blank = |byte: Option<&u8>| matches!(byte, Some(b' ' | b'\t'));
        let flaw_of = |line: &[u8]| {
            if is_blank(line.first()) {
                return Some(Error::FoldedLine);
            }
            let name = &line[..memchr::memchr(b':', line)?];
            is_blank(name.last()).then_some(Error::BlankBeforeColon)
        };
        match error {
            httparse::Error::HeaderName => lines.find_map(flaw_of).unwrap_or(Error::BadName),
            httparse::Error::HeaderValue => Error::BadValue,
            _ => Error::BadStartLine,
        }
    }
}
