//! One request to an HTTP/1.1 upstream, and its response.

use std::time::{Duration, Instant};

use super::body::{BodyReader, BodyWriter, Framing};
use super::error::{BridgeFault, Error};
use super::fields;
use super::head::Scanner;
use super::link::{BridgeBuffers, Link, ReceiveWindow, SendHalf};
use super::request::Written;
use super::response::ReceivedResponse;
use super::unread::Unread;
use crate::event::{Consequence, Party};
use crate::frame::{DEFAULT_MAX_FRAME_SIZE, ErrorCode, StreamId};
use crate::hpack::HeaderList;
use crate::relay::{Limit, Outage};

/// How much of a request's body a client may send ahead of what the upstream has read.
pub(super) const STREAM_WINDOW: u32 = 256 << 10;

/// A body above this size may wait in our kernel until the upstream reads.
const LARGE_BODY: usize = 32 << 10;

/// The unsent rest of a complete request whose stream has ended.
pub(crate) struct RequestTail {
    pub(crate) stream: StreamId,
    /// What the connection has not been given yet.
    pub(crate) bytes: Vec<u8>,
    pub(crate) is_large: bool,
    /// Whether the response has ended.
    pub(crate) is_answered: bool,
}

#[derive(Clone, Copy)]
pub(super) struct ResponseOptions {
    pub(super) max_head_len: usize,
    pub(super) head_timeout: Duration,
    pub(super) may_repair: bool,
    pub(super) is_from_parent: bool,
}

pub(crate) struct UpstreamExchange {
    pub(super) sender: SendHalf,
    window: ReceiveWindow,
    options: ResponseOptions,

    request: Written,
    progress: RequestWritten,
    writer: BodyWriter,
    /// What has come of the request's body, and has not been written.
    pub(super) body: Vec<u8>,
    /// How much of it has come in all.
    body_len: usize,
    /// The lines of its trailers, once the request has ended.
    trailers: Option<Vec<u8>>,

    response: ResponseReadState,
    unread: Unread,
    /// Whether the response has ended, and was no success.
    is_turned_down: bool,
    /// Whether the upstream has sent anything.
    has_heard: bool,
    /// Set once the upstream has closed: whether it did so in good order.
    closed_cleanly: Option<bool>,
}

/// How much of the request has been written.
#[derive(Clone, Copy, PartialEq, Eq)]
enum RequestWritten {
    Nothing,
    Head,
    All,
    /// The rest of the request will not be written.
    GivenUp,
}

enum ResponseReadState {
    Head { scanner: Scanner, since: Option<Instant> },
    Body { reader: BodyReader, is_success: bool },
    Ended,
}

impl UpstreamExchange {
    pub(super) fn new(
        stream: StreamId,
        request: Written,
        end_stream: bool,
        options: ResponseOptions,
    ) -> Self {
        Self {
            sender: SendHalf { stream, credit: 0 },
            window: ReceiveWindow::new(STREAM_WINDOW),
            options,
            progress: RequestWritten::Nothing,
            writer: BodyWriter::new(request.framing),
            request,
            body: Vec::new(),
            body_len: 0,
            trailers: end_stream.then(Vec::new),
            response: ResponseReadState::Head { scanner: Scanner::default(), since: None },
            unread: Unread::default(),
            is_turned_down: false,
            has_heard: false,
            closed_cleanly: None,
        }
    }

