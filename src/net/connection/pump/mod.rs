//! Moving bytes and time between two sockets and their relay.

mod bridged;

use std::future::poll_fn;
use std::io::{self, ErrorKind};
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::task::{self, Poll};
use std::time::{Duration, Instant};

use tokio::time::Sleep;

use self::bridged::Bridges;
use crate::bridge::ClientBridge;
use crate::capture::Tap;
use crate::event::{Party, PerSide, Side, Sink};
use crate::frame::StreamId;
use crate::net::active_config::ActiveConfig;
use crate::net::bridge::Reached;
use crate::net::io::{BufferedSocket, Received, STALLED_IN_KERNEL};
use crate::net::memory::Account;
use crate::net::route_handle::RouteHandle;
use crate::net::tls;
use crate::net::worker::{Stage, Worker, WorkerState};
use crate::relay::{Context, Limit, Outage, Relay};

/// How long a connection may keep its thread busy before the others get a turn.
const TURN: Duration = Duration::from_millis(1);

/// What a connection costs before it holds anything: its task, its pump and its sockets.
pub(super) const BASE_SIZE: usize = size_of::<Pump>() + (4 << 10);

pub(super) struct Pump {
    conn: u64,
    relay: Relay,
    /// The upstream's is `None` if it could not be reached, or is bridged.
    sockets: PerSide<Option<BufferedSocket>>,
    bridges: Bridges,
    inputs: PerSide<ReadState>,
    route: RouteHandle,
    /// The latest config that the connection has seen. Its route may be from an older one.
    config: Arc<ActiveConfig>,
    account: Account,
    /// No byte of a later request has been written to the upstream.
    last_written: StreamId,
    last_request: StreamId,
    /// This connection's share of the worker's count.
    open_streams: u64,
    tap: Option<Box<Tap>>,
}

#[derive(Default)]
struct ReadState {
    /// Plaintext that the relay has not taken yet.
    unread: Vec<u8>,
    /// How the input ended. The relay is told once `unread` is used up.
    end: Option<io::Result<()>>,
    has_spoken: bool,
    /// The relay knows that the side cannot be written either.
    is_broken: bool,
}

enum Pause {
    Finished,
    LogIsFull,
    TurnIsOver,
    /// The connection can go on.
    Over,
}

/// A connection that is ready to be relayed.
pub(super) struct Parts {
    pub(super) conn: u64,
    pub(super) relay: Relay,
    pub(super) client: BufferedSocket,
    pub(super) client_bridge: Option<Box<ClientBridge>>,
    pub(super) upstream: Option<Reached>,
    /// What has been read from the client so far, unless its bridge has that.
    pub(super) opening: Vec<u8>,
    /// The route by which the upstream was dialled.
    pub(super) route: RouteHandle,
    pub(super) account: Account,
    pub(super) tap: Option<Box<Tap>>,
}

impl Pump {
    pub(super) fn new(parts: Parts, shared: &WorkerState) -> Self {
        let Parts { conn, relay, client, client_bridge, upstream, opening, route, account, tap } =
            parts;
        let mut pump = Self {
            conn,
            relay,
            sockets: PerSide::new(Some(client), None),
            bridges: Bridges::new(client_bridge),
            inputs: PerSide::new(
                ReadState { unread: opening, ..ReadState::default() },
                ReadState::default(),
            ),
            config: route.config.clone(),
            route,
            account,
            last_written: StreamId::CONNECTION,
            last_request: StreamId::CONNECTION,
            open_streams: 0,
            tap,
        };
        if let Some(upstream) = upstream {
            pump.attach_upstream(upstream, shared);
        }
        pump
    }

