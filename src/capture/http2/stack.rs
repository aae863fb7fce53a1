//! The protocols of one connection, from its first byte down to HTTP/2.
//!
//! Each direction reads past its own preambles, since a capture may lack the other. If TLS follows,
//! its plaintext goes to another [`Stack`], so that any order of tunnels and TLS can be read.

use super::boundary::{guess_sender, is_cut_off_headers, is_likely_frame};
use super::frame_sync::FrameSync;
use super::opening::{Opening, Switch, find_switch, recognise};
use super::update::{Loss, Start, UnreadReason, Update};
use crate::capture::chunk::{CapturedConnection, Content};
use crate::capture::tls::{DecryptError, Decryptor, KeyLog, looks_like_record};
use crate::event::{PerSide, Side};
use crate::frame::PREFACE;

/// A side that has shown no frames in this many bytes is not HTTP/2.
const MAX_SEARCHED: u64 = 4 << 20;
/// How many layers of TLS are opened. An HTTPS proxy makes two.
const MAX_TLS_DEPTH: u8 = 3;
/// More than the frames that a server sends before it has read the client's preface.
const MAX_SERVER_GREETING: usize = 256;

pub(crate) struct Stack {
    input: ByteSource,
    /// The input covers the start of the connection, although it may have gaps there.
    has_start: bool,
    directions: PerSide<StackDirection>,
    tls: Option<Box<TlsLayer>>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum ByteSource {
    Tcp,
    /// PDUs that Wireshark exported.
    Exported,
    /// h2tap's own, which has nothing but HTTP/2.
    Recording,
    /// A file or a paste, which may start at any frame.
    Raw,
    /// What this many layers of TLS have protected.
    Plaintext(u8),
}

struct TlsLayer {
    decryptor: Decryptor,
    inner: Stack,
    is_announced: bool,
}

#[derive(Default)]
struct StackDirection {
    stage: StackStage,
    /// The bytes that `Opening` and `Http1` have yet to make sense of.
    kept: Vec<u8>,
    /// No byte before the kept ones is missing.
    is_whole: bool,
    has_gap: bool,
    has_tunnel: bool,
    is_upgraded: bool,
    received: u64,
    start: Option<Start>,
    /// What to report if no frames are found.
    reason: Option<UnreadReason>,
}

#[derive(Default)]
enum StackStage {
    #[default]
    Opening,
    /// HTTP/1.1 or an unknown protocol, which may still change to HTTP/2 or to a tunnel.
    Http1,
    Tls,
    Frames(FrameSync),
    Skipped,
}

/// Whether one side's bytes reach its preface, perhaps after an upgrade or another preamble.
pub(crate) fn starts_connection(bytes: &[u8]) -> bool {
    let (side, mut updates) = (guess_sender(bytes).unwrap_or(Side::Upstream), Vec::new());
    Stack::raw().handle(Content::Bytes(side, bytes.into()), &mut KeyLog::default(), &mut updates);
    matches!(updates.first(), Some(Update::Start(_, Start::Whole | Start::Upgraded)))
}

impl Stack {
    /// For bytes that come from no capture.
    pub(crate) fn raw() -> Self {
        Self::new(ByteSource::Raw, PerSide::default())
    }

    /// `is_first` is false if some of the connection has already been read and forgotten.
    pub(crate) fn captured(connection: &CapturedConnection, is_first: bool) -> Self {
        let input = match connection.label {
            Some(_) => ByteSource::Recording,
            None if connection.is_exported => ByteSource::Exported,
            None => ByteSource::Tcp,
        };
        Self::new(input, PerSide::from_fn(|side| is_first && connection.has_start[side]))
    }

    fn new(input: ByteSource, has_start: PerSide<bool>) -> Self {
        let direction =
            |side| StackDirection { is_whole: has_start[side], ..StackDirection::default() };
        let directions = PerSide::from_fn(direction);
        Self { input, has_start: has_start[Side::Client], directions, tls: None }
    }

