//! What a client is told when its upstream cannot be reached, or is lost.

use std::time::Duration;

use super::answer::Answer;
use super::drain::Drain;
use super::failure::Failure;
use super::peer::{InputMode, OutputState};
use super::rates::Rate;
use super::{Context, Limit, Relay, Role, WhenDown};
use crate::event::{Event, Outcome, Party, Side, Violation};
use crate::frame::{DEFAULT_WINDOW, ErrorCode, StreamId};
use crate::message::grpc;

/// Why the upstream cannot answer.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum Outage {
    #[error("the upstream is unreachable: its name does not resolve")]
    Dns,
    #[error("the upstream is unreachable: connection refused")]
    Refused,
    #[error("the upstream is unreachable")]
    Unreachable,
    #[error("the upstream is unreachable: timed out")]
    TimedOut,
    #[error("the upstream's certificate failed verification")]
    Certificate,
    #[error("the TLS handshake with the upstream failed")]
    Tls,
    #[error("the upstream ended the TLS handshake with an alert")]
    TlsAlert,
    #[error("the upstream does not speak HTTP/2 (h2)")]
    NoHttp2,
    #[error("the upstream accepted the connection, but sent nothing in time")]
    Silent,
    #[error("the upstream accepted the connection, but closed it without an answer")]
    ClosedAtOnce,
    #[error("the upstream broke the HTTP/2 protocol")]
    Protocol,
    #[error("the upstream closed the connection")]
    Closed,
}

impl Outage {
    /// The code of its `violation` event.
    pub(crate) fn code(self) -> &'static str {
        match self {
            Self::Dns | Self::Refused | Self::Unreachable => "upstream-unreachable",
            Self::TimedOut => Limit::DialTimeout.code(),
            Self::Silent => Limit::PrefaceTimeout.code(),
            Self::Certificate => "upstream-certificate",
            Self::Tls | Self::TlsAlert => "upstream-tls",
            Self::NoHttp2 | Self::ClosedAtOnce => "upstream-no-h2",
            Self::Protocol | Self::Closed => "upstream-closed",
        }
    }

    /// The `error` parameter of `proxy-status` (RFC 9209 §2.3).
    pub(crate) fn proxy_error(self) -> &'static str {
        match self {
            Self::Dns => "dns_error",
            Self::Refused => "connection_refused",
            Self::Unreachable => "destination_unavailable",
            Self::TimedOut => "connection_timeout",
            Self::Silent => "connection_read_timeout",
            Self::Certificate => "tls_certificate_error",
            Self::Tls => "tls_protocol_error",
            Self::TlsAlert => "tls_alert_received",
            Self::NoHttp2 | Self::Protocol => "http_protocol_error",
            Self::Closed | Self::ClosedAtOnce => "connection_terminated",
        }
    }
}

impl WhenDown {
    /// How long a client without an upstream is kept for its first request. After that it is
    /// better off with a new connection, for which the upstream is dialled again.
    pub(super) fn wait_for_request(self) -> Duration {
        match self {
            Self::Auto => Duration::from_millis(200),
            Self::Answer => Duration::from_secs(2),
            Self::Refuse => Duration::ZERO,
        }
    }
}

impl Relay {
    /// The upstream cannot be used. `detail` is for the log, and is not told to the client.
    pub(crate) fn handle_outage(&mut self, outage: Outage, detail: &str, cx: &mut Context<'_>) {
        let message = format!("{outage}: {detail}");
        cx.sink.emit(&Event::Violation(&Violation::fatal(
            outage.code(),
            Party::Upstream,
            &message,
        )));
        self.set_cause(Party::Upstream, || message);
        if self.inbound[Side::Upstream].bytes_read == 0 {
            // Nothing has passed through to the client, and with no upstream nothing will.
            self.role = Role::Reencode;
        }
        self.cut(Side::Upstream);
        self.lose_upstream(outage, cx);
        self.close_if_done(cx);
    }

    /// The highest stream that the client has opened.
    #[inline]
    pub(crate) fn last_request(&self) -> StreamId {
        self.streams.highest(Side::Client)
    }

    /// No byte of the requests after `last_written` has left the proxy, and none will. The client
    /// is told that it may send them again (RFC 9113 §8.7).
    pub(crate) fn handle_unsent(&mut self, last_written: StreamId, cx: &mut Context<'_>) {
        self.cut(Side::Upstream);
        if self.inbound[Side::Upstream].has_settings {
            let code = ErrorCode::REFUSED_STREAM;
            for id in self.streams.select(|id, _| id.is_client_initiated() && id > last_written) {
                self.send_reset(Side::Client, id, code, cx);
                self.close_stream(id, Outcome::Reset(Party::Proxy, code), cx);
            }
        }
    }

    /// The upstream has closed its half of the connection while the client still listens.
    pub(super) fn on_upstream_end(&mut self, reason: &str, cx: &mut Context<'_>) {
        let upstream = &self.inbound[Side::Upstream];
        if self.outage.is_some() {
            return;
        }
        if upstream.bytes_read == 0 {
            let detail = format!(
                "it {reason}. It may be stopping, need an https:// URL, or speak only HTTP/1.1"
            );
            return self.handle_outage(Outage::ClosedAtOnce, &detail, cx);
        }
        if !upstream.has_settings {
            let detail = format!("it sent no SETTINGS and {reason}");
            return self.handle_outage(Outage::NoHttp2, &detail, cx);
        }
        if self.streams.any(|stream| !stream.delivered[Side::Upstream]) {
            let message = format!("{} with streams open", Outage::Closed);
            let violation = Violation::fatal(Outage::Closed.code(), Party::Upstream, &message);
            cx.sink.emit(&Event::Violation(&violation));
        }
        self.lose_upstream(Outage::Closed, cx);
    }

