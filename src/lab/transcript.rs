//! One connection of a capture as a scenario: the client's frames, expecting the server's answers.
//! For the server's role, the frames go to a [`ServerTranscript`] instead.

use std::collections::{BTreeMap, BTreeSet};

use bytes::Bytes;

use super::endpoint::{PeerError, TableSizeLimit};
use super::scenario::{
    BlockItem, BlockSpec, FrameLayout, ReactionPattern, Scenario, Step, StepAction,
};
use super::server_transcript::ServerTranscript;
use crate::event::{PerSide, Side};
use crate::frame::{Assembler, ErrorCode, Frame, Head, PREFACE, Setting, StreamId};
use crate::hpack::{DecodeErrorKind, Decoder, HeaderList};
use crate::message::{self, Kind, Validation};

/// A larger table in a recorded server's encoder ends the comparison of its answers.
const MAX_TABLE_SIZE: usize = 16 << 20;
/// The comparison also ends if the server leaves this many SETTINGS unacknowledged.
const MAX_SETTINGS_IN_FLIGHT: usize = 256;

pub(super) struct Transcript {
    /// The start of a frame that is not complete yet. `None` once a side can no longer be followed.
    unread: PerSide<Option<Vec<u8>>>,
    has_preface: bool,
    assemblers: PerSide<Assembler>,
    /// The frames of the client's unfinished block, to be sent as they are if it never finishes.
    unfinished: Vec<Step>,
    cut: Vec<usize>,
    decoder: Decoder,
    table_size: TableSizeLimit,
    steps: Vec<Step>,
    highest: StreamId,
    /// For the streams that the client is still sending on, what the server has done so far.
    /// Another server may not answer before it has the whole request, so nothing waits for it.
    sending: BTreeMap<StreamId, Vec<ReactionPattern>>,
    /// The streams that the server has not finished, and those that it has not begun.
    unended: BTreeSet<StreamId>,
    unanswered: BTreeSet<StreamId>,
    failure: Option<ErrorCode>,
    /// Takes every frame, if the scenario is to be the server's.
    server: Option<ServerTranscript>,
}

impl Transcript {
    pub(super) fn new(role: Side) -> Self {
        Self {
            unread: PerSide::from_fn(|_| Some(Vec::new())),
            has_preface: false,
            assemblers: PerSide::default(),
            unfinished: Vec::new(),
            cut: Vec::new(),
            decoder: Decoder::new(),
            table_size: TableSizeLimit::new(),
            steps: Vec::new(),
            highest: StreamId::CONNECTION,
            sending: BTreeMap::new(),
            unended: BTreeSet::new(),
            unanswered: BTreeSet::new(),
            failure: None,
            server: (role == Side::Upstream).then(ServerTranscript::default),
        }
    }

    /// The error with which the other side ended the connection.
    pub(super) fn failure(&self) -> Option<ErrorCode> {
        self.server.as_ref().map_or(self.failure, ServerTranscript::failure)
    }

    pub(super) fn is_http2(&self) -> bool {
        self.has_preface
    }

    fn is_following(&self, side: Side) -> bool {
        self.unread[side].is_some()
    }

    /// Whether the bytes of this side are kept in steps.
    pub(super) fn keeps(&self, side: Side) -> bool {
        self.is_following(side) && self.server.is_some() == (side == Side::Upstream)
    }

    pub(super) fn step_count(&self) -> usize {
        self.server.as_ref().map_or(self.steps.len(), ServerTranscript::step_count)
    }

    pub(super) fn push(&mut self, side: Side, bytes: &[u8]) {
        let Some(mut unread) = self.unread[side].take() else { return };
        unread.extend_from_slice(bytes);
        let mut rest = &unread[..];
        if side == Side::Client && !self.has_preface {
            match rest.strip_prefix(PREFACE) {
                Some(frames) => (rest, self.has_preface) = (frames, true),
                None if PREFACE.starts_with(rest) => return self.unread[side] = Some(unread),
                None => return self.unread = PerSide::default(),
            }
        }
        while let Some((head, after)) = rest.split_first_chunk()
            && let head = Head::parse(head)
            && let Some((payload, after)) = after.split_at_checked(head.len)
        {
            match side {
                _ if let Some(server) = &mut self.server => server.frame(side, head, payload),
                Side::Client => self.client_frame(head, payload),
                Side::Upstream if self.server_frame(head, payload).is_some() => {}
                Side::Upstream => return,
            }
            rest = after;
        }
        unread.drain(..unread.len() - rest.len());
        self.unread[side] = Some(unread);
    }