    pub(crate) fn handle(&mut self, content: Content, keys: &mut KeyLog, out: &mut Vec<Update>) {
        match content {
            Content::Bytes(side, bytes) => {
                self.directions[side].received += bytes.len() as u64;
                self.push(side, bytes, keys, out);
                // The server's first bytes may have been waiting for the client's.
                self.advance(Side::Upstream, false, keys, out);
            }
            Content::Gap(side, 0) => out.push(Update::Gap(side, 0, Loss::Unknown)),
            Content::Gap(side, len) => self.gap(side, len, keys, out),
            Content::End(side) => {
                self.flush(side, keys, out);
                out.push(Update::End(side));
            }
            Content::Closed => {
                Side::BOTH.into_iter().for_each(|side| self.flush(side, keys, out));
                for side in Side::BOTH {
                    let reason = self.close(side, keys, out);
                    out.extend(reason.map(|reason| Update::Skipped(side, reason)));
                }
                out.push(Update::Closed);
            }
        }
    }

    /// Whether it has met TLS whose keys are not in the log yet.
    pub(crate) fn lacks_keys(&self, keys: &mut KeyLog) -> bool {
        self.tls.iter().any(|tls| tls.decryptor.lacks_keys(keys) || tls.inner.lacks_keys(keys))
    }

    /// About how many bytes it holds.
    pub(crate) fn buffered(&self) -> usize {
        let of = |side| match &self.directions[side] {
            StackDirection { stage: StackStage::Frames(frames), .. } => frames.buffered(),
            StackDirection { kept, .. } => kept.len(),
        };
        let tls = self.tls.as_ref().map(|tls| tls.decryptor.buffered() + tls.inner.buffered());
        of(Side::Client) + of(Side::Upstream) + tls.unwrap_or(0)
    }

    fn push(&mut self, side: Side, mut bytes: Vec<u8>, keys: &mut KeyLog, out: &mut Vec<Update>) {
        let direction = &mut self.directions[side];
        match &mut direction.stage {
            StackStage::Frames(frames) if frames.has_frames => {
                if self.input == ByteSource::Exported {
                    bytes.drain(..frames.repeated_len(&bytes));
                }
                frames.push(bytes, out);
            }
            StackStage::Tls => {
                self.decrypt(keys, out, |it, keys, plain| it.push(side, &bytes, keys, plain))
            }
            StackStage::Skipped => {}
            _ if direction.received > MAX_SEARCHED + bytes.len() as u64 => {
                (direction.stage, direction.kept) = (StackStage::Skipped, Vec::new());
            }
            StackStage::Frames(frames) => {
                if looks_like_record(&bytes) {
                    direction.reason = Some(UnreadReason::Tls(DecryptError::NoHandshake));
                }
                frames.push(bytes, out);
            }
            StackStage::Opening | StackStage::Http1 => {
                direction.kept.extend(bytes);
                self.advance(side, false, keys, out);
            }
        }
    }

    /// Reads past preambles, and hands the kept bytes on once their protocol is known.
    fn advance(&mut self, side: Side, is_all: bool, keys: &mut KeyLog, out: &mut Vec<Update>) {
        while !self.directions[side].kept.is_empty() {
            let has_moved = match self.directions[side].stage {
                StackStage::Opening => self.open(side, is_all, out),
                StackStage::Http1 => self.switch(side),
                _ => {
                    let kept = std::mem::take(&mut self.directions[side].kept);
                    return self.push(side, kept, keys, out);
                }
            };
            if !has_moved {
                return;
            }
        }
    }

