//! A worker's idle connections to HTTP/1.1 upstreams, which all of its clients share.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::future::poll_fn;
use std::rc::Rc;
use std::sync::{Arc, Weak};
use std::task::{Context, Poll, Waker};
use std::time::{Duration, Instant};

use tokio::task::spawn_local;
use tokio::time::sleep;

use super::waitlist::Waitlist;
use crate::net::descriptors::{Claim, Descriptors};
use crate::net::io::{BufferedSocket, Received};

const MAX_IDLE: usize = 512;

/// Less than the five seconds after which Node, Apache and uvicorn close an idle connection.
const IDLE_TIMEOUT: Duration = Duration::from_secs(4);

/// A request that cannot be retried takes only a connection that no server is about to close.
/// gunicorn waits two seconds.
const SURELY_OPEN: Duration = Duration::from_secs(1);

/// A server with one thread does nothing else while it waits for a connection's first request.
const UNUSED_TIMEOUT: Duration = Duration::from_millis(250);

const SWEEP_EVERY: Duration = Duration::from_millis(250);

#[derive(Clone)]
pub(crate) struct Pool(Rc<RefCell<PoolState>>);

struct PoolState {
    descriptors: Arc<Descriptors>,
    /// Oldest first. The newest is taken, so that those which a burst has left behind can expire.
    idle: VecDeque<Idle>,
    is_swept: bool,
}

struct Idle {
    /// Its upstream's, which a reload may have dropped.
    waitlist: Weak<Waitlist>,
    socket: Box<BufferedSocket>,
    since: Instant,
    reuse: Reuse,
    claim: Claim,
}

/// Whether a connection has carried a request.
#[derive(Clone, Copy)]
pub(super) enum Reuse {
    Unused,
    Used,
}

impl Pool {
    pub(in crate::net) fn new(descriptors: Arc<Descriptors>) -> Self {
        let state = PoolState { descriptors, idle: VecDeque::new(), is_swept: false };
        Self(Rc::new(RefCell::new(state)))
    }

    /// Finds a file descriptor for one more connection, if need be by closing an idle one.
    pub(super) fn claim_descriptor(&self) -> Option<Claim> {
        self.0.borrow_mut().claim_descriptor()
    }

    pub(super) fn put(
        &self,
        waitlist: &Arc<Waitlist>,
        mut socket: Box<BufferedSocket>,
        reuse: Reuse,
        now: Instant,
    ) {
        let state = &mut *self.0.borrow_mut();
        let claim = match state.idle.len() {
            MAX_IDLE => state.close_oldest(),
            _ => state.claim_descriptor(),
        };
        let Some(claim) = claim else { return close(&mut socket) };
        state.idle.push_back(Idle {
            waitlist: Arc::downgrade(waitlist),
            socket,
            since: now,
            reuse,
            claim,
        });
        if !std::mem::replace(&mut state.is_swept, true) {
            spawn_local(self.clone().sweep());
        }
    }

    pub(super) fn take(
        &self,
        waitlist: &Arc<Waitlist>,
        is_retryable: bool,
        task: &mut Context<'_>,
        now: Instant,
    ) -> Option<(Box<BufferedSocket>, Reuse)> {
        let idle = &mut self.0.borrow_mut().idle;
        let position = newest_open(idle, waitlist, task)?;
        let max_age = if is_retryable { IDLE_TIMEOUT } else { SURELY_OPEN };
        let mut taken = idle.remove(position)?;
        if now.saturating_duration_since(taken.since) >= max_age {
            // A server with one thread would otherwise go on waiting for it.
            close(&mut taken.socket);
            return None;
        }
        Some((taken.socket, taken.reuse))
    }

    /// Closes the connections of an upstream that no client will ask for again.
    pub(super) fn forget(&self, waitlist: &Arc<Waitlist>) {
        close_if(&mut self.0.borrow_mut().idle, |idle| idle.is_for(waitlist));
    }

    pub(super) fn has_idle(&self, waitlist: &Arc<Waitlist>, task: &mut Context<'_>) -> bool {
        newest_open(&mut self.0.borrow_mut().idle, waitlist, task).is_some()
    }

    /// Closes the connections that have expired or that the upstream has closed, while there are any.
    async fn sweep(self) {
        let sweep_once = |task: &mut Context<'_>| {
            let (state, now) = (&mut *self.0.borrow_mut(), Instant::now());
            close_if(&mut state.idle, |idle| {
                idle.has_expired(now) || !is_open(&mut idle.socket, task)
            });
            state.is_swept = !state.idle.is_empty();
            Poll::Ready(state.is_swept)
        };
        loop {
            sleep(SWEEP_EVERY).await;
            if !poll_fn(sweep_once).await {
                break;
            }
        }
    }
}

impl PoolState {
    fn claim_descriptor(&mut self) -> Option<Claim> {
        self.descriptors.try_claim_extra().or_else(|| self.close_oldest())
    }

    fn close_oldest(&mut self) -> Option<Claim> {
        let mut oldest = self.idle.pop_front()?;
        close(&mut oldest.socket);
        Some(oldest.claim)
    }
}

/// Drops the closed connections that it comes across.
fn newest_open(
    idle: &mut VecDeque<Idle>,
    waitlist: &Arc<Waitlist>,
    task: &mut Context<'_>,
) -> Option<usize> {
    loop {
        let position = idle.iter().rposition(|idle| idle.is_for(waitlist))?;
        if is_open(&mut idle[position].socket, task) {
            return Some(position);
        }
        idle.remove(position);
    }
}

fn close_if(idle: &mut VecDeque<Idle>, mut is_due: impl FnMut(&mut Idle) -> bool) {
    idle.retain_mut(|idle| is_due(idle).then(|| close(&mut idle.socket)).is_none());
}

impl Idle {
    fn is_for(&self, waitlist: &Arc<Waitlist>) -> bool {
        self.waitlist.as_ptr() == Arc::as_ptr(waitlist)
    }

    fn has_expired(&self, now: Instant) -> bool {
        let Some(waitlist) = self.waitlist.upgrade() else { return true };
        match self.reuse {
            Reuse::Unused => now >= self.since + UNUSED_TIMEOUT,
            Reuse::Used => now >= self.since + IDLE_TIMEOUT || waitlist.has_overdue(now),
        }
    }
}

/// Sends TLS's close_notify (RFC 9112 §9.8). An idle socket takes that without waiting.
fn close(socket: &mut BufferedSocket) {
    socket.close(&mut Context::from_waker(Waker::noop()), Instant::now());
}

/// Any byte that comes unasked spoils a connection: it would be taken for the next response.
pub(super) fn is_open(socket: &mut BufferedSocket, task: &mut Context<'_>) -> bool {
    let (mut buffer, mut has_spoken) = ([0; 256], false);
    loop {
        match socket.poll_receive(task, &mut buffer, |_| has_spoken = true) {
            Poll::Pending => return true,
            // TLS has records of its own, such as session tickets.
            Poll::Ready(Ok(Received::Bytes)) if !has_spoken => {}
            Poll::Ready(_) => return false,
        }
    }
}
