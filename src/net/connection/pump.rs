//! Moving bytes and time between two sockets and their relay.

use std::future::poll_fn;
use std::io::{self, ErrorKind};
use std::pin::{Pin, pin};
use std::task::{self, Poll};
use std::time::Instant;

use tokio::time::Sleep;

use crate::capture::Tap;
use crate::event::{Party, PerSide, Side};
use crate::net::io::{BufferedSocket, Received};
use crate::net::tls;
use crate::net::worker::{Shared, Stage, Worker};
use crate::relay::{Context, Limit, Outage, Relay};

pub(super) struct Pump {
    conn: u64,
    relay: Relay,
    /// The upstream's is `None` if it could not be reached.
    sockets: PerSide<Option<BufferedSocket>>,
    inputs: PerSide<Input>,
    config_version: u64,
    /// This connection's share of the worker's count.
    open_streams: u64,
    tap: Option<Box<Tap>>,
}

#[derive(Default)]
struct Input {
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
    LogHasRoom,
}

impl Pump {
    /// `opening` is what has been read from the client so far.
    pub(super) fn new(
        conn: u64,
        relay: Relay,
        client: BufferedSocket,
        upstream: Option<BufferedSocket>,
        opening: Vec<u8>,
        config_version: u64,
        tap: Option<Box<Tap>>,
    ) -> Self {
        let inputs = PerSide::new(Input { unread: opening, ..Input::default() }, Input::default());
        Self {
            conn,
            relay,
            sockets: PerSide::new(Some(client), upstream),
            inputs,
            config_version,
            open_streams: 0,
            tap,
        }
    }

    pub(super) async fn run(&mut self, worker: &Worker, outage: Option<(Outage, String)>) {
        if let Some((outage, detail)) = outage {
            self.call(worker, |relay, cx| relay.handle_outage(outage, &detail, cx)).await;
        }
        let mut timer = pin!(tokio::time::sleep_until(Instant::now().into()));
        let mut stage = worker.stage();
        stage.mark_changed();
        let mut log_wait: Option<Pin<Box<dyn Future<Output = ()>>>> = None;
        loop {
            tokio::select! {
                biased;
                Ok(()) = stage.changed() => {
                    let stage = *stage.borrow();
                    match stage {
                        Stage::Running => {}
                        Stage::Draining => self.call(worker, Relay::handle_shutdown).await,
                        Stage::Overdue => {
                            self.call(worker, |relay, cx| relay.handle_limit(Party::Proxy, Limit::ShutdownTimeout, cx)).await;
                            poll_fn(|task| Poll::Ready(self.close_outputs(task, Instant::now()))).await;
                            break;
                        }
                    }
                }
                pause = poll_fn(|task| match &mut log_wait {
                    Some(wait) => Pin::as_mut(wait).poll(task).map(|()| Pause::LogHasRoom),
                    None => self.poll(task, &mut worker.shared(), timer.as_mut()),
                }) => match pause {
                    Pause::Finished => break,
                    Pause::LogIsFull => {
                        self.pause_clocks();
                        log_wait = Some(Box::pin(worker.log_has_room()));
                    }
                    Pause::LogHasRoom => log_wait = None,
                },
            }
        }
        self.call(worker, Relay::finish).await;
        self.tap = None;
    }

    /// Frees all but the sockets at once, and waits for their peers to close.
    pub(super) fn linger(mut self: Box<Self>) -> impl Future {
        let [client, upstream] = Side::BOTH.map(|side| {
            let socket = self.sockets[side].take().and_then(BufferedSocket::into_closed);
            async move {
                if let Some(socket) = socket {
                    socket.linger().await;
                }
            }
        });
        async move { tokio::join!(client, upstream) }
    }

