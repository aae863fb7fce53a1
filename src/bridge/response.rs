//! A response's head, from HTTP/1.1 to HTTP/2 and back (RFC 9112 §6.3, RFC 8441 §5).

use httparse::Header;

use super::body::Framing;
use super::error::Error;
use super::fields::{self, ConnectionOptions, ControlFields, Known};
use super::head::{ResponseHead, Section};
use super::link::PlainBlock;
use super::request::Tunnel;
use crate::hpack::HeaderList;
use crate::message::decimal;

/// How each response of ours begins, whatever its status.
pub(super) const VERSION: &[u8] = b"HTTP/1.1 ";

/// A response from an HTTP/1.1 upstream, whose block has been written.
pub(super) struct ReceivedResponse {
    pub(super) status: u16,
    /// `None` for an informational response.
    pub(super) framing: Option<Framing>,
    pub(super) keeps_alive: bool,
    pub(super) options: ConnectionOptions,
    /// What was wrong with it.
    pub(super) repaired: Option<Error>,
}

impl ReceivedResponse {
    /// `accept` is the value that completes the request's WebSocket handshake, if it has one.
    pub(super) fn translate(
        section: Section<'_>,
        is_head: bool,
        accept: Option<&str>,
        may_repair: bool,
        block: &mut PlainBlock,
    ) -> Result<Self, Error> {
        let (head, repaired) = match section.response(false) {
            Err(error @ (Error::FoldedLine | Error::BlankBeforeColon)) if may_repair => {
                (repair(section).ok_or(error)?, Some(error))
            }
            parsed => (parsed?, None),
        };
        let ResponseHead { status, is_http10, fields } = head;
        let has_no_body = is_head || matches!(status, 100..200 | 204 | 304);
        let (control, bad_framing) = match ControlFields::of(&fields, is_http10) {
            Err(error) if has_no_body => (without_framing(&fields, is_http10)?, Some(error)),
            control => (control?, None),
        };
        let repaired = repaired.or(bad_framing);
        let is_accept = |field: &Header<'_>| {
            Known::of(field.name.as_bytes()) == Known::WebSocketAccept
                && accept.is_some_and(|accept| accept.as_bytes() == field.value)
        };
        let framing = match status {
            101 if accept.is_none() => return Err(Error::UnexpectedSwitch),
            101 if fields.iter().any(is_accept) => Some(Framing::UntilClose),
            // In HTTP/2, any 2xx would tell the client that its tunnel is open.
            101 | 200..300 if accept.is_some() => return Err(Error::WebSocketDeclined),
            100..200 => None,
            204 | 304 => Some(Framing::EMPTY),
            _ if is_head => Some(Framing::EMPTY),
            _ if control.is_chunked => Some(Framing::Chunked),
            _ => Some(control.length.map_or(Framing::UntilClose, Framing::Length)),
        };

        block.clear();
        block.push(":status", itoa::Buffer::new().format(if status == 101 { 200 } else { status }));
        let mut wants_length = bad_framing.is_none() && !matches!(status, 100..200 | 204);
        for &Header { name, value } in &fields {
            match Known::of(name.as_bytes()) {
                Known::ContentLength if wants_length => {
                    wants_length = false;
                    block.push(name, value);
                }
                Known::ContentLength => {}
                Known::WebSocketAccept if status == 101 => {}
                known if known.is_hop_by_hop() || control.options.contains(name) => {}
                _ if repaired.is_some() => block.push(name, unfold(value)),
                _ => block.push(name, value),
            }
        }
        // A body that should not be there would be taken for the next response.
        let is_doubtful = repaired.is_some()
            || status == 204 && (control.is_chunked || control.length.is_some_and(|len| len > 0));
        Ok(Self {
            status,
            framing,
            keeps_alive: control.keeps_alive
                && !is_doubtful
                && framing != Some(Framing::UntilClose),
            options: control.options,
            repaired,
        })
    }
}

