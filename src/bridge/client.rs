//! The bridge for an HTTP/1.1 client. Each request becomes a stream, one after the other.

use std::time::{Duration, Instant};

use super::client_exchange::{BodyProgress, ClientExchange, ResponseWriteState, WINDOW};
use super::error::{BridgeFault, Error};
use super::head::Scanner;
use super::link::{BridgeBuffers, Link, StreamFrame};
use super::request::{ReceivedRequest, Tunnel};
use super::response::{self, VERSION};
use super::unread::Unread;
use crate::event::{Consequence, Party, Side};
use crate::frame::{ErrorCode, SettingId, StreamId};
use crate::relay::{Context, Limit, Limits, Relay};

/// How long after a client's FIN it is first probed. Later probes come at doubling intervals.
const FIRST_PROBE: Duration = Duration::from_millis(100);

/// How long a response may be silent if the client's FIN came in the middle of it.
const SILENCE_AFTER_FIN: Duration = Duration::from_secs(1);

const CLIENT_CLOSED: &str = "closed the connection";
const NO_MORE_REQUESTS: &str = "no more requests are taken";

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
    awaits_settings: bool,
    answer: Option<Box<PendingAnswer>>,
    ending: Option<Ending>,
}

/// A response of the bridge's own that has yet to be written. The connection ends with it.
struct PendingAnswer {
    status: u16,
    /// An error type of RFC 9209 §2.3.
    error: &'static str,
    details: String,
    /// What the probes have not sent of [`VERSION`].
    version: &'static [u8],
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
            awaits_settings: false,
            answer: None,
            ending: None,
        }
    }

    /// Whether to read the client. It is read during a response too, to notice if it leaves.
    pub(crate) fn wants_input(&self) -> bool {
        self.fin.is_none()
            && self.ending.is_none()
            && self.unread.len() < self.max_head_len.max(8192)
    }

    /// Whether some of a request's body has been read, and waits for the upstream's window.
    pub(crate) fn is_upload_waiting(&self) -> bool {
        !self.unread.is_empty()
            && self.exchange.as_ref().is_some_and(ClientExchange::is_sending_body)
    }

    /// Whether the client's first request opens a WebSocket, and waits for the upstream's SETTINGS.
    pub(crate) fn awaits_extended_connect(&self) -> bool {
        self.awaits_settings && self.next_stream == 1
    }

    /// Takes bytes from the client. Call it with none after any other `handle_*`, to go on with
    /// those that had to wait. Only this method writes frames.
    pub(crate) fn handle_bytes(&mut self, bytes: &[u8], now: Instant, space: &mut BridgeBuffers) {
        self.link.flush(&mut space.frames);
        let mut unread = std::mem::take(&mut self.unread);
        unread.feed(bytes, |input| {
            if let Err(error) = self.read(input, now, space) {
                self.refuse(error, Party::Client);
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
            matches!(exchange.response, ResponseWriteState::Writing(_))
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

    /// There is something to write to the client, so its response is not silent.
    pub(crate) fn note_output(&mut self, now: Instant) {
        if let Some(Fin::MidResponse { last_data }) = &mut self.fin {
            *last_data = now;
        }
    }

    /// Takes frames from the relay.
    pub(crate) fn handle_frames(
        &mut self,
        mut frames: &[u8],
        now: Instant,
        space: &mut BridgeBuffers,
    ) {
        if !frames.is_empty() {
            self.note_output(now);
        }
        while let Some(frame) = self.link.receive(&mut frames, &mut space.list) {
            if let Err(error) = self.on_frame(frame, space) {
                self.refuse(error, Party::Upstream);
            }
            self.forget_if_over();
        }
    }

    /// Writes the bridge's own answer, if one is due. The relay makes its fields, so that the rules
    /// on answers apply. Call this before the bytes for the client are taken.
    pub(crate) fn write_answer(
        &mut self,
        relay: &Relay,
        cx: &mut Context<'_>,
        space: &mut BridgeBuffers,
    ) {
        let Some(answer) = self.answer.take() else { return };
        let fields = relay.bridge_answer(answer.status, answer.error, &answer.details, cx);
        space.bytes.extend_from_slice(answer.version);
        response::write_refusal(answer.status, &fields, &mut space.bytes);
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

    pub(crate) fn handle_timeout(&mut self, now: Instant, space: &mut BridgeBuffers) {
        if self.deadline().is_none_or(|due| due > now) {
            return;
        }
        let out = &mut space.bytes;
        match (&mut self.exchange, &mut self.fin) {
            (None, _) => self.refuse(Error::Limit(Limit::BlockTimeout), Party::Client),
            (Some(exchange), None) => exchange.write_continue(out),
            (Some(exchange), Some(Fin::Probing { due })) => {
                let wait = FIRST_PROBE * (1 << exchange.probes);
                *due = exchange.write_probe(out).then(|| now + wait);
            }
            (Some(_), Some(Fin::MidResponse { .. })) => self.end(Party::Client, CLIENT_CLOSED),
        }
    }

    /// Whether nothing more will be sent to the client. It may still be sending.
    pub(crate) fn has_written_all(&self) -> bool {
        let is_last = |exchange: &ClientExchange| {
            exchange.has_response_ended() && !exchange.asked.keeps_alive
        };
        self.ending.is_some() || self.exchange.as_ref().is_some_and(is_last)
    }

    /// Set once the bridge has nothing more to do for either the client or the relay.
    pub(crate) fn ending(&self) -> Option<Ending> {
        self.ending
    }

    pub(crate) fn heap_size(&self) -> usize {
        let body = self.exchange.as_ref().map_or(0, ClientExchange::heap_size);
        self.link.heap_size() + self.unread.heap_size() + body
    }

    fn read(
        &mut self,
        input: &mut &[u8],
        now: Instant,
        space: &mut BridgeBuffers,
    ) -> Result<(), Error> {
        while self.ending.is_none() {
            let has_moved = match self.exchange {
                None => self.read_head(input, now, space)?,
                Some(_) => self.read_body(input, space)?,
            };
            if !has_moved {
                break;
            }
            self.forget_if_over();
        }
        Ok(())
    }

    /// False if it has to wait.
    fn read_head(
        &mut self,
        input: &mut &[u8],
        now: Instant,
        space: &mut BridgeBuffers,
    ) -> Result<bool, Error> {
        let stream = StreamId::new(self.next_stream);
        if self.last_stream.is_some_and(|last| stream > last) {
            if !input.is_empty() {
                self.turn_away(stream);
            }
            self.end(Party::Proxy, NO_MORE_REQUESTS);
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
        let mut request = ReceivedRequest::new(section.request()?)?;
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
        request.keeps_alive &= self.last_stream.is_none() && stream < StreamId::MAX;
        let exchange =
            self.exchange.insert(ClientExchange::new(stream, request, self.max_head_len, now));
        self.link.send_block(stream, exchange.has_request_ended(), space);
        self.next_stream += 2;
        Ok(true)
    }

    /// False unless the body has just ended.
    fn read_body(&mut self, input: &mut &[u8], space: &mut BridgeBuffers) -> Result<bool, Error> {
        let Some(exchange) = &mut self.exchange else { return Ok(false) };
        let progress = exchange.read_body(input, self.fin.is_some(), &mut self.link, space)?;
        if let BodyProgress::Cut = progress {
            self.end(Party::Client, "closed the connection inside a request's body");
        }
        Ok(matches!(progress, BodyProgress::Ended))
    }

    fn on_frame(&mut self, frame: StreamFrame<'_>, space: &mut BridgeBuffers) -> Result<(), Error> {
        let (link, out) = (&mut self.link, &mut space.bytes);
        let exchange = self.exchange.as_mut().filter(|it| frame.concerns(it.sender.stream));
        match (frame, exchange) {
            (StreamFrame::Block { end_stream, .. }, Some(exchange)) => {
                exchange.on_block(end_stream, link, space)?
            }
            (StreamFrame::Data { data, cost, end_stream, .. }, Some(exchange)) => {
                exchange.on_data(data, cost, end_stream, link, out)?
            }
            (StreamFrame::Data { cost, .. }, None) => link.release(cost, None),
            (StreamFrame::Credit { increment, .. }, Some(exchange)) => {
                exchange.sender.credit += i64::from(increment)
            }
            (StreamFrame::Reset { code, .. }, Some(_)) => self.on_reset(code),
            (StreamFrame::GoAway { last_stream }, exchange) => {
                self.last_stream = Some(last_stream);
                match exchange {
                    Some(exchange) if exchange.sender.stream > last_stream => {
                        self.on_reset(ErrorCode::REFUSED_STREAM)
                    }
                    // A head that was already sent has told the client that it may send another request.
                    Some(exchange) if matches!(exchange.response, ResponseWriteState::Awaited) => {
                        exchange.asked.keeps_alive = false
                    }
                    _ => {}
                }
            }
            _ => {}
        }
        Ok(())
    }

    fn on_reset(&mut self, code: ErrorCode) {
        let Some(exchange) = &mut self.exchange else { return };
        let must_reset = exchange.hides_a_cut();
        let reason = match exchange.response {
            ResponseWriteState::Ended => return exchange.stop_request(),
            ResponseWriteState::Writing(_) => "the response was cut short",
            ResponseWriteState::Awaited if code == ErrorCode::REFUSED_STREAM => {
                let stream = exchange.sender.stream;
                self.turn_away(stream);
                NO_MORE_REQUESTS
            }
            ResponseWriteState::Awaited => {
                let details = format!("the request was reset with {code}");
                self.answer(502, "http_response_incomplete", details);
                "the request was reset"
            }
        };
        (self.exchange, self.ending) =
            (None, Some(Ending { by: Party::Proxy, reason, must_reset }));
    }

    /// Forgets an exchange that is over.
    fn forget_if_over(&mut self) {
        let over = self.exchange.take_if(|it| it.has_request_ended() && it.has_response_ended());
        if over.is_some_and(|exchange| !exchange.asked.keeps_alive) {
            self.end(Party::Proxy, "the last response was sent");
        }
    }

    /// Deals with a request that the upstream will not take. A client retries by itself if a
    /// connection that it has used before closes without a response (RFC 9112 §9.3.1).
    fn turn_away(&mut self, stream: StreamId) {
        if stream.get() == 1 {
            self.answer(503, "destination_unavailable", "the request was not processed".into());
        }
    }

    /// Ends the connection over a message that cannot be translated.
    fn refuse(&mut self, error: Error, from: Party) {
        let stream = self.exchange.as_ref().map(|exchange| exchange.sender.stream);
        self.link.report(BridgeFault::new(error, from, stream, Consequence::ConnectionEnded));
        if self
            .exchange
            .as_ref()
            .is_none_or(|it| matches!(it.response, ResponseWriteState::Awaited))
        {
            let (status, kind) = error.answer(from);
            self.answer(status, kind, error.to_string());
        }
        self.end(Party::Proxy, "a message was refused");
    }

    fn answer(&mut self, status: u16, error: &'static str, details: String) {
        let version = &VERSION[self.exchange.as_ref().map_or(0, |it| it.probes)..];
        self.answer = Some(Box::new(PendingAnswer { status, error, details, version }));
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