    /// False if it needs more bytes.
    fn open(&mut self, side: Side, is_all: bool, out: &mut Vec<Update>) -> bool {
        let (this, other) = (&self.directions[side], &self.directions[side.other()]);
        let kept = &this.kept[..];
        let stage = match recognise(side, kept, is_all) {
            Opening::Unsure => return false,
            Opening::Preface => match self.start_at_preface(side, is_all) {
                Some(start) => self.start(side, start, out),
                None => return false,
            },
            // The reader of the frames reports this as a fault. Nothing after it can be read.
            _ if self.is_http2_due(side) => {
                out.extend([Update::Start(side, Start::Whole), Update::Frames(side, kept.into())]);
                StackStage::Skipped
            }
            opening @ (Opening::ProxyHeader(len) | Opening::Tunnel(len)) => {
                let this = &mut self.directions[side];
                this.kept.drain(..len);
                this.has_tunnel |= matches!(opening, Opening::Tunnel(_));
                this.is_whole = true;
                StackStage::Opening
            }
            Opening::Tls => self.start_tls(side),
            Opening::Other if !this.is_whole && matches!(other.stage, StackStage::Tls) => {
                self.start_tls(side)
            }
            Opening::Http1 => self.skip_until_switch(side, UnreadReason::Http1),
            Opening::Other
                if this.is_whole && side == Side::Client && PREFACE.starts_with(kept) =>
            {
                self.start(side, Start::Whole, out)
            }
            Opening::Other if this.is_whole => {
                self.skip_until_switch(side, UnreadReason::OtherProtocol)
            }
            Opening::Other
                if self.input == ByteSource::Raw
                    && kept.first_chunk().is_some_and(is_likely_frame) =>
            {
                self.start(side, Start::Late, out)
            }
            Opening::Other if is_cut_off_headers(kept) => self.start(side, Start::Late, out),
            Opening::Other => {
                self.directions[side].reason.get_or_insert(UnreadReason::NoFrames);
                StackStage::Frames(FrameSync::searching(side))
            }
        };
        self.directions[side].stage = stage;
        true
    }

    /// `None` if that depends on bytes that the client has yet to send.
    fn start_at_preface(&self, side: Side, is_all: bool) -> Option<Start> {
        let (this, client) = (&self.directions[side], &self.directions[Side::Client]);
        let whole = if this.is_upgraded { Start::Upgraded } else { Start::Whole };
        // A server may send SETTINGS at any time, so they alone do not prove a start.
        match client.start {
            _ if side == Side::Client || this.is_whole || self.input == ByteSource::Raw => {
                Some(whole)
            }
            Some(Start::Whole | Start::Upgraded) if !this.has_gap => Some(whole),
            None if !is_all
                && self.input != ByteSource::Recording
                && matches!(client.stage, StackStage::Opening)
                && this.kept.len() < MAX_SERVER_GREETING =>
            {
                None
            }
            _ => Some(Start::Late),
        }
    }

    /// Whether it is a fault if the side does not start with its preface.
    fn is_http2_due(&self, side: Side) -> bool {
        let client = &self.directions[Side::Client];
        let is_answer = side == Side::Upstream
            && client.start == Some(Start::Whole)
            && client.is_whole
            && !client.has_tunnel
            && !client.has_gap;
        self.directions[side].is_whole && (is_answer || self.input == ByteSource::Recording)
    }

    fn start(&mut self, side: Side, start: Start, out: &mut Vec<Update>) -> StackStage {
        self.directions[side].start = Some(start);
        if start == Start::Late && self.input != ByteSource::Raw {
            self.directions[side].reason.get_or_insert(UnreadReason::NoFrames);
            return StackStage::Frames(FrameSync::checking(side));
        }
        StackStage::Frames(FrameSync::starting(side, start, out))
    }

    fn start_tls(&mut self, side: Side) -> StackStage {
        let depth = if let ByteSource::Plaintext(depth) = self.input { depth + 1 } else { 1 };
        self.directions[side].reason = Some(UnreadReason::OtherProtocol);
        if depth > MAX_TLS_DEPTH {
            return StackStage::Skipped;
        }
        self.tls.get_or_insert_with(|| {
            let inner = Self::new(ByteSource::Plaintext(depth), PerSide::new(true, true));
            Box::new(TlsLayer { decryptor: Decryptor::default(), inner, is_announced: false })
        });
        StackStage::Tls
    }

    fn skip_until_switch(&mut self, side: Side, reason: UnreadReason) -> StackStage {
        let direction = &mut self.directions[side];
        // What follows a response's head may be its body.
        if direction.reason != Some(UnreadReason::Http1) || direction.is_upgraded {
            direction.reason = Some(reason);
        }
        StackStage::Http1
    }

