//! Reaching an upstream in whichever protocol it speaks.

use std::future::poll_fn;
use std::sync::{Arc, Mutex, PoisonError};
use std::task::Poll;
use std::time::{Duration, Instant};

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio::time::timeout;

use super::detector::is_http1_answer;
use super::pool::{Pool, Reuse};
use super::waitlist::Waitlist;
use crate::bridge::ParentProxy;
use crate::config::UpstreamProtocol;
use crate::event::Protocol;
use crate::frame::PREFACE;
use crate::net::io::{BufferedSocket, Transport};
use crate::net::tls;
use crate::net::upstream::{DialError, Dialer};
use crate::relay::{Limits, Outage};

/// How long to wait for an answer to the preface alone. Some HTTP/2 servers wait for more.
const PROBE_TIMEOUT: Duration = Duration::from_millis(500);

/// A request that asks for no resource (RFC 9110 §9.3.7).
const HTTP1_PROBE: &[u8] = b"OPTIONS * HTTP/1.1\r\nhost: localhost\r\nconnection: close\r\n\r\n";

pub(crate) struct Negotiator {
    /// It also tells its idle connections from those of other upstreams, and of earlier configs.
    pub(super) waitlist: Arc<Waitlist>,
    pub(super) limits: Limits,
    /// Set if the dialer leads to a forward proxy, and not to the server itself.
    pub(crate) parent_proxy: Option<ParentProxy>,
    dialer: Dialer,
    setting: UpstreamProtocol,
    learned: Mutex<Option<Protocol>>,
    /// For HTTP/1.1 connections beyond the one that each client connection may have.
    extra_connections: Arc<Semaphore>,
}

/// An upstream that has been reached.
pub(crate) struct Reached {
    pub(crate) negotiator: Arc<Negotiator>,
    /// `None` if it speaks HTTP/1.1. A connection for the first request is then in the pool.
    pub(crate) http2: Option<Http2Upstream>,
}

pub(crate) struct Http2Upstream {
    pub(crate) socket: BufferedSocket,
    /// False if HTTP/2 is only assumed, because the upstream has sent nothing yet.
    is_known: bool,
    /// How much of the preface it has been sent, and what it has answered.
    pub(crate) preface_sent: usize,
    pub(crate) answer: Vec<u8>,
}

impl Reached {
    pub(crate) fn protocol(&self) -> Option<Protocol> {
        match &self.http2 {
            Some(upstream) => upstream.is_known.then_some(Protocol::Http2),
            None => Some(Protocol::Http11),
        }
    }
}

impl Negotiator {
    pub(crate) fn new(dialer: Dialer, setting: UpstreamProtocol, limits: &Limits) -> Self {
        Self {
            waitlist: Arc::default(),
            limits: *limits,
            dialer: match setting {
                UpstreamProtocol::Auto => dialer.with_alpn(&[tls::H2, tls::HTTP1]),
                UpstreamProtocol::H2 => dialer.with_alpn(&[tls::H2]),
                UpstreamProtocol::Http1 => dialer.with_alpn(&[tls::HTTP1]),
            },
            setting,
            learned: Mutex::new(None),
            extra_connections: Arc::new(Semaphore::new(limits.upstream_connections as usize)),
            parent_proxy: None,
        }
    }

    /// It offers each protocol that the setting allows.
    pub(crate) fn dialer(&self) -> &Dialer {
        &self.dialer
    }

    /// Whether the upstream may turn out to speak either protocol.
    pub(crate) fn detects(&self) -> bool {
        self.setting == UpstreamProtocol::Auto
    }

    /// Reaches the upstream for a new client connection, and so finds out if it is down.
    pub(crate) async fn connect(self: &Arc<Self>, pool: &Pool) -> Result<Reached, DialError> {
        if self.expected() == Some(Protocol::Http11)
            && poll_fn(|task| Poll::Ready(pool.has_idle(&self.waitlist, task))).await
        {
            return Ok(self.reached(None));
        }
        // A server that is busy with an idle connection does not answer a TLS handshake either.
        let _ticket = self.waitlist.join(Instant::now());
        Ok(self.adopt(self.dialer.dial().await?, pool).await)
    }

