//! Finding frames, and who sent them, in bytes that start in the middle of a connection.

use crate::event::Side;
use crate::frame::{DEFAULT_MAX_FRAME_SIZE, Frame, FrameType, Head, PREFACE, StreamId, flags};
use crate::hpack::{DEFAULT_TABLE_SIZE, Decoder, HeaderList, Name};

/// Longer frames are allowed, but so rare that such a length is more likely part of a body.
const LONGEST_LIKELY: usize = 1 << 20;

/// This many likely headers in a row, each where the one before points, are no coincidence.
const CONVINCING: usize = 3;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Boundary {
    At(usize),
    /// No frame starts before this offset. More bytes are needed to say more.
    NotBefore(usize),
}

/// Finds the first run of frame headers that is long enough, or that ends where `bytes` do.
/// `is_all` says that no more bytes will come, so that a run may also end in a frame that is cut off.
pub(crate) fn find_frames(bytes: &[u8], is_all: bool) -> Boundary {
    let mut undecided = None;
    for start in 0..bytes.len() {
        let (mut at, mut run) = (start, 0);
        let is_broken = loop {
            match bytes.get(at..).and_then(<[u8]>::first_chunk) {
                Some(_) if run == CONVINCING => break false,
                Some(head) if is_likely(head) => at += Head::LEN + Head::parse(head).len,
                Some(_) => break true,
                None => break false,
            }
            run += 1;
        };
        if is_broken {
            continue;
        }
        if run == CONVINCING || at == bytes.len() || is_all && run > 1 {
            return Boundary::At(start);
        }
        undecided.get_or_insert(start);
    }
    Boundary::NotBefore(undecided.unwrap_or(bytes.len()))
}

/// Whether the bytes are the start of one HEADERS frame. With no frame after it to bear it out,
/// its length and its stream have to be ordinary ones.
pub(crate) fn is_cut_off_headers(bytes: &[u8]) -> bool {
    bytes.split_first_chunk().filter(|(head, _)| is_likely(head)).is_some_and(|(head, payload)| {
        let Head { len, kind, flags, stream } = Head::parse(head);
        kind == FrameType::HEADERS
            && flags & flags::END_HEADERS != 0
            && (payload.len() + 1..=DEFAULT_MAX_FRAME_SIZE).contains(&len)
            && stream.is_client_initiated()
            && stream.get() < 1 << 16
    })
}

fn is_likely(bytes: &[u8; Head::LEN]) -> bool {
    use flags::{ACK, END_HEADERS, END_STREAM, PADDED, PRIORITY};
    let Head { len, kind, flags, stream } = Head::parse(bytes);
    let on_stream = stream != StreamId::CONNECTION;
    let (known_flags, fits) = match kind {
        // Without the last condition, a body's runs of zeros would be full of DATA frames.
        FrameType::DATA => (END_STREAM | PADDED, on_stream && (len > 0 || flags != 0)),
        FrameType::HEADERS => (END_STREAM | END_HEADERS | PADDED | PRIORITY, on_stream),
        FrameType::PRIORITY => (0, on_stream && len == 5),
        FrameType::RST_STREAM => (0, on_stream && len == 4),
        FrameType::SETTINGS => (ACK, !on_stream && len % 6 == 0 && len < 1024),
        FrameType::PUSH_PROMISE => (END_HEADERS | PADDED, on_stream && len >= 4),
        FrameType::PING => (ACK, !on_stream && len == 8),
        FrameType::GOAWAY => (0, !on_stream && len >= 8),
        FrameType::WINDOW_UPDATE => (0, len == 4),
        FrameType::CONTINUATION => (END_HEADERS, on_stream),
        FrameType::ALTSVC | FrameType::ORIGIN | FrameType::PRIORITY_UPDATE => (0, len > 0),
        _ => return false,
    };
    let reserved_bit = bytes[5] & 0x80;
    fits && flags & !known_flags == 0 && len <= LONGEST_LIKELY && reserved_bit == 0
}

/// Whether the bytes start with a side's preface (RFC 9113 §3.4).
pub(crate) fn opens_connection(side: Side, bytes: &[u8]) -> bool {
    match side {
        Side::Client => bytes.starts_with(PREFACE),
        Side::Upstream => bytes.first_chunk().map(Head::parse).is_some_and(|head| {
            (head.kind, head.flags, head.stream) == (FrameType::SETTINGS, 0, StreamId::CONNECTION)
        }),
    }
}

/// Tells a client's bytes from a server's, by the preface or the pseudo-header fields in them.
pub(crate) fn guess_sender(bytes: &[u8]) -> Option<Side> {
    if bytes.starts_with(PREFACE) {
        return Some(Side::Client);
    }
    let Boundary::At(start) = find_frames(bytes, true) else { return None };
    let (mut rest, mut list) = (&bytes[start..], HeaderList::new());
    loop {
        let (head, after) = rest.split_first_chunk()?;
        let head = Head::parse(head);
        let (payload, after) = after.split_at_checked(head.len)?;
        match Frame::parse(head, payload) {
            Ok(Frame::PushPromise { .. }) => return Some(Side::Upstream),
            Ok(Frame::Headers { fragment, .. }) => {
                // Even a block that fails has the fields before its fault.
                let _ = Decoder::joined_late(DEFAULT_TABLE_SIZE).decode(fragment, &mut list);
                if list.known(Name::Status).is_some() {
                    return Some(Side::Upstream);
                }
                if list.iter().any(|field| field.name().starts_with(b":")) {
                    return Some(Side::Client);
                }
            }
            _ => {}
        }
        rest = after;
    }
}
