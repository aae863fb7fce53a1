//! RST_STREAM, PING, GOAWAY, PRIORITY and extension frames.

use super::fault::{Breach, Failure};
use super::lifecycle::DRAIN_PING;
use super::rates::Rate;
use super::streams::Absent;
use super::{Context, Relay};
use crate::event::{Dropped, Event, Outcome, Side};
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
        // Cancelling work that nobody has seen a result of is what a reset flood consists of.
        let (is_wasteful, forwards) = match self.streams.get(id) {
            Some(stream) => {
                let is_wasteful = stream.awaits_response();
                self.close_stream(id, Outcome::Reset(from.into(), code), cx);
                (is_wasteful, true)
            }
            None => match self.streams.absent(id) {
                Absent::Idle => return Err(Breach::IdleStream.fatal_at(id)),
                Absent::Closed(closed) => {
                    closed.finished[from] = true;
                    (std::mem::replace(&mut closed.reset[from], true), closed.shared)
                }
                Absent::Skipped | Absent::Forgotten => (true, false),
            },
        };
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
            let pinger = &mut self.inbound[from.other()].unanswered_pings;
            if payload == DRAIN_PING && from == Side::Client && self.drain.awaits_ping() {
                self.finish_drain(cx);
                return Ok(());
            }
            pinger.checked_sub(1).map(|left| *pinger = left).is_some()
        } else {
            let inbound = &mut self.inbound[from];
            inbound.unanswered_pings = inbound.unanswered_pings.saturating_add(1);
            std::mem::take(&mut inbound.may_ping)
        };
        if !is_expected {
            self.count(from, Rate::Pings, cx.now)?;
        }
        match self.outage {
            Some(_) if !ack && self.reencodes() => {
                self.send(from, &Frame::Ping { payload, ack: true }, cx)
            }
            _ => self.forward(from, &Frame::Ping { payload, ack }, cx),
        }
        Ok(())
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
        self.blame(from.into(), || match &debug[..debug.len().min(200)] {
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
    pub(super) fn on_advice(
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

    /// A frame that is not understood could carry headers past the policy, so it is dropped.
    pub(super) fn on_extension(
        &mut self,
        from: Side,
        head: Head,
        payload: &[u8],
        cx: &mut Context<'_>,
    ) -> Result<(), Failure> {
        let in_tunnel = self.streams.get(head.stream).is_some_and(|stream| stream.is_tunnel());
        let subject = match (head.kind, from) {
            (FrameType::ALTSVC | FrameType::ORIGIN, Side::Upstream) if !in_tunnel => head.stream,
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
        self.on_advice(from, subject, &Frame::Extension { head, payload }, cx)
    }
}
