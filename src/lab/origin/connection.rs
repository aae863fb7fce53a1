//! One connection of the origin, and the states of its streams (RFC 9113 §5.1).

use std::collections::BTreeMap;
use std::time::Duration;

use tokio::sync::watch;
use tokio::time::{Instant, sleep_until};

use super::report::{RequestParts, RequestReporter};
use crate::event::{Redactor, Side};
use crate::frame::{BlockHead, ErrorCode, Frame, Setting, SettingId, StreamId};
use crate::hpack::{DEFAULT_TABLE_SIZE, Encoder, Field};
use crate::lab::endpoint::{
    Endpoint, MAX_LIST_SIZE, PeerError, PeerEvent, ReadError, ReceivedBlock,
};
use crate::message::{self, Kind, Method, Name, Outline, Validation};
use crate::net::Io;

pub(super) const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(10);

const MAX_STREAMS: u32 = 256;

/// While a connection's streams hold this many bytes, new ones are refused.
const MAX_HELD: usize = 4 << 20;

const IDLE_TIMEOUT: Duration = Duration::from_secs(10 * 60);

pub(in crate::lab) struct OriginConnection {
    endpoint: Endpoint,
    encoder: Encoder,
    table_limit: usize,
    reporter: RequestReporter,
    streams: BTreeMap<StreamId, OriginStream>,
    highest: StreamId,
    /// The last stream that our GOAWAY promised to answer.
    last: Option<StreamId>,
}

enum OriginStream {
    Receiving(RequestParts, Outline),
    Answering { body: Vec<u8>, sent: usize },
}

impl OriginConnection {
    pub(in crate::lab) fn new(io: Box<dyn Io>, redactor: Redactor) -> Self {
        let mut endpoint = Endpoint::new(io, Side::Upstream);
        endpoint.send_settings(&[
            Setting { id: SettingId::MAX_CONCURRENT_STREAMS, value: MAX_STREAMS },
            Setting { id: SettingId::MAX_HEADER_LIST_SIZE, value: MAX_LIST_SIZE },
        ]);
        Self {
            endpoint,
            encoder: Encoder::new(),
            table_limit: DEFAULT_TABLE_SIZE,
            reporter: RequestReporter::new(redactor),
            streams: BTreeMap::new(),
            highest: StreamId::CONNECTION,
            last: None,
        }
    }

    pub(in crate::lab) async fn serve(mut self, mut stopping: watch::Receiver<bool>) {
        let preface_deadline = Instant::now() + HANDSHAKE_TIMEOUT;
        let mut end = ReadError::Closed;
        while self.last.is_none() || !self.streams.is_empty() {
            let deadline = match self.endpoint.has_peer_settings() {
                true => Instant::now() + IDLE_TIMEOUT,
                false => preface_deadline,
            };
            let handled = tokio::select! {
                incoming = self.endpoint.next() => incoming.and_then(|incoming| Ok(self.handle(incoming)?)),
                _ = stopping.wait_for(|&stop| stop), if self.last.is_none() => {
                    self.go_away();
                    Ok(())
                }
                () = sleep_until(deadline) => break,
            };
            if let Err(reason) = handled {
                end = reason;
                break;
            }
            self.send_bodies();
        }
        let error = match end {
            ReadError::Peer(error) => Some(error),
            ReadError::Closed => None,
        };
        if let Some(error) = error {
            tracing::warn!(%error, "closing a connection");
        }
        self.endpoint.close(self.last.unwrap_or(self.highest), error).await;
    }

    fn go_away(&mut self) {
        let last_stream = *self.last.insert(self.highest);
        self.endpoint.send(Frame::GoAway { last_stream, code: ErrorCode::NO_ERROR, debug: &[] });
    }

    fn handle(&mut self, incoming: PeerEvent) -> Result<(), PeerError> {
        match incoming {
            PeerEvent::Block(block) => {
                let stream = block.head.stream;
                if block.head.promised.is_some() || !stream.is_client_initiated() {
                    return Err(PeerError::StreamState(stream));
                }
                let is_request = block.list.known(Name::Method).is_some();
                match stream > self.highest {
                    true => self.request(block),
                    // RFC 9113 §5.1.1. Trailers, though, may have crossed our reset.
                    false if is_request && !self.streams.contains_key(&stream) => {
                        return Err(PeerError::StreamState(stream));
                    }
                    false => self.trailers(block),
                }
            }
            PeerEvent::Data { stream, .. }
            | PeerEvent::Reset { stream, .. }
            | PeerEvent::Credit(stream)
                if stream > self.highest
                    || stream != StreamId::CONNECTION && !stream.is_client_initiated() =>
            {
                return Err(PeerError::StreamState(stream));
            }
            PeerEvent::Data { stream, data, end_stream } => {
                self.data(stream, data.len(), end_stream)
            }
            PeerEvent::Reset { stream, .. } => self.remove(stream),
            PeerEvent::Settings => {
                for setting in self.endpoint.acknowledge()?.into_iter().flatten() {
                    if setting.id == SettingId::HEADER_TABLE_SIZE {
                        self.table_limit = setting.value as usize;
                        self.encoder.set_table_size_limit(self.table_limit);
                    }
                }
            }
            _ => {}
        }
        Ok(())
    }

