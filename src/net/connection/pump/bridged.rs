//! The pump's work for a side that speaks HTTP/1.1, or may turn out to.

use std::future::poll_fn;
use std::sync::Arc;
use std::task::{self, Poll};
use std::time::Instant;

use super::{Pump, ReadState};
use crate::bridge::{BridgeFault, ClientBridge, Error};
use crate::event::{Consequence, Event, Party, PerSide, Protocol, Side, Sink, Violation};
use crate::frame::StreamId;
use crate::net::bridge::{Detected, Detector, Http1Upstream, Negotiator, Reached};
use crate::net::io::Received;
use crate::net::worker::{Stage, Worker, WorkerState};
use crate::relay::{Context, Limit, Outage};

/// About what the kernel would hold of a response on a direct connection.
const EARLY_RESPONSE_BUFFER: usize = 4 << 20;

/// All are `None` once both sides are known to speak HTTP/2.
#[derive(Default)]
pub(super) struct Bridges {
    /// It stands between the relay and the client's socket.
    client: Option<Box<ClientBridge>>,
    /// It stands in the place of the upstream's socket.
    upstream: Option<Box<Http1Upstream>>,
    detector: Option<Box<(Detector, Arc<Negotiator>)>>,
    /// The upstream speaks HTTP/2, and is tried with HTTP/1.1 only for a WebSocket.
    is_fallback: bool,
    /// What the kernel holds for the upstream's bridge. The relay counts the rest of its memory.
    in_kernel: usize,
}

impl Bridges {
    pub(super) fn new(client: Option<Box<ClientBridge>>) -> Self {
        Self { client, ..Self::default() }
    }

    #[inline]
    pub(super) fn is_empty(&self) -> bool {
        self.client.is_none() && self.upstream.is_none() && self.detector.is_none()
    }

    /// Whether a side is read here, and not by the pump itself.
    #[inline]
    pub(super) fn reads(&self, side: Side) -> bool {
        match side {
            Side::Client => self.client.is_some(),
            Side::Upstream => self.upstream.is_some() || self.detector.is_some(),
        }
    }

    /// What waits for a side, beside its socket's backlog.
    #[inline]
    pub(super) fn backlog_len(&self, side: Side) -> usize {
        match (side, &self.detector) {
            (Side::Client, _) => self.client.as_ref().map_or(0, |it| it.link.backlog_len()),
            (Side::Upstream, Some(detector)) => detector.0.sent().len(),
            (Side::Upstream, None) => {
                self.upstream.as_ref().map_or(0, |it| it.bridge.link.backlog_len())
            }
        }
    }

    /// How much of a side's backlog is not to stop the reading of the other side.
    ///
    /// A client may read nothing until it has sent its body, and the window for that may be behind
    /// a response that has come early.
    #[inline]
    pub(super) fn allowed_backlog(&self, side: Side) -> usize {
        match (side, &self.client) {
            (Side::Client, Some(bridge)) if bridge.is_upload_waiting() => EARLY_RESPONSE_BUFFER,
            _ => 0,
        }
    }

    /// Of the relay's bytes for a side, those that its socket is to be given.
    #[inline]
    pub(super) fn unsent<'a>(&mut self, side: Side, bytes: &'a [u8]) -> &'a [u8] {
        match (side, &mut self.detector) {
            (Side::Upstream, Some(detector)) => detector.0.keep(bytes),
            _ => bytes,
        }
    }

    #[inline]
    pub(super) fn memory(&self) -> usize {
        self.client.as_ref().map_or(0, |bridge| size_of::<ClientBridge>() + bridge.heap_size())
            + self.in_kernel
            + self.detector.as_ref().map_or(0, |detector| detector.0.sent().len())
    }

    #[inline]
    pub(super) fn deadline(&self) -> Option<Instant> {
        let client = self.client.as_ref().and_then(|bridge| bridge.deadline());
        client.into_iter().chain(self.upstream.as_ref().and_then(|it| it.deadline())).min()
    }

    pub(super) fn handle_timeout(
        &mut self,
        task: &mut task::Context<'_>,
        shared: &mut WorkerState,
        now: Instant,
    ) {
        self.client.iter_mut().for_each(|it| it.handle_timeout(now, &mut shared.bridge_space));
        self.upstream.iter_mut().for_each(|upstream| upstream.handle_timeout(task, now));
    }

    pub(super) fn forget_stalls(&mut self) {
        self.upstream.iter_mut().for_each(|upstream| upstream.forget_stalls());
    }
}

