//! How a connection ends: time-outs, shutdown, half closes and the loss of the upstream.

use std::time::{Duration, Instant};

use super::peer::{Attention, Outlet};
use super::{Context, Limit, Outage, Relay, Role};
use crate::event::{Close, Event, Party, PerSide, Side, Violation};
use crate::frame::{DEFAULT_WINDOW, ErrorCode, Frame, StreamId};

pub(super) const DRAIN_PING: [u8; 8] = *b"h2tapbye";

/// How long requests may still be in flight after a first GOAWAY whose PING is not answered.
const DRAIN_GRACE: Duration = Duration::from_secs(1);

/// How long a client without an upstream is kept for its first request, to be told why it fails.
/// After that it is better off with a new connection, for which the upstream is dialled again.
const OUTAGE_GRACE: Duration = Duration::from_secs(2);

/// How long after its last stream a connection gives back the memory that its streams took.
const SHRINK_AFTER: Duration = Duration::from_secs(5);

/// The two steps of RFC 9113 §6.8, toward the client.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Drain {
    No,
    /// The first step is due at this time.
    Planned(Instant),
    /// The first GOAWAY is out, and the second is due at this time or when the PING returns.
    Announced(Instant),
    /// The connection closes with its last stream.
    Final,
}

impl Drain {
    pub(super) fn awaits_ping(self) -> bool {
        matches!(self, Self::Announced(_) | Self::Final)
    }
}

#[derive(Clone, Copy)]
enum Timer {
    Preface(Side),
    Block(Side),
    Drain,
    Idle,
    Shrink,
    /// The output to a side waits for the rest of a frame.
    Closing(Side),
}

