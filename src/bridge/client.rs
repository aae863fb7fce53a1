//! The bridge for an HTTP/1.1 client. Each request becomes a stream, one after the other.

use std::time::{Duration, Instant};

use super::body::{BodyReader, BodyWriter, Framing, Part};
use super::error::{BridgeFault, Error};
use super::fields;
use super::head::Scanner;
use super::link::{Link, ReceiveWindow, Sender, StreamFrame, Workspace};
use super::request::{Received, Tunnel};
use super::response::{self, Asked, VERSION};
use super::unread::Unread;
use crate::event::{Consequence, Party, Side};
use crate::frame::{ErrorCode, SettingId, StreamId};
use crate::message::decimal;
use crate::relay::{Limit, Limits};

/// With one stream at a time, the socket's back-pressure does the work of flow control.
const WINDOW: u32 = 1 << 30;

/// How long a client waits for the upstream's 100 (Continue) before it gets ours.
const CONTINUE_AFTER: Duration = Duration::from_millis(500);

/// How long after a client's FIN it is first probed. Later probes come at doubling intervals.
const FIRST_PROBE: Duration = Duration::from_millis(100);

/// How long a response may be silent if the client's FIN came in the middle of it.
const SILENCE_AFTER_FIN: Duration = Duration::from_secs(1);

const CLIENT_CLOSED: &str = "closed the connection";

pub(crate) struct ClientOptions {
    pub(crate) scheme: &'static str,
    /// For an HTTP/1.0 request without `host`.
    pub(crate) authority: String,
    /// Whether SETTINGS will come unasked. A WebSocket's opening request has to wait for them.
    pub(crate) expects_settings: bool,
    /// The client talks to a forward proxy: `proxy-authorization` ends here, and only one request is
    /// served, since the next may be for another host.
    pub(crate) is_forward_proxy: bool,
}

pub(crate) struct ClientBridge {
    pub(crate) link: Link,
    options: ClientOptions,
    max_head_len: usize,
    head_timeout: Duration,
    unread: Unread,
    scanner: Scanner,
    head_since: Option<Instant>,
    exchange: Option<ClientExchange>,
    next_stream: u32,
    /// From the relay's GOAWAY.
    last_stream: Option<StreamId>,
    fin: Option<Fin>,
    /// How much of the next response's [`VERSION`] has been sent ahead.
    probes: usize,
    awaits_settings: bool,
    ending: Option<Ending>,
}

/// How the client's connection is to end.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Ending {
    pub(crate) by: Party,
    pub(crate) reason: &'static str,
    /// An orderly close would make a cut body look whole, so the connection has to be reset.
    pub(crate) must_reset: bool,
}

/// The client has sent FIN. It may have left, or it may have closed only its sending half.
#[derive(Clone, Copy)]
enum Fin {
    /// Only a write tells which. So the first bytes of the response, which are always the same,
    /// are sent ahead one at a time. If the client has left, the second write fails.
    Probing { due: Option<Instant> },
    /// A client that closes only its half does so before the response begins.
    MidResponse { last_data: Instant },
}

/// The request that is being served, and its response.
struct ClientExchange {
    sender: Sender,
    window: ReceiveWindow,
    asked: Asked,
    request: Request,
    response: Response,
    /// When the client gets our 100 (Continue), if it is waiting for one.
    continue_due: Option<Instant>,
    has_continued: bool,
}

enum Request {
    Sending(BodyReader),
    /// The upstream has answered, and wants no more of the body.
    Discarding(BodyReader),
    /// What follows the head belongs to the tunnel, but only if that opens.
    AwaitingTunnel,
    Ended,
}

enum Response {
    Awaited,
    Writing(BodyWriter),
    Ended,
}

impl ClientBridge {
    /// `opening` is what has been read from the client so far.
    pub(crate) fn new(options: ClientOptions, limits: &Limits, opening: Vec<u8>) -> Self {
        let settings = [(SettingId::ENABLE_PUSH, 0), (SettingId::INITIAL_WINDOW_SIZE, WINDOW)];
        Self {
            link: Link::new(Side::Client, &settings, WINDOW),
            options,
            max_head_len: limits.header_list_size as usize,
            head_timeout: limits.block_timeout,
            unread: opening.into(),
            scanner: Scanner::default(),
            head_since: None,
            exchange: None,
            next_stream: 1,
            last_stream: None,
            fin: None,
            probes: 0,
            awaits_settings: false,
            ending: None,
        }
    }