    /// Answers for an upstream that will send no more.
    pub(super) fn lose_upstream(&mut self, outage: Outage, cx: &mut Context<'_>) {
        let upstream = &mut self.inbound[Side::Upstream];
        upstream.mode = InputMode::Ignore;
        upstream.ended |=
            self.outbound[Side::Upstream].state == OutputState::Closed && upstream.mid_frame;
        let (was_up, is_mid_frame) = (upstream.has_settings, upstream.mid_frame);
        self.upstream_was_up |= was_up && self.outage.is_none();
        self.outage = Some(outage);
        // Nothing can follow half a frame, and completing it would forge a body.
        if is_mid_frame || !was_up && self.options.when_down == WhenDown::Refuse {
            return self.close_silently(cx);
        }
        while self.take_ack(Side::Upstream, cx) {}
        match was_up {
            true => self.end_open_streams(outage, cx),
            false => self.stand_in_for_upstream(outage, cx),
        }
    }

    /// Answers for an upstream that never sent its SETTINGS.
    fn stand_in_for_upstream(&mut self, outage: Outage, cx: &mut Context<'_>) {
        // gRPC clients take SETTINGS to mean that the server is ready.
        if self.options.when_down == WhenDown::Answer || self.streams.total > 0 {
            self.send_first_settings(cx);
        }
        let has_grpc = self.streams.any(|stream| stream.is_grpc);
        for id in self.streams.select(|_, _| true) {
            self.answer_for_upstream(id, outage, cx);
        }
        let client = &mut self.inbound[Side::Client];
        client.waiting_since = cx.now;
        client.owed_credit = (i64::from(DEFAULT_WINDOW) - client.window).try_into().unwrap_or(0);
        self.return_credit(Side::Client, cx);
        if self.streams.total > 0 {
            self.begin_drain(cx);
            self.drain_on_request(has_grpc, cx);
        }
    }

    fn end_open_streams(&mut self, outage: Outage, cx: &mut Context<'_>) {
        let still_reads = self.outbound[Side::Upstream].state == OutputState::Open;
        // An upload that has its response may go on after a half close.
        let is_lost = |delivered: bool| !(delivered && still_reads);
        let gets_502 = outage == Outage::Closed
            && self.streams.any(|stream| stream.awaits_response())
            && !self.streams.any(|stream| stream.is_grpc);
        for id in self.streams.select(|_, stream| is_lost(stream.delivered[Side::Upstream])) {
            self.answer_for_upstream(id, outage, cx);
        }
        if gets_502 && self.streams.is_empty() && self.drain == Drain::No {
            return self.begin_drain(cx);
        }
        self.finish_drain(cx);
        self.close_output(Side::Client, cx);
    }

    /// No request came in time on a connection without an upstream.
    pub(super) fn on_no_request(&mut self, cx: &mut Context<'_>) {
        match self.inbound[Side::Upstream].has_settings {
            true => self.finish_drain(cx),
            false => self.close_silently(cx),
        }
    }

    /// Ends a stream that was opened after a GOAWAY or an outage, or promised on a closed stream.
    pub(super) fn turn_away(&mut self, id: StreamId, cx: &mut Context<'_>) -> Result<(), Failure> {
        let initiator = Side::initiating(id);
        let is_after_goaway = self.outbound[initiator].last_stream.is_some_and(|last| id > last);
        match self.outage.filter(|_| !is_after_goaway) {
            // The next connection may well find an upstream, so the client is told to try that.
            Some(_) if self.upstream_was_up => {
                self.finish_drain_at(StreamId::new(id.get().saturating_sub(2)), cx);
                self.close_stream(id, Outcome::Unfinished, cx);
                self.close_output(Side::Client, cx);
            }
            Some(outage) => {
                let is_grpc = self.streams.get(id).is_some_and(|stream| stream.is_grpc);
                self.answer_for_upstream(id, outage, cx);
                self.begin_drain(cx);
                self.drain_on_request(is_grpc, cx);
            }
            None => self.reset_both(id, initiator, ErrorCode::REFUSED_STREAM, cx),
        }
        Ok(self.count(initiator, Rate::LocalAnswers, cx.now)?)
    }

    /// Whether [`Self::turn_away`] would give this request a 502.
    pub(super) fn answers_for_upstream(&self, id: StreamId) -> bool {
        self.outage.is_some()
            && !self.upstream_was_up
            && self.outbound[Side::Client].last_stream.is_none_or(|last| id <= last)
    }

    fn answer_for_upstream(&mut self, id: StreamId, outage: Outage, cx: &mut Context<'_>) {
        // It was the proxy that refused what the upstream sent, so the call may have run.
        let code = if outage == Outage::Protocol { grpc::INTERNAL } else { grpc::UNAVAILABLE };
        let details = outage.to_string();
        let answer = Answer::new(502, outage.proxy_error(), &details);
        self.answer(id, &Answer { grpc_status: Some(code), ..answer }, cx);
    }

    fn close_silently(&mut self, cx: &mut Context<'_>) {
        self.cut(Side::Client);
        self.close_both(cx);
    }
}