impl Pump {
    pub(super) fn attach_upstream(
        &mut self,
        Reached { negotiator, http2 }: Reached,
        shared: &WorkerState,
    ) {
        let Some(upstream) = http2 else { return self.bridge_upstream(negotiator, shared) };
        self.sockets[Side::Upstream] = Some(upstream.socket);
        self.inputs[Side::Upstream].unread = upstream.answer;
        if negotiator.detects() {
            self.bridges.detector =
                Some(Box::new((Detector::new(upstream.preface_sent), negotiator)));
        }
    }

    fn bridge_upstream(&mut self, negotiator: Arc<Negotiator>, shared: &WorkerState) {
        (self.sockets[Side::Upstream], self.inputs[Side::Upstream]) = (None, ReadState::default());
        self.relay.set_protocol(Side::Upstream, Protocol::Http11);
        let (options, is_client_serial) =
            (&self.route.get().options, self.bridges.client.is_some());
        let upstream =
            Http1Upstream::new(negotiator, shared.pool.clone(), options, is_client_serial);
        self.bridges.upstream = Some(Box::new(upstream));
    }

    /// As [`Pump::read`], for a side that the bridges read.
    pub(super) fn read_bridged(
        &mut self,
        side: Side,
        backlog: PerSide<usize>,
        task: &mut task::Context<'_>,
        shared: &mut WorkerState,
        now: Instant,
    ) -> bool {
        if side == Side::Upstream && self.bridges.detector.is_some() {
            return self.detect(task, shared, now);
        }
        if side == Side::Client && self.inputs[side].is_broken {
            return self.discard_input(task, shared);
        }
        if !self.relay.wants_input(side, backlog, now) || self.inputs[side].is_broken {
            return false;
        }
        let unread = &mut self.inputs[side].unread;
        if !unread.is_empty() {
            let taken = self.relay.handle_bytes(side, unread, &mut shared.context(now));
            *unread = unread.split_off(taken);
            return true;
        }
        let has_moved = match side {
            Side::Client => self.read_client(task, shared, now),
            Side::Upstream => self.read_upstream(task, shared, now),
        };
        let frames = &mut shared.bridge_space.frames;
        if !frames.is_empty() {
            let mut cx = Context { now, space: &mut shared.space, sink: &mut shared.reporter };
            let taken = self.relay.handle_bytes(side, frames, &mut cx);
            self.inputs[side].unread.extend_from_slice(&frames[taken..]);
            frames.clear();
        }
        has_moved
    }

    fn read_client(
        &mut self,
        task: &mut task::Context<'_>,
        shared: &mut WorkerState,
        now: Instant,
    ) -> bool {
        let (Some(bridge), Some(socket)) =
            (&mut self.bridges.client, &mut self.sockets[Side::Client])
        else {
            return false;
        };
        let space = &mut shared.bridge_space;
        bridge.handle_bytes(&[], now, space);
        if !space.frames.is_empty() || !space.bytes.is_empty() {
            return true;
        }
        if let Some(fault) = bridge.link.take_fault() {
            fault.report(&mut self.relay, &mut shared.context(now));
        } else if let Some(ending) = bridge.ending() {
            self.inputs[Side::Client].is_broken = true;
            self.relay.handle_bridge_end(ending.by, ending.reason, &mut shared.context(now));
        } else if bridge.wants_input() {
            let deliver = |bytes: &[u8]| bridge.handle_bytes(bytes, now, space);
            match socket.poll_receive(task, &mut shared.buffer, deliver) {
                Poll::Pending => return false,
                Poll::Ready(Ok(Received::Bytes)) => {}
                Poll::Ready(Ok(Received::End)) => bridge.handle_eof(now),
                Poll::Ready(Err(_)) => bridge.handle_broken(),
            }
        } else if socket.failure().is_some() {
            bridge.handle_broken();
        } else {
            return false;
        }
        true
    }