    /// Whether to read the client. It is read during a response too, to notice if it leaves.
    pub(crate) fn wants_input(&self) -> bool {
        self.fin.is_none()
            && self.ending.is_none()
            && self.unread.len() < self.max_head_len.max(8192)
    }

    /// Whether the client's first request opens a WebSocket, and waits for the upstream's SETTINGS.
    pub(crate) fn awaits_extended_connect(&self) -> bool {
        self.awaits_settings && self.next_stream == 1
    }

    /// Takes bytes from the client. Call it with none after any other `handle_*`, to go on with
    /// those that had to wait. Only this method writes frames.
    pub(crate) fn handle_bytes(&mut self, bytes: &[u8], now: Instant, space: &mut Workspace) {
        self.link.flush(&mut space.frames);
        let mut unread = std::mem::take(&mut self.unread);
        unread.feed(bytes, |input| {
            if let Err(error) = self.read(input, now, space) {
                self.refuse(error, Party::Client, &mut space.bytes);
            }
            if self.ending.is_some() {
                *input = &[];
            }
        });
        self.unread = unread;
        self.link.flush(&mut space.frames);
    }

    pub(crate) fn handle_eof(&mut self, now: Instant) {
        let is_mid_response = self.exchange.as_ref().is_some_and(|exchange| {
            matches!(exchange.response, Response::Writing(_))
                && exchange.asked.tunnel != Some(Tunnel::Connect)
        });
        self.fin = Some(match is_mid_response && self.unread.is_empty() {
            true => Fin::MidResponse { last_data: now },
            false => Fin::Probing { due: Some(now + FIRST_PROBE) },
        });
    }

    /// The client can be neither read nor written any more.
    pub(crate) fn handle_broken(&mut self) {
        self.end(Party::Client, CLIENT_CLOSED);
    }

    /// The upstream is gone, so the relay answers only once it has a request.
    pub(crate) fn expect_no_settings(&mut self) {
        self.options.expects_settings = false;
    }

    /// The relay will send no more frames.
    pub(crate) fn handle_close(&mut self) {
        self.end(Party::Proxy, "closed");
    }

    /// Takes frames from the relay.
    pub(crate) fn handle_frames(&mut self, mut frames: &[u8], now: Instant, space: &mut Workspace) {
        if let (Some(Fin::MidResponse { last_data }), [_, ..]) = (&mut self.fin, frames) {
            *last_data = now;
        }
        while let Some(frame) = self.link.receive(&mut frames, &mut space.list) {
            if let Err(error) = self.on_frame(frame, space) {
                self.refuse(error, Party::Upstream, &mut space.bytes);
            }
            self.settle();
        }
    }

    /// When [`Self::handle_timeout`] next has work to do.
    pub(crate) fn deadline(&self) -> Option<Instant> {
        match (&self.exchange, self.fin) {
            _ if self.ending.is_some() => None,
            (None, _) => self.head_since?.checked_add(self.head_timeout),
            (Some(exchange), None) => exchange.continue_due,
            (Some(_), Some(Fin::Probing { due })) => due,
            (Some(_), Some(Fin::MidResponse { last_data })) => Some(last_data + SILENCE_AFTER_FIN),
        }
    }

    pub(crate) fn handle_timeout(&mut self, now: Instant, space: &mut Workspace) {
        if self.deadline().is_none_or(|due| due > now) {
            return;
        }
        let out = &mut space.bytes;
        match (&mut self.exchange, &mut self.fin) {
            (None, _) => self.refuse(Error::Limit(Limit::BlockTimeout), Party::Client, out),
            (Some(exchange), None) => {
                (exchange.continue_due, exchange.has_continued) = (None, true);
                out.extend_from_slice(b"HTTP/1.1 100 Continue\r\n\r\n");
            }
            (Some(exchange), Some(Fin::Probing { due })) => {
                let is_awaited = matches!(exchange.response, Response::Awaited);
                let probe = VERSION.get(self.probes).filter(|_| is_awaited);
                *due = probe.map(|_| now + FIRST_PROBE * (1 << self.probes));
                self.probes += usize::from(probe.is_some());
                out.extend(probe);
            }
            (Some(_), Some(Fin::MidResponse { .. })) => self.end(Party::Client, CLIENT_CLOSED),
        }
    }