    /// Has the relay do one thing, and writes what comes of it.
    async fn call(&mut self, worker: &Worker, handle: impl Fn(&mut Relay, &mut Context<'_>)) {
        poll_fn(|task| {
            let (shared, now) = (&mut *worker.shared(), Instant::now());
            shared.reporter.begin(self.conn);
            handle(
                &mut self.relay,
                &mut Context { now, space: &mut shared.space, sink: &mut shared.reporter },
            );
            self.write(task, shared, now);
            Poll::Ready(())
        })
        .await;
    }

    fn poll(
        &mut self,
        task: &mut task::Context<'_>,
        shared: &mut Shared,
        mut timer: Pin<&mut Sleep>,
    ) -> Poll<Pause> {
        if self.config_version != shared.config.version {
            self.config_version = shared.config.version;
            self.relay.reload(&shared.options);
        }
        let now = Instant::now();
        shared.reporter.begin(self.conn);
        self.write(task, shared, now);
        loop {
            if self.close_outputs(task, now) {
                return Poll::Ready(Pause::Finished);
            }
            if shared.reporter.must_wait() {
                return Poll::Ready(Pause::LogIsFull);
            }
            let mut is_unfinished = false;
            for side in Side::BOTH {
                if self.read(side, task, shared, now) {
                    self.write(task, shared, now);
                    is_unfinished = true;
                }
            }
            if !is_unfinished && !self.poll_timers(task, shared, timer.as_mut(), now) {
                return Poll::Pending;
            }
            // Work that touches no socket must not keep the thread's other connections waiting.
            task::ready!(tokio::task::coop::poll_proceed(task)).made_progress();
        }
    }

    /// Gives the relay what one side has for it. False if there was nothing.
    #[inline]
    fn read(
        &mut self,
        side: Side,
        task: &mut task::Context<'_>,
        shared: &mut Shared,
        now: Instant,
    ) -> bool {
        let backlog = PerSide::from_fn(|side| {
            self.sockets[side].as_ref().map_or(0, BufferedSocket::backlog_len)
        });
        let Self { relay, sockets, inputs, tap, .. } = self;
        let (Some(socket), input) = (&mut sockets[side], &mut inputs[side]) else { return false };
        let mut cx = Context { now, space: &mut shared.space, sink: &mut shared.reporter };

        if !relay.wants_input(side, backlog, now) {
            // A failed write is acted on only now, so that the side's last words are not lost.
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
                relay.handle_outage(tls::outage(&error), &error.to_string(), &mut cx);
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
    fn write(&mut self, task: &mut task::Context<'_>, shared: &mut Shared, now: Instant) {
        if let Some(tap) = &mut self.tap {
            tap.sent(&shared.space.out);
        }
        for side in Side::BOTH {
            let out = &mut shared.space.out[side];
            if let Some(socket) = &mut self.sockets[side] {
                socket.send(task, out, now);
            }
            out.clear();
        }
        shared.reporter.end();
        shared.open_streams -= std::mem::replace(&mut self.open_streams, self.relay.open_streams());
        shared.open_streams += self.open_streams;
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
        shared: &mut Shared,
        mut timer: Pin<&mut Sleep>,
        now: Instant,
    ) -> bool {
        let write_timeout = shared.options.limits.write_timeout;
        let stall = |socket: &Option<BufferedSocket>| {
            socket.as_ref()?.stalled_since?.checked_add(write_timeout)
        };
        let stalls = PerSide::from_fn(|side| stall(&self.sockets[side]));
        let Some(deadline) = [self.relay.deadline(), stalls[Side::Client], stalls[Side::Upstream]]
            .into_iter()
            .flatten()
            .min()
        else {
            return false;
        };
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
        let mut cx = Context { now, space: &mut shared.space, sink: &mut shared.reporter };
        for side in Side::BOTH {
            if let Some(socket) =
                self.sockets[side].as_mut().filter(|_| stalls[side].is_some_and(|due| due <= now))
            {
                socket.fail(ErrorKind::TimedOut.into());
                self.relay.handle_limit(side.into(), Limit::WriteTimeout, &mut cx);
                self.relay.handle_broken(side, "stopped reading", &mut cx);
            }
        }
        self.relay.handle_timeout(&mut cx);
        self.write(task, shared, now);
        true
    }

    /// Time spent waiting for the log is no peer's fault.
    fn pause_clocks(&mut self) {
        let now = Instant::now();
        for side in Side::BOTH {
            self.relay.set_paused(side, true, now);
            self.sockets[side].iter_mut().for_each(|socket| socket.stalled_since = None);
        }
    }
}
