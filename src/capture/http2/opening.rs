//! Recognising what one side's first bytes are, and finding where HTTP/1.1 changes protocol.

use memchr::memmem;

use super::boundary::opens_connection;
use crate::capture::tls::looks_like_record;
use crate::event::Side;
use crate::frame::{Head, PREFACE};
use crate::preamble::{Parsed, connect, proxy_header, socks5};

const STATUS_LINE: &[u8] = b"HTTP/1.";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Opening {
    /// More bytes are needed to tell.
    Unsure,
    /// A PROXY header of this length.
    ProxyHeader(usize),
    /// A side's part of a CONNECT or SOCKS5 handshake, of this length.
    Tunnel(usize),
    Preface,
    Tls,
    Http1,
    Other,
}

/// `is_all` says that no more bytes will follow these.
pub(super) fn recognise(side: Side, bytes: &[u8], is_all: bool) -> Opening {
    let (proxy, connect, socks) = match side {
        Side::Client => (
            len_of(proxy_header::parse(bytes).unwrap_or(Parsed::Absent)),
            len_of(connect::parse_request(bytes).unwrap_or(Parsed::Absent)),
            len_of(socks5::parse_client(bytes)),
        ),
        Side::Upstream => (None, None, len_of(socks5::parse_server(bytes))),
    };
    let is_short = bytes.len() < Head::LEN || side == Side::Client && PREFACE.starts_with(bytes);
    let first_line = bytes.split(|&byte| byte == b'\r').next().unwrap_or_default();
    match (proxy, connect.or(socks)) {
        _ if opens_connection(side, bytes) => Opening::Preface,
        (Some(Some(len)), _) => Opening::ProxyHeader(len),
        (_, Some(Some(len))) => Opening::Tunnel(len),
        _ if looks_like_record(bytes) => Opening::Tls,
        (Some(None), _) | (_, Some(None)) if !is_all => Opening::Unsure,
        _ if is_short && !is_all => Opening::Unsure,
        _ if bytes.starts_with(STATUS_LINE) => Opening::Http1,
        _ if first_line.ends_with(b" HTTP/1.1") || first_line.ends_with(b" HTTP/1.0") => {
            Opening::Http1
        }
        _ => Opening::Other,
    }
}

/// `Some(None)` if the preamble is incomplete.
fn len_of<T>(parsed: Parsed<T>) -> Option<Option<usize>> {
    match parsed {
        Parsed::Complete(_, len) => Some(Some(len)),
        Parsed::Incomplete => Some(None),
        Parsed::Absent => None,
    }
}

/// Where a side stops speaking HTTP/1.1.
pub(super) enum Switch {
    /// HTTP/2 starts at this offset (RFC 7540 §3.2).
    Upgrade(usize),
    /// A tunnel starts at this offset.
    Tunnel(usize),
    /// It does not, and the bytes before this offset are of no further use.
    NotBefore(usize),
}

/// `may_be_tunnel` says that a 2xx response may be one to CONNECT.
pub(super) fn find_switch(side: Side, bytes: &[u8], may_be_tunnel: bool) -> Switch {
    let not_found = Switch::NotBefore(bytes.len().saturating_sub(PREFACE.len()));
    if side == Side::Client {
        return memmem::find(bytes, PREFACE).map_or(not_found, Switch::Upgrade);
    }
    let mut responses = memmem::find_iter(bytes, STATUS_LINE);
    let found =
        responses.find_map(|start| match connect::parse_response(&bytes[start..]).ok()? {
            Parsed::Complete(101, len) => Some(Switch::Upgrade(start + len)),
            Parsed::Complete(200..300, len) if may_be_tunnel => Some(Switch::Tunnel(start + len)),
            Parsed::Incomplete => Some(Switch::NotBefore(start)),
            Parsed::Complete(..) | Parsed::Absent => None,
        });
    found.unwrap_or(not_found)
}