    /// Whether the client has been sent all that it will be. It may still be sending.
    pub(crate) fn has_written_all(&self) -> bool {
        let is_last = |exchange: &ClientExchange| {
            matches!(exchange.response, Response::Ended) && !exchange.asked.keeps_alive
        };
        self.ending.is_some() || self.exchange.as_ref().is_some_and(is_last)
    }

    /// Set once the bridge has nothing more to do for either the client or the relay.
    pub(crate) fn ending(&self) -> Option<Ending> {
        self.ending
    }

    pub(crate) fn heap_size(&self) -> usize {
        let body = match self.exchange.as_ref().map(|exchange| &exchange.request) {
            Some(Request::Sending(body) | Request::Discarding(body)) => body.heap_size(),
            _ => 0,
        };
        self.link.heap_size() + self.unread.heap_size() + body
    }

    fn read(
        &mut self,
        input: &mut &[u8],
        now: Instant,
        space: &mut Workspace,
    ) -> Result<(), Error> {
        while self.ending.is_none() {
            let has_moved = match self.exchange {
                None => self.read_head(input, now, space)?,
                Some(_) => self.read_body(input, space)?,
            };
            if !has_moved {
                break;
            }
            self.settle();
        }
        Ok(())
    }

    /// False if it has to wait.
    fn read_head(
        &mut self,
        input: &mut &[u8],
        now: Instant,
        space: &mut Workspace,
    ) -> Result<bool, Error> {
        let stream = StreamId::new(self.next_stream);
        if self.last_stream.is_some_and(|last| stream > last) {
            self.turn_away(!input.is_empty(), &mut space.bytes);
            return Ok(false);
        }
        let Some(section) = self.scanner.find(input, self.max_head_len)? else {
            self.head_since = (!input.is_empty()).then(|| self.head_since.unwrap_or(now));
            if self.fin.is_some() {
                self.end(Party::Client, CLIENT_CLOSED);
            }
            return Ok(false);
        };
        self.head_since = None;
        if section.is_empty() {
            *input = &input[section.bytes.len()..];
            return Ok(true);
        }
        let head = section.request()?;
        let (is_head, is_http10) = (head.method == "HEAD", head.is_http10);
        let mut request = Received::new(head)?;
        if matches!(request.tunnel, Some(Tunnel::WebSocket(_)))
            && !self.link.offers_extended_connect
        {
            match (self.options.expects_settings, self.link.has_settings) {
                (true, false) => {
                    self.awaits_settings = true;
                    return Ok(false);
                }
                (true, true) => self.link.report(BridgeFault::new(
                    Error::NoExtendedConnect,
                    Party::Upstream,
                    Some(stream),
                    Consequence::Forwarded,
                )),
                (false, _) => {}
            }
            request.tunnel = None;
        }
        *input = &input[section.bytes.len()..];

        if self.options.is_forward_proxy {
            request.remove_proxy_credentials();
            request.keeps_alive = false;
        }
        request.translate(self.options.scheme, &self.options.authority, &mut space.block);
        let Received { framing, tunnel, keeps_alive, expects_continue, options, .. } = request;
        let request = match framing {
            _ if tunnel.is_some() => Request::AwaitingTunnel,
            Framing::EMPTY => Request::Ended,
            _ => Request::Sending(BodyReader::new(framing, options, self.max_head_len)),
        };
        self.link.send_block(stream, matches!(request, Request::Ended), space);
        self.next_stream += 2;
        let keeps_alive = keeps_alive && stream < StreamId::MAX;
        self.exchange = Some(ClientExchange {
            sender: Sender { stream, credit: 0 },
            window: ReceiveWindow::new(WINDOW),
            asked: Asked { is_head, is_http10, tunnel, keeps_alive },
            request,
            response: Response::Awaited,
            continue_due: expects_continue.then(|| now + CONTINUE_AFTER),
            has_continued: false,
        });
        Ok(true)
    }