    pub(super) async fn run(&mut self, worker: &Worker, outage: Option<(Outage, String)>) {
        if let Some((outage, detail)) = outage {
            self.call(worker, |relay, cx| relay.handle_outage(outage, &detail, cx)).await;
        }
        let mut timer = pin!(tokio::time::sleep_until(Instant::now().into()));
        let mut stage = worker.stage();
        stage.mark_changed();
        let mut shed = pin!(self.account.shed());
        let mut wait: Option<Pin<Box<dyn Future<Output = ()>>>> = None;
        let exceeded = loop {
            tokio::select! {
                biased;
                () = &mut shed => break Some((Party::Client, Limit::Memory)),
                Ok(()) = stage.changed() => {
                    let stage = *stage.borrow();
                    match stage {
                        Stage::Running => {}
                        Stage::Draining => self.call(worker, Relay::handle_shutdown).await,
                        Stage::Overdue => break Some((Party::Proxy, Limit::ShutdownTimeout)),
                    }
                }
                pause = poll_fn(|task| match &mut wait {
                    Some(wait) => Pin::as_mut(wait).poll(task).map(|()| Pause::Over),
                    None => self.poll(task, &mut worker.shared(), timer.as_mut()),
                }) => match pause {
                    Pause::Finished => break None,
                    Pause::LogIsFull => {
                        self.pause_clocks();
                        wait = Some(Box::pin(worker.log_has_room()));
                    }
                    Pause::TurnIsOver => wait = Some(Box::pin(tokio::task::yield_now())),
                    Pause::Over => wait = None,
                },
            }
        };
        if let Some((party, limit)) = exceeded {
            self.call(worker, |relay, cx| relay.handle_limit(party, limit, cx)).await;
            poll_fn(|task| Poll::Ready(self.close_outputs(task, Instant::now()))).await;
        }
        self.call(worker, Relay::finish).await;
        self.tap = None;
    }

    /// Frees all but the sockets, which may have to [linger](super::linger()).
    pub(super) fn into_sockets(self: Box<Self>) -> PerSide<Option<BufferedSocket>> {
        self.sockets
    }

