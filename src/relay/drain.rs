//! Sending a client to a new connection without losing a request (RFC 9113 §6.8).
//!
//! Some clients cannot take a GOAWAY early. python-h2, under httpx, fails on any frame after one,
//! and Java 17 drops the responses that it has not handed over yet. So GOAWAY waits for a quiet
//! moment, unless the client speaks gRPC or is still starting requests beside open ones after a second.

use std::time::{Duration, Instant};

use super::{Context, Relay};
use crate::event::{Party, Side};
use crate::frame::{ErrorCode, Frame, StreamId};

/// Asks whether a quiet client is reading.
const PROBE_PING: [u8; 8] = *b"h2tap-hi";
/// Follows the first GOAWAY, so its ACK follows every request that was in flight.
const GOAWAY_PING: [u8; 8] = *b"h2tapbye";

/// How long nothing must move for a connection to count as quiet.
const QUIET: Duration = Duration::from_millis(250);

/// How long a client that is never quiet may go on starting requests.
const MAX_DELAY: Duration = Duration::from_secs(1);

/// How long a connection without an upstream may be kept busy.
const MAX_OUTAGE: Duration = Duration::from_secs(5);

/// How long requests may still be in flight after the first GOAWAY.
const IN_FLIGHT: Duration = Duration::from_secs(1);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Drain {
    No,
    Waiting {
        since: Instant,
        next_check: Instant,
        is_probing: bool,
    },
    /// The first GOAWAY follows the end of the open stream.
    AfterResponse,
    /// The first GOAWAY is out. The second is due at this time, or when the PING returns.
    Announced(Instant),
    /// The connection closes with its last stream.
    Final,
}

impl Drain {
    #[inline]
    pub(super) fn deadline(self) -> Option<Instant> {
        match self {
            Self::Waiting { next_check: due, .. } | Self::Announced(due) => Some(due),
            Self::No | Self::AfterResponse | Self::Final => None,
        }
    }
}

impl Relay {
    /// Stops taking new streams, and closes once those that are open have finished.
    pub(crate) fn handle_drain(&mut self, reason: &str, cx: &mut Context<'_>) {
        if self.drain == Drain::No {
            tracing::debug!(reason, "draining");
        }
        self.set_cause(Party::Proxy, || reason.into());
        self.begin_drain(cx);
    }

    pub(super) fn begin_drain(&mut self, cx: &mut Context<'_>) {
        if self.drain == Drain::No {
            self.drain =
                Drain::Waiting { since: cx.now, next_check: cx.now + QUIET, is_probing: false };
            // With no PING to return, a bridged client has all of `IN_FLIGHT` for a last request,
            // whose response tells it to close.
            if self.is_bridged(Side::Client) {
                self.announce_drain(false, cx);
            } else if self.streams.any(|stream| stream.is_grpc) {
                self.announce_drain(true, cx);
            }
        }
    }

    /// The client has opened a stream while the first GOAWAY may be waiting.
    #[cold]
    pub(super) fn drain_on_request(&mut self, is_grpc: bool, cx: &mut Context<'_>) {
        let overlaps = self.streams.count(Side::Client) > 1;
        match self.drain {
            Drain::No | Drain::Announced(_) | Drain::Final => {}
            _ if is_grpc || overlaps && self.outage.is_some() => self.announce_drain(true, cx),
            Drain::Waiting { since, .. } if cx.now < since + MAX_DELAY => {}
            _ if overlaps || self.uploads.len() > 1 => self.announce_drain(true, cx),
            _ => self.drain = Drain::AfterResponse,
        }
    }

    pub(super) fn on_drain_timer(&mut self, cx: &mut Context<'_>) {
        let Drain::Waiting { since, mut is_probing, .. } = self.drain else {
            return self.finish_drain(cx);
        };
        if self.outage.is_some() && cx.now >= since + MAX_OUTAGE {
            return self.finish_drain(cx);
        }
        let quiet_at = self.quiet_since + QUIET;
        if cx.now >= quiet_at && !self.is_mid_exchange() {
            // A client that does not read will find the last stream when it next sends a request,
            // and then knows to send that again.
            if self.streams.is_empty() && (is_probing || self.outage.is_some()) {
                return self.finish_drain(cx);
            }
            if !self.reencodes() {
                return self.announce_drain(false, cx);
            }
            if !std::mem::replace(&mut is_probing, true) {
                self.send(Side::Client, &Frame::Ping { payload: PROBE_PING, ack: false }, cx);
            }
        }
        let next_check = if quiet_at > cx.now { quiet_at } else { cx.now + QUIET };
        self.drain = Drain::Waiting { since, next_check, is_probing };
    }

    /// Takes the client's ACK of a PING that the drain sent. False if it is for another PING.
    pub(super) fn on_drain_ping(&mut self, payload: [u8; 8], cx: &mut Context<'_>) -> bool {
        match (payload, self.drain) {
            (_, Drain::No) => return false,
            (PROBE_PING, Drain::Waiting { since, next_check, .. }) => {
                self.drain = Drain::Waiting { since, next_check, is_probing: false };
                if !self.is_mid_exchange() {
                    self.announce_drain(true, cx);
                }
            }
            (GOAWAY_PING, Drain::Announced(_)) => self.finish_drain(cx),
            (PROBE_PING | GOAWAY_PING, _) => {}
            _ => return false,
        }
        true
    }

    /// Sends the first GOAWAY, which refuses no stream yet.
    pub(super) fn announce_drain(&mut self, with_ping: bool, cx: &mut Context<'_>) {
        self.drain = Drain::Announced(cx.now + IN_FLIGHT);
        let last_stream = self.lower_last_stream(Side::Client, StreamId::MAX);
        let goaway = Frame::GoAway { last_stream, code: ErrorCode::NO_ERROR, debug: b"" };
        self.send(Side::Client, &goaway, cx);
        // In passthrough its ACK would reach an upstream that never asked.
        if with_ping && self.reencodes() {
            self.send(Side::Client, &Frame::Ping { payload: GOAWAY_PING, ack: false }, cx);
        }
    }

    pub(super) fn finish_drain(&mut self, cx: &mut Context<'_>) {
        self.finish_drain_at(self.streams.highest(Side::Client), cx);
    }

    /// Sends the second GOAWAY, which names the last stream.
    pub(super) fn finish_drain_at(&mut self, last: StreamId, cx: &mut Context<'_>) {
        // Passthrough would still forward a later stream, so there it is sent at the close.
        // A GOAWAY that says nothing new would only hide the reason that the upstream gave.
        let is_new = self.outbound[Side::Client].last_stream.is_none_or(|told| told > last);
        if std::mem::replace(&mut self.drain, Drain::Final) != Drain::Final
            && self.reencodes()
            && is_new
        {
            self.lower_last_stream(Side::Client, last);
            let reason = self.outage.map(|outage| outage.to_string()).unwrap_or_default();
            self.go_away(Side::Client, ErrorCode::NO_ERROR, &reason, cx);
        }
    }

    /// Whether the client waits for a response, or is in the middle of an upload. A tunnel, or a
    /// stream with nothing on it yet, may stay open for ever.
    fn is_mid_exchange(&self) -> bool {
        !self.uploads.is_empty()
            || self.streams.any(|stream| {
                let request = &stream.halves[Side::Client];
                let has_body = request.body_len > 0 || request.content_length.is_some();
                stream.has_ended(Side::Client) || has_body && !stream.is_tunnel()
            })
    }
}