    /// False unless the body has just ended.
    fn read_body(&mut self, input: &mut &[u8], space: &mut Workspace) -> Result<bool, Error> {
        let Some(exchange) = &mut self.exchange else { return Ok(false) };
        exchange.continue_due.take_if(|_| !input.is_empty());
        let (has_ended, ends_at_close) = match &mut exchange.request {
            Request::Sending(body) => {
                let has_ended = self.link.send_body(&mut exchange.sender, body, input, space)?;
                if !has_ended && !input.is_empty() && body.is_in_data() {
                    return Ok(false);
                }
                (has_ended, body.ends_at_close())
            }
            Request::Discarding(body) => (discard(body, input)?, false),
            Request::AwaitingTunnel | Request::Ended => return Ok(false),
        };
        match self.fin {
            _ if has_ended => {}
            None => return Ok(false),
            Some(_) if ends_at_close => self.link.end_stream(exchange.sender.stream),
            Some(_) => {
                self.end(Party::Client, "closed the connection inside a request's body");
                return Ok(false);
            }
        }
        exchange.request = Request::Ended;
        Ok(true)
    }

    fn on_frame(&mut self, frame: StreamFrame<'_>, space: &mut Workspace) -> Result<(), Error> {
        let current = self.exchange.as_ref().map(|exchange| exchange.sender.stream);
        match (frame, &mut self.exchange) {
            (StreamFrame::Block { stream, end_stream }, _) if Some(stream) == current => {
                self.on_block(end_stream, space)?
            }
            (StreamFrame::Data { stream, data, cost, end_stream }, Some(exchange))
                if Some(stream) == current =>
            {
                self.link.release(cost, Some((stream, &mut exchange.window)));
                if let Response::Writing(body) = &mut exchange.response {
                    body.write(data, &mut space.bytes);
                }
                if end_stream {
                    exchange.end_response(&[], &mut self.link, &mut space.bytes)?;
                }
            }
            (StreamFrame::Data { cost, .. }, _) => self.link.release(cost, None),
            (StreamFrame::Credit { stream, increment }, Some(exchange))
                if Some(stream) == current =>
            {
                exchange.sender.credit += i64::from(increment)
            }
            (StreamFrame::Reset { stream, code }, _) if Some(stream) == current => {
                self.on_reset(code, &mut space.bytes)
            }
            (StreamFrame::GoAway { last_stream }, _) => {
                self.last_stream = Some(last_stream);
                if current.is_some_and(|stream| stream > last_stream) {
                    self.on_reset(ErrorCode::REFUSED_STREAM, &mut space.bytes);
                }
            }
            _ => {}
        }
        Ok(())
    }

    fn on_block(&mut self, end_stream: bool, space: &mut Workspace) -> Result<(), Error> {
        let Some(exchange) = &mut self.exchange else { return Ok(()) };
        let (list, out) = (&space.list, &mut space.bytes);
        if !matches!(exchange.response, Response::Awaited) {
            return exchange.end_response(&fields::trailer_lines(list)?, &mut self.link, out);
        }
        let status = list.value(":status").and_then(decimal).ok_or(Error::BadStartLine)? as u16;
        if status < 200 && exchange.asked.is_http10 || status == 100 && exchange.has_continued {
            return Ok(());
        }
        let start = out.len();
        out.extend_from_slice(&VERSION[self.probes..]);
        if status < 200 {
            response::write_informational(status, list, out)
                .inspect_err(|_| out.truncate(start))?;
            exchange.continue_due.take_if(|_| status == 100);
            self.probes = 0;
            return Ok(());
        }

        // A client that is turned down may not send the rest of its body, and then nobody could
        // tell where the next request starts. Nor is one kept whose request was malformed, or whose
        // upstream is gone.
        let is_refused = end_stream || status >= 300 || exchange.continue_due.is_some();
        let is_fatal = matches!(status, 400 | 431 | 502) && list.value("proxy-status").is_some();
        let is_sending = matches!(exchange.request, Request::Sending(_));
        if is_refused && is_sending || is_fatal || self.last_stream.is_some() {
            exchange.asked.keeps_alive = false;
        }
        let written = exchange.asked.write_head(status, list, end_stream, out);
        let framing = written.inspect_err(|_| out.truncate(start))?;
        (exchange.continue_due, self.probes) = (None, 0);
        exchange.response = Response::Writing(BodyWriter::new(framing));
        if matches!(exchange.request, Request::AwaitingTunnel) && status < 300 {
            exchange.request = Request::Sending(BodyReader::for_tunnel());
        }
        if end_stream { exchange.end_response(&[], &mut self.link, out) } else { Ok(()) }
    }