    /// Starts from a connection that has been made, and on which nothing has been sent.
    pub(crate) async fn adopt(self: &Arc<Self>, transport: Transport, pool: &Pool) -> Reached {
        let protocol = match (&transport, self.expected()) {
            // Whatever ALPN says: passthrough relies on this never to get a bridge.
            _ if self.setting == UpstreamProtocol::H2 => Protocol::Http2,
            (Transport::Tls(stream), _) if stream.get_ref().1.alpn_protocol() == Some(tls::H2) => {
                Protocol::Http2
            }
            (Transport::Tls(_), _) => Protocol::Http11,
            (Transport::Plain(_), Some(protocol)) => protocol,
            (Transport::Plain(_), None) => return self.probe(transport).await,
        };
        self.learn(Some(protocol));
        let socket = self.buffered(transport);
        if protocol != Protocol::Http2 {
            pool.put(&self.waitlist, Box::new(socket), Reuse::Unused, Instant::now());
            return self.reached(None);
        }
        self.reached(Some(Http2Upstream {
            socket,
            is_known: true,
            preface_sent: 0,
            answer: Vec::new(),
        }))
    }

    /// Sends the preface, which an HTTP/1.1 server takes for a bad request. No byte of the client's
    /// goes with it, since nothing says how such a server would read those.
    async fn probe(self: &Arc<Self>, mut transport: Transport) -> Reached {
        let answer = self.ask(&mut transport, PREFACE).await;
        let is_http1 = match &answer {
            Some(answer) => is_http1_answer(answer),
            None => self.closes_only_on_preface().await,
        };
        if is_http1 {
            self.learn(Some(Protocol::Http11));
            return self.reached(None);
        }
        // A close shows again when the relay reads, and is reported then.
        let answer = answer.unwrap_or_default();
        let (socket, is_known) = (self.buffered(transport), answer.first() == Some(&0));
        self.reached(Some(Http2Upstream { socket, is_known, preface_sent: PREFACE.len(), answer }))
    }

    /// Tells an HTTP/1.1 server that closes on a bad request, as Python's `websockets` does, from one
    /// that is down. The preface is tried again, since the server may have started only just now.
    async fn closes_only_on_preface(&self) -> bool {
        let ask = async |bytes| Some(self.ask(&mut self.dialer.dial().await.ok()?, bytes).await);
        matches!(ask(HTTP1_PROBE).await, Some(Some(answer)) if answer.starts_with(b"HTTP/1."))
            && ask(PREFACE).await == Some(None)
    }

    /// The start of the answer, which is empty if the upstream stays silent. `None` if it closes.
    async fn ask(&self, transport: &mut Transport, bytes: &[u8]) -> Option<Vec<u8>> {
        let (io, mut answer) = (transport.as_io(), Vec::with_capacity(256));
        io.write_all(bytes).await.ok()?;
        match timeout(PROBE_TIMEOUT.min(self.limits.preface_timeout), io.read_buf(&mut answer))
            .await
        {
            Ok(Ok(0) | Err(_)) => None,
            Ok(Ok(_)) | Err(_) => Some(answer),
        }
    }

    fn expected(&self) -> Option<Protocol> {
        match self.setting {
            UpstreamProtocol::Auto => *self.learned.lock().unwrap_or_else(PoisonError::into_inner),
            UpstreamProtocol::H2 => Some(Protocol::Http2),
            UpstreamProtocol::Http1 => Some(Protocol::Http11),
        }
    }

    fn reached(self: &Arc<Self>, http2: Option<Http2Upstream>) -> Reached {
        Reached { negotiator: self.clone(), http2 }
    }

    /// Remembers what the upstream speaks. `None` has the next connection find out again.
    pub(crate) fn learn(&self, protocol: Option<Protocol>) {
        let mut learned = self.learned.lock().unwrap_or_else(PoisonError::into_inner);
        if std::mem::replace(&mut *learned, protocol) != protocol && self.detects() {
            let (upstream, protocol) = (self.dialer.target(), protocol.map(Protocol::as_str));
            tracing::debug!(%upstream, protocol, "learned the upstream's protocol");
        }
    }

    pub(super) async fn dial_http1(
        self: Arc<Self>,
    ) -> Result<Box<BufferedSocket>, (Outage, String)> {
        match self.dialer.clone().with_alpn(&[tls::HTTP1]).dial().await {
            Ok(transport) => Ok(Box::new(self.buffered(transport))),
            Err(error) => Err((error.outage, error.detail)),
        }
    }

    pub(super) fn allow_extra_connection(&self) -> Option<OwnedSemaphorePermit> {
        self.extra_connections.clone().try_acquire_owned().ok()
    }

    fn buffered(&self, transport: Transport) -> BufferedSocket {
        BufferedSocket::new(transport, self.limits.socket_buffer)
    }
}
