//! Keeping track of the frame boundaries in one side's bytes, and finding them again after a gap.

use super::boundary::{Boundary, Guess, check_guess, find_frames, fragment, is_likely_frame};
use super::update::{Loss, PartialBlock, Start, Update};
use crate::event::Side;
use crate::frame::{FrameType, Head, PREFACE, flags};

/// The largest header block that is read from a capture.
pub(crate) const MAX_BLOCK_SIZE: usize = 16 << 20;
/// The most that is kept while looking for frames.
const MAX_KEPT: usize = 128 << 10;

pub(super) struct FrameSync {
    side: Side,
    state: SyncState,
    /// Whether it has ever passed frames on.
    pub(super) has_frames: bool,
}

enum SyncState {
    /// Looking for a boundary in these bytes. The last search left this many of them undecided.
    Searching(Vec<u8>, usize),
    /// The next boundary is this many bytes on, at the end of a frame that a gap has damaged.
    Skipping(usize),
    /// The boundary is a guess, so each frame is checked before it is passed on.
    Checking {
        position: Option<Position>,
        unchecked: Vec<u8>,
    },
    Following(Position),
}

#[derive(Default)]
struct Position {
    /// The start of a frame header.
    head: Vec<u8>,
    /// The latest whole frame header.
    frame: Option<Head>,
    /// How many bytes are left of that frame, or of the preface.
    left: usize,
    /// A block that has not ended, up to its last whole frame.
    block: Option<PartialBlock>,
    /// What has come of that block's current frame.
    payload: Vec<u8>,
}

impl FrameSync {
    pub(super) fn searching(side: Side) -> Self {
        Self { side, state: SyncState::searching(), has_frames: false }
    }

    /// The next bytes seem to start with a frame.
    pub(super) fn checking(side: Side) -> Self {
        Self { side, state: SyncState::checking(), has_frames: false }
    }

    /// The next bytes start with a frame, or with the preface.
    pub(super) fn starting(side: Side, start: Start, out: &mut Vec<Update>) -> Self {
        let left = if side == Side::Client && start != Start::Late { PREFACE.len() } else { 0 };
        out.push(Update::Start(side, start));
        let state = SyncState::Following(Position { left, ..Position::default() });
        Self { side, state, has_frames: true }
    }

    pub(super) fn push(&mut self, bytes: Vec<u8>, out: &mut Vec<Update>) {
        self.run(bytes, false, out);
    }

    /// Uses the bytes that were kept, since nothing will follow them.
    pub(super) fn flush(&mut self, out: &mut Vec<Update>) {
        self.run(Vec::new(), true, out);
    }

    /// `is_exact` says that `len` counts bytes of frames, and not of the TLS records around them.
    pub(super) fn gap(&mut self, len: u64, is_exact: bool, out: &mut Vec<Update>) {
        self.flush(out);
        let is_within = |left: usize| is_exact && len <= left as u64;
        if self.state.position().is_some_and(|it| it.is_in_body() && is_within(it.left)) {
            out.push(Update::Gap(self.side, len, Loss::Body));
            return self.push(vec![0; len as usize], out);
        }
        let next = match self.state {
            SyncState::Following(Position { left, .. }) | SyncState::Skipping(left)
                if is_within(left) =>
            {
                SyncState::Skipping(left - len as usize)
            }
            _ => SyncState::searching(),
        };
        let block = match std::mem::replace(&mut self.state, next) {
            SyncState::Following(position) => position.into_block(),
            _ => None,
        };
        out.push(Update::Gap(self.side, len, Loss::Frames(block)));
    }

    pub(super) fn close(&mut self, out: &mut Vec<Update>) {
        self.flush(out);
        let (position, has_more) = match std::mem::replace(&mut self.state, SyncState::searching())
        {
            SyncState::Following(position) => (position, false),
            SyncState::Checking { position: Some(position), unchecked } => {
                (position, !unchecked.is_empty())
            }
            _ => return,
        };
        if has_more || position.left > 0 || !position.head.is_empty() || position.block.is_some() {
            out.push(Update::CutOff(self.side, position.into_block()));
        }
    }

    /// How much of a PDU repeats the frame that is under way. Wireshark exports a TLS record that
    /// ends inside a frame, and then that frame again once it has more of it.
    pub(super) fn repeated_len(&self, pdu: &[u8]) -> usize {
        let (Some(position), Some(head)) = (self.state.position(), pdu.first_chunk()) else {
            return 0;
        };
        let len = match position.frame {
            Some(frame) if position.left > 0 && frame == Head::parse(head) => {
                Head::LEN + frame.len - position.left
            }
            _ if head.starts_with(&position.head) && is_likely_frame(head) => position.head.len(),
            _ => 0,
        };
        if len <= pdu.len() { len } else { 0 }
    }

    /// About how many bytes it holds, and makes a reader of its frames hold.
    pub(super) fn buffered(&self) -> usize {
        match &self.state {
            SyncState::Searching(kept, _) | SyncState::Checking { unchecked: kept, .. } => {
                kept.len()
            }
            SyncState::Skipping(_) => 0,
            SyncState::Following(Position { frame, left, block, .. }) => {
                let unfinished = frame.filter(|head| *left > 0 && head.kind != FrameType::DATA);
                let block = block.as_ref().map_or(0, |block| block.bytes.len());
                2 * (block + unfinished.map_or(0, |head| head.len - left))
            }
        }
    }

