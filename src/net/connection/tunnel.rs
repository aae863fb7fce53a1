//! Connections that are not relayed: refused in HTTP/1.1, or tunnelled unread.

use std::cell::Cell;
use std::io;
use std::time::{Duration, Instant};

use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::time::{sleep, timeout};

use crate::event::{Close, Event, Open, Party, PerSide, Side, Totals, Violation};
use crate::net::io::{Io, Transport};
use crate::net::upstream::DialError;
use crate::net::worker::{Stage, Worker};
use crate::relay::{Limit, Limits};

pub(super) const VERSION_NOT_SUPPORTED: (&str, &str) =
    ("505 HTTP Version Not Supported", "this port takes HTTP/2 only");
pub(super) const TLS_REQUIRED: (&str, &str) =
    ("400 Bad Request", "this port takes TLS; use an https:// URL");

/// How often a tunnel looks whether it has become idle.
const TICK: Duration = Duration::from_secs(1);

pub(super) async fn refuse(client: &mut dyn Io, (status, text): (&str, &str)) {
    let len = text.len() + 1;
    let response = format!(
        "HTTP/1.1 {status}\r\ncontent-type: text/plain\r\ncontent-length: {len}\r\nconnection: close\r\n\r\n{text}\n"
    );
    let answer = async {
        client.write_all(response.as_bytes()).await?;
        client.shutdown().await?;
        // Closing with the request unread would reset the connection and lose the response.
        tokio::io::copy(client, &mut tokio::io::sink()).await
    };
    let _ = timeout(TICK, answer).await;
}

pub(super) async fn run(
    worker: &Worker,
    conn: u64,
    open: &Open<'_>,
    mut client: Transport,
    opening: Vec<u8>,
    upstream: Result<Transport, DialError>,
    limits: &Limits,
) {
    let opened = Instant::now();
    worker.emit(conn, &Event::Open(open));
    let traffic = TunnelActivity {
        bytes: PerSide::default(),
        is_writing: PerSide::default(),
        last: Cell::new((Side::Client, opened)),
        first_to_end: Cell::default(),
    };
    let (by, reason) = match upstream {
        Ok(upstream) => {
            let (from_client, to_client) = tokio::io::split(client.into_io());
            let (from_upstream, to_upstream) = tokio::io::split(upstream.into_io());
            let both = async {
                tokio::try_join!(
                    traffic.copy(Side::Client, opening.chain(from_client), to_upstream),
                    traffic.copy(Side::Upstream, from_upstream, to_client),
                )
            };
            tokio::select! {
                result = both => {
                    let by = traffic.first_to_end.get().unwrap_or(traffic.last.get().0.other());
                    (by.into(), result.map_or_else(|error| error.to_string(), |_| "closed".into()))
                }
                tripped = traffic.until_unwanted(worker, limits) => {
                    let reason = tripped.map_or("shutting down".into(), |(limit, _)| limit.to_string());
                    if let Some((limit, from)) = tripped {
                        let violation = Violation::fatal(limit.code(), from, &reason);
                        worker.emit(conn, &Event::Violation(&violation));
                    }
                    (Party::Proxy, reason)
                }
            }
        }
        Err(error) => {
            let message = error.to_string();
            worker.emit(
                conn,
                &Event::Violation(&Violation::fatal(
                    error.outage.code(),
                    Party::Upstream,
                    &message,
                )),
            );
            refuse(client.as_io(), ("502 Bad Gateway", &error.outage.to_string())).await;
            (Party::Upstream, message)
        }
    };
    let totals = PerSide::from_fn(|side| Totals {
        body_bytes: traffic.bytes[side].get(),
        ..Totals::default()
    });
    let kind = if open.client_protocol.is_some() { "HTTP/1.1 tunnel" } else { "tunnel" };
    let reason = format!("{kind}: {reason}");
    worker.emit(
        conn,
        &Event::Close(&Close { by, reason, duration: Instant::now() - opened, streams: 0, totals }),
    );
}

struct TunnelActivity {
    bytes: PerSide<Cell<u64>>,
    is_writing: PerSide<Cell<bool>>,
    /// Who sent last, and when.
    last: Cell<(Side, Instant)>,
    first_to_end: Cell<Option<Side>>,
}

impl TunnelActivity {
    async fn copy(
        &self,
        side: Side,
        mut from: impl AsyncRead + Unpin,
        mut to: impl AsyncWrite + Unpin,
    ) -> io::Result<()> {
        let mut buffer = vec![0; 16 << 10];
        loop {
            // TLS that is cut off is an error. A clean close would make half a body look whole.
            let read = from.read(&mut buffer).await;
            let Ok(len @ 1..) = read else {
                self.first_to_end.update(|first| first.or(Some(side)));
                read?;
                return to.shutdown().await;
            };
            self.is_writing[side].set(true);
            self.last.set((side, Instant::now()));
            to.write_all(&buffer[..len]).await?;
            to.flush().await?;
            self.bytes[side].update(|bytes| bytes + len as u64);
            self.is_writing[side].set(false);
            self.last.set((side, Instant::now()));
        }
    }

    /// Unread, a tunnel counts as between requests when the upstream spoke last and has gone quiet.
    async fn until_unwanted(&self, worker: &Worker, limits: &Limits) -> Option<(Limit, Party)> {
        let stage = worker.stage();
        loop {
            sleep(TICK).await;
            let (side, since) = self.last.get();
            let quiet = Instant::now() - since;
            let stalled = Side::BOTH.into_iter().find(|side| self.is_writing[side.other()].get());
            match *stage.borrow() {
                Stage::Overdue => return Some((Limit::ShutdownTimeout, Party::Proxy)),
                Stage::Draining
                    if side == Side::Upstream && quiet >= TICK && !self.is_writing[side].get() =>
                {
                    return None;
                }
                _ if let Some(reader) = stalled
                    && quiet >= limits.write_timeout =>
                {
                    return Some((Limit::WriteTimeout, reader.into()));
                }
                _ if quiet >= limits.idle_timeout => {
                    return Some((Limit::IdleTimeout, Party::Proxy));
                }
                _ => {}
            }
        }
    }
}