    /// Appends what is ready of the request. Call it only when the connection has taken all earlier
    /// bytes, since the client is given credit for these.
    pub(crate) fn write(&mut self, link: &mut Link, out: &mut Vec<u8>) {
        if self.progress == RequestWritten::Nothing {
            self.progress = RequestWritten::Head;
            out.extend_from_slice(&self.request.head);
            self.writer.hold_last_byte(out);
            if !self.request.is_retryable {
                self.request.head = Vec::new();
            }
        }
        // Until the upstream has switched protocols, it would read a tunnel's bytes as requests.
        if self.progress != RequestWritten::Head || self.request.accept.is_some() {
            return;
        }
        if !self.body.is_empty() {
            let body = std::mem::take(&mut self.body);
            self.writer.write(&body, out);
            self.release(body.len(), link);
        }
        if let Some(trailers) = &self.trailers {
            self.progress = RequestWritten::All;
            if let Err(error) = self.writer.finish(trailers, out) {
                self.fail_for(Party::Client, error, None, link);
            }
        }
    }

    /// Whether the request is a tunnel that the client has ended, so that the upstream is owed a FIN.
    pub(crate) fn must_half_close(&self) -> bool {
        self.progress == RequestWritten::All && self.writer.ends_at_close()
    }

    /// How many bytes are worth reading from the upstream now.
    pub(crate) fn read_size(&self, link: &Link) -> usize {
        match &self.response {
            _ if self.closed_cleanly.is_some() => 0,
            ResponseReadState::Body { reader, .. }
                if reader.is_in_data() && !self.unread.is_empty() =>
            {
                0
            }
            // Heads, trailers and the upstream's close need no window.
            _ => link.room(&self.sender).max(DEFAULT_MAX_FRAME_SIZE),
        }
    }

    /// Takes bytes from the upstream. Call it with none to go on with those that had to wait.
    pub(crate) fn handle_bytes(
        &mut self,
        bytes: &[u8],
        now: Instant,
        link: &mut Link,
        space: &mut BridgeBuffers,
    ) {
        if bytes.is_empty() && self.unread.is_empty() && self.closed_cleanly.is_none() {
            return;
        }
        self.has_heard |= !bytes.is_empty();
        let mut unread = std::mem::take(&mut self.unread);
        unread.feed(bytes, |input| {
            if let Err(error) = self.read(input, now, link, space) {
                self.fail(error, None, link);
            }
            if let ResponseReadState::Ended = self.response {
                // Bytes after the response are unsolicited, so the connection cannot be reused.
                self.request.keeps_alive &= std::mem::take(input).is_empty();
            }
        });
        self.unread = unread;
    }

    /// The upstream will send no more. Follow it with [`Self::handle_bytes`].
    pub(crate) fn handle_eof(&mut self, is_clean: bool) {
        self.closed_cleanly = Some(is_clean);
        self.request.keeps_alive = false;
    }

    pub(crate) fn has_heard(&self) -> bool {
        self.has_heard
    }

    pub(crate) fn is_retryable(&self) -> bool {
        self.request.is_retryable && !self.has_heard
    }

    /// Starts the request again, for another connection. It must be [retryable](Self::is_retryable).
    pub(crate) fn restart(&mut self) {
        self.progress = RequestWritten::Nothing;
    }

    /// When the response's head has been unfinished for too long.
    pub(crate) fn deadline(&self) -> Option<Instant> {
        let ResponseReadState::Head { since, .. } = self.response else { return None };
        since?.checked_add(self.options.head_timeout)
    }

    pub(crate) fn handle_timeout(&mut self, now: Instant, link: &mut Link) {
        if self.deadline().is_some_and(|due| due <= now) {
            self.fail(Error::Limit(Limit::BlockTimeout), None, link);
        }
    }

    /// Ends the exchange, and has the relay answer for the upstream.
    pub(crate) fn fail(&mut self, error: Error, detail: Option<String>, link: &mut Link) {
        self.fail_for(Party::Upstream, error, detail, link);
    }

    /// Ends an exchange that the upstream cannot have seen, so that the client may try elsewhere.
    pub(crate) fn refuse(&mut self, outage: Outage, detail: String, link: &mut Link) {
        (self.progress, self.response) = (RequestWritten::GivenUp, ResponseReadState::Ended);
        link.reset(self.sender.stream, ErrorCode::REFUSED_STREAM);
        let fault = BridgeFault::new(
            Error::Outage(outage),
            Party::Upstream,
            None,
            Consequence::ConnectionEnded,
        );
        link.report(BridgeFault { detail: Some(detail), ..fault });
    }