    /// `is_all` says that no bytes follow these.
    fn run(&mut self, bytes: Vec<u8>, is_all: bool, out: &mut Vec<Update>) {
        let mut next = Some(bytes);
        while let Some(bytes) = next {
            next = self.step(bytes, is_all, out);
        }
    }

    /// Returns the bytes that are left for the next state.
    fn step(&mut self, mut bytes: Vec<u8>, is_all: bool, out: &mut Vec<Update>) -> Option<Vec<u8>> {
        let side = self.side;
        match &mut self.state {
            SyncState::Following(position) => {
                position.pass(side, bytes, out);
                None
            }
            SyncState::Skipping(left) if *left >= bytes.len() => {
                *left -= bytes.len();
                None
            }
            SyncState::Skipping(left) => {
                let rest = bytes.split_off(*left);
                *self = Self::starting(side, Start::Late, out);
                Some(rest)
            }
            SyncState::Searching(kept, undecided) => {
                kept.append(&mut bytes);
                // Each search starts over, so a long one waits for a good deal of new bytes.
                let is_due = is_all || *undecided < MAX_KEPT / 4 || kept.len() > *undecided * 5 / 4;
                match is_due.then(|| find_frames(kept, is_all || kept.len() > MAX_KEPT))? {
                    Boundary::At(start) => {
                        let found = kept.split_off(start);
                        self.state = SyncState::checking();
                        return Some(found);
                    }
                    Boundary::NotBefore(start) => drop(kept.drain(..start)),
                }
                if kept.len() > MAX_KEPT {
                    kept.drain(..kept.len() - MAX_KEPT / 2);
                }
                *undecided = kept.len();
                None
            }
            SyncState::Checking { position, unchecked } => {
                unchecked.append(&mut bytes);
                let (end, guess) =
                    check_guess(unchecked, position.as_ref().map_or(0, |it| it.left), is_all);
                let rest = unchecked.split_off(end.min(unchecked.len()));
                let checked = std::mem::replace(unchecked, rest);
                if !checked.is_empty() {
                    out.extend(position.is_none().then_some(Update::Start(side, Start::Late)));
                    position.get_or_insert_default().pass(side, checked, out);
                    self.has_frames = true;
                }
                let (state, rest) = match guess {
                    Guess::Unsure => return None,
                    Guess::Right => {
                        (SyncState::Following(position.take()?), std::mem::take(unchecked))
                    }
                    Guess::Wrong => {
                        out.extend(position.is_some().then_some(Update::Gap(
                            side,
                            0,
                            Loss::Frames(None),
                        )));
                        (SyncState::searching(), unchecked.split_off(1))
                    }
                };
                self.state = state;
                Some(rest)
            }
        }
    }
}

impl SyncState {
    fn searching() -> Self {
        Self::Searching(Vec::new(), 0)
    }

    fn checking() -> Self {
        Self::Checking { position: None, unchecked: Vec::new() }
    }

    fn position(&self) -> Option<&Position> {
        match self {
            Self::Following(position) | Self::Checking { position: Some(position), .. } => {
                Some(position)
            }
            _ => None,
        }
    }
}

impl Position {
    fn pass(&mut self, side: Side, bytes: Vec<u8>, out: &mut Vec<Update>) {
        self.advance(&bytes);
        out.extend((!bytes.is_empty()).then_some(Update::Frames(side, bytes)));
    }

    fn advance(&mut self, mut bytes: &[u8]) {
        while !bytes.is_empty() {
            let wanted = if self.left > 0 { self.left } else { Head::LEN - self.head.len() };
            let taken;
            (taken, bytes) = bytes.split_at(wanted.min(bytes.len()));
            if self.left > 0 {
                self.left -= taken.len();
                self.add_payload(taken);
                continue;
            }
            self.head.extend_from_slice(taken);
            let Some(head) = self.head.first_chunk().map(Head::parse) else { return };
            self.head.clear();
            (self.frame, self.left) = (Some(head), head.len);
            match head.kind {
                FrameType::HEADERS | FrameType::PUSH_PROMISE => {
                    self.block = Some(PartialBlock { stream: head.stream, bytes: Vec::new() });
                }
                FrameType::CONTINUATION => {}
                _ => self.block = None,
            }
            self.add_payload(&[]);
        }
    }

    fn add_payload(&mut self, bytes: &[u8]) {
        let (Some(head), Some(block)) = (self.frame, &mut self.block) else { return };
        if self.left == 0 && head.has(flags::END_HEADERS) || block.bytes.len() > MAX_BLOCK_SIZE {
            (self.block, self.payload) = (None, Vec::new());
            return;
        }
        self.payload.extend_from_slice(bytes);
        if self.left == 0 {
            block.bytes.extend_from_slice(fragment(head, &std::mem::take(&mut self.payload)));
        }
    }

    /// Whether the next byte is one of a body or of its padding, whose value does not matter.
    fn is_in_body(&self) -> bool {
        self.frame.is_some_and(|head| {
            head.kind == FrameType::DATA && !(head.has(flags::PADDED) && self.left == head.len)
        })
    }

    fn into_block(self) -> Option<PartialBlock> {
        let mut block = self.block?;
        block.bytes.extend_from_slice(fragment(self.frame?, &self.payload));
        Some(block)
    }
}