    fn request(&mut self, headers: Box<ReceivedBlock>) {
        let BlockHead { stream, end_stream, .. } = headers.head;
        self.highest = stream;
        let held: usize = self.streams.values().map(OriginStream::held).sum();
        if self.last.is_some() || self.streams.len() >= MAX_STREAMS as usize || held > MAX_HELD {
            return self.reset(stream, ErrorCode::REFUSED_STREAM);
        }
        let (outline, validity) =
            message::examine(&headers.list, Kind::Request, Validation::default());
        if headers.list.is_truncated() {
            return self.refuse(headers.head, "431");
        }
        if validity.is_err() {
            return self.reset(stream, ErrorCode::PROTOCOL_ERROR);
        }
        if outline.method == Method::Connect {
            return self.refuse(headers.head, "501");
        }
        let request = RequestParts { headers, body_bytes: 0, trailers: None };
        self.streams.insert(stream, OriginStream::Receiving(request, outline));
        self.endpoint.open(stream);
        if end_stream {
            self.answer(stream);
        }
    }

    fn data(&mut self, stream: StreamId, len: usize, end_stream: bool) {
        let Some(request) = self.receiving(stream) else { return };
        request.body_bytes += len as u64;
        if end_stream {
            self.answer(stream);
        }
    }

    fn trailers(&mut self, block: Box<ReceivedBlock>) {
        let stream = block.head.stream;
        let Some(request) = self.receiving(stream) else { return };
        let (_, validity) = message::examine(&block.list, Kind::Trailers, Validation::default());
        if validity.is_err() || !block.head.end_stream {
            return self.reset(stream, ErrorCode::PROTOCOL_ERROR);
        }
        request.trailers = Some(block);
        self.answer(stream);
    }

    /// The request that a DATA frame or trailers belong to. Frames on a reset stream are ignored.
    fn receiving(&mut self, stream: StreamId) -> Option<&mut RequestParts> {
        if let OriginStream::Answering { .. } = self.streams.get(&stream)? {
            self.reset(stream, ErrorCode::STREAM_CLOSED);
        }
        match self.streams.get_mut(&stream)? {
            OriginStream::Receiving(request, _) => Some(request),
            OriginStream::Answering { .. } => None,
        }
    }

    fn answer(&mut self, stream: StreamId) {
        let Some(OriginStream::Receiving(request, outline)) = self.streams.remove(&stream) else {
            return;
        };
        if outline.content_length.is_some_and(|declared| declared != request.body_bytes) {
            return self.reset(stream, ErrorCode::PROTOCOL_ERROR);
        }
        let body = self.reporter.report(&request, self.table_limit);
        let is_head = outline.method == Method::Head;
        self.send_fields(
            BlockHead::new(stream, is_head),
            &[Field::new(":status", "200"), Field::new("content-type", "application/json")],
        );
        match is_head {
            true => self.remove(stream),
            false => drop(self.streams.insert(stream, OriginStream::Answering { body, sent: 0 })),
        }
    }

    fn refuse(&mut self, request: BlockHead, status: &str) {
        self.send_fields(BlockHead::new(request.stream, true), &[Field::new(":status", status)]);
        if !request.end_stream {
            self.reset(request.stream, ErrorCode::NO_ERROR);
        }
    }

    fn send_fields(&mut self, head: BlockHead, fields: &[Field<'_>]) {
        let mut block = Vec::new();
        self.encoder.encode(fields.iter().copied(), &mut block);
        self.endpoint.send_block(head, &block, &[]);
    }

    fn send_bodies(&mut self) {
        self.streams.retain(|&id, stream| {
            let OriginStream::Answering { body, sent } = stream else { return true };
            let mut rest = &body[*sent..];
            let is_done = self.endpoint.send_data(id, &mut rest, true);
            *sent = body.len() - rest.len();
            if is_done {
                self.endpoint.forget(id);
            }
            !is_done
        });
    }

    fn reset(&mut self, stream: StreamId, code: ErrorCode) {
        self.endpoint.send(Frame::Reset { stream, code });
        self.remove(stream);
    }

    fn remove(&mut self, stream: StreamId) {
        self.streams.remove(&stream);
        self.endpoint.forget(stream);
    }
}

impl OriginStream {
    fn held(&self) -> usize {
        match self {
            Self::Receiving(RequestParts { headers, .. }, _) => {
                headers.bytes.len() + headers.list.size() + headers.table.size()
            }
            Self::Answering { body, .. } => body.len(),
        }
    }
}
