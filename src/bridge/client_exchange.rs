//! One request of an HTTP/1.1 client, and its response.

use std::time::{Duration, Instant};

use super::body::{BodyPart, BodyReader, BodyWriter, Framing};
use super::error::Error;
use super::fields;
use super::link::{BridgeBuffers, Link, ReceiveWindow, SendHalf};
use super::request::{ReceivedRequest, Tunnel};
use super::response::{self, Asked, VERSION};
use crate::frame::StreamId;
use crate::message::decimal;

/// With one stream at a time, the socket's back-pressure does the work of flow control.
pub(super) const WINDOW: u32 = 1 << 30;

/// How long a client waits for the upstream's 100 (Continue) before it gets ours.
const CONTINUE_AFTER: Duration = Duration::from_millis(500);

pub(super) struct ClientExchange {
    pub(super) sender: SendHalf,
    window: ReceiveWindow,
    pub(super) asked: Asked,
    request: RequestState,
    pub(super) response: ResponseWriteState,
    /// When the client gets our 100 (Continue), if it is waiting for one.
    pub(super) continue_due: Option<Instant>,
    has_continued: bool,
    /// How much of the next head's [`VERSION`] has been sent ahead.
    pub(super) probes: usize,
}

enum RequestState {
    Sending(BodyReader),
    /// The upstream has answered, and wants no more of the body.
    Discarding(BodyReader),
    /// What follows the head belongs to the tunnel, but only if that opens.
    AwaitingTunnel,
    Ended,
}

pub(super) enum ResponseWriteState {
    Awaited,
    Writing(BodyWriter),
    Ended,
}

/// What came of reading a request's body.
pub(super) enum BodyProgress {
    Waiting,
    Ended,
    Cut,
}

impl ClientExchange {
    pub(super) fn new(
        stream: StreamId,
        received: ReceivedRequest<'_>,
        max_trailers_len: usize,
        now: Instant,
    ) -> Self {
        let ReceivedRequest {
            head, framing, tunnel, keeps_alive, expects_continue, options, ..
        } = received;
        Self {
            sender: SendHalf { stream, credit: 0 },
            window: ReceiveWindow::new(WINDOW),
            request: match framing {
                _ if tunnel.is_some() => RequestState::AwaitingTunnel,
                Framing::EMPTY => RequestState::Ended,
                _ => RequestState::Sending(BodyReader::new(framing, options, max_trailers_len)),
            },
            asked: Asked {
                is_head: head.method == "HEAD",
                is_http10: head.is_http10,
                tunnel,
                keeps_alive,
            },
            response: ResponseWriteState::Awaited,
            continue_due: expects_continue.then(|| now + CONTINUE_AFTER),
            has_continued: false,
            probes: 0,
        }
    }

    /// `is_all` says that the client will send no more than `input`.
    pub(super) fn read_body(
        &mut self,
        input: &mut &[u8],
        is_all: bool,
        link: &mut Link,
        space: &mut BridgeBuffers,
    ) -> Result<BodyProgress, Error> {
        self.continue_due.take_if(|_| !input.is_empty());
        let (has_ended, ends_at_close) = match &mut self.request {
            RequestState::Sending(body) => {
                let has_ended = link.send_body(&mut self.sender, body, input, space)?;
                if !has_ended && !input.is_empty() && body.is_in_data() {
                    return Ok(BodyProgress::Waiting);
                }
                (has_ended, body.ends_at_close())
            }
            RequestState::Discarding(body) => (discard(body, input)?, false),
            RequestState::AwaitingTunnel | RequestState::Ended => return Ok(BodyProgress::Waiting),
        };
        match is_all {
            _ if has_ended => {}
            false => return Ok(BodyProgress::Waiting),
            true if ends_at_close => link.end_stream(self.sender.stream),
            true => return Ok(BodyProgress::Cut),
        }
        self.request = RequestState::Ended;
        Ok(BodyProgress::Ended)
    }