    /// A client may read nothing of its last response until it has sent its whole request.
    fn discard_input(&mut self, task: &mut task::Context<'_>, shared: &mut WorkerState) -> bool {
        let input = &mut self.inputs[Side::Client];
        let socket = self.sockets[Side::Client].as_mut().filter(|_| input.end.is_none());
        match socket.map(|socket| socket.poll_receive(task, &mut shared.buffer, |_| {})) {
            None | Some(Poll::Pending) => return false,
            Some(Poll::Ready(Ok(Received::Bytes))) => {}
            Some(Poll::Ready(_)) => input.end = Some(Ok(())),
        }
        true
    }

    fn read_upstream(
        &mut self,
        task: &mut task::Context<'_>,
        shared: &mut WorkerState,
        now: Instant,
    ) -> bool {
        let Some(upstream) = &mut self.bridges.upstream else { return false };
        if self.relay.has_closed(Side::Upstream) {
            // As an HTTP/2 server does, the bridge closes when its client has.
            self.relay.handle_eof(Side::Upstream, &mut shared.context(now));
            return true;
        }
        let link = &mut upstream.bridge.link;
        link.flush(&mut shared.bridge_space.frames);
        if !shared.bridge_space.frames.is_empty() {
            return true;
        }
        match link.take_fault() {
            Some(fault) => self.report_upstream_fault(fault, &mut shared.context(now)),
            None => {
                return upstream.receive(task, &mut shared.buffer, &mut shared.bridge_space, now);
            }
        }
        true
    }

    #[cold]
    fn report_upstream_fault(&mut self, mut fault: BridgeFault, cx: &mut Context<'_>) {
        let negotiator = self.bridges.upstream.as_ref().map(|upstream| upstream.negotiator());
        let is_not_http1 = matches!(fault.error, Error::BadStartLine | Error::Http2Answer)
            && fault.from == Party::Upstream;
        let drain = match (fault.error, negotiator.filter(|negotiator| negotiator.detects())) {
            (Error::BadStartLine | Error::Http2Answer | Error::Outage(Outage::Closed), _)
                if self.bridges.is_fallback =>
            {
                fault.error = Error::NoWebSockets;
                None
            }
            (_, Some(negotiator)) if is_not_http1 => {
                negotiator.learn(None);
                if fault.error == Error::Http2Answer {
                    fault.error = Error::NowHttp2;
                }
                Some("the upstream may have changed its protocol")
            }
            (Error::Outage(Outage::Closed), _) => None,
            // On a new connection, the client gets what `when_upstream_down` asks for.
            (Error::Outage(_), _) => Some("the upstream cannot be reached"),
            _ => None,
        };
        fault.report(&mut self.relay, cx);
        if let Some(reason) = drain {
            self.relay.handle_drain(reason, cx);
        }
    }

    /// Reads the upstream until its first bytes show whether the relay or a bridge is to have it.
    fn detect(
        &mut self,
        task: &mut task::Context<'_>,
        shared: &mut WorkerState,
        now: Instant,
    ) -> bool {
        let (Some(detector), Some(socket)) =
            (&self.bridges.detector, &mut self.sockets[Side::Upstream])
        else {
            return false;
        };
        let input = &mut self.inputs[Side::Upstream];
        input.has_spoken = !input.unread.is_empty();
        let Some(detected) =
            detector.0.detect(&input.unread).or(input.end.as_ref().map(|_| Detected::Neither))
        else {
            match socket.poll_receive(task, &mut shared.buffer, |bytes| {
                input.unread.extend_from_slice(bytes)
            }) {
                Poll::Pending => return false,
                Poll::Ready(Ok(Received::Bytes)) => {}
                Poll::Ready(end) => input.end = Some(end.map(drop)),
            }
            return true;
        };
        let Some((detector, negotiator)) = self.bridges.detector.take().map(|boxed| *boxed) else {
            return false;
        };
        match detected {
            Detected::Http1 => negotiator.learn(Some(Protocol::Http11)),
            Detected::Http2 { .. } => negotiator.learn(Some(Protocol::Http2)),
            // It may have been replaced by an app that closes on the preface.
            Detected::Neither => negotiator.learn(None),
        }
        // Most servers that speak both protocols take WebSockets only in HTTP/1.1.
        self.bridges.is_fallback = detected == Detected::Http2 { offers_extended_connect: false }
            && self.bridges.client.as_ref().is_some_and(|bridge| bridge.awaits_extended_connect());
        if (detected == Detected::Http1 || self.bridges.is_fallback)
            && !self.relay.has_closed(Side::Upstream)
        {
            // Its label says that both legs are there, so the recording has to stop.
            self.tap = None;
            self.bridge_upstream(negotiator, shared);
            if let Some(upstream) = &mut self.bridges.upstream {
                upstream.send(task, detector.sent(), &mut shared.bridge_space, now);
            }
        }
        true
    }

