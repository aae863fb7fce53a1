//! HTTP/1.1's CONNECT request (RFC 9110 §9.3.6), absolute-form requests, and the head of a response.

use std::fmt;
use std::net::Ipv6Addr;

use httparse::{EMPTY_HEADER, Request, Response, Status};

use super::Parsed;

/// The longest head of a request or a response. A Kerberos token in it can take 16 KiB.
pub(crate) const MAX_HEAD_LEN: usize = 32 << 10;
const MAX_FIELDS: usize = 100;
const MAX_HOST_LEN: usize = 255;

/// Where a client asks to be connected.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Destination {
    /// A name in lower case, or an IP address without brackets. It is safe to print.
    pub(crate) host: String,
    pub(crate) port: u16,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum ConnectError {
    #[error("the HTTP/1.1 head is longer than {} KiB", MAX_HEAD_LEN >> 10)]
    TooLong,
    #[error("the HTTP/1.1 head is malformed: {0}")]
    Syntax(httparse::Error),
    #[error("the target of CONNECT is not HOST:PORT")]
    Destination,
    #[error("the host or the port of the URL is not valid")]
    Url,
}

/// A request with any other method is `Absent`.
pub(crate) fn parse_request(bytes: &[u8]) -> Result<Parsed<Destination>, ConnectError> {
    const SIGNATURE: &[u8] = b"CONNECT ";
    if !bytes.starts_with(SIGNATURE) {
        return Ok(Parsed::without(SIGNATURE, bytes));
    }
    let mut fields = [EMPTY_HEADER; MAX_FIELDS];
    let mut request = Request::new(&mut fields);
    let Some(len) = head_len(bytes, |head| request.parse(head))? else {
        return Ok(Parsed::Incomplete);
    };
    let destination = request.path.and_then(Destination::parse);
    Ok(Parsed::Complete(destination.ok_or(ConnectError::Destination)?, len))
}

/// What a client asks of a forward proxy.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum ProxyRequest {
    Connect(Destination),
    /// A request with an absolute-form target (RFC 9112 §3.2.2).
    Url {
        destination: Destination,
        is_https: bool,
    },
}

/// Anything else is `Absent`. The head of an absolute-form request is still to be forwarded, so
/// the caller has to keep its bytes.
pub(crate) fn parse_proxy_request(bytes: &[u8]) -> Result<Parsed<ProxyRequest>, ConnectError> {
    // RFC 9112 §2.2.
    if let Some(rest) = bytes.strip_prefix(b"\r\n").filter(|rest| !rest.starts_with(b"\r\n")) {
        return Ok(match parse_proxy_request(rest)? {
            Parsed::Complete(request, len) => Parsed::Complete(request, len + 2),
            other => other,
        });
    }
    match parse_request(bytes)? {
        Parsed::Complete(to, len) => return Ok(Parsed::Complete(ProxyRequest::Connect(to), len)),
        Parsed::Incomplete => return Ok(Parsed::Incomplete),
        Parsed::Absent => {}
    }
    // Only the request line is read here, and the fields are left to whoever forwards them.
    let line_len = memchr::memchr(b'\n', &bytes[..bytes.len().min(MAX_HEAD_LEN)]).map(|at| at + 1);
    let mut request = Request::new(&mut []);
    let line = &bytes[..line_len.unwrap_or(bytes.len().min(MAX_HEAD_LEN))];
    let len = match (request.parse(line), line_len) {
        (Err(_), _) => return Ok(Parsed::Absent),
        (Ok(_), Some(len)) => len,
        (Ok(_), None) if bytes.len() >= MAX_HEAD_LEN => return Err(ConnectError::TooLong),
        (Ok(_), None) => return Ok(Parsed::Incomplete),
    };
    let (scheme, rest) = request.path.and_then(|url| url.split_once("://")).unwrap_or_default();
    let (is_https, port) = match scheme.to_ascii_lowercase().as_str() {
        "http" => (false, 80),
        "https" => (true, 443),
        _ => return Ok(Parsed::Absent),
    };
    let authority = rest.split(['/', '?', '#']).next().unwrap_or_default();
    let destination = Destination::parse(authority)
        .or_else(|| Destination::parse(&format!("{authority}:{port}")))
        .ok_or(ConnectError::Url)?;
    Ok(Parsed::Complete(ProxyRequest::Url { destination, is_https }, len))
}

/// Gives the status. A tunnel starts right after the head of a 2xx response to CONNECT.
pub(crate) fn parse_response(bytes: &[u8]) -> Result<Parsed<u16>, ConnectError> {
    const SIGNATURE: &[u8] = b"HTTP/1.";
    if !bytes.starts_with(SIGNATURE) {
        return Ok(Parsed::without(SIGNATURE, bytes));
    }
    let mut fields = [EMPTY_HEADER; MAX_FIELDS];
    let mut response = Response::new(&mut fields);
    let len = head_len(bytes, |head| response.parse(head))?;
    Ok(response.code.zip(len).map_or(Parsed::Incomplete, |(code, len)| Parsed::Complete(code, len)))
}

fn head_len<'a>(
    bytes: &'a [u8],
    parse: impl FnOnce(&'a [u8]) -> httparse::Result<usize>,
) -> Result<Option<usize>, ConnectError> {
    match parse(&bytes[..bytes.len().min(MAX_HEAD_LEN)]).map_err(ConnectError::Syntax)? {
        Status::Complete(len) => Ok(Some(len)),
        Status::Partial if bytes.len() >= MAX_HEAD_LEN => Err(ConnectError::TooLong),
        Status::Partial => Ok(None),
    }
}

impl Destination {
    /// Reads `HOST:PORT`, with an IPv6 address in brackets (RFC 9112 §3.2.3).
    pub(crate) fn parse(text: &str) -> Option<Self> {
        let (host, port) = text.rsplit_once(':').filter(|(_, port)| !port.starts_with('+'))?;
        let is_name = (1..=MAX_HOST_LEN).contains(&host.len())
            && host.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-._".contains(&byte));
        let host = match is_name {
            true => host.to_ascii_lowercase(),
            false => {
                host.strip_prefix('[')?.strip_suffix(']')?.parse::<Ipv6Addr>().ok()?.to_string()
            }
        };
        Some(Self { host, port: port.parse().ok().filter(|&port| port != 0)? })
    }
}

impl fmt::Display for Destination {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.host.contains(':') {
            true => write!(f, "[{}]:{}", self.host, self.port),
            false => write!(f, "{}:{}", self.host, self.port),
        }
    }
}
