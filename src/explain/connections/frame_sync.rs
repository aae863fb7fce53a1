//! Finding where HTTP/2 starts in one side's bytes, and where it goes on after a gap.

use memchr::memmem;

use super::partial_block::PartialBlock;
use crate::capture::{Boundary, find_frames, is_cut_off_headers, opens_connection};
use crate::event::Side;
use crate::frame::{FrameType, Head, PREFACE};

/// The most that is kept while looking for frames.
const MAX_KEPT: usize = 128 << 10;
/// The longest answer to an upgrade.
const MAX_HEAD: usize = 2 << 10;
/// A side that has shown no frames in this many bytes is not HTTP/2.
const MAX_SOUGHT: u64 = 4 << 20;

pub(super) struct FrameSync {
    side: Side,
    /// Whether the first bytes that it is given are certainly the side's first.
    is_first: bool,
    state: State,
    kept: Vec<u8>,
    sought: u64,
}

enum State {
    Opening,
    /// HTTP/1.1, which may be upgraded to h2c (RFC 7540 §3.2).
    Http1,
    Seeking,
    Following(Position, Box<PartialBlock>),
    Foreign,
}

/// What a relay is to be told.
#[derive(Debug, PartialEq, Eq)]
pub(super) enum Feed<'a> {
    Start(Start),
    Bytes(&'a [u8]),
    /// The side speaks something else, and opens with these bytes.
    Foreign(Protocol, &'a [u8]),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Start {
    /// With the preface.
    Whole,
    /// With the preface, after a request and some settings that went by as HTTP/1.1.
    Upgraded,
    /// At some later frame.
    Late,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Protocol {
    Tls,
    Other,
}

/// What a gap has cost.
pub(super) enum Loss {
    Nothing,
    Body,
    Frames(Box<PartialBlock>),
}

#[derive(Default)]
struct Position {
    /// The start of a header.
    head: Vec<u8>,
    /// Of the frame that is under way, or of the preface.
    left: usize,
    /// The latest whole header.
    frame: Option<Head>,
}

impl FrameSync {
    pub(super) fn new(side: Side, is_first: bool) -> Self {
        Self { side, is_first, state: State::Opening, kept: Vec::new(), sought: 0 }
    }

    pub(super) fn push(&mut self, bytes: &[u8], feed: &mut impl FnMut(Feed<'_>)) {
        match &mut self.state {
            State::Following(position, remnant) => {
                position.advance(bytes, remnant);
                feed(Feed::Bytes(bytes));
            }
            State::Foreign => {}
            _ => {
                self.kept.extend_from_slice(bytes);
                self.sought += bytes.len() as u64;
                self.look(false, feed);
            }
        }
    }

    pub(super) fn gap(&mut self, len: u64, feed: &mut impl FnMut(Feed<'_>)) -> Loss {
        static FILLER: [u8; 16 << 10] = [0; _];
        self.flush(feed);
        match &self.state {
            State::Foreign => return Loss::Nothing,
            // Nobody reads a body, so any bytes keep the frames in step.
            State::Following(position, _) if position.has_body_left(len) => {
                for start in (0..len as usize).step_by(FILLER.len()) {
                    self.push(&FILLER[..FILLER.len().min(len as usize - start)], feed);
                }
                return Loss::Body;
            }
            _ => {}
        }
        self.stop().map_or(Loss::Nothing, Loss::Frames)
    }

    /// Gives up its place among the frames, and returns what it had of a block.
    pub(super) fn stop(&mut self) -> Option<Box<PartialBlock>> {
        self.kept = Vec::new();
        match std::mem::replace(&mut self.state, State::Seeking) {
            State::Following(_, remnant) => Some(remnant),
            _ => None,
        }
    }

    /// Makes what it can of the bytes that were kept, since none will follow them.
    pub(super) fn flush(&mut self, feed: &mut impl FnMut(Feed<'_>)) {
        if !self.kept.is_empty() {
            self.look(true, feed);
        }
    }

    /// What the bytes so far end in the middle of.
    pub(super) fn unfinished(&self) -> Option<&'static str> {
        let State::Following(position, remnant) = &self.state else { return None };
        match position.left > 0 || !position.head.is_empty() {
            _ if remnant.is_open() => Some("a header block"),
            true => Some("a frame"),
            false => None,
        }
    }

    fn look(&mut self, is_all: bool, feed: &mut impl FnMut(Feed<'_>)) {
        if let State::Opening = self.state {
            self.open(is_all, feed);
        }
        match self.state {
            State::Http1 => self.upgrade(feed),
            State::Seeking => match find_frames(&self.kept, is_all || self.kept.len() > MAX_KEPT) {
                Boundary::At(start) => self.follow(Start::Late, start, feed),
                Boundary::NotBefore(start) => drop(self.kept.drain(..start)),
            },
            _ => {}
        }
        if self.kept.len() > MAX_KEPT {
            self.kept.drain(..self.kept.len() - MAX_KEPT / 2);
        }
        if self.sought > MAX_SOUGHT {
            (self.state, self.kept) = (State::Foreign, Vec::new());
        }
    }

    fn open(&mut self, is_all: bool, feed: &mut impl FnMut(Feed<'_>)) {
        let (kept, is_first) = (&self.kept[..], self.is_first);
        let is_short = match self.side {
            Side::Client => kept.len() < PREFACE.len() && PREFACE.starts_with(kept),
            Side::Upstream => kept.len() < Head::LEN,
        };
        if is_short && !is_all {
            return;
        }
        if opens_connection(self.side, kept) || is_short && is_first && self.side == Side::Client {
            return self.follow(Start::Whole, 0, feed);
        }
        let (protocol, state) = match kept {
            [0x14..=0x17, 3, 0..=4, ..] => (Protocol::Tls, State::Foreign),
            _ if !is_first && is_cut_off_headers(kept) => return self.follow(Start::Late, 0, feed),
            _ if !is_first => return self.state = State::Seeking,
            [b'A'..=b'Z', ..] => (Protocol::Other, State::Http1),
            _ => (Protocol::Other, State::Foreign),
        };
        feed(Feed::Foreign(protocol, kept));
        if let State::Foreign = state {
            self.kept = Vec::new();
        }
        self.state = state;
    }

    fn upgrade(&mut self, feed: &mut impl FnMut(Feed<'_>)) {
        let start = match self.side {
            Side::Client => memmem::find(&self.kept, PREFACE),
            Side::Upstream => memmem::find(&self.kept, b"HTTP/1.1 101")
                .and_then(|head| Some(head + memmem::find(&self.kept[head..], b"\r\n\r\n")? + 4))
                .filter(|&start| opens_connection(Side::Upstream, &self.kept[start..])),
        };
        match start {
            Some(start) => self.follow(Start::Upgraded, start, feed),
            // Most HTTP/1.1 is never upgraded, and a capture can have a great deal of it.
            None if self.kept.len() > MAX_HEAD => {
                self.kept = self.kept.split_off(self.kept.len() - MAX_HEAD)
            }
            None => {}
        }
    }

    fn follow(&mut self, how: Start, at: usize, feed: &mut impl FnMut(Feed<'_>)) {
        let left = if self.side == Side::Client && how != Start::Late { PREFACE.len() } else { 0 };
        let remnant = Box::new(PartialBlock::new(how == Start::Late || !self.is_first));
        self.state = State::Following(Position { left, ..Position::default() }, remnant);
        self.sought = 0;
        feed(Feed::Start(how));
        let kept = std::mem::take(&mut self.kept);
        self.push(&kept[at..], feed);
    }
}

impl Position {
    fn advance(&mut self, mut bytes: &[u8], remnant: &mut PartialBlock) {
        while !bytes.is_empty() {
            let wanted = if self.left > 0 { self.left } else { Head::LEN - self.head.len() };
            let taken;
            (taken, bytes) = bytes.split_at(wanted.min(bytes.len()));
            let payload = if self.left > 0 {
                self.left -= taken.len();
                taken
            } else {
                self.head.extend_from_slice(taken);
                let Some(head) = self.head.first_chunk().map(Head::parse) else { return };
                self.head.clear();
                (self.frame, self.left) = (Some(head), head.len);
                &[]
            };
            if let Some(head) = self.frame {
                remnant.push(head, payload, self.left == 0);
            }
        }
    }

    fn has_body_left(&self, len: u64) -> bool {
        self.frame.is_some_and(|head| head.kind == FrameType::DATA) && len <= self.left as u64
    }
}