    /// Takes the relay's frames for the bridged sides, and writes what comes of them.
    pub(super) fn write_bridged(
        &mut self,
        task: &mut task::Context<'_>,
        shared: &mut WorkerState,
        now: Instant,
    ) {
        let space = &mut shared.bridge_space;
        if let (Some(bridge), Some(socket)) =
            (&mut self.bridges.client, &mut self.sockets[Side::Client])
        {
            let mut cx = Context { now, space: &mut shared.space, sink: &mut shared.reporter };
            bridge.handle_frames(&cx.space.out[Side::Client], now, space);
            if socket.backlog_len() > 0 {
                bridge.note_output(now);
            }
            bridge.write_answer(&self.relay, &mut cx, space);
            socket.send(task, &space.bytes, now);
            cx.space.out[Side::Client].clear();
            space.bytes.clear();
            if self.relay.has_closed(Side::Upstream) {
                bridge.expect_no_settings();
            }
            if self.relay.has_closed(Side::Client) {
                bridge.handle_close();
            }
            if bridge.ending().is_some_and(|ending| ending.must_reset) {
                socket.reset();
            } else if bridge.has_written_all() {
                socket.expect_no_reply();
                socket.close(task, now);
            }
        }
        if let Some(upstream) = &mut self.bridges.upstream {
            let out = &mut shared.space.out;
            match self.relay.has_closed(Side::Upstream) {
                true => {
                    upstream.bridge.handle_frames(&out[Side::Upstream], space);
                    upstream.bridge.handle_close();
                }
                false => upstream.send(task, &out[Side::Upstream], space, now),
            }
            out[Side::Upstream].clear();
            let _ = upstream.poll_uploads(task, |stream| {
                shared.reporter.emit(&Event::Violation(&cut_upload(stream, Limit::WriteTimeout)))
            });
            let (heap, in_kernel) = upstream.memory();
            self.relay.set_bridge_memory(heap);
            self.bridges.in_kernel = in_kernel;
        }
    }

    /// After [`Pump::run`], writes the rest of the requests that the client sent whole.
    pub(in crate::net::connection) async fn finish_uploads(&mut self, worker: &Worker) {
        let (conn, mut stage) = (self.conn, worker.stage());
        let Some(upstream) = &mut self.bridges.upstream else { return };
        let report =
            |stream, limit| worker.emit(conn, &Event::Violation(&cut_upload(stream, limit)));
        let written =
            poll_fn(|task| upstream.poll_uploads(task, |it| report(it, Limit::WriteTimeout)));
        let limit = tokio::select! {
            biased;
            () = written => return,
            () = self.account.shed() => Limit::Memory,
            _ = stage.wait_for(|stage| *stage == Stage::Overdue) => Limit::ShutdownTimeout,
        };
        upstream.uploads().for_each(|stream| report(stream, limit));
    }
}

fn cut_upload(stream: StreamId, limit: Limit) -> Violation<'static> {
    let message = "the upstream did not read the end of the request in time, and may lack it";
    Violation {
        stream: Some(stream),
        consequence: Consequence::StreamEnded,
        ..Violation::fatal(limit.code(), Party::Upstream, message)
    }
}
