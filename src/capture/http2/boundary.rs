//! Finding frames, and who sent them, in bytes that start in the middle of a connection.

use memchr::memmem;

use crate::event::Side;
use crate::frame::{DEFAULT_MAX_FRAME_SIZE, Frame, FrameType, Head, PREFACE, StreamId, flags};
use crate::hpack::{DecodeErrorKind, Decoder, Field, HeaderList, Representation};

/// Longer frames are allowed, but so rare that such a length is more likely part of a body.
const LONGEST_LIKELY: usize = 1 << 20;
/// The same, for frames other than DATA.
const LONGEST_LIKELY_CONTROL: usize = 64 << 10;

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
                Some(head) if is_likely_frame(head) => at += Head::LEN + Head::parse(head).len,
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

/// What the frames that follow a guessed boundary say of it.
pub(super) enum Guess {
    /// One of them starts a header block that makes sense.
    Right,
    Unsure,
    Wrong,
}

/// Checks the frames from `start` on, and returns where the last plausible one ends. Binary bodies
/// are full of likely frame headers, so that payloads have to be checked too.
pub(super) fn check_guess(bytes: &[u8], start: usize, is_all: bool) -> (usize, Guess) {
    let mut end = start;
    while let Some((head, rest)) = bytes.get(end..).and_then(<[u8]>::split_first_chunk) {
        let (is_likely, head) = (is_likely_frame(head), Head::parse(head));
        let payload = &rest[..rest.len().min(head.len)];
        let is_whole = payload.len() == head.len;
        let is_block = matches!(head.kind, FrameType::HEADERS | FrameType::PUSH_PROMISE);
        let is_plausible = match (head.kind, payload.first()) {
            _ if !is_likely => false,
            (FrameType::DATA, _) if !head.has(flags::PADDED) => true,
            (FrameType::DATA, Some(&padding)) => usize::from(padding) < head.len,
            _ if head.len > LONGEST_LIKELY_CONTROL => false,
            _ if is_whole && Frame::parse(head, payload).is_err() => false,
            _ if is_block && (is_whole || is_all) => {
                if !head.has(flags::END_HEADERS) {
                    let next = rest.get(head.len..).and_then(<[u8]>::first_chunk).map(Head::parse);
                    match next.map(|next| (next.kind, next.stream)) {
                        Some(next) if next == (FrameType::CONTINUATION, head.stream) => {}
                        None if !is_all => break,
                        _ => return (end, Guess::Wrong),
                    }
                }
                let is_whole = is_whole && head.has(flags::END_HEADERS);
                first_fields(fragment(head, payload), is_whole).is_some()
            }
            _ if !is_whole => break,
            _ => true,
        };
        if !is_plausible {
            return (end, Guess::Wrong);
        }
        end += Head::LEN + head.len;
        if is_block {
            return (end, Guess::Right);
        }
    }
    (end, Guess::Unsure)
}

/// The fields at the start of a block, if there are any and they are text.
fn first_fields(bytes: &[u8], is_whole: bool) -> Option<HeaderList> {
    let (mut decoder, mut list) = (Decoder::joined_late(LONGEST_LIKELY), HeaderList::new());
    decoder.set_max_list_size(LONGEST_LIKELY);
    let error = decoder.decode(bytes, &mut list).err();
    let is_text = |bytes: &[u8]| !bytes.iter().any(|&byte| byte < b' ' && byte != b'\t');
    let makes_sense = |field: Field<'_>| {
        // An entry from before the boundary has no name and no value here.
        let is_indexed =
            field.source().is_some_and(|it| it.representation == Representation::Indexed);
        let may_be_empty = is_indexed || field.name().first().is_some_and(|&first| first != b':');
        is_text(field.name())
            && is_text(field.value())
            && (may_be_empty || !field.value().is_empty())
    };
    let is_block = error.is_none_or(|error| !is_whole && error.kind == DecodeErrorKind::Truncated)
        && !list.is_empty()
        && list.iter().all(makes_sense);
    is_block.then_some(list)
}

