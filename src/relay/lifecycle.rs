//! How a connection ends: time-outs, half closes and connection errors.

use std::time::{Duration, Instant};

use super::drain::Drain;
use super::peer::{InputMode, OutputState};
use super::{Context, Limit, Outage, Relay, Role};
use crate::event::{Close, Event, Party, PerSide, Side, Violation};
use crate::frame::{ErrorCode, Frame, StreamId};

/// How long after its last stream a connection gives back the memory that its streams took.
const SHRINK_AFTER: Duration = Duration::from_secs(5);

#[derive(Clone, Copy)]
enum Timer {
    Preface(Side),
    Block(Side),
    Drain,
    /// An upload has gone on for too long after its response.
    Upload,
    /// There is no upstream, and the client has sent no request.
    NoRequest,
    Idle,
    Shrink,
    /// A stream may have been open for long enough to be reported.
    Ongoing,
    /// The output to a side waits for the rest of a frame.
    Closing(Side),
}

impl Relay {
    /// Whether nothing more will be sent to either side.
    #[cfg(test)]
    pub(crate) fn is_finished(&self) -> bool {
        self.has_closed(Side::Client) && self.has_closed(Side::Upstream)
    }

    /// When [`Self::handle_timeout`] next has work to do.
    #[inline]
    pub(crate) fn deadline(&self) -> Option<Instant> {
        self.next_timer().map(|(due, _)| due)
    }

    pub(crate) fn handle_timeout(&mut self, cx: &mut Context<'_>) {
        while let Some((_, timer)) = self.next_timer().filter(|(due, _)| *due <= cx.now) {
            match timer {
                Timer::Preface(Side::Upstream) if self.inbound[Side::Upstream].bytes_read == 0 => {
                    self.handle_outage(Outage::Silent, &Limit::PrefaceTimeout.to_string(), cx)
                }
                Timer::Preface(side) => self.fail(side, Limit::PrefaceTimeout.into(), cx),
                Timer::Block(side) => self.fail(side, Limit::BlockTimeout.into(), cx),
                Timer::Drain => self.on_drain_timer(cx),
                Timer::Upload => self.reset_overdue_uploads(cx),
                Timer::NoRequest => self.on_no_request(cx),
                Timer::Idle => self.handle_limit(Party::Proxy, Limit::IdleTimeout, cx),
                Timer::Ongoing => self.report_ongoing(cx),
                Timer::Shrink => self.streams.shrink(),
                Timer::Closing(side) => self.cut(side),
            }
            self.close_if_done(cx);
        }
    }

    pub(crate) fn handle_shutdown(&mut self, cx: &mut Context<'_>) {
        self.handle_drain("shutting down", cx);
    }

    /// Ends the connection because of a limit that no frame broke, such as a time-out.
    pub(crate) fn handle_limit(&mut self, at_fault: Party, limit: Limit, cx: &mut Context<'_>) {
        let message = limit.to_string();
        cx.sink.emit(&Event::Violation(&Violation::fatal(limit.code(), at_fault, &message)));
        if limit == Limit::Memory {
            self.send_first_settings(cx);
            self.go_away(Side::Client, ErrorCode::ENHANCE_YOUR_CALM, &message, cx);
        }
        self.set_cause(Party::Proxy, || message);
        self.close_both(cx);
    }

    /// A side has closed its half of the connection. What it is sent may still be read.
    pub(crate) fn handle_eof(&mut self, from: Side, cx: &mut Context<'_>) {
        self.end_input(from, "closed the connection", cx);
        self.close_if_done(cx);
    }

    /// A side can be neither read nor written any more.
    pub(crate) fn handle_broken(&mut self, side: Side, error: &str, cx: &mut Context<'_>) {
        self.cut(side);
        self.end_input(side, error, cx);
        if self.outage.is_none() || side == Side::Client || self.drain == Drain::Final {
            self.close_both(cx);
        }
    }

    /// Reports the streams that were still open, and the connection's totals.
    pub(crate) fn finish(&mut self, cx: &mut Context<'_>) {
        self.abandon_streams(|_, _| true, cx);
        let (by, reason) =
            self.cause.take().unwrap_or_else(|| (Party::Proxy, "no more input".into()));
        cx.sink.emit(&Event::Close(&Close {
            by,
            reason,
            duration: cx.now.saturating_duration_since(self.opened),
            streams: self.streams.total,
            totals: PerSide::from_fn(|side| self.inbound[side].totals),
        }));
    }

    /// Records why the connection ends. Only the first cause is kept.
    pub(super) fn set_cause(&mut self, by: Party, reason: impl FnOnce() -> String) {
        self.cause.get_or_insert_with(|| (by, reason()));
    }

    /// Closes a connection that has nothing left to do.
    #[inline]
    pub(super) fn close_if_done(&mut self, cx: &mut Context<'_>) {
        let is_idle = self.streams.is_empty()
            && (self.uploads.is_empty() || self.inbound[Side::Client].ended);
        if self.drain == Drain::AfterResponse && is_idle {
            self.announce_drain(false, cx);
        }
        let no_more_streams =
            self.drain == Drain::Final || self.inbound[Side::Client].ended && self.outage.is_some();
        if no_more_streams && is_idle {
            self.close_both(cx);
        }
    }