    /// Has the relay do one thing, and writes what comes of it.
    async fn call(&mut self, worker: &Worker, handle: impl Fn(&mut Relay, &mut Context<'_>)) {
        poll_fn(|task| {
            let (shared, now) = (&mut *worker.shared(), Instant::now());
            shared.reporter.begin(self.conn);
            handle(&mut self.relay, &mut shared.context(now));
            self.write(task, shared, now);
            Poll::Ready(())
        })
        .await;
    }

    fn poll(
        &mut self,
        task: &mut task::Context<'_>,
        shared: &mut WorkerState,
        mut timer: Pin<&mut Sleep>,
    ) -> Poll<Pause> {
        let mut now = Instant::now();
        let turn_ends = now + TURN;
        shared.reporter.begin(self.conn);
        if !Arc::ptr_eq(&self.config, &shared.config) {
            self.reload(shared, now);
        }
        self.write(task, shared, now);
        loop {
            if self.close_outputs(task, now) {
                return Poll::Ready(Pause::Finished);
            }
            if shared.reporter.must_wait() {
                return Poll::Ready(Pause::LogIsFull);
            }
            let mut is_unfinished = false;
            // The upstream's last bytes and its FIN take three steps. They come first, so that a
            // request which arrives with them is refused as unsent, and is not lost.
            for (side, steps) in [(Side::Upstream, 3), (Side::Client, 1)] {
                for _ in 0..steps {
                    if !self.read(side, task, shared, now) {
                        break;
                    }
                    self.write(task, shared, now);
                    is_unfinished = true;
                }
            }
            if !is_unfinished && !self.poll_timers(task, shared, timer.as_mut(), now) {
                return Poll::Pending;
            }
            now = Instant::now();
            if now >= turn_ends || self.account.is_shed() {
                return Poll::Ready(Pause::TurnIsOver);
            }
        }
    }

    #[cold]
    fn reload(&mut self, shared: &mut WorkerState, now: Instant) {
        self.config = shared.config.clone();
        let followed = self.route.follow(&self.config);
        self.relay.reload(&shared.options(&self.route));
        if let Err(reason) = followed {
            self.relay.handle_drain(reason, &mut shared.context(now));
        }
    }

    pub(super) fn write_timeout(&self) -> Duration {
        self.route.get().options.limits.write_timeout
    }

    /// Gives the relay what one side has for it. False if there was nothing.
    #[inline]
    fn read(
        &mut self,
        side: Side,
        task: &mut task::Context<'_>,
        shared: &mut WorkerState,
        now: Instant,
    ) -> bool {
        let backlog = PerSide::from_fn(|side| {
            let unwritten = self.sockets[side].as_ref().map_or(0, BufferedSocket::backlog_len);
            unwritten.saturating_sub(self.bridges.allowed_backlog(side))
                + self.bridges.backlog_len(side)
        });
        if self.bridges.reads(side) {
            return self.read_bridged(side, backlog, task, shared, now);
        }
        let Self { relay, sockets, inputs, tap, last_written, .. } = self;
        let (Some(socket), input) = (&mut sockets[side], &mut inputs[side]) else { return false };
        let mut cx = Context { now, space: &mut shared.space, sink: &mut shared.reporter };

        if !relay.wants_input(side, backlog, now) {
            // While a side is read, its reads report a failed write.
            let failure =
                socket.failure().filter(|_| relay.has_heard_all(side) && !input.is_broken);
            input.is_broken |= failure.is_some();
            return failure
                .map(|error| relay.handle_broken(side, &error.to_string(), &mut cx))
                .is_some();
        }
        if !input.unread.is_empty() {
            let taken = relay.handle_bytes(side, &input.unread, &mut cx);
            if let Some(tap) = tap {
                tap.received(side, &input.unread[..taken]);
            }
            input.unread.drain(..taken);
            if input.unread.is_empty() {
                input.unread = Vec::new();
            }
            return true;
        }
        if side == Side::Upstream
            && input.end.is_some()
            && relay.last_request() > *last_written
            && (socket.backlog_len() > 0 || socket.failure().is_some())
        {
            socket.fail(ErrorKind::BrokenPipe.into());
            relay.handle_unsent(*last_written, &mut cx);
        }
        match input.end.take() {
            Some(Ok(())) => {
                tap.iter_mut().for_each(|tap| tap.received_end(side));
                relay.handle_eof(side, &mut cx);
            }
            // With TLS 1.3, a server refuses our certificate after we think the handshake is over.
            Some(Err(error))
                if side == Side::Upstream
                    && !input.has_spoken
                    && error.kind() == ErrorKind::InvalidData =>
            {
                relay.handle_outage(tls::outage(&error), &tls::explain(&error), &mut cx);
                relay.handle_eof(side, &mut cx);
            }
            Some(Err(error)) => relay.handle_broken(side, &error.to_string(), &mut cx),
            None => {
                let received = socket.poll_receive(task, &mut shared.buffer, |bytes| {
                    input.has_spoken = true;
                    let taken = if input.unread.is_empty() {
                        relay.handle_bytes(side, bytes, &mut cx)
                    } else {
                        0
                    };
                    if let Some(tap) = tap {
                        tap.received(side, &bytes[..taken]);
                    }
                    input.unread.extend_from_slice(&bytes[taken..]);
                });
                match received {
                    Poll::Pending => return false,
                    Poll::Ready(Ok(Received::Bytes)) => {}
                    Poll::Ready(end) => input.end = Some(end.map(drop)),
                }
            }
        }
        true
    }

    /// Empties the thread's buffers, which the next connection will borrow.
    #[inline]
    fn write(&mut self, task: &mut task::Context<'_>, shared: &mut WorkerState, now: Instant) {
        if Side::BOTH
            .iter()
            .filter_map(|&side| self.sockets[side].as_ref())
            .any(BufferedSocket::is_worn_out)
        {
            self.relay
                .handle_drain("its TLS 1.2 keys are nearly used up", &mut shared.context(now));
        }
        if !self.bridges.is_empty() {
            self.write_bridged(task, shared, now);
        }
        if let Some(tap) = &mut self.tap {
            tap.sent(&shared.space.out);
        }
        let has_new_request = std::mem::replace(&mut self.last_request, self.relay.last_request())
            < self.last_request;
        for side in Side::BOTH {
            if has_new_request {
                self.sockets[side].iter_mut().for_each(BufferedSocket::forget_unread);
            }
            let out = &mut shared.space.out[side];
            let bytes = self.bridges.unsent(side, out);
            let took_bytes =
                self.sockets[side].as_mut().is_some_and(|socket| socket.send(task, bytes, now));
            if took_bytes && side == Side::Upstream {
                self.last_written = self.relay.last_request();
            }
            out.clear();
        }
        shared.reporter.end();
        shared.open_streams -= std::mem::replace(&mut self.open_streams, self.relay.open_streams());
        shared.open_streams += self.open_streams;
        self.account.set(self.memory() + shared.reporter.held_size());
    }

    /// What the connection makes the process and the kernel hold.
    #[inline]
    fn memory(&self) -> usize {
        let of_side = |side: Side| {
            let socket = self.sockets[side].as_ref().map_or(0, |socket| {
                socket.heap_size() + if socket.backlog_len() > 0 { STALLED_IN_KERNEL } else { 0 }
            });
            socket + self.inputs[side].unread.capacity()
        };
        BASE_SIZE
            + self.relay.heap_size()
            + self.bridges.memory()
            + of_side(Side::Client)
            + of_side(Side::Upstream)
    }

    /// Shuts down the sides that the relay is done with. True when both are.
    #[inline]
    fn close_outputs(&mut self, task: &mut task::Context<'_>, now: Instant) -> bool {
        let closed = Side::BOTH.map(|side| {
            self.relay.has_closed(side)
                && self.sockets[side].as_mut().is_none_or(|socket| socket.close(task, now))
        });
        closed == [true; 2]
    }

    /// Acts on a deadline that has passed, and says so; otherwise waits for the next.
    #[inline]
    fn poll_timers(
        &mut self,
        task: &mut task::Context<'_>,
        shared: &mut WorkerState,
        mut timer: Pin<&mut Sleep>,
        now: Instant,
    ) -> bool {
        let write_timeout = self.write_timeout();
        let checks =
            PerSide::from_fn(|side| self.sockets[side].as_ref()?.stall_deadline(write_timeout));
        let deadlines = [
            self.relay.deadline(),
            self.bridges.deadline(),
            checks[Side::Client],
            checks[Side::Upstream],
        ];
        let Some(deadline) = deadlines.into_iter().flatten().min() else { return false };
        if deadline > now {
            // Deadlines mostly move later. Leaving the timer early costs one needless wake-up,
            // which is less than setting it for every request.
            if timer.is_elapsed() || deadline < timer.deadline().into_std() {
                timer.as_mut().reset(deadline.into());
            }
            if timer.poll(task).is_ready() {
                task.waker().wake_by_ref();
            }
            return false;
        }
        self.bridges.handle_timeout(task, shared, now);
        let mut cx = shared.context(now);
        for side in Side::BOTH {
            if let Some(socket) = &mut self.sockets[side]
                && checks[side].is_some_and(|due| due <= now)
            {
                if side == Side::Upstream {
                    self.last_written = self.relay.last_request();
                }
                if !socket.check_stall(task, now) {
                    socket.fail(ErrorKind::TimedOut.into());
                    self.relay.handle_limit(side.into(), Limit::WriteTimeout, &mut cx);
                    self.relay.handle_broken(side, "stopped reading", &mut cx);
                }
            }
        }
        self.relay.handle_timeout(&mut cx);
        self.write(task, shared, now);
        true
    }

    /// Time spent waiting for the log is no peer's fault.
    fn pause_clocks(&mut self) {
        let now = Instant::now();
        self.bridges.forget_stalls();
        for side in Side::BOTH {
            self.relay.set_paused(side, true, now);
            self.sockets[side].iter_mut().for_each(BufferedSocket::forget_stall);
        }
    }
}
