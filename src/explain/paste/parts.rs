//! Sorting the pieces of a paste into blocks, frames, the two directions of a connection, and packets.

use std::collections::VecDeque;

use memchr::memmem;

use super::error::{PasteError, PasteProblem};
use super::label::Direction;
use super::report::PasteReport;
use super::sniff::{
    MAX_PREAMBLE, decodes_as_block, first_frame, ip_packet, other_protocol, starts_stream,
};
use super::value::PastedBytes;
use super::{packets, senders};
use crate::capture::guess_sender;
use crate::event::Side;
use crate::event::text::count;
use crate::frame::{FrameType, Head, PREFACE};

/// What the user has said that the bytes are.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Expect {
    Anything,
    Blocks,
    Frames,
}

#[derive(Debug, PartialEq, Eq)]
pub(crate) enum PastePart {
    Block(PastedBlock),
    /// What one side sent.
    Frames(Vec<u8>),
    /// What both sides sent, as a capture whose addresses and times are made up.
    Connection(Vec<u8>),
    /// Packets, as a capture whose times are made up.
    Packets(Vec<u8>),
    /// Another protocol, such as "a TLS alert".
    Other(&'static str),
}

#[derive(Debug, Default, PartialEq, Eq)]
pub(crate) struct PastedBlock {
    pub(crate) bytes: Vec<u8>,
    /// Each direction has a table of its own.
    pub(crate) direction: Direction,
    /// Whether its end was left out.
    pub(crate) is_cut: bool,
}

pub(super) fn sort(
    mut pieces: Vec<PastedBytes>,
    expect: Expect,
    report: &mut PasteReport,
) -> Result<Vec<PastePart>, PasteError> {
    if expect != Expect::Blocks {
        drop_other_traffic(&mut pieces, report);
    }
    if let Some(senders) = senders::marked(&pieces).filter(|_| expect != Expect::Blocks) {
        return Ok(connections(&pieces, senders, report));
    }
    one_direction(pieces.clone(), expect, report).or_else(|error| {
        let line = error.line;
        let senders = senders::inferred(&pieces).ok_or(error)?;
        report.warn(line, "nothing marks the direction of each line, so it is inferred from the frames; indent the server's lines to settle it");
        Ok(connections(&pieces, senders, report))
    })
}

/// Fails if frames turn out to be of both directions.
fn one_direction(
    pieces: Vec<PastedBytes>,
    expect: Expect,
    report: &mut PasteReport,
) -> Result<Vec<PastePart>, PasteError> {
    let mut pieces = join(pieces, report);
    let mut parts = Vec::new();
    match expect {
        Expect::Frames if !pieces.is_empty() => {
            return Ok(vec![PastePart::Frames(
                pieces.into_iter().flat_map(|it| it.bytes).collect(),
            )]);
        }
        Expect::Anything => parts.extend(take_packets(&mut pieces, report)),
        _ => {}
    }
    let has_both = [Direction::Forward, Direction::Back]
        .map(|it| pieces.iter().any(|piece| piece.direction == Some(it)))
        == [true; 2];
    while let Some(piece) = pieces.pop_front() {
        let start = peek(&piece, &pieces);
        let part = match other_protocol(&start) {
            _ if expect == Expect::Anything && starts_stream(&start) => {
                frames(piece, &mut pieces, report)?
            }
            Some(protocol) if expect == Expect::Anything => PastePart::Other(protocol),
            // The rest of another protocol's message is no block either.
            _ if matches!(parts.last(), Some(PastePart::Other(_)))
                && (piece.is_dump || !decodes_as_block(&piece.bytes)) =>
            {
                report.text(piece.line);
                continue;
            }
            _ => {
                let direction = piece.direction.filter(|_| has_both).unwrap_or_default();
                PastePart::Block(PastedBlock {
                    bytes: piece.bytes,
                    direction,
                    is_cut: piece.is_cut,
                })
            }
        };
        if !(matches!(part, PastePart::Other(_)) && parts.contains(&part)) {
            parts.push(part);
        }
    }
    Ok(parts)
}

/// What the parts are, unless they are blocks that share a table.
pub(super) fn describe(parts: &[PastePart]) -> Option<String> {
    let mut kinds = Vec::new();
    for part in parts {
        let kind = match part {
            PastePart::Block(PastedBlock { direction: Direction::Back, .. }) => {
                "blocks of both directions, with a table each"
            }
            PastePart::Frames(bytes) if memmem::find(bytes, PREFACE).is_none() => {
                "HTTP/2 frames (--input hex reads a block instead)"
            }
            PastePart::Frames(_) => "HTTP/2 frames",
            PastePart::Connection(_) => "both directions of a connection",
            PastePart::Packets(_) => "packets with their headers",
            PastePart::Block(_) | PastePart::Other(_) => continue,
        };
        kinds.extend((!kinds.contains(&kind)).then_some(kind));
    }
    (!kinds.is_empty()).then(|| kinds.join(" and "))
}

/// A trace of a program's reads and writes has its files, too, before the connection starts.
fn drop_other_traffic(pieces: &mut Vec<PastedBytes>, report: &mut PasteReport) {
    let is_start = |it: &PastedBytes| starts_stream(&it.bytes) || it.bytes.starts_with(b"GET ");
    let has_preface =
        pieces.iter().any(|it| it.direction.is_some() && it.bytes.starts_with(PREFACE));
    let start = pieces.iter().position(is_start).filter(|_| has_preface).unwrap_or(0);
    if start > 0
        && pieces[..start].iter().all(|it| it.direction.is_some() && ip_packet(&it.bytes).is_none())
    {
        report.warn(pieces[start].line, "HTTP/2 starts here, and the bytes before it are left out");
        pieces.drain(..start);
    }
}

/// Joins the lines of each paragraph, and leaves out what a logger kept after its dots.
fn join(pieces: Vec<PastedBytes>, report: &mut PasteReport) -> VecDeque<PastedBytes> {
    let mut joined = VecDeque::<PastedBytes>::new();
    for piece in pieces {
        match joined.back_mut() {
            Some(last) if piece.continues && !last.is_cut => {
                last.bytes.extend(piece.bytes);
                last.is_cut = piece.is_cut;
            }
            _ => joined.push_back(piece),
        }
    }
    joined.retain(|piece| !is_lost(piece, report));
    joined
}

/// Nothing says where in a frame or a field the bytes after a gap start.
fn is_lost(piece: &PastedBytes, report: &mut PasteReport) -> bool {
    let is_lost = piece.is_tail && !starts_stream(&piece.bytes);
    if is_lost {
        let bytes = count(piece.bytes.len() as u64, "byte");
        report.warn(piece.line, format!("left out {bytes} after the dots, whose place is unknown"));
    }
    is_lost
}

/// Tools print more under a packet, such as its reassembled payload, which would be read twice.
fn take_packets(pieces: &mut VecDeque<PastedBytes>, report: &mut PasteReport) -> Option<PastePart> {
    let packets: Vec<_> = pieces.iter().filter_map(|piece| ip_packet(&piece.bytes)).collect();
    let capture = (!packets.is_empty()).then(|| packets::capture(packets))?;
    let mut follows_packet = false;
    pieces.retain(|piece| {
        let is_packet = ip_packet(&piece.bytes).is_some();
        let is_extra =
            follows_packet && piece.is_dump && !is_packet && !starts_stream(&piece.bytes);
        if is_extra {
            report
                .warn(piece.line, "this dump is neither an IP packet nor frames, and is left out");
        }
        follows_packet |= is_packet;
        !is_packet && !is_extra
    });
    Some(PastePart::Packets(capture))
}

/// The first bytes from this piece on, if they could be frames or a preamble.
fn peek(piece: &PastedBytes, later: &VecDeque<PastedBytes>) -> Vec<u8> {
    let spans_pieces = !piece.is_cut
        && matches!(
            piece.bytes[..],
            [0] | [0, 0, ..] | [b'P', b'R', ..] | [b'G', b'E', ..] | [b'H', b'T', ..]
        );
    let later = later.iter().take_while(|_| spans_pieces).take(64).flat_map(|it| &it.bytes);
    piece.bytes.iter().chain(later.take(MAX_PREAMBLE)).copied().collect()
}

/// Takes this piece, and those after it for as long as they go on with its frames.
fn frames(
    first: PastedBytes,
    later: &mut VecDeque<PastedBytes>,
    report: &mut PasteReport,
) -> Result<PastePart, PasteError> {
    let mut next_frame = first_frame(&peek(&first, later)).unwrap_or(0);
    let PastedBytes { mut bytes, mut is_cut, line, .. } = first;
    let mut senders = Vec::new();
    loop {
        while let Some(head) =
            bytes.get(next_frame..).and_then(<[u8]>::first_chunk).map(Head::parse)
        {
            if bytes[next_frame..].starts_with(PREFACE) && !bytes.starts_with(PREFACE) {
                return Err(PasteProblem::MixedDirections.at(line));
            }
            let frame = next_frame..next_frame + Head::LEN + head.len;
            next_frame = frame.end;
            let sender =
                bytes.get(frame).filter(|_| head.kind == FrameType::HEADERS).and_then(guess_sender);
            senders.extend(sender.filter(|it| !senders.contains(it)));
        }
        let goes_on = |next: &mut PastedBytes| {
            let is_due = next_frame != bytes.len()
                || next.bytes.first() == Some(&0)
                || starts_stream(&next.bytes);
            !is_cut && is_due && !next.bytes.starts_with(PREFACE)
        };
        let Some(next) = later.pop_front_if(goes_on) else { break };
        bytes.extend(next.bytes);
        is_cut = next.is_cut;
    }
    if senders.len() > 1 {
        return Err(PasteProblem::MixedDirections.at(line));
    }
    if is_cut && next_frame == bytes.len() {
        report.warn(line, "the frames are cut off: the paste lacks those that follow");
    }
    if first_frame(&bytes).is_none() && bytes.get(1) != Some(&0) && decodes_as_block(&bytes) {
        report.warn(line, "the bytes are ambiguous, and are read as HTTP/2 frames; --input hex reads them as a block");
    }
    Ok(PastePart::Frames(bytes))
}

/// Where a side goes on after bytes that were left out, the rest is read as if it started there.
fn connections(
    pieces: &[PastedBytes],
    senders: Vec<Side>,
    report: &mut PasteReport,
) -> Vec<PastePart> {
    let (mut parts, mut turns, mut cut) = (Vec::new(), Vec::new(), Vec::new());
    for (piece, sender) in pieces.iter().zip(senders) {
        if is_lost(piece, report) {
            continue;
        }
        if cut.contains(&sender)
            || sender == Side::Client && piece.bytes.starts_with(PREFACE) && has_preface(&turns)
        {
            parts.push(PastePart::Connection(packets::connection(&std::mem::take(&mut turns))));
            cut.clear();
        }
        if piece.is_cut {
            report.warn(piece.line, "the bytes are cut off");
            cut.push(sender);
        }
        turns.push((sender, piece.bytes.clone()));
    }
    parts.push(PastePart::Connection(packets::connection(&turns)));
    parts
}

fn has_preface(turns: &[(Side, Vec<u8>)]) -> bool {
    turns.iter().any(|(_, bytes)| bytes.starts_with(PREFACE))
}
