//! Waiting for the peers to close, once they have been sent everything.

use std::time::{Duration, Instant};

use tokio::time::timeout;

use crate::event::{Event, PerSide, Side, Violation};
use crate::net::io::BufferedSocket;
use crate::net::worker::{Stage, Worker};
use crate::relay::Limit;

/// How long a peer that has little left to read may stay silent without closing.
const SILENCE: Duration = Duration::from_secs(1);

/// Holds only the sockets while it waits, and not their buffers.
pub(super) fn linger(
    worker: &Worker,
    conn: u64,
    write_timeout: Duration,
    mut sockets: PerSide<Option<BufferedSocket>>,
) -> impl Future {
    let [client, upstream] = Side::BOTH.map(|side| {
        let socket = sockets[side].take();
        // A peer that has paused in the middle of a body has `write_timeout` to go on.
        let for_unread = (socket.as_ref().and_then(BufferedSocket::unread_since))
            .map(|since| write_timeout.saturating_sub(Instant::now() - since))
            .filter(|&time| time > SILENCE);
        let socket = socket.and_then(BufferedSocket::into_closed);
        async move {
            let Some(socket) = socket else { return };
            let mut stage = worker.stage();
            let limit = tokio::select! {
                closed = timeout(write_timeout, socket.linger(for_unread.unwrap_or(SILENCE))) => {
                    (closed != Ok(true)).then_some(Limit::WriteTimeout)
                }
                _ = stage.wait_for(|stage| *stage == Stage::Overdue) => Some(Limit::ShutdownTimeout),
            };
            if let Some(limit) = limit.filter(|_| for_unread.is_some()) {
                let message = format!(
                    "the {} did not close in time, and may not have read the end of what it was sent",
                    side.as_str()
                );
                let violation = Violation::fatal(limit.code(), side.into(), &message);
                worker.emit(conn, &Event::Violation(&violation));
            }
        }
    });
    async move { tokio::join!(client, upstream) }
}
