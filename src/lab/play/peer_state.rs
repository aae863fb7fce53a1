//! What the other end has done so far.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use crate::event::Side;
use crate::event::text::Escaped;
use crate::frame::{ErrorCode, StreamId};
use crate::lab::endpoint::{PeerError, PeerEvent, ReadError, ReceivedBlock};
use crate::lab::scenario::{Expectation, Reaction, ReactionPattern, is_objection};
use crate::message::{self, Kind, Validation};

/// A client's requests beyond this number are ignored.
const MAX_REQUESTS: usize = 1 << 16;
const MAX_DEBUG_LEN: usize = 200;
/// The most bytes of responses that are kept for `--echo`.
const MAX_RESPONSE_BYTES: usize = 16 << 20;

pub(super) struct PeerState {
    /// Our side, not the peer's.
    role: Side,
    streams: BTreeMap<StreamId, PeerStream>,
    /// The streams that count against `max_streams`.
    open: BTreeSet<StreamId>,
    pub(super) max_streams: usize,
    /// A client's streams, in order.
    requests: Vec<StreamId>,
    /// From a GOAWAY that names no error.
    last_stream: Option<StreamId>,
    pub(super) pongs: u64,
    /// How the connection ended, if it has.
    pub(super) end: Option<Reaction>,
    pub(super) detail: String,
    pub(super) error: Option<PeerError>,
    /// The fields and body of each response, as text, if they are kept.
    responses: Option<BTreeMap<StreamId, Vec<u8>>>,
    response_bytes: usize,
}

#[derive(Default)]
struct PeerStream {
    status: Option<u16>,
    /// From the block that had the status, not from trailers.
    opening_grpc_status: Option<u32>,
    grpc_status: Option<u32>,
    /// Whether we have sent anything, and whether we have sent END_STREAM.
    is_started: bool,
    is_sent: bool,
    is_received: bool,
    reset: Option<ErrorCode>,
}

impl PeerState {
    /// Tells the answers to our own PINGs from those to a scenario's.
    pub(super) const PING: [u8; 8] = *b"h2tap..?";

    pub(super) fn new(role: Side, keeps_responses: bool) -> Self {
        Self {
            role,
            streams: BTreeMap::new(),
            open: BTreeSet::new(),
            max_streams: usize::MAX,
            requests: Vec::new(),
            last_stream: None,
            pongs: 0,
            end: None,
            detail: String::new(),
            error: None,
            responses: keeps_responses.then(BTreeMap::new),
            response_bytes: 0,
        }
    }

    /// In a server's scenario, 1, 3, 5 stand for the client's requests, whatever it numbers them.
    pub(super) fn wire_id(&self, stream: StreamId) -> StreamId {
        let request = self.requests.get(stream.get() as usize / 2);
        request.copied().filter(|_| stream.is_client_initiated()).unwrap_or(stream)
    }

    pub(super) fn last_request(&self) -> StreamId {
        self.requests.last().copied().unwrap_or_default()
    }

    /// The stream of a client's request, counting from 0.
    pub(super) fn request(&self, position: usize) -> Option<StreamId> {
        self.requests.get(position).copied()
    }

    pub(super) fn is_answered(&self, id: StreamId) -> bool {
        self.streams.get(&id).is_some_and(|stream| stream.is_started || stream.reset.is_some())
    }

    /// Whether the peer has sent a graceful GOAWAY.
    pub(super) fn has_sent_goaway(&self) -> bool {
        self.last_stream.is_some()
    }

    /// The error that a client has sent, or else `Accepted`.
    pub(super) fn objection(&self) -> Reaction {
        let mut resets = self.streams.values().filter_map(|stream| stream.reset);
        match self.end {
            Some(end @ (Reaction::GoAway(_) | Reaction::Violation(_))) => end,
            _ => {
                resets.find(|&code| is_objection(code)).map_or(Reaction::Accepted, Reaction::Reset)
            }
        }
    }

    pub(super) fn take_responses(&mut self) -> BTreeMap<StreamId, Vec<u8>> {
        self.responses.take().unwrap_or_default()
    }

    pub(super) fn knows(&self, stream: StreamId) -> bool {
        self.streams.contains_key(&stream)
    }

    /// Whether a block may be sent on the stream now.
    pub(super) fn is_ready_for(&self, stream: StreamId) -> bool {
        match self.role {
            Side::Client => self.knows(stream) || self.open.len() < self.max_streams.max(1),
            Side::Upstream => self.requests.len() > stream.get() as usize / 2,
        }
    }

    /// Whether every open request waits for more from us, so that no stream can become free.
    pub(super) fn is_waiting_for_us(&self) -> bool {
        let is_unsent = |id: &StreamId| self.streams.get(id).is_some_and(|stream| !stream.is_sent);
        self.role == Side::Client && self.open.iter().all(is_unsent)
    }

    /// Whether a client has gone without making this request.
    pub(super) fn has_left_before(&self, stream: StreamId) -> bool {
        self.role == Side::Upstream
            && self.end == Some(Reaction::Close)
            && !self.is_ready_for(stream)
    }

    /// Whether the wait for a client's request on this stream has timed out.
    pub(super) fn is_silent_before(&self, stream: StreamId) -> bool {
        self.role == Side::Upstream
            && self.end == Some(Reaction::Silence)
            && !self.is_ready_for(stream)
    }