impl Relay {
    /// Whether both sides have been sent all that they will be.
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
                Timer::Preface(side) => self.fail(side, Limit::PrefaceTimeout.into(), cx),
                Timer::Block(side) => self.fail(side, Limit::BlockTimeout.into(), cx),
                Timer::Drain if matches!(self.drain, Drain::Planned(_)) => self.begin_drain(cx),
                Timer::Drain => self.finish_drain(cx),
                Timer::Idle => self.handle_limit(Party::Proxy, Limit::IdleTimeout, cx),
                Timer::Shrink => self.streams.shrink(),
                Timer::Closing(side) => self.cut(side),
            }
            self.settle(cx);
        }
    }

    /// Stops taking new streams, and closes once those that are open have finished.
    pub(crate) fn handle_shutdown(&mut self, cx: &mut Context<'_>) {
        self.blame(Party::Proxy, || "shutting down".into());
        self.begin_drain(cx);
    }

    /// Ends the connection over a limit that is kept outside the relay, or is nobody's fault.
    pub(crate) fn handle_limit(&mut self, culprit: Party, limit: Limit, cx: &mut Context<'_>) {
        let message = limit.to_string();
        cx.sink.emit(&Event::Violation(&Violation::fatal(limit.code(), culprit, &message)));
        self.blame(Party::Proxy, || message);
        self.close_both(cx);
    }

    /// A side has closed its half of the connection. What it is sent may still be read.
    pub(crate) fn handle_eof(&mut self, from: Side, cx: &mut Context<'_>) {
        self.end_input(from, "closed the connection", cx);
        self.settle(cx);
    }

    /// A side can be neither read nor written any more.
    pub(crate) fn handle_broken(&mut self, side: Side, error: &str, cx: &mut Context<'_>) {
        self.cut(side);
        self.end_input(side, error, cx);
        if self.outage.is_none() || side == Side::Client || self.drain == Drain::Final {
            self.close_both(cx);
        }
    }

    /// The upstream cannot be used. `detail` is for the log, and is not told to the client.
    pub(crate) fn handle_outage(&mut self, outage: Outage, detail: &str, cx: &mut Context<'_>) {
        let message = format!("{outage}: {detail}");
        cx.sink.emit(&Event::Violation(&Violation::fatal(
            outage.code(),
            Party::Upstream,
            &message,
        )));
        self.blame(Party::Upstream, || message);
        if self.inbound[Side::Upstream].bytes_read == 0 {
            // Nothing has passed through to the client, and with no upstream nothing will.
            self.role = Role::Reencode;
        }
        self.cut(Side::Upstream);
        self.lose_upstream(outage, cx);
        self.settle(cx);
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

    /// Keeps the first cause: whatever follows is its consequence.
    pub(super) fn blame(&mut self, by: Party, reason: impl FnOnce() -> String) {
        self.cause.get_or_insert_with(|| (by, reason()));
    }

    /// Closes a connection that has nothing left to do.
    #[inline]
    pub(super) fn settle(&mut self, cx: &mut Context<'_>) {
        let no_more_streams =
            self.drain == Drain::Final || self.inbound[Side::Client].ended && self.outage.is_some();
        if no_more_streams && self.streams.is_empty() {
            self.close_both(cx);
        }
    }

    /// RFC 9113 §5.4.1.
    pub(super) fn refuse_connection(
        &mut self,
        culprit: Side,
        code: ErrorCode,
        message: String,
        cx: &mut Context<'_>,
    ) {
        if culprit == Side::Client {
            self.introduce(cx);
        }
        self.go_away(culprit, code, &message, cx);
        self.hang_up(culprit, cx);
        self.inbound[culprit].attention = Attention::Ignore;
        if self.inbound[culprit].mid_frame {
            // It is not trusted to finish what it has begun.
            self.cut(culprit.other());
        }
        let was_silent = !self.inbound[culprit].introduced;
        self.blame(Party::Proxy, || {
            format!("sent the {} GOAWAY({code}): {message}", culprit.as_str())
        });
        match culprit {
            Side::Upstream if self.reencodes() => {
                self.lose_upstream(if was_silent { Outage::NoHttp2 } else { Outage::Protocol }, cx)
            }
            _ => self.close_both(cx),
        }
    }

    pub(super) fn begin_drain(&mut self, cx: &mut Context<'_>) {
        if matches!(self.drain, Drain::No | Drain::Planned(_)) {
            self.drain = Drain::Announced(cx.now + DRAIN_GRACE);
            let last_stream = self.lower_last_stream(Side::Client, StreamId::MAX);
            self.send(
                Side::Client,
                &Frame::GoAway { last_stream, code: ErrorCode::NO_ERROR, debug: b"" },
                cx,
            );
            // In passthrough its ACK would reach an upstream that never asked.
            if self.reencodes() {
                self.send(Side::Client, &Frame::Ping { payload: DRAIN_PING, ack: false }, cx);
            }
        }
    }

    pub(super) fn finish_drain(&mut self, cx: &mut Context<'_>) {
        // In passthrough a later stream, or a higher GOAWAY of the upstream's, would go through and
        // give the lie to a last stream named now, so there the second GOAWAY comes at the close.
        // And one that says nothing new would only hide the reason that the upstream gave.
        let highest = self.streams.highest(Side::Client);
        let is_news = self.outbound[Side::Client].last_stream.is_none_or(|last| last > highest);
        if std::mem::replace(&mut self.drain, Drain::Final) != Drain::Final
            && self.reencodes()
            && is_news
        {
            let reason = self.outage.map(|outage| outage.to_string()).unwrap_or_default();
            self.go_away(Side::Client, ErrorCode::NO_ERROR, &reason, cx);
        }
    }

    fn go_away(&mut self, to: Side, code: ErrorCode, reason: &str, cx: &mut Context<'_>) {
        let last_stream = self.lower_last_stream(to, self.streams.highest(to));
        self.send(to, &Frame::GoAway { last_stream, code, debug: reason.as_bytes() }, cx);
    }

    fn close_both(&mut self, cx: &mut Context<'_>) {
        self.introduce(cx);
        for side in Side::BOTH {
            self.inbound[side].attention = Attention::Ignore;
            if self.outbound[side].state == Outlet::Open {
                if self.outbound[side].last_stream.is_none_or(|last| last == StreamId::MAX) {
                    self.go_away(side, ErrorCode::NO_ERROR, "", cx);
                }
                self.quiet_since = cx.now;
                self.hang_up(side, cx);
            }
        }
    }

    fn end_input(&mut self, from: Side, reason: &str, cx: &mut Context<'_>) {
        if std::mem::replace(&mut self.inbound[from].ended, true) {
            return;
        }
        self.blame(from.into(), || reason.into());
        self.quiet_since = cx.now;
        let may_answer = self.reencodes()
            || self.role == Role::Passthrough && self.inbound[from].bytes_read == 0;
        let is_a_loss = from == Side::Upstream && may_answer && !self.inbound[Side::Client].ended;
        if !is_a_loss || self.outbound[Side::Client].state != Outlet::Open {
            if self.outage.is_none() && from == Side::Upstream {
                self.introduce(cx);
            }
            return self.hang_up(from.other(), cx);
        }
        match self.outage {
            Some(_) => {}
            None if !self.inbound[from].introduced => {
                self.handle_outage(
                    Outage::NoHttp2,
                    &format!("it sent no SETTINGS and {reason}"),
                    cx,
                );
            }
            None => {
                if !self.streams.select(|_, stream| !stream.delivered[Side::Upstream]).is_empty() {
                    let message = format!("{} with streams open", Outage::Closed);
                    cx.sink.emit(&Event::Violation(&Violation::fatal(
                        Outage::Closed.code(),
                        Party::Upstream,
                        &message,
                    )));
                }
                self.lose_upstream(Outage::Closed, cx);
            }
        }
    }

    /// Answers for an upstream that will say no more.
    fn lose_upstream(&mut self, outage: Outage, cx: &mut Context<'_>) {
        let upstream = &mut self.inbound[Side::Upstream];
        upstream.attention = Attention::Ignore;
        upstream.ended |=
            self.outbound[Side::Upstream].state == Outlet::Closed && upstream.mid_frame;
        let was_up = upstream.introduced;
        self.outage = Some(outage);
        if upstream.mid_frame {
            // Nothing can follow half a frame, and completing it would forge a body.
            self.cut(Side::Client);
            return self.close_both(cx);
        }
        self.introduce(cx);
        while self.take_ack(Side::Upstream, cx) {}

        let hears_on = self.outbound[Side::Upstream].state == Outlet::Open;
        for id in self.streams.select(|_, stream| !(stream.delivered[Side::Upstream] && hears_on)) {
            self.answer_for_upstream(id, outage, cx);
        }
        if was_up {
            self.finish_drain(cx);
            return self.hang_up(Side::Client, cx);
        }
        let client = &mut self.inbound[Side::Client];
        client.owed_credit = (i64::from(DEFAULT_WINDOW) - client.window).try_into().unwrap_or(0);
        self.return_credit(Side::Client, cx);
        match self.streams.total {
            0 if self.drain == Drain::No => self.drain = Drain::Planned(cx.now + OUTAGE_GRACE),
            _ => self.begin_drain(cx),
        }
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
                Outlet::Open => is_open = true,
                Outlet::Closing => {
                    offer(self.quiet_since, limits.write_timeout, Timer::Closing(side))
                }
                Outlet::Closed => {}
            }
            if inbound.attention != Attention::Parse || inbound.ended || inbound.paused.is_some() {
                continue;
            }
            if !inbound.introduced {
                offer(self.opened, limits.preface_timeout, Timer::Preface(side));
            } else if let Some(since) = inbound.block_since {
                offer(since, limits.block_timeout, Timer::Block(side));
            }
        }
        if let Drain::Planned(due) | Drain::Announced(due) = self.drain {
            offer(due, Duration::ZERO, Timer::Drain);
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