    pub(crate) fn is_over(&self) -> bool {
        matches!(self.response, ResponseReadState::Ended)
            && matches!(self.progress, RequestWritten::All | RequestWritten::GivenUp)
    }

    /// Whether it is over, and has left its connection fit for another.
    pub(crate) fn frees_connection(&self) -> bool {
        self.is_over() && self.progress == RequestWritten::All && self.request.keeps_alive
    }

    /// Whether its request logs the connection in, as NTLM does.
    pub(crate) fn binds_connection(&self) -> bool {
        self.request.binds_connection
    }

    /// Ends the exchange. `None` unless a body came whole, and the upstream may be reading it.
    pub(super) fn take_tail(&mut self) -> Option<RequestTail> {
        if self.body_len == 0 || self.is_turned_down || self.request.accept.is_some() {
            return None;
        }
        let (trailers, mut bytes) = (self.trailers.as_ref()?, Vec::new());
        match self.progress {
            RequestWritten::Nothing | RequestWritten::GivenUp => return None,
            RequestWritten::Head => {
                self.writer.write(&self.body, &mut bytes);
                self.writer.finish(trailers, &mut bytes).ok()?;
            }
            RequestWritten::All => {}
        }
        Some(RequestTail {
            stream: self.sender.stream,
            bytes,
            is_large: self.body_len > LARGE_BODY,
            is_answered: matches!(self.response, ResponseReadState::Ended),
        })
    }

    pub(super) fn heap_size(&self) -> usize {
        let reader = match &self.response {
            ResponseReadState::Body { reader, .. } => reader.heap_size(),
            _ => 0,
        };
        let trailers = self.trailers.as_ref().map_or(0, Vec::capacity);
        self.request.head.capacity()
            + self.body.capacity()
            + trailers
            + self.unread.heap_size()
            + reader
    }

    pub(super) fn on_data(&mut self, data: &[u8], cost: usize, end_stream: bool, link: &mut Link) {
        self.body.extend_from_slice(data);
        self.body_len = self.body_len.saturating_add(data.len());
        self.spare_next_request();
        self.release(cost - data.len(), link);
        if end_stream {
            self.trailers = Some(Vec::new());
        }
    }

    pub(super) fn on_trailers(&mut self, list: &HeaderList, link: &mut Link) {
        match fields::trailer_lines(list) {
            Ok(lines) => self.trailers = Some(lines),
            Err(error) => self.fail_for(Party::Client, error, None, link),
        }
    }

    fn release(&mut self, len: usize, link: &mut Link) {
        link.release(
            len,
            self.trailers.is_none().then_some((self.sender.stream, &mut self.window)),
        );
    }

    fn read(
        &mut self,
        input: &mut &[u8],
        now: Instant,
        link: &mut Link,
        space: &mut BridgeBuffers,
    ) -> Result<(), Error> {
        while matches!(self.response, ResponseReadState::Head { .. }) {
            if !self.read_head(input, now, link, space)? {
                return self.closed_cleanly.map_or(Ok(()), |_| Err(Error::Outage(Outage::Closed)));
            }
        }
        if let ResponseReadState::Body { reader, is_success } = &mut self.response {
            let is_success = *is_success;
            let has_ended = link.send_body(&mut self.sender, reader, input, space)?;
            match self.closed_cleanly {
                _ if has_ended => {}
                None => return Ok(()),
                Some(_) if !input.is_empty() && reader.is_in_data() => return Ok(()),
                // A WebSocket marks its own end, so it makes no difference how its connection ended.
                Some(is_clean)
                    if reader.ends_at_close() && (is_clean || self.writer.ends_at_close()) =>
                {
                    link.end_stream(self.sender.stream)
                }
                Some(_) => return Err(Error::CutBody),
            }
            self.end_response(is_success, link);
        } else if self.closed_cleanly.is_some() && self.trailers.is_none() {
            self.stop_request(link);
        }
        Ok(())
    }