    /// Nothing after a hole can be decoded.
    pub(super) fn lose(&mut self, side: Side) {
        self.unread[side] = None;
    }

    /// The server has closed its half while the client was still there.
    pub(super) fn server_closed(&mut self) {
        if self.is_following(Side::Upstream) && !self.unanswered.is_empty() {
            self.connection_ended(ReactionPattern::Close);
        }
    }

    pub(super) fn finish(mut self) -> Scenario {
        if let Some(server) = self.server.take() {
            return server.finish();
        }
        self.steps.append(&mut self.unfinished);
        self.release_all();
        // With an `ack` step, a replay does not acknowledge SETTINGS earlier than the client did.
        if self.steps.iter().all(|step| step.action != Some(StepAction::Ack)) {
            self.steps.push(Step::sending(StreamId::CONNECTION, StepAction::Ack));
        }
        Scenario::for_client(self.steps)
    }

    fn client_frame(&mut self, head: Head, payload: &[u8]) {
        let Head { kind, flags, stream, .. } = head;
        let payload = Bytes::copy_from_slice(payload);
        let raw = StepAction::Frame { kind, flags, payload: payload.clone() };
        let frame = Frame::parse(head, &payload).ok();
        let block = frame.and_then(|frame| self.assemblers[Side::Client].push(&frame).ok());
        let (Some(frame), Some(block)) = (frame, block) else {
            self.assemblers[Side::Client] = Assembler::new();
            self.cut.clear();
            self.steps.append(&mut self.unfinished);
            return self.send(stream, raw);
        };
        match (frame, block) {
            (_, Some(block)) if block.head.promised.is_none() => {
                self.unfinished.clear();
                let (padding, priority) = (block.head.padding, block.head.priority);
                let cut = std::mem::take(&mut self.cut);
                let framing = FrameLayout { cut, fragment_size: None, padding, priority };
                let items = vec![BlockItem::Raw(block.bytes.into_owned().into())];
                let end_stream = block.head.end_stream;
                self.send(stream, StepAction::Headers(BlockSpec { items, end_stream, framing }));
            }
            (Frame::Headers { fragment, .. } | Frame::Continuation { fragment, .. }, None) => {
                self.cut.push(fragment.len());
                self.unfinished.push(Step::sending(stream, raw));
            }
            (Frame::Settings(settings), _) => {
                self.offer(settings.iter());
                self.send(stream, StepAction::Settings(settings.iter().collect()))
            }
            (Frame::SettingsAck, _) => self.send(stream, StepAction::Ack),
            (Frame::Data { data, end_stream, .. }, _) => {
                self.send(stream, StepAction::Data { bytes: payload.slice_ref(data), end_stream });
            }
            (Frame::Reset { code, .. }, _) if stream.is_client_initiated() => {
                self.release(stream);
                self.unended.remove(&stream);
                self.unanswered.remove(&stream);
                self.send(stream, StepAction::Reset(code));
            }
            // These answered the recorded server. A replay gives the new one its own.
            (Frame::WindowUpdate { .. } | Frame::Reset { .. } | Frame::GoAway { .. }, _)
            | (Frame::Ping { ack: true, .. }, _) => {}
            _ => self.send(stream, raw),
        }
    }

    fn offer(&mut self, settings: impl Iterator<Item = Setting>) {
        if self.table_size.in_flight() == MAX_SETTINGS_IN_FLIGHT {
            return self.lose(Side::Upstream);
        }
        let bounded = |it: Setting| Setting { value: it.value.min(MAX_TABLE_SIZE as u32), ..it };
        self.table_size.send(settings.map(bounded), &mut self.decoder);
    }

