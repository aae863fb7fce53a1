//! A worker's idle connections to HTTP/1.1 upstreams, which all of its clients share.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::future::poll_fn;
use std::rc::Rc;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::{Duration, Instant};

use tokio::task::spawn_local;
use tokio::time::sleep;

use super::waitlist::Waitlist;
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

#[derive(Clone, Default)]
pub(crate) struct Pool(Rc<RefCell<State>>);

#[derive(Default)]
struct State {
    /// Oldest first. The newest is taken, so that those which a burst has left behind can expire.
    idle: VecDeque<Idle>,
    is_swept: bool,
}

struct Idle {
    /// Its upstream's.
    waitlist: Arc<Waitlist>,
    socket: Box<BufferedSocket>,
    since: Instant,
    reuse: Reuse,
}

/// Whether a connection has carried a request.
#[derive(Clone, Copy)]
pub(super) enum Reuse {
    Unused,
    Used,
}

impl Pool {
    pub(super) fn put(
        &self,
        waitlist: &Arc<Waitlist>,
        socket: Box<BufferedSocket>,
        reuse: Reuse,
        now: Instant,
    ) {
        let state = &mut *self.0.borrow_mut();
        if state.idle.len() == MAX_IDLE {
            state.idle.pop_front();
        }
        state.idle.push_back(Idle { waitlist: waitlist.clone(), socket, since: now, reuse });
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
        let is_fit = now.saturating_duration_since(idle[position].since) < max_age;
        // One that is too old is closed, or a server with one thread would go on waiting for it.
        idle.remove(position).filter(|_| is_fit).map(|idle| (idle.socket, idle.reuse))
    }

    pub(super) fn has_idle(&self, waitlist: &Arc<Waitlist>, task: &mut Context<'_>) -> bool {
        newest_open(&mut self.0.borrow_mut().idle, waitlist, task).is_some()
    }

    /// Closes the connections that have expired or that the upstream has closed, while there are any.
    async fn sweep(self) {
        let sweep_once = |task: &mut Context<'_>| {
            let (state, now) = (&mut *self.0.borrow_mut(), Instant::now());
            state.idle.retain_mut(|idle| !idle.has_expired(now) && idle.is_open(task));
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

/// Drops the closed connections that it comes across.
fn newest_open(
    idle: &mut VecDeque<Idle>,
    waitlist: &Arc<Waitlist>,
    task: &mut Context<'_>,
) -> Option<usize> {
    loop {
        let position = idle.iter().rposition(|idle| Arc::ptr_eq(&idle.waitlist, waitlist))?;
        if idle[position].is_open(task) {
            return Some(position);
        }
        idle.remove(position);
    }
}

impl Idle {
    fn has_expired(&self, now: Instant) -> bool {
        match self.reuse {
            Reuse::Unused => now >= self.since + UNUSED_TIMEOUT,
            Reuse::Used => now >= self.since + IDLE_TIMEOUT || self.waitlist.has_overdue(now),
        }
    }

    /// Any byte that comes unasked spoils a connection: it would be taken for the next response.
    fn is_open(&mut self, task: &mut Context<'_>) -> bool {
        let (mut buffer, mut has_spoken) = ([0; 256], false);
        loop {
            match self.socket.poll_receive(task, &mut buffer, |_| has_spoken = true) {
                Poll::Pending => return true,
                // TLS has records of its own, such as session tickets.
                Poll::Ready(Ok(Received::Bytes)) if !has_spoken => {}
                Poll::Ready(_) => return false,
            }
        }
    }
}
