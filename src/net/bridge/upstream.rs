//! Gives each exchange of an upstream bridge a connection, and moves its bytes.

use std::io;
use std::pin::Pin;
use std::rc::Rc;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::{Duration, Instant};

use tokio::sync::OwnedSemaphorePermit;

use super::negotiator::Negotiator;
use super::pool::{Pool, Reuse, is_open};
use super::upload::Upload;
use super::waitlist::Ticket;
use crate::bridge::{BridgeBuffers, Error, Link, UpstreamBridge, UpstreamExchange};
use crate::frame::StreamId;
use crate::net::descriptors::Claim;
use crate::net::io::{BufferedSocket, Received, STALLED_IN_KERNEL};
use crate::net::tls;
use crate::relay::{Limit, Options, Outage, WhenDown};

/// Once this much is ready for the relay, no further connection is read before it has been sent on.
const BATCH_SIZE: usize = 64 << 10;

/// How often a request that waits for a connection tries again.
const QUEUE_RETRY: Duration = Duration::from_millis(20);

pub(crate) struct Http1Upstream {
    pub(crate) bridge: UpstreamBridge<ConnectionSlot>,
    supply: ConnectionSupply,
    uploads: Vec<(Upload, Option<Lease>)>,
}

/// Where connections come from, and go back to.
struct ConnectionSupply {
    negotiator: Arc<Negotiator>,
    pool: Pool,
    when_down: WhenDown,
    /// Shared with the exchange that has the one connection that needs no permit.
    own_connection: Rc<()>,
    /// The client speaks HTTP/1.1, and so expects its requests to share one connection.
    is_client_serial: bool,
    /// A connection that such a client has logged in, between two of its requests.
    logged_in: Option<Box<BufferedSocket>>,
}

/// An exchange's connection, and its permit under the limits on connections.
#[derive(Default)]
pub(crate) struct ConnectionSlot {
    state: SlotState,
    lease: Option<Lease>,
    /// Held while a new connection has heard nothing.
    ticket: Option<Ticket>,
    is_logged_in: bool,
}

enum Lease {
    Own { _share: Rc<()> },
    Extra { _permit: OwnedSemaphorePermit, _claim: Claim },
}

type Dial = Pin<Box<dyn Future<Output = Result<Box<BufferedSocket>, (Outage, String)>>>>;

#[derive(Default)]
enum SlotState {
    #[default]
    None,
    Queued {
        since: Instant,
        next_try: Instant,
    },
    Dialing(Dial),
    /// One from the pool may have been closed by the upstream a moment ago.
    Open {
        socket: Box<BufferedSocket>,
        is_pooled: bool,
    },
}

impl Http1Upstream {
    pub(crate) fn new(
        negotiator: Arc<Negotiator>,
        pool: Pool,
        options: &Options,
        is_client_serial: bool,
    ) -> Self {
        let bridge = UpstreamBridge::new(options, negotiator.parent_proxy.clone());
        let supply = ConnectionSupply {
            negotiator,
            pool,
            when_down: options.when_down,
            own_connection: Rc::new(()),
            is_client_serial,
            logged_in: None,
        };
        Self { bridge, supply, uploads: Vec::new() }
    }

    pub(crate) fn negotiator(&self) -> &Negotiator {
        &self.supply.negotiator
    }

    /// Takes the relay's frames, and then connects and writes as far as is possible.
    pub(crate) fn send(
        &mut self,
        task: &mut Context<'_>,
        frames: &[u8],
        space: &mut BridgeBuffers,
        now: Instant,
    ) {
        self.bridge.handle_frames(frames, space);
        self.bridge.drive(|exchange, slot, link| {
            self.supply.connect(exchange, slot, link, task, now);
            let SlotState::Open { socket, .. } = &mut slot.state else { return };
            socket.send(task, &[], now);
            if socket.backlog_len() == 0 {
                exchange.write(link, &mut space.bytes);
                socket.send(task, &space.bytes, now);
                space.bytes.clear();
            }
            if exchange.must_half_close() {
                socket.close(task, now);
            }
            self.supply.recycle(exchange, slot, now);
        });
    }

