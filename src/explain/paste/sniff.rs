//! Telling from their first bytes whether bytes are a block, frames, a packet or another protocol.

use memchr::memmem;

use crate::capture::is_likely_frame;
use crate::frame::{DEFAULT_MAX_FRAME_SIZE, Frame, FrameType, Head, PREFACE};
use crate::hpack::{Decoder, HeaderList};
use crate::message::USUAL_METHODS;

/// The largest table that a size update may plausibly ask for.
const MAX_TABLE_SIZE: usize = 1 << 20;
/// How far into the bytes HTTP/2 may start, after an upgrade, a CONNECT or a PROXY header.
pub(super) const MAX_PREAMBLE: usize = 4 << 10;

/// Whether the bytes are a block, frames or a known protocol. It decides between two readings.
pub(super) fn is_plausible(bytes: &[u8]) -> bool {
    starts_stream(bytes) || decodes_as_block(bytes) || other_protocol(bytes).is_some()
}

/// How sure it is that bytes are a block, frames or a known protocol.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Fit {
    None,
    /// They start as frames or as another protocol.
    Start,
    /// They are a block that decodes, or frames that end where the bytes do and whose blocks decode.
    Whole,
}

pub(super) fn fit(bytes: &[u8]) -> Fit {
    match starts_stream(bytes) {
        true if are_whole_frames(&bytes[first_frame(bytes).unwrap_or(0)..]) => Fit::Whole,
        false if decodes_as_block(bytes) => Fit::Whole,
        false if other_protocol(bytes).is_none() => Fit::None,
        _ => Fit::Start,
    }
}

fn are_whole_frames(mut bytes: &[u8]) -> bool {
    while let Some((head, rest)) = bytes.split_first_chunk().filter(|it| is_likely_frame(it.0))
        && let Some((payload, rest)) = rest.split_at_checked(Head::parse(head).len)
    {
        if let Ok(Frame::Headers { fragment, end_headers: true, .. }) =
            Frame::parse(Head::parse(head), payload)
            && !decodes_as_block(fragment)
        {
            return false;
        }
        bytes = rest;
    }
    bytes.is_empty()
}

pub(super) fn decodes_as_block(bytes: &[u8]) -> bool {
    Decoder::joined_late(MAX_TABLE_SIZE).decode(bytes, &mut HeaderList::new()).is_ok()
}

/// Whether the bytes are what one side sent, from its start or from any frame.
pub(super) fn starts_stream(bytes: &[u8]) -> bool {
    if first_frame(bytes).is_some() || bytes.len() >= 10 && PREFACE.starts_with(bytes) {
        return true;
    }
    let Some((head, payload)) = bytes.split_first_chunk().filter(|(head, _)| is_likely_frame(head))
    else {
        return false;
    };
    // A short frame, as a block, starts with a field that has no name.
    let len = Head::parse(head).len;
    len < 256 || len <= payload.len() || len <= DEFAULT_MAX_FRAME_SIZE && !decodes_as_block(bytes)
}

/// Where the frames start, if the bytes have the start of a connection.
pub(super) fn first_frame(bytes: &[u8]) -> Option<usize> {
    let is_settings = |at: &usize| {
        let head = bytes[*at..].first_chunk().filter(|head| is_likely_frame(head)).map(Head::parse);
        head.is_some_and(|head| (head.kind, head.flags) == (FrameType::SETTINGS, 0))
    };
    let start = &bytes[..bytes.len().min(MAX_PREAMBLE)];
    let after_response = || {
        let ends = memmem::find_iter(start, b"\r\n\r\n").map(|at| at + 4);
        ends.take_while(|_| start.starts_with(b"HTTP/1.")).find(is_settings)
    };
    (Some(0).filter(is_settings))
        .or_else(|| memmem::find(start, PREFACE).map(|at| at + PREFACE.len()))
        .or_else(after_response)
}

/// What the bytes look like, if that is TLS or HTTP/1.1.
pub(super) fn other_protocol(bytes: &[u8]) -> Option<&'static str> {
    let is_request = |method: &&str| {
        let target = bytes.strip_prefix(method.as_bytes()).and_then(|it| it.strip_prefix(b" "));
        target.is_some_and(|target| target.first().is_none_or(u8::is_ascii_graphic))
    };
    Some(match bytes {
        // A record is at most 2^14 + 2048 bytes long (RFC 5246 §6.2.3).
        [_, _, _, 0x49..=0xff, ..] if bytes[0] < 0x20 => return None,
        [0x14, 3, 0..=4, ..] => "a TLS ChangeCipherSpec record",
        [0x15, 3, 0..=4, ..] => "a TLS alert",
        [0x16, 3, 0..=4, ..] => "a TLS handshake",
        [0x17, 3, 0..=4, ..] => "encrypted TLS data",
        [b'H', b'T', b'T', b'P', b'/', b'2' | b'3', ..] => "a response that is already decoded",
        [b'H', b'T', b'T', b'P', b'/', ..] => "an HTTP/1.1 response",
        _ if USUAL_METHODS.iter().any(is_request) => "an HTTP/1.1 request",
        _ => return None,
    })
}

/// The IP packet that the bytes are, without any header of the link layer.
pub(super) fn ip_packet(bytes: &[u8]) -> Option<&[u8]> {
    // Raw IP, BSD loopback, Ethernet, Linux cooked, a VLAN, and Linux cooked version 2.
    [0, 4, 14, 16, 18, 20].into_iter().find_map(|link_len| {
        let packet = bytes.get(link_len..)?;
        let len = ip_len(packet)?;
        let is_ip_type = |at: usize| matches!(bytes[at..at + 2], [8, 0] | [0x86, 0xdd]);
        let has_link = match link_len {
            0 => true,
            4 => bytes[1..3] == [0, 0],
            20 => is_ip_type(0),
            _ => is_ip_type(link_len - 2),
        };
        // Ethernet pads a short packet, and a capture may keep its checksum.
        (has_link && packet.len() <= (len + 4).max(50)).then_some(packet)
    })
}

/// The length that an IP header states, if it carries TCP, UDP or a tunnel.
pub(super) fn ip_len(packet: &[u8]) -> Option<usize> {
    let header: &[u8; 28] = packet.first_chunk()?;
    let number = |at: usize| usize::from(u16::from_be_bytes([header[at], header[at + 1]]));
    let (protocol, len) = match header[0] {
        // With segmentation offload the length may be left at zero.
        0x45 if number(2) == 0 => (header[9], packet.len()),
        0x45..=0x4f if header[6] & 0x9f == 0 => (header[9], number(2)),
        0x60..=0x6f if packet.len() >= 48 => (header[6], 40 + number(4)),
        _ => return None,
    };
    // The same bytes could be a literal with a short value, but hardly in a whole block.
    let is_whole = len == packet.len();
    ([4, 6, 17, 41, 47].contains(&protocol) && (is_whole || !decodes_as_block(packet)))
        .then_some(len)
}