    /// A request's outcome, once it is known: the status, the end of the stream, or a refusal.
    pub(super) fn answer(
        &self,
        id: StreamId,
        wants_status: bool,
        wants_end: bool,
    ) -> Option<Reaction> {
        let Some(stream) = self.streams.get(&id) else { return self.refusal(id) };
        match *stream {
            PeerStream { status: Some(status), .. } if wants_status => {
                Some(Reaction::Status(status))
            }
            PeerStream { is_received: true, status: Some(status), .. } if !wants_end => {
                Some(Reaction::Status(status))
            }
            PeerStream { is_received: true, grpc_status, .. } => Some(Reaction::End(grpc_status)),
            _ => self.refusal(id),
        }
    }

    pub(super) fn opening_grpc_status(&self, stream: StreamId) -> Option<u32> {
        self.streams.get(&stream)?.opening_grpc_status
    }

    pub(super) fn refusal(&self, stream: StreamId) -> Option<Reaction> {
        let is_left_out =
            self.role == Side::Client && self.last_stream.is_some_and(|last| stream > last);
        let reset = self.streams.get(&stream).and_then(|stream| stream.reset).map(Reaction::Reset);
        reset.or(is_left_out.then_some(Reaction::GoAway(ErrorCode::NO_ERROR)))
    }

    /// The peer's reaction to everything so far. It is meaningful after a PING round trip.
    pub(super) fn reaction(&self, id: StreamId, expected: &Expectation) -> Reaction {
        let reset = self.streams.get(&id).and_then(|stream| stream.reset).map(Reaction::Reset);
        // A client that has its answer may leave before the last PING.
        let has_left = self.last_stream.is_some() || self.role == Side::Upstream && self.pongs > 0;
        let goaway_counts = expected.any(ReactionPattern::is_about_connection)
            || self.role == Side::Upstream && expected.any(ReactionPattern::is_error);
        match (self.end, reset) {
            (Some(end @ (Reaction::GoAway(_) | Reaction::Violation(_))), _) => end,
            (_, Some(reset)) if reset != Reaction::Reset(ErrorCode::NO_ERROR) => reset,
            (Some(Reaction::Close), _)
                if has_left && expected.any(|it| it == ReactionPattern::Accepted) =>
            {
                Reaction::Accepted
            }
            (None | Some(Reaction::Close), _) if self.last_stream.is_some() && goaway_counts => {
                Reaction::GoAway(ErrorCode::NO_ERROR)
            }
            (end, _) => end.unwrap_or(Reaction::Accepted),
        }
    }

    pub(super) fn note_sent(&mut self, stream: StreamId, end_stream: bool) {
        if !self.knows(stream) {
            self.streams.insert(stream, PeerStream::default());
            self.open.insert(stream);
        }
        self.update(stream, |stream| {
            stream.is_started = true;
            stream.is_sent |= end_stream;
        });
    }

    pub(super) fn note_reset(&mut self, stream: StreamId) {
        self.open.remove(&stream);
    }

    pub(super) fn note(&mut self, incoming: PeerEvent) {
        match incoming {
            PeerEvent::Block(block) if block.head.promised.is_none() => self.note_block(&block),
            PeerEvent::Data { stream, data, end_stream } => {
                self.keep(stream, &[&data]);
                self.update(stream, |stream| stream.is_received |= end_stream);
            }
            PeerEvent::Reset { stream, code } => self.update(stream, |stream| {
                stream.reset.get_or_insert(code);
            }),
            PeerEvent::GoAway { last_stream, code: ErrorCode::NO_ERROR, .. } => {
                self.last_stream = Some(last_stream);
            }
            PeerEvent::GoAway { code, debug, .. } => {
                self.end = Some(Reaction::GoAway(code));
                self.detail = Escaped(&debug[..debug.len().min(MAX_DEBUG_LEN)]).to_string();
            }
            PeerEvent::Pong(Self::PING) => self.pongs += 1,
            _ => {}
        }
    }

    pub(super) fn note_silence(&mut self, timeout: Duration) {
        self.end = Some(Reaction::Silence);
        self.detail = format!("waited for {}", humantime::format_duration(timeout));
    }

    pub(super) fn note_end(&mut self, end: ReadError) {
        (self.end, self.detail, self.error) = match end {
            ReadError::Closed => (Some(Reaction::Close), String::new(), None),
            ReadError::Peer(error) => {
                (Some(Reaction::Violation(error.code())), error.to_string(), Some(error))
            }
        };
    }

    fn note_block(&mut self, block: &ReceivedBlock) {
        let id = block.head.stream;
        if self.role == Side::Upstream && !self.knows(id) && self.requests.len() < MAX_REQUESTS {
            self.requests.push(id);
            self.streams.insert(id, PeerStream::default());
        }
        for field in block.list.iter() {
            self.keep(id, &[field.name(), b": ", field.value(), b"\n"]);
        }
        let (outline, _) = message::examine(&block.list, Kind::Response, Validation::default());
        self.update(id, |stream| {
            if stream.status.is_none() && outline.status >= Some(200) {
                (stream.status, stream.opening_grpc_status) = (outline.status, outline.grpc_status);
            }
            stream.grpc_status = outline.grpc_status;
            stream.is_received |= block.head.end_stream;
        });
    }

    fn keep(&mut self, id: StreamId, parts: &[&[u8]]) {
        if let Some(responses) = &mut self.responses
            && self.streams.contains_key(&id)
            && self.response_bytes < MAX_RESPONSE_BYTES
        {
            let bytes = parts.concat();
            self.response_bytes += bytes.len();
            responses.entry(id).or_default().extend(bytes);
        }
    }

    fn update(&mut self, id: StreamId, change: impl FnOnce(&mut PeerStream)) {
        let Some(stream) = self.streams.get_mut(&id) else { return };
        change(stream);
        if stream.reset.is_some() || stream.is_sent && stream.is_received {
            self.open.remove(&id);
        }
    }
}