    /// Reads the connections, and appends frames to the workspace. False if nothing happened.
    pub(crate) fn receive(
        &mut self,
        task: &mut Context<'_>,
        buffer: &mut [u8],
        space: &mut BridgeBuffers,
        now: Instant,
    ) -> bool {
        let mut has_read = false;
        self.bridge.link.flush(&mut space.frames);
        self.bridge.drive(|exchange, slot, link| {
            let SlotState::Open { socket, is_pooled } = &mut slot.state else { return };
            if space.frames.len() >= BATCH_SIZE {
                return;
            }
            exchange.handle_bytes(&[], now, link, space);
            let size = exchange.read_size(link).min(buffer.len());
            if size > 0 && !exchange.is_over() {
                let deliver = |bytes: &[u8]| exchange.handle_bytes(bytes, now, link, space);
                let Poll::Ready(received) = socket.poll_receive(task, &mut buffer[..size], deliver)
                else {
                    return;
                };
                has_read = true;
                if let Some(ticket) = slot.ticket.take_if(|_| exchange.has_heard()) {
                    ticket.answered();
                }
                match received {
                    Ok(Received::Bytes) => {}
                    _ if *is_pooled && exchange.is_retryable() => {
                        exchange.restart();
                        slot.state = self.supply.dial(&mut slot.ticket, now);
                    }
                    // With TLS 1.3, a server refuses our certificate only now.
                    Err(error)
                        if error.kind() == io::ErrorKind::InvalidData && !exchange.has_heard() =>
                    {
                        exchange.fail(
                            Error::Outage(tls::outage(&error)),
                            Some(tls::explain(&error)),
                            link,
                        )
                    }
                    end => {
                        exchange.handle_eof(is_clean(&end, socket));
                        exchange.handle_bytes(&[], now, link, space);
                    }
                }
            }
            self.supply.recycle(exchange, slot, now);
        });
        self.bridge.link.flush(&mut space.frames);
        has_read || !space.frames.is_empty() || self.bridge.link.backlog_len() > 0
    }

    /// Writes the requests that have outlived their streams. `on_timeout` is told of each that the
    /// upstream has stopped reading. Ready when none is left.
    pub(crate) fn poll_uploads(
        &mut self,
        task: &mut Context<'_>,
        mut on_timeout: impl FnMut(StreamId),
    ) -> Poll<()> {
        while let Some((tail, slot)) = self.bridge.take_tail() {
            let SlotState::Open { socket, .. } = slot.state else { continue };
            let upload = Upload::start(socket, tail, self.supply.negotiator.limits.write_timeout);
            self.uploads.extend(upload.map(|upload| (upload, slot.lease)));
        }
        self.uploads.retain_mut(|(upload, _)| {
            let outcome = upload.poll(task);
            if outcome == Poll::Ready(false) {
                on_timeout(upload.stream);
            }
            outcome.is_pending()
        });
        if self.uploads.is_empty() { Poll::Ready(()) } else { Poll::Pending }
    }

    /// The streams whose requests are still being written.
    pub(crate) fn uploads(&self) -> impl Iterator<Item = StreamId> {
        self.uploads.iter().map(|(upload, _)| upload.stream)
    }

    /// When [`Self::handle_timeout`] next has work to do.
    pub(crate) fn deadline(&self) -> Option<Instant> {
        let write_timeout = self.supply.negotiator.limits.write_timeout;
        let deadlines = self.bridge.exchanges().flat_map(|(exchange, slot)| match &slot.state {
            SlotState::Queued { next_try, .. } => [Some(*next_try), None],
            SlotState::Open { socket, .. } => {
                [socket.stall_deadline(write_timeout), exchange.deadline()]
            }
            SlotState::None | SlotState::Dialing(_) => [None; 2],
        });
        deadlines.flatten().min()
    }

    /// Follow it with [`Self::send`].
    pub(crate) fn handle_timeout(&mut self, task: &mut Context<'_>, now: Instant) {
        let write_timeout = self.supply.negotiator.limits.write_timeout;
        self.bridge.drive(|exchange, slot, link| {
            let SlotState::Open { socket, .. } = &mut slot.state else { return };
            let is_due = socket.stall_deadline(write_timeout).is_some_and(|due| due <= now);
            match is_due && !socket.check_stall(task, now) {
                true => exchange.fail(Error::Limit(Limit::WriteTimeout), None, link),
                false => exchange.handle_timeout(now, link),
            }
        });
    }

    /// Time spent waiting for the log is not the upstream's fault.
    pub(crate) fn forget_stalls(&mut self) {
        self.bridge.drive(|_, slot, _| {
            if let SlotState::Open { socket, .. } = &mut slot.state {
                socket.forget_stall();
            }
        });
    }

    /// What it makes the process hold, and what it makes the kernel hold.
    pub(crate) fn memory(&self) -> (usize, usize) {
        let (mut heap, mut kernel) = (size_of::<Self>() + self.bridge.heap_size(), 0);
        for (exchange, slot) in self.bridge.exchanges() {
            let SlotState::Open { socket, .. } = &slot.state else { continue };
            heap += size_of::<BufferedSocket>() + socket.heap_size();
            if socket.backlog_len() > 0 || exchange.read_size(&self.bridge.link) == 0 {
                // Only its sending or only its receiving buffer is full.
                kernel += STALLED_IN_KERNEL / 2;
            }
        }
        heap += self.supply.logged_in.as_ref().map_or(0, |socket| socket.heap_size());
        for (upload, _) in &self.uploads {
            heap += upload.heap_size;
            kernel += STALLED_IN_KERNEL / 2;
        }
        (heap, kernel)
    }
}