    /// RFC 9113 §5.4.1.
    pub(super) fn refuse_connection(
        &mut self,
        at_fault: Side,
        code: ErrorCode,
        message: String,
        cx: &mut Context<'_>,
    ) {
        if at_fault == Side::Client {
            self.send_first_settings(cx);
        }
        self.go_away(at_fault, code, &message, cx);
        self.close_output(at_fault, cx);
        self.inbound[at_fault].mode = InputMode::Ignore;
        if self.inbound[at_fault].mid_frame {
            // It is not trusted to finish the frame that was forwarded in part.
            self.cut(at_fault.other());
        }
        let was_silent = !self.inbound[at_fault].has_settings;
        self.set_cause(Party::Proxy, || {
            format!("sent the {} GOAWAY({code}): {message}", at_fault.as_str())
        });
        match at_fault {
            Side::Upstream if self.reencodes() => {
                self.lose_upstream(if was_silent { Outage::NoHttp2 } else { Outage::Protocol }, cx)
            }
            _ => self.close_both(cx),
        }
    }

    pub(super) fn go_away(
        &mut self,
        to: Side,
        code: ErrorCode,
        reason: &str,
        cx: &mut Context<'_>,
    ) {
        let last_stream = self.lower_last_stream(to, self.streams.highest(to));
        self.send(to, &Frame::GoAway { last_stream, code, debug: reason.as_bytes() }, cx);
    }

    pub(super) fn close_both(&mut self, cx: &mut Context<'_>) {
        self.send_first_settings(cx);
        for side in Side::BOTH {
            self.inbound[side].mode = InputMode::Ignore;
            if self.outbound[side].state == OutputState::Open {
                if self.outbound[side].last_stream.is_none_or(|last| last == StreamId::MAX) {
                    self.go_away(side, ErrorCode::NO_ERROR, "", cx);
                }
                self.quiet_since = cx.now;
                self.close_output(side, cx);
            }
        }
    }

    fn end_input(&mut self, from: Side, reason: &str, cx: &mut Context<'_>) {
        if std::mem::replace(&mut self.inbound[from].ended, true) {
            return;
        }
        self.set_cause(from.into(), || reason.into());
        self.quiet_since = cx.now;
        let may_answer = self.reencodes()
            || self.role == Role::Passthrough && self.inbound[from].bytes_read == 0;
        let is_a_loss = from == Side::Upstream && may_answer && !self.inbound[Side::Client].ended;
        if !is_a_loss || self.outbound[Side::Client].state != OutputState::Open {
            if self.outage.is_none() && from == Side::Upstream {
                self.send_first_settings(cx);
            }
            return self.close_output(from.other(), cx);
        }
        self.on_upstream_end(reason, cx);
    }

    #[inline]
    fn next_timer(&self) -> Option<(Instant, Timer)> {
        let limits = &self.options.limits;
        let mut next: Option<(Instant, Timer)> = None;
        let mut offer = |since: Instant, wait: Duration, timer: Timer| {
            if let Some(due) =
                since.checked_add(wait).filter(|due| next.is_none_or(|(first, _)| *due < first))
            {
                next = Some((due, timer));
            }
        };
        let mut is_open = false;
        for side in Side::BOTH {
            let inbound = &self.inbound[side];
            match self.outbound[side].state {
                OutputState::Open => is_open = true,
                OutputState::Closing => {
                    offer(self.quiet_since, limits.write_timeout, Timer::Closing(side))
                }
                OutputState::Closed => {}
            }
            if inbound.mode != InputMode::Parse || inbound.ended || inbound.paused.is_some() {
                continue;
            }
            if !inbound.has_settings {
                offer(inbound.waiting_since, limits.preface_timeout, Timer::Preface(side));
            } else if let Some(since) = inbound.block_since {
                offer(since, limits.block_timeout, Timer::Block(side));
            }
        }
        let client = &self.inbound[Side::Client];
        if self.outbound[Side::Client].state == OutputState::Open {
            for upload in &self.uploads {
                offer(upload.deadline(), Duration::ZERO, Timer::Upload);
            }
            if let Some(due) = self.drain.deadline() {
                offer(due, Duration::ZERO, Timer::Drain);
            } else if self.outage.is_some() && self.drain == Drain::No && client.paused.is_none() {
                let wait = self.options.when_down.wait_for_request();
                offer(client.waiting_since, wait, Timer::NoRequest);
            }
        }
        if let Some(due) = self.ongoing_due.filter(|_| !self.streams.is_empty()) {
            offer(due, Duration::ZERO, Timer::Ongoing);
        }
        // After a half close, nothing else would end a stream that the other side leaves open.
        if is_open
            && (self.streams.is_empty() || Side::BOTH.iter().any(|&side| self.inbound[side].ended))
        {
            offer(self.quiet_since, limits.idle_timeout, Timer::Idle);
        }
        if self.streams.is_oversized() {
            offer(self.quiet_since, SHRINK_AFTER, Timer::Shrink);
        }
        next
    }
}
