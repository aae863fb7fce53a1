//! RST_STREAM, PING, GOAWAY, PRIORITY and extension frames.

use super::failure::{Failure, StateError};
use super::rates::Rate;
use super::streams::Absent;
use super::{Context, Options, Relay, Scheme};
use crate::event::{Consequence, Dropped, Event, Outcome, Party, Side, Violation};
use crate::frame::{
    DEFAULT_MAX_FRAME_SIZE, ErrorCode, Frame, FrameErrorKind, FrameType, Head, StreamId,
};

impl Relay {
    pub(super) fn on_reset(
        &mut self,
        from: Side,
        id: StreamId,
        code: ErrorCode,
        cx: &mut Context<'_>,
    ) -> Result<(), Failure> {
        // A reset flood consists of streams that are cancelled before their response.
        let (is_wasteful, forwards) = match self.streams.get(id) {
            Some(stream) => {
                let is_wasteful = stream.awaits_response();
                let stops_upload = (from, code) == (Side::Upstream, ErrorCode::NO_ERROR)
                    && stream.delivered[Side::Upstream];
                if (from, code) == (Side::Upstream, ErrorCode::PROTOCOL_ERROR)
                    && is_wasteful
                    && stream.is_https
                {
                    self.hint_at_scheme(id, cx);
                }
                // A bridge's reset is our own. An HTTP/2 server's is passed on as it came.
                let is_delayed =
                    stops_upload && self.is_bridged(from) && self.discard_upload(id, cx);
                self.close_stream(id, Outcome::Reset(from.into(), code), cx);
                (is_wasteful, !is_delayed)
            }
            None => match self.streams.absent(id) {
                Absent::Idle => return Err(StateError::IdleStream.fatal_at(id)),
                Absent::Closed(closed) => {
                    closed.finished[from] = true;
                    (std::mem::replace(&mut closed.reset[from], true), closed.shared)
                }
                Absent::Skipped | Absent::Forgotten => (true, false),
            },
        };
        if from == Side::Client && !self.uploads.is_empty() {
            self.forget_upload(id);
        }
        if is_wasteful && Side::initiating(id) == from {
            self.count(from, Rate::Resets, cx.now)?;
        }
        if forwards {
            self.forward(from, &Frame::Reset { stream: id, code }, cx);
        }
        Ok(())
    }

    pub(super) fn on_ping(
        &mut self,
        from: Side,
        payload: [u8; 8],
        ack: bool,
        cx: &mut Context<'_>,
    ) -> Result<(), Failure> {
        let is_expected = if ack {
            if from == Side::Client && self.on_drain_ping(payload, cx) {
                return Ok(());
            }
            let pinger = &mut self.inbound[from.other()].unanswered_pings;
            pinger.checked_sub(1).map(|left| *pinger = left).is_some()
        } else {
            let inbound = &mut self.inbound[from];
            inbound.unanswered_pings = inbound.unanswered_pings.saturating_add(1);
            std::mem::take(&mut inbound.may_ping)
        };
        if !is_expected {
            self.count(from, Rate::Pings, cx.now)?;
        }
        // A gRPC server allows a PING for each response. It never saw a call that the proxy
        // answered, and would count that call's PING as one too many.
        let is_for_us = !ack
            && self.reencodes()
            && (self.outage.is_some()
                || from == Side::Client && std::mem::take(&mut self.answered_last));
        if is_for_us {
            self.inbound[from].unanswered_pings -= 1;
            self.send(from, &Frame::Ping { payload, ack: true }, cx);
        } else {
            self.forward(from, &Frame::Ping { payload, ack }, cx);
        }
        Ok(())
    }

    /// Tomcat and Kestrel refuse a request whose `:scheme` does not match their connection.
    #[cold]
    fn hint_at_scheme(&mut self, id: StreamId, cx: &mut Context<'_>) {
        let Options { upstream_has_tls, rewrite, .. } = &*self.options;
        if *upstream_has_tls
            || rewrite.scheme == Some(Scheme::Http)
            || !self.reencodes()
            || std::mem::replace(&mut self.has_hinted_scheme, true)
        {
            return;
        }
        let message = "the upstream reset a request whose `:scheme` is https, on a connection \
                       without TLS. If it wants the two to agree, use --upstream-scheme http";
        cx.sink.emit(&Event::Violation(&Violation {
            stream: Some(id),
            consequence: Consequence::StreamEnded,
            ..Violation::fatal("upstream-reset-https", Party::Upstream, message)
        }));
    }

    /// Streams up to the last one go on to their end (RFC 9113 §6.8).
    pub(super) fn on_goaway(
        &mut self,
        from: Side,
        last_stream: StreamId,
        code: ErrorCode,
        debug: &[u8],
        cx: &mut Context<'_>,
    ) -> Result<(), Failure> {
        // Each costs a walk over the streams, and changes the connection as SETTINGS do.
        self.count(from, Rate::Settings, cx.now)?;
        cx.space.work += self.open_streams() as usize;
        self.set_cause(from.into(), || match &debug[..debug.len().min(200)] {
            [] => format!("GOAWAY({code})"),
            debug => format!("GOAWAY({code}): {}", debug.escape_ascii()),
        });
        let last_stream = self.lower_last_stream(from.other(), last_stream);
        let debug = &debug[..debug.len().min(DEFAULT_MAX_FRAME_SIZE - 8)];
        self.forward(from, &Frame::GoAway { last_stream, code, debug }, cx);
        self.abandon_streams(|id, _| Side::initiating(id) != from && id > last_stream, cx);
        Ok(())
    }

    /// Forwards a frame that only says something about a stream, if the other side can know that.
    pub(super) fn on_priority(
        &mut self,
        from: Side,
        id: StreamId,
        frame: &Frame<'_>,
        cx: &mut Context<'_>,
    ) -> Result<(), Failure> {
        self.count(from, Rate::EmptyFrames, cx.now)?;
        let forwards = id == StreamId::CONNECTION
            || self.streams.get(id).is_some()
            || match self.streams.absent(id) {
                Absent::Idle | Absent::Skipped => true,
                Absent::Closed(closed) => closed.shared,
                Absent::Forgotten => false,
            };
        if forwards {
            self.forward(from, frame, cx);
        }
        Ok(())
    }

    /// A frame that is not understood could carry headers past the policy, so it is dropped. So are
    /// ALTSVC and ORIGIN, which are for one hop (RFC 7838 §4, RFC 8336 §2.1).
    pub(super) fn on_extension(
        &mut self,
        from: Side,
        head: Head,
        payload: &[u8],
        cx: &mut Context<'_>,
    ) -> Result<(), Failure> {
        let subject = match (head.kind, from) {
            (FrameType::PRIORITY_UPDATE, Side::Client) if head.stream != StreamId::CONNECTION => {
                return Err(FrameErrorKind::WrongStream.on(head).into());
            }
            (FrameType::PRIORITY_UPDATE, Side::Client) => {
                let id = payload.first_chunk().ok_or(FrameErrorKind::WrongLength.on(head))?;
                StreamId::new(u32::from_be_bytes(*id))
            }
            _ => {
                if self.reencodes() {
                    cx.sink.emit(&Event::Dropped(Dropped::Frame(from, head)));
                }
                return Ok(self.count(from, Rate::EmptyFrames, cx.now)?);
            }
        };
        self.on_priority(from, subject, &Frame::Extension { head, payload }, cx)
    }
}
