//! What the other end has done so far.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use crate::event::Side;
use crate::event::text::Escaped;
use crate::frame::{ErrorCode, StreamId};
use crate::lab::endpoint::{End, Fault, Incoming, Received};
use crate::lab::scenario::{Expectation, Outcome, Pattern};
use crate::message::{self, Kind, Validation};

/// A client's requests beyond so many are not noted.
const MAX_REQUESTS: usize = 1 << 16;
const MAX_DEBUG_LEN: usize = 200;

pub(super) struct Peer {
    /// Ours, not the peer's.
    role: Side,
    streams: BTreeMap<StreamId, Stream>,
    /// The streams that count against `max_streams`.
    open: BTreeSet<StreamId>,
    pub(super) max_streams: usize,
    /// A client's streams, in order.
    requests: Vec<StreamId>,
    /// From a GOAWAY that names no error.
    last_stream: Option<StreamId>,
    pub(super) pongs: u64,
    /// Why the connection is of no more use.
    pub(super) end: Option<Outcome>,
    pub(super) detail: String,
    pub(super) fault: Option<Fault>,
}

#[derive(Default)]
struct Stream {
    status: Option<u16>,
    /// From the block that had the status, not from trailers.
    opening_grpc_status: Option<u32>,
    grpc_status: Option<u32>,
    is_sent: bool,
    is_received: bool,
    reset: Option<ErrorCode>,
}

impl Peer {
    /// Tells the answers to our own PINGs from those to a scenario's.
    pub(super) const PING: [u8; 8] = *b"h2tap..?";

    pub(super) fn new(role: Side) -> Self {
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
            fault: None,
        }
    }

    /// In a server's scenario, 1, 3, 5 stand for the client's requests, whatever it numbers them.
    pub(super) fn on_the_wire(&self, stream: StreamId) -> StreamId {
        let request = self.requests.get(stream.get() as usize / 2);
        request.copied().filter(|_| stream.is_client_initiated()).unwrap_or(stream)
    }

    pub(super) fn last_request(&self) -> StreamId {
        self.requests.last().copied().unwrap_or_default()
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

    /// Whether no request can finish, and so make room for another, before we send more of it.
    pub(super) fn awaits_us(&self) -> bool {
        let is_unsent = |id: &StreamId| self.streams.get(id).is_some_and(|stream| !stream.is_sent);
        self.role == Side::Client && self.open.iter().all(is_unsent)
    }

    /// Whether a client has gone without making this request.
    pub(super) fn has_left_before(&self, stream: StreamId) -> bool {
        self.role == Side::Upstream
            && self.end == Some(Outcome::Close)
            && !self.is_ready_for(stream)
    }

    /// The fate of a request: its status if that is wanted or its end is not, once that is certain.
    pub(super) fn answer(
        &self,
        id: StreamId,
        wants_status: bool,
        wants_end: bool,
    ) -> Option<Outcome> {
        let Some(stream) = self.streams.get(&id) else { return self.refusal(id) };
        match *stream {
            Stream { status: Some(status), .. } if wants_status => Some(Outcome::Status(status)),
            Stream { is_received: true, status: Some(status), .. } if !wants_end => {
                Some(Outcome::Status(status))
            }
            Stream { is_received: true, grpc_status, .. } => Some(Outcome::End(grpc_status)),
            _ => self.refusal(id),
        }
    }

    pub(super) fn opening_grpc_status(&self, stream: StreamId) -> Option<u32> {
        self.streams.get(&stream)?.opening_grpc_status
    }

    pub(super) fn refusal(&self, stream: StreamId) -> Option<Outcome> {
        let is_left_out =
            self.role == Side::Client && self.last_stream.is_some_and(|last| stream > last);
        let reset = self.streams.get(&stream).and_then(|stream| stream.reset).map(Outcome::Reset);
        reset.or(is_left_out.then_some(Outcome::GoAway(ErrorCode::NO_ERROR)))
    }

    /// What the peer made of everything so far, after it was sent PINGs.
    pub(super) fn reaction(&self, id: StreamId, expected: &Expectation) -> Outcome {
        let reset = self.streams.get(&id).and_then(|stream| stream.reset).map(Outcome::Reset);
        // A client that has its answer may leave before the last PING.
        let has_left = self.last_stream.is_some() || self.role == Side::Upstream && self.pongs > 0;
        let is_goaway_telling = expected.any(Pattern::is_about_connection)
            || self.role == Side::Upstream && expected.any(Pattern::is_error);
        match (self.end, reset) {
            (Some(end @ (Outcome::GoAway(_) | Outcome::Violation(_))), _) => end,
            (_, Some(reset)) if reset != Outcome::Reset(ErrorCode::NO_ERROR) => reset,
            (Some(Outcome::Close), _) if has_left && expected.any(|it| it == Pattern::Accepted) => {
                Outcome::Accepted
            }
            (None | Some(Outcome::Close), _) if self.last_stream.is_some() && is_goaway_telling => {
                Outcome::GoAway(ErrorCode::NO_ERROR)
            }
            (end, _) => end.unwrap_or(Outcome::Accepted),
        }
    }

    pub(super) fn note_sent(&mut self, stream: StreamId, end_stream: bool) {
        if !self.knows(stream) {
            self.streams.insert(stream, Stream::default());
            self.open.insert(stream);
        }
        self.update(stream, |stream| stream.is_sent |= end_stream);
    }

    pub(super) fn note_reset(&mut self, stream: StreamId) {
        self.open.remove(&stream);
    }

    pub(super) fn note(&mut self, incoming: Incoming) {
        match incoming {
            Incoming::Block(block) if block.head.promised.is_none() => self.note_block(&block),
            Incoming::Data { stream, end_stream, .. } => {
                self.update(stream, |stream| stream.is_received |= end_stream);
            }
            Incoming::Reset { stream, code } => self.update(stream, |stream| {
                stream.reset.get_or_insert(code);
            }),
            Incoming::GoAway { last_stream, code: ErrorCode::NO_ERROR, .. } => {
                self.last_stream = Some(last_stream);
            }
            Incoming::GoAway { code, debug, .. } => {
                self.end = Some(Outcome::GoAway(code));
                self.detail = Escaped(&debug[..debug.len().min(MAX_DEBUG_LEN)]).to_string();
            }
            Incoming::Pong(Self::PING) => self.pongs += 1,
            _ => {}
        }
    }

    pub(super) fn note_silence(&mut self, patience: Duration) {
        self.end = Some(Outcome::Silence);
        self.detail = format!("waited for {}", humantime::format_duration(patience));
    }

    pub(super) fn note_end(&mut self, end: End) {
        (self.end, self.detail, self.fault) = match end {
            End::Closed => (Some(Outcome::Close), String::new(), None),
            End::Fault(fault) => {
                (Some(Outcome::Violation(fault.code())), fault.to_string(), Some(fault))
            }
        };
    }

    fn note_block(&mut self, block: &Received) {
        let id = block.head.stream;
        if self.role == Side::Upstream && !self.knows(id) && self.requests.len() < MAX_REQUESTS {
            self.requests.push(id);
            self.streams.insert(id, Stream::default());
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

    fn update(&mut self, id: StreamId, change: impl FnOnce(&mut Stream)) {
        let Some(stream) = self.streams.get_mut(&id) else { return };
        change(stream);
        if stream.reset.is_some() || stream.is_sent && stream.is_received {
            self.open.remove(&id);
        }
    }
}