/// Whether the end of a connection can be trusted to be the end of a body (RFC 9112 §9.8).
fn is_clean(end: &io::Result<Received>, socket: &mut BufferedSocket) -> bool {
    end.is_ok() && !socket.lacks_close_notify()
}

impl ConnectionSupply {
    /// Takes an exchange as far toward an open connection as it can get now.
    fn connect(
        &mut self,
        exchange: &mut UpstreamExchange,
        slot: &mut ConnectionSlot,
        link: &mut Link,
        task: &mut Context<'_>,
        now: Instant,
    ) {
        if slot.lease.is_none() {
            slot.lease = self.lease();
            let since = if let SlotState::Queued { since, .. } = slot.state { since } else { now };
            slot.state = match slot.lease {
                Some(_) => self.reuse_or_dial(slot, exchange.is_retryable(), task, now),
                None if now - since >= self.negotiator.limits.dial_timeout => {
                    return exchange.fail(Error::Limit(Limit::UpstreamConnections), None, link);
                }
                None => SlotState::Queued { since, next_try: now + QUEUE_RETRY },
            };
        }
        if let SlotState::Dialing(dial) = &mut slot.state
            && let Poll::Ready(dialed) = dial.as_mut().poll(task)
        {
            match dialed {
                Ok(socket) => {
                    // Only now does it have a place in the server's queue.
                    slot.ticket = Some(self.negotiator.waitlist.join(now));
                    slot.state = SlotState::Open { socket, is_pooled: false };
                }
                Err((outage, detail)) if self.when_down == WhenDown::Refuse => {
                    exchange.refuse(outage, detail, link)
                }
                Err((outage, detail)) => exchange.fail(Error::Outage(outage), Some(detail), link),
            }
        }
    }

    fn reuse_or_dial(
        &mut self,
        slot: &mut ConnectionSlot,
        is_retryable: bool,
        task: &mut Context<'_>,
        now: Instant,
    ) -> SlotState {
        let logged_in = self.logged_in.take();
        let logged_in = logged_in.and_then(|mut it| is_open(&mut it, task).then_some(it));
        slot.is_logged_in = logged_in.is_some();
        if let Some(socket) = logged_in {
            return SlotState::Open { socket, is_pooled: true };
        }
        let waitlist = &self.negotiator.waitlist;
        let Some((socket, reuse)) = self.pool.take(waitlist, is_retryable, task, now) else {
            return self.dial(&mut slot.ticket, now);
        };
        slot.ticket = matches!(reuse, Reuse::Unused).then(|| waitlist.join(now));
        SlotState::Open { socket, is_pooled: true }
    }

    fn lease(&self) -> Option<Lease> {
        match Rc::strong_count(&self.own_connection) {
            1 => Some(Lease::Own { _share: self.own_connection.clone() }),
            _ => Some(Lease::Extra {
                _permit: self.negotiator.allow_extra_connection()?,
                _claim: self.pool.claim_descriptor()?,
            }),
        }
    }

    fn dial(&self, ticket: &mut Option<Ticket>, now: Instant) -> SlotState {
        *ticket = Some(self.negotiator.waitlist.join(now));
        SlotState::Dialing(Box::pin(self.negotiator.clone().dial_http1()))
    }

    /// Puts the connection in the pool if its exchange is over, and has left it fit for another.
    fn recycle(&mut self, exchange: &UpstreamExchange, slot: &mut ConnectionSlot, now: Instant) {
        let waitlist = &self.negotiator.waitlist;
        if exchange.frees_connection()
            && let SlotState::Open { socket, .. } = &slot.state
            && socket.backlog_len() == 0
            && socket.failure().is_none()
            && !socket.is_worn_out()
            && let SlotState::Open { socket, .. } = std::mem::take(&mut slot.state)
        {
            if slot.is_logged_in || exchange.binds_connection() {
                self.logged_in = self.is_client_serial.then_some(socket);
            } else if !waitlist.has_overdue(now) {
                self.pool.put(waitlist, socket, Reuse::Used, now);
            }
        }
    }
}

impl Drop for ConnectionSupply {
    /// In a forward proxy, each client has a negotiator of its own.
    fn drop(&mut self) {
        if Arc::strong_count(&self.negotiator) == 1 {
            self.pool.forget(&self.negotiator.waitlist);
        }
    }
}