    fn on_reset(&mut self, code: ErrorCode, out: &mut Vec<u8>) {
        let Some(mut exchange) = self.exchange.take() else { return };
        match (&exchange.response, std::mem::replace(&mut exchange.request, Request::Ended)) {
            (Response::Awaited, _) if code == ErrorCode::REFUSED_STREAM => {
                self.next_stream = exchange.sender.stream.get();
                self.turn_away(true, out);
            }
            (Response::Awaited, _) => {
                let details = format!("the request was reset with {code}");
                self.answer(502, "http_response_incomplete", &details, out);
                self.end(Party::Proxy, "the request was reset");
            }
            (Response::Writing(_), _) => {
                let (reason, must_reset) = ("the response was cut short", exchange.hides_a_cut());
                self.ending = Some(Ending { by: Party::Proxy, reason, must_reset });
            }
            (Response::Ended, Request::Sending(body) | Request::Discarding(body))
                if exchange.asked.keeps_alive =>
            {
                self.exchange =
                    Some(ClientExchange { request: Request::Discarding(body), ..exchange })
            }
            (Response::Ended, _) => self.exchange = Some(exchange),
        }
    }

    /// Forgets an exchange that is over.
    fn settle(&mut self) {
        let is_over = |exchange: &mut ClientExchange| {
            matches!((&exchange.request, &exchange.response), (Request::Ended, Response::Ended))
        };
        if self.exchange.take_if(is_over).is_some_and(|exchange| !exchange.asked.keeps_alive) {
            self.end(Party::Proxy, "the last response was sent");
        }
    }

    /// Ends a connection whose next request the upstream will not take. A client retries by itself
    /// if a connection that it has used before closes without a response (RFC 9112 §9.3.1).
    fn turn_away(&mut self, has_request: bool, out: &mut Vec<u8>) {
        if has_request && self.next_stream == 1 {
            self.answer(503, "destination_unavailable", "the request was not processed", out);
        }
        self.end(Party::Proxy, "no more requests are taken");
    }

    /// Ends the connection over a message that cannot be translated.
    fn refuse(&mut self, error: Error, from: Party, out: &mut Vec<u8>) {
        let stream = self.exchange.as_ref().map(|exchange| exchange.sender.stream);
        self.link.report(BridgeFault::new(error, from, stream, Consequence::ConnectionEnded));
        if self.exchange.as_ref().is_none_or(|it| matches!(it.response, Response::Awaited)) {
            let (status, kind) = error.answer(from);
            self.answer(status, kind, &error.to_string(), out);
        }
        self.end(Party::Proxy, "a message was refused");
    }

    fn answer(&mut self, status: u16, error: &str, details: &str, out: &mut Vec<u8>) {
        out.extend_from_slice(&VERSION[std::mem::take(&mut self.probes)..]);
        response::write_refusal(status, error, details, out);
    }

    /// Cancels the exchange, if there is one. The first cause is kept.
    fn end(&mut self, by: Party, reason: &'static str) {
        let exchange = self.exchange.take();
        if let Some(exchange) = &exchange {
            self.link.reset(exchange.sender.stream, ErrorCode::CANCEL);
        }
        let must_reset = exchange.is_some_and(|exchange| exchange.hides_a_cut());
        self.ending.get_or_insert(Ending { by, reason, must_reset });
    }
}

impl ClientExchange {
    fn end_response(
        &mut self,
        trailer_lines: &[u8],
        link: &mut Link,
        out: &mut Vec<u8>,
    ) -> Result<(), Error> {
        if let Response::Writing(body) = &mut self.response {
            body.finish(trailer_lines, out)?;
        }
        self.response = Response::Ended;
        if let Request::AwaitingTunnel = self.request {
            self.request = Request::Ended;
            link.end_stream(self.sender.stream);
        }
        Ok(())
    }

    /// Whether closing now would pass for the response's end. A WebSocket marks its own end.
    fn hides_a_cut(&self) -> bool {
        matches!(&self.response, Response::Writing(body) if body.ends_at_close())
            && !matches!(self.asked.tunnel, Some(Tunnel::WebSocket(_)))
    }
}

/// Skips as much of a body as has come. True once it has ended.
fn discard(body: &mut BodyReader, input: &mut &[u8]) -> Result<bool, Error> {
    loop {
        match body.read(input, usize::MAX)? {
            Some(Part::Data { is_last: false, .. }) => {}
            part => return Ok(part.is_some()),
        }
    }
}