    /// False if it needs more bytes.
    fn switch(&mut self, side: Side) -> bool {
        let client = &self.directions[Side::Client];
        let may_be_tunnel = client.has_tunnel || client.received == 0 || client.has_gap;
        let is_client_http2 = client.start.is_some();
        let this = &mut self.directions[side];
        match find_switch(side, &this.kept, may_be_tunnel) {
            found @ (Switch::Upgrade(start) | Switch::Tunnel(start)) => {
                this.kept.drain(..start);
                this.is_upgraded = matches!(found, Switch::Upgrade(_));
                (this.stage, this.is_whole) = (StackStage::Opening, true);
            }
            // The two sides have got past a preamble that is not known here.
            _ if is_client_http2 && this.reason == Some(UnreadReason::OtherProtocol) => {
                this.stage = StackStage::Frames(FrameSync::searching(side));
            }
            Switch::NotBefore(start) => {
                this.kept = this.kept.split_off(start);
                return false;
            }
        }
        true
    }

    fn gap(&mut self, side: Side, len: u64, keys: &mut KeyLog, out: &mut Vec<Update>) {
        self.flush_own(side, keys, out);
        let direction = &mut self.directions[side];
        (direction.has_gap, direction.is_whole) = (true, false);
        match &mut direction.stage {
            StackStage::Frames(frames) if frames.has_frames => {
                frames.gap(len, !matches!(self.input, ByteSource::Plaintext(_)), out);
            }
            StackStage::Tls => {
                self.decrypt(keys, out, |it, keys, plain| it.gap(side, len, keys, plain))
            }
            StackStage::Skipped => {}
            StackStage::Opening | StackStage::Http1 | StackStage::Frames(_) => {
                (direction.stage, direction.kept) = (StackStage::Opening, Vec::new());
                out.push(Update::Gap(side, len, Loss::Frames(None)));
            }
        }
    }

    /// Uses the bytes that were kept at any depth, since nothing will follow them.
    fn flush(&mut self, side: Side, keys: &mut KeyLog, out: &mut Vec<Update>) {
        self.flush_own(side, keys, out);
        self.tls.iter_mut().for_each(|tls| tls.inner.flush(side, keys, out));
    }

    fn flush_own(&mut self, side: Side, keys: &mut KeyLog, out: &mut Vec<Update>) {
        self.advance(side, true, keys, out);
        if let StackStage::Frames(frames) = &mut self.directions[side].stage {
            frames.flush(out);
        }
    }

    /// Returns why the side was not read to its end.
    fn close(
        &mut self,
        side: Side,
        keys: &mut KeyLog,
        out: &mut Vec<Update>,
    ) -> Option<UnreadReason> {
        let has_gap = Side::BOTH.into_iter().any(|side| self.directions[side].has_gap);
        let direction = &mut self.directions[side];
        let reason = match &mut direction.stage {
            StackStage::Frames(frames) if frames.has_frames => {
                frames.close(out);
                None
            }
            StackStage::Tls => {
                let mut error = None;
                self.decrypt(keys, out, |it, _, plain| error = it.close(side, plain));
                let inner = self.tls.as_mut().and_then(|tls| tls.inner.close(side, keys, out));
                error.map(UnreadReason::Tls).or(inner)
            }
            _ if direction.received > 0 => direction.reason,
            _ if direction.is_whole || direction.has_gap => None,
            _ => matches!(self.input, ByteSource::Tcp | ByteSource::Exported)
                .then_some(UnreadReason::Absent),
        };
        match reason {
            Some(UnreadReason::Tls(DecryptError::NoHandshake)) if has_gap && self.has_start => {
                Some(UnreadReason::Tls(DecryptError::HandshakeGap))
            }
            reason => reason,
        }
    }

    /// Runs the decryptor, and hands its plaintext to the inner stack.
    fn decrypt(
        &mut self,
        keys: &mut KeyLog,
        out: &mut Vec<Update>,
        run: impl FnOnce(&mut Decryptor, &mut KeyLog, &mut Vec<Content>),
    ) {
        let Some(tls) = &mut self.tls else { return };
        let mut plaintext = Vec::new();
        run(&mut tls.decryptor, keys, &mut plaintext);
        for content in plaintext {
            if matches!(content, Content::Bytes(..)) && !tls.is_announced {
                tls.is_announced = true;
                out.push(Update::Decrypted(tls.decryptor.info()));
            }
            tls.inner.handle(content, keys, out);
        }
    }
}