/// What a payload, whole or not, holds of a block (RFC 9113 §6.2, §6.6, §6.10).
pub(super) fn fragment(head: Head, payload: &[u8]) -> &[u8] {
    let is_padded = head.kind != FrameType::CONTINUATION && head.has(flags::PADDED);
    let padding = payload.first().filter(|_| is_padded).map_or(0, |&len| usize::from(len));
    let start = usize::from(is_padded)
        + match head.kind {
            FrameType::HEADERS if head.has(flags::PRIORITY) => 5,
            FrameType::PUSH_PROMISE => 4,
            _ => 0,
        };
    payload.get(start..head.len.saturating_sub(padding).min(payload.len())).unwrap_or_default()
}

/// Whether the bytes are the start of one HEADERS frame. No later frame can confirm it, so its
/// length and its stream have to be ordinary ones.
pub(crate) fn is_cut_off_headers(bytes: &[u8]) -> bool {
    bytes.split_first_chunk().filter(|(head, _)| is_likely_frame(head)).is_some_and(
        |(head, payload)| {
            let Head { len, kind, flags, stream } = Head::parse(head);
            kind == FrameType::HEADERS
                && flags & flags::END_HEADERS != 0
                && (payload.len() + 1..=DEFAULT_MAX_FRAME_SIZE).contains(&len)
                && stream.is_client_initiated()
                && stream.get() < 1 << 16
        },
    )
}

/// Whether a frame header is one that real peers send.
pub(crate) fn is_likely_frame(bytes: &[u8; Head::LEN]) -> bool {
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
pub(super) fn opens_connection(side: Side, bytes: &[u8]) -> bool {
    match side {
        Side::Client => bytes.starts_with(PREFACE),
        Side::Upstream => bytes.first_chunk().map(Head::parse).is_some_and(|head| {
            (head.kind, head.flags, head.stream) == (FrameType::SETTINGS, 0, StreamId::CONNECTION)
        }),
    }
}

/// Tells a client's bytes from a server's, by how they start or by their pseudo-header fields.
pub(crate) fn guess_sender(bytes: &[u8]) -> Option<Side> {
    match bytes {
        _ if memmem::find(bytes, PREFACE).is_some() => return Some(Side::Client),
        _ if bytes.starts_with(b"CONNECT ") || bytes.starts_with(b"PROXY ") => {
            return Some(Side::Client);
        }
        _ if bytes.starts_with(b"HTTP/1.") => return Some(Side::Upstream),
        // A TLS ClientHello, and a ServerHello.
        [0x16, 3, _, _, _, 1, ..] => return Some(Side::Client),
        [0x16, 3, _, _, _, 2, ..] => return Some(Side::Upstream),
        _ => {}
    }
    (0..bytes.len()).find_map(|start| {
        let (head, rest) =
            bytes[start..].split_first_chunk().filter(|(head, _)| is_likely_frame(head))?;
        let head = Head::parse(head);
        let is_block = matches!(head.kind, FrameType::HEADERS | FrameType::PUSH_PROMISE);
        // Pseudo-header fields come first.
        let payload = is_block.then(|| &rest[..rest.len().min(head.len).min(256)])?;
        let list = first_fields(fragment(head, payload), false)?;
        let status = list.get(0).filter(|field| field.name() == b":status");
        let pseudo = list.iter().filter(|field| field.name().starts_with(b":")).count();
        match head.kind {
            _ if !head.stream.is_client_initiated() && status.is_none() => None,
            FrameType::HEADERS if status.is_some() => Some(Side::Upstream),
            // One byte of a body can pass for a single field.
            _ if pseudo < 2 && (pseudo == 0 || start > 0) => None,
            FrameType::HEADERS => Some(Side::Client),
            _ => Some(Side::Upstream),
        }
    })
}