    /// Writes the workspace's list as a head or as trailers.
    pub(super) fn on_block(
        &mut self,
        end_stream: bool,
        link: &mut Link,
        space: &mut BridgeBuffers,
    ) -> Result<(), Error> {
        let (list, out) = (&space.list, &mut space.bytes);
        if !matches!(self.response, ResponseWriteState::Awaited) {
            return self.end_response(&fields::trailer_lines(list)?, link, out);
        }
        let status = list.value(":status").and_then(decimal).ok_or(Error::BadStartLine)? as u16;
        if status < 200 && self.asked.is_http10 || status == 100 && self.has_continued {
            return Ok(());
        }
        let start = out.len();
        out.extend_from_slice(&VERSION[self.probes..]);
        if status < 200 {
            response::write_informational(status, list, out)
                .inspect_err(|_| out.truncate(start))?;
            self.continue_due.take_if(|_| status == 100);
            self.probes = 0;
            return Ok(());
        }

        // A client that is turned down may not send the rest of its body, and then nobody could
        // tell where the next request starts.
        let is_refused = end_stream || status >= 300 || self.continue_due.is_some();
        self.asked.keeps_alive &= !(is_refused && matches!(self.request, RequestState::Sending(_)));
        // The connection also closes if the request was malformed or the upstream is gone.
        self.asked.keeps_alive &=
            !matches!(status, 400 | 431 | 502) || list.value("proxy-status").is_none();
        let written = self.asked.write_head(status, list, end_stream, out);
        let framing = written.inspect_err(|_| out.truncate(start))?;
        (self.continue_due, self.probes) = (None, 0);
        self.response = ResponseWriteState::Writing(BodyWriter::new(framing));
        if end_stream {
            return self.end_response(&[], link, out);
        }
        if matches!(self.request, RequestState::AwaitingTunnel) && status < 300 {
            self.request = RequestState::Sending(BodyReader::for_tunnel());
        }
        Ok(())
    }

    pub(super) fn on_data(
        &mut self,
        data: &[u8],
        cost: usize,
        end_stream: bool,
        link: &mut Link,
        out: &mut Vec<u8>,
    ) -> Result<(), Error> {
        link.release(cost, Some((self.sender.stream, &mut self.window)));
        if let ResponseWriteState::Writing(body) = &mut self.response {
            body.write(data, out);
        }
        if end_stream { self.end_response(&[], link, out) } else { Ok(()) }
    }

    /// The stream was reset after the response had ended (RFC 9113 §8.1).
    pub(super) fn stop_request(&mut self) {
        if let RequestState::Sending(body) | RequestState::Discarding(body) =
            std::mem::replace(&mut self.request, RequestState::Ended)
            && self.asked.keeps_alive
        {
            self.request = RequestState::Discarding(body);
        }
    }

    pub(super) fn write_continue(&mut self, out: &mut Vec<u8>) {
        (self.continue_due, self.has_continued) = (None, true);
        out.extend_from_slice(b"HTTP/1.1 100 Continue\r\n\r\n");
    }

    /// Sends the next byte that any response starts with. False if there is none.
    pub(super) fn write_probe(&mut self, out: &mut Vec<u8>) -> bool {
        let probe = VERSION
            .get(self.probes)
            .filter(|_| matches!(self.response, ResponseWriteState::Awaited));
        self.probes += usize::from(probe.is_some());
        out.extend(probe);
        probe.is_some()
    }

    pub(super) fn is_sending_body(&self) -> bool {
        matches!(self.request, RequestState::Sending(_)) && self.asked.tunnel.is_none()
    }

    pub(super) fn has_request_ended(&self) -> bool {
        matches!(self.request, RequestState::Ended)
    }

    pub(super) fn has_response_ended(&self) -> bool {
        matches!(self.response, ResponseWriteState::Ended)
    }

    /// Whether closing now would pass for the response's end. A WebSocket marks its own end.
    pub(super) fn hides_a_cut(&self) -> bool {
        matches!(&self.response, ResponseWriteState::Writing(body) if body.ends_at_close())
            && !matches!(self.asked.tunnel, Some(Tunnel::WebSocket(_)))
    }

    pub(super) fn heap_size(&self) -> usize {
        match &self.request {
            RequestState::Sending(body) | RequestState::Discarding(body) => body.heap_size(),
            RequestState::AwaitingTunnel | RequestState::Ended => 0,
        }
    }

    fn end_response(
        &mut self,
        trailer_lines: &[u8],
        link: &mut Link,
        out: &mut Vec<u8>,
    ) -> Result<(), Error> {
        if let ResponseWriteState::Writing(body) = &mut self.response {
            body.finish(trailer_lines, out)?;
        }
        self.response = ResponseWriteState::Ended;
        if let RequestState::AwaitingTunnel = self.request {
            self.request = RequestState::Ended;
            link.end_stream(self.sender.stream);
        }
        Ok(())
    }
}

/// Skips as much of a body as has come. True once it has ended.
fn discard(body: &mut BodyReader, input: &mut &[u8]) -> Result<bool, Error> {
    loop {
        match body.read(input, usize::MAX)? {
            Some(BodyPart::Data { is_last: false, .. }) => {}
            part => return Ok(part.is_some()),
        }
    }
}
