//! Who sent each piece of a paste that has both directions of a connection.

use std::collections::HashMap;

use memchr::memmem;

use super::label::Direction;
use super::sniff::{MAX_PREAMBLE, first_frame, ip_packet, other_protocol, starts_stream};
use super::value::PastedBytes;
use crate::capture::guess_sender;
use crate::event::{PerSide, Side};
use crate::frame::{FrameType, Head, PREFACE, StreamId, flags};

/// The senders, if labels or indentation mark them.
pub(super) fn marked(pieces: &[PastedBytes]) -> Option<Vec<Side>> {
    senders_of(pieces, &directions(pieces)?)
}

/// The senders by what the frames say, as for Follow Stream's Raw form, which has one line for each
/// segment and no marks. `None` if the lines are not such segments.
pub(super) fn inferred(pieces: &[PastedBytes]) -> Option<Vec<Side>> {
    let mut conversation = Conversation::default();
    let mut senders: Vec<Side> = Vec::new();
    for piece in pieces {
        let unfinished = Side::BOTH.into_iter().find(|&side| conversation.left[side] > 0);
        let sender = match unfinished {
            _ if !starts_stream(&piece.bytes) => unfinished?,
            // The rest of a frame rarely looks like a frame, so this is the other side's.
            Some(side) => side.other(),
            // A frame that either side could have sent is most often a reply.
            None => {
                conversation.sender(&piece.bytes).or(senders.last().map(|side| side.other()))?
            }
        };
        conversation.follow(sender, &piece.bytes)?;
        senders.push(sender);
    }
    senders.iter().any(|&side| side != senders[0]).then_some(senders)
}

/// As much of a connection's state as tells who may send what.
#[derive(Default)]
struct Conversation {
    /// The bytes that each side has yet to send of its latest frame.
    left: PerSide<usize>,
    has_preface: bool,
    has_settings: PerSide<bool>,
    owes_ack: PerSide<bool>,
    /// Whether each side is between its first HEADERS and its END_STREAM.
    sending: HashMap<StreamId, PerSide<bool>>,
}

impl Conversation {
    fn sender(&self, bytes: &[u8]) -> Option<Side> {
        let only = |sides: PerSide<bool>| {
            Side::BOTH.into_iter().find(|&side| sides[side] && !sides[side.other()])
        };
        let of_frame = |head: Head| match (head.kind, self.sending.get(&head.stream)) {
            (FrameType::SETTINGS, _) if head.has(flags::ACK) => only(self.owes_ack),
            (FrameType::SETTINGS, _) if self.has_preface && !self.has_settings[Side::Client] => {
                Some(Side::Client)
            }
            (FrameType::SETTINGS, _) => {
                (!self.has_settings[Side::Upstream]).then_some(Side::Upstream)
            }
            (FrameType::HEADERS, None) => Some(Side::Client),
            (FrameType::HEADERS, Some(_)) => Some(Side::Upstream),
            (FrameType::DATA, Some(&sending)) => only(sending),
            // Credit for a stream comes from the side that receives its body.
            (FrameType::WINDOW_UPDATE, Some(&sending)) => only(sending).map(Side::other),
            _ => None,
        };
        guess_sender(bytes).or_else(|| heads(bytes).find_map(of_frame))
    }

    /// `None` if the bytes end inside a frame's header.
    fn follow(&mut self, sender: Side, bytes: &[u8]) -> Option<()> {
        let mut end = self.left[sender];
        if bytes.starts_with(PREFACE) {
            (self.has_preface, end) = (true, PREFACE.len());
        }
        for head in heads(bytes.get(end..).unwrap_or_default()) {
            end += Head::LEN + head.len;
            match head.kind {
                FrameType::SETTINGS if head.has(flags::ACK) => self.owes_ack[sender] = false,
                FrameType::SETTINGS => {
                    (self.has_settings[sender], self.owes_ack[sender.other()]) = (true, true)
                }
                FrameType::HEADERS | FrameType::DATA => {
                    self.sending.entry(head.stream).or_default()[sender] =
                        !head.has(flags::END_STREAM);
                }
                _ => {}
            }
        }
        self.left[sender] = end.checked_sub(bytes.len())?;
        Some(())
    }
}

/// The headers of the frames that the bytes start with.
fn heads(mut bytes: &[u8]) -> impl Iterator<Item = Head> {
    std::iter::from_fn(move || {
        let head = Head::parse(bytes.first_chunk()?);
        bytes = bytes.get(Head::LEN + head.len..).unwrap_or_default();
        Some(head)
    })
}

/// The direction of each piece, if labels or two depths of indentation mark both.
fn directions(pieces: &[PastedBytes]) -> Option<Vec<Direction>> {
    let has_both = |directions: &Vec<Direction>| directions.iter().any(|it| *it != directions[0]);
    let labelled = pieces.iter().map(|piece| piece.direction).collect::<Option<Vec<_>>>();
    labelled.filter(has_both).or_else(|| {
        let indents = || pieces.iter().map(|piece| piece.indent);
        let (least, most) = (indents().min()?, indents().max()?);
        let direction = |indent| match indent {
            _ if indent == least => Some(Direction::Forward),
            _ if indent == most => Some(Direction::Back),
            _ => None,
        };
        indents().map(direction).collect::<Option<Vec<_>>>().filter(has_both)
    })
}

/// Who sent each piece, if the two directions are those of an HTTP/2 connection.
fn senders_of(pieces: &[PastedBytes], directions: &[Direction]) -> Option<Vec<Side>> {
    let [forward, back] = [Direction::Forward, Direction::Back].map(|wanted| {
        let own = pieces.iter().zip(directions).filter(|(_, direction)| **direction == wanted);
        Vec::from_iter(own.flat_map(|(piece, _)| &piece.bytes).copied())
    });
    let sender = |bytes: &[u8]| match other_protocol(bytes) {
        _ if memmem::find(&bytes[..bytes.len().min(MAX_PREAMBLE)], PREFACE).is_some() => {
            Some(Side::Client)
        }
        Some(_) => Some(if bytes.starts_with(b"HTTP/") { Side::Upstream } else { Side::Client }),
        None => guess_sender(bytes),
    };
    let is_stream = |bytes: &[u8]| {
        first_frame(bytes).is_some()
            || starts_stream(bytes)
            || bytes.starts_with(b"HTTP/1.")
            || bytes.starts_with(b"GET ")
    };
    let is_first_packet = ip_packet(&pieces[0].bytes).is_some();
    if is_first_packet
        || !(is_stream(&forward) && is_stream(&back))
        || !(starts_stream(&forward) || starts_stream(&back))
    {
        return None;
    }
    // Hex that is only indented carelessly has one sender, and one start.
    let is_marked = pieces.iter().all(|piece| piece.is_dump || piece.direction.is_some())
        || first_frame(&forward).is_some() && first_frame(&back).is_some();
    let forward_sender = match (sender(&forward), sender(&back)) {
        (Some(forward), Some(back)) if forward != back => forward,
        (Some(_), Some(_)) => return None,
        _ if !is_marked => return None,
        (forward, back) => forward.or(back.map(Side::other)).unwrap_or(Side::Client),
    };
    let side = |direction: &Direction| match direction {
        Direction::Forward => forward_sender,
        Direction::Back => forward_sender.other(),
    };
    Some(directions.iter().map(side).collect())
}