    fn send(&mut self, stream: StreamId, action: StepAction) {
        let step = Step::sending(stream, action);
        if step.block().is_some() && stream > self.highest {
            self.highest = stream;
            self.sending.insert(stream, Vec::new());
            self.unended.insert(stream);
            self.unanswered.insert(stream);
        }
        let ends_stream = step.ends_stream();
        self.steps.push(step);
        if ends_stream {
            self.release(stream);
        }
    }

    /// `None` if nothing after this frame is worth comparing.
    fn server_frame(&mut self, head: Head, payload: &[u8]) -> Option<()> {
        let stream = head.stream;
        let frame = Frame::parse(head, payload)
            .map_err(|error| self.violation(stream, PeerError::Frame(error)))
            .ok()?;
        let block = self.assemblers[Side::Upstream].push(&frame);
        match (frame, block.map_err(|error| self.violation(stream, PeerError::Frame(error))).ok()?)
        {
            (_, Some(block)) => {
                let mut list = HeaderList::new();
                let decoded = self.decoder.decode(&block.bytes, &mut list);
                decoded.map_err(|error| self.violation(stream, PeerError::Block(error))).ok()?;
                let (outline, _) = message::examine(&list, Kind::Response, Validation::default());
                if let Some(status @ 200..) = outline.status
                    && self.unanswered.remove(&stream)
                {
                    self.expect(stream, ReactionPattern::Status(status));
                }
                if block.head.end_stream {
                    self.stream_ended(
                        stream,
                        outline
                            .grpc_status
                            .map_or(ReactionPattern::End, ReactionPattern::GrpcStatus),
                    );
                }
            }
            (Frame::Data { end_stream: true, .. }, _) => {
                self.stream_ended(stream, ReactionPattern::End)
            }
            (Frame::Reset { code, .. }, _) => {
                self.stream_ended(stream, ReactionPattern::Reset(Some(code)))
            }
            (Frame::SettingsAck, _) => {
                self.table_size.acknowledge(&mut self.decoder);
                self.expect(stream, ReactionPattern::Ack);
            }
            (Frame::GoAway { code: ErrorCode::NO_ERROR, last_stream, .. }, _) => {
                self.unanswered.retain(|&stream| stream <= last_stream);
            }
            (Frame::GoAway { code, .. }, _) => {
                self.failure = Some(code);
                self.connection_ended(ReactionPattern::GoAway(Some(code)));
                return None;
            }
            _ => {}
        }
        Some(())
    }

    /// Expects the rule that the recorded server broke. It is not blamed for exceeding our own
    /// bound, or if the client's SETTINGS are missing from the capture.
    fn violation(&mut self, stream: StreamId, error: PeerError) {
        let is_our_bound = matches!(error, PeerError::Block(error)
            if matches!(error.kind, DecodeErrorKind::SizeUpdateTooLarge { limit: MAX_TABLE_SIZE, .. }));
        if !is_our_bound && self.is_following(Side::Client) {
            self.steps.append(&mut self.unfinished);
            self.release_all();
            self.expect(stream, ReactionPattern::Violation(error.code()));
        }
    }

    fn stream_ended(&mut self, stream: StreamId, how: ReactionPattern) {
        self.unanswered.remove(&stream);
        if self.unended.remove(&stream) {
            self.expect(stream, how);
        }
    }

    fn connection_ended(&mut self, how: ReactionPattern) {
        self.steps.append(&mut self.unfinished);
        self.release_all();
        self.expect(self.unanswered.last().copied().unwrap_or_default(), how);
    }

    fn expect(&mut self, stream: StreamId, pattern: ReactionPattern) {
        match self.sending.get_mut(&stream) {
            Some(held) => held.push(pattern),
            None => self.steps.push(Step::expecting(stream, pattern)),
        }
    }

    fn release(&mut self, stream: StreamId) {
        let held = self.sending.remove(&stream).into_iter().flatten();
        self.steps.extend(held.map(|pattern| Step::expecting(stream, pattern)));
    }

    fn release_all(&mut self) {
        while let Some((&stream, _)) = self.sending.first_key_value() {
            self.release(stream);
        }
    }
}