/// A response that has no body ends at its head, whatever its fields say (RFC 9112 §6.3).
#[cold]
fn without_framing(fields: &[Header<'_>], is_http10: bool) -> Result<ControlFields, Error> {
    let mut fields = fields.to_vec();
    fields.retain(|field| {
        !matches!(Known::of(field.name.as_bytes()), Known::ContentLength | Known::TransferEncoding)
    });
    ControlFields::of(&fields, is_http10)
}

/// Parses a sloppy head (RFC 9112 §5.1, §5.2), unless a field that frames the body is in doubt.
#[cold]
fn repair(section: Section<'_>) -> Option<ResponseHead<'_>> {
    let frames_body = |line: &[u8]| {
        let name = line.split(|&byte| byte == b':').next().unwrap_or_default();
        let known = Known::of(name.trim_ascii());
        name.trim_ascii() != name && matches!(known, Known::ContentLength | Known::TransferEncoding)
    };
    let is_safe = !section.bytes.split(|&byte| byte == b'\n').any(frames_body);
    section.response(true).ok().filter(|_| is_safe)
}

#[cold]
fn unfold(value: &[u8]) -> Vec<u8> {
    value.split(|&byte| byte == b'\n').map(<[u8]>::trim_ascii).collect::<Vec<_>>().join(&b' ')
}

/// What an HTTP/1.1 client's request means for its response.
pub(super) struct Asked {
    pub(super) is_head: bool,
    pub(super) is_http10: bool,
    pub(super) tunnel: Option<Tunnel>,
    pub(super) keeps_alive: bool,
}

impl Asked {
    /// Writes a final response's head after its [`VERSION`], and says how the body is framed.
    pub(super) fn write_head(
        &mut self,
        status: u16,
        list: &HeaderList,
        end_stream: bool,
        out: &mut Vec<u8>,
    ) -> Result<Framing, Error> {
        match self.tunnel.as_ref().filter(|_| status < 300 && !end_stream) {
            None => write_status(status, out),
            Some(tunnel) => {
                self.keeps_alive = false;
                return write_tunnel_head(tunnel, status, list, out).map(|()| Framing::UntilClose);
            }
        }
        let length = write_fields(list, |_| true, out)?;
        // Only chunks can carry trailers, so a body that announces some is chunked.
        let has_trailers = || !self.is_http10 && list.value("trailer").is_some();
        let (framing, length) = match length {
            _ if status == 204 => (Framing::EMPTY, None),
            _ if self.is_head || status == 304 => (Framing::EMPTY, length),
            Some(length) if end_stream || !has_trailers() => {
                (Framing::Length(length), Some(length))
            }
            _ if end_stream => (Framing::EMPTY, Some(0)),
            _ if self.is_http10 => (Framing::UntilClose, None),
            _ => (Framing::Chunked, None),
        };
        if let Some(length) = length {
            fields::write_length(length, out);
        }
        if framing == Framing::Chunked {
            fields::write(b"transfer-encoding", b"chunked", out);
        }
        self.keeps_alive &= framing != Framing::UntilClose && self.tunnel.is_none();
        match self.keeps_alive {
            false => fields::write(b"connection", b"close", out),
            true if self.is_http10 => fields::write(b"connection", b"keep-alive", out),
            true => {}
        }
        out.extend_from_slice(b"\r\n");
        Ok(framing)
    }
}

/// Writes an informational response after its [`VERSION`].
pub(super) fn write_informational(
    status: u16,
    list: &HeaderList,
    out: &mut Vec<u8>,
) -> Result<(), Error> {
    write_status(status, out);
    write_fields(list, |_| true, out)?;
    out.extend_from_slice(b"\r\n");
    Ok(())
}

/// Writes a response of the bridge's own after its [`VERSION`]. The connection ends with it.
pub(super) fn write_refusal(status: u16, list: &HeaderList, out: &mut Vec<u8>) {
    write_status(status, out);
    for (known, field) in fields::regular(list) {
        if !known.is_hop_by_hop() && known != Known::ContentLength {
            // There is no other answer to fall back on, so only a faulty field is left out.
            let _ = fields::write_checked(field, out);
        }
    }
    out.extend_from_slice(b"content-length: 0\r\nconnection: close\r\n\r\n");
}

fn write_tunnel_head(
    tunnel: &Tunnel,
    status: u16,
    list: &HeaderList,
    out: &mut Vec<u8>,
) -> Result<(), Error> {
    match tunnel {
        Tunnel::Connect => write_status(status, out),
        Tunnel::WebSocket(accept) => {
            write_status(101, out);
            out.extend_from_slice(b"upgrade: websocket\r\nconnection: Upgrade\r\n");
            fields::write(b"sec-websocket-accept", accept.as_bytes(), out);
        }
    }
    write_fields(list, |known| known != Known::WebSocketAccept, out)?;
    out.extend_from_slice(b"\r\n");
    Ok(())
}

fn write_status(status: u16, out: &mut Vec<u8>) {
    let reason = http::StatusCode::from_u16(status).ok().and_then(|code| code.canonical_reason());
    for part in [itoa::Buffer::new().format(status), " ", reason.unwrap_or("Unknown"), "\r\n"] {
        out.extend_from_slice(part.as_bytes());
    }
}

/// Writes the wanted fields that may be forwarded, except for `content-length`, which is returned.
fn write_fields(
    list: &HeaderList,
    is_wanted: impl Fn(Known) -> bool,
    out: &mut Vec<u8>,
) -> Result<Option<u64>, Error> {
    let mut length = None;
    for (known, field) in fields::regular(list) {
        match known {
            Known::ContentLength => length = Some(decimal(field.value()).ok_or(Error::BadLength)?),
            _ if known.is_hop_by_hop() || !is_wanted(known) => {}
            _ => fields::write_checked(field, out)?,
        }
    }
    Ok(length)
}