    /// False if the head is not whole yet.
    fn read_head(
        &mut self,
        input: &mut &[u8],
        now: Instant,
        link: &mut Link,
        space: &mut BridgeBuffers,
    ) -> Result<bool, Error> {
        let ResponseReadState::Head { scanner, since } = &mut self.response else {
            return Ok(true);
        };
        let ResponseOptions { max_head_len, may_repair, .. } = self.options;
        // Another protocol may never send an empty line.
        match input {
            [] | [b'H' | b'\r' | b'\n', ..] => {}
            [0, 0, ..] => return Err(Error::Http2Answer),
            _ => return Err(Error::BadStartLine),
        }
        let Some(section) = scanner.find(input, max_head_len)? else {
            *since = (!input.is_empty()).then(|| since.unwrap_or(now));
            return Ok(false);
        };
        (*input, *since) = (&input[section.bytes.len()..], None);
        if section.is_empty() {
            return Ok(true);
        }
        let (stream, request) = (self.sender.stream, &mut self.request);
        let accept = request.accept.as_deref();
        let ReceivedResponse { status, framing, keeps_alive, options, repaired } =
            ReceivedResponse::translate(
                section,
                request.is_head,
                accept,
                may_repair,
                &mut space.block,
            )?;
        // The challenge is for this hop, and the client's own credentials would not be passed on.
        if status == 407 && self.options.is_from_parent {
            return Err(Error::ParentWantsLogin);
        }
        link.send_block(stream, framing == Some(Framing::EMPTY), space);
        if let Some(error) = repaired {
            link.report(BridgeFault::new(
                error,
                Party::Upstream,
                Some(stream),
                Consequence::Repaired,
            ));
        }
        request.keeps_alive &= keeps_alive;
        let Some(framing) = framing else { return Ok(true) };
        request.accept.take_if(|_| status == 101);
        request.head = Vec::new();
        let is_success = status < 300;
        match framing {
            Framing::EMPTY => self.end_response(is_success, link),
            _ => {
                let reader = BodyReader::new(framing, options, max_head_len);
                self.response = ResponseReadState::Body { reader, is_success };
            }
        }
        Ok(true)
    }

    /// An upstream that has accepted the request may go on reading it (RFC 9112 §9.5).
    fn end_response(&mut self, is_success: bool, link: &mut Link) {
        (self.response, self.is_turned_down) = (ResponseReadState::Ended, !is_success);
        self.spare_next_request();
        if !is_success || self.closed_cleanly.is_some() && self.trailers.is_none() {
            self.stop_request(link);
        }
    }

    /// After an early response, the connection's next request would wait behind a large body.
    fn spare_next_request(&mut self) {
        let is_early = matches!(self.response, ResponseReadState::Ended)
            && self.progress != RequestWritten::All;
        self.request.keeps_alive &= !(is_early && self.body_len > LARGE_BODY);
    }

    /// RFC 9113 §8.1.
    fn stop_request(&mut self, link: &mut Link) {
        if matches!(self.progress, RequestWritten::Nothing | RequestWritten::Head) {
            self.progress = RequestWritten::GivenUp;
            if self.trailers.is_none() {
                link.reset(self.sender.stream, ErrorCode::NO_ERROR);
            }
        }
    }

    fn fail_for(&mut self, from: Party, error: Error, detail: Option<String>, link: &mut Link) {
        (self.progress, self.response) = (RequestWritten::GivenUp, ResponseReadState::Ended);
        let fault =
            BridgeFault::new(error, from, Some(self.sender.stream), Consequence::StreamEnded);
        link.report(BridgeFault { detail, ..fault });
    }
}
