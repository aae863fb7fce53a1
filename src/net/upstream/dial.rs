//! Connecting to an upstream.

use std::io::{self, ErrorKind};
use std::net::{SocketAddr, ToSocketAddrs};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use rustls::pki_types::ServerName;
use tokio::net::UnixStream;
use tokio::sync::Semaphore;
use tokio::time::{sleep, timeout};

use super::parent_proxy::ProxyServer;
use super::race;
use crate::config::{Target, UpstreamTls};
use crate::net::io::{Socket, Transport};
use crate::net::tls::{self, TlsError};
use crate::preamble::connect::Destination;
use crate::relay::Outage;

#[derive(Clone)]
pub(crate) struct Dialer {
    target: Target,
    path: Path,
    tls: Option<(tls::Connector, ServerName<'static>)>,
    /// What it offers over TLS. If that is only `h2`, the upstream has to choose it.
    alpn: &'static [&'static [u8]],
    timeout: Duration,
    /// Where the last connection was made, and so the next is tried first.
    last_address: Arc<Mutex<Option<SocketAddr>>>,
}

/// How a TCP target is reached.
#[derive(Clone)]
pub(in crate::net) enum Path {
    /// Its name is looked up for each connection.
    Lookup,
    /// Only these, which a forward proxy's guard has passed.
    Addresses(Vec<SocketAddr>),
    /// Without a tunnel, the connection is to the proxy itself.
    Parent { proxy: Arc<ProxyServer>, is_tunnel: bool },
}

#[derive(Debug, thiserror::Error)]
#[error("{outage}: {detail}")]
pub(crate) struct DialError {
    pub(crate) outage: Outage,
    /// For the operator, not for clients.
    pub(crate) detail: String,
}

impl Dialer {
    /// A dialer for HTTP/2.
    pub(crate) fn new(
        target: Target,
        settings: &UpstreamTls,
        timeout: Duration,
    ) -> Result<Self, TlsError> {
        let tls = match &target {
            Target::Tcp { host, tls: true, .. } => {
                let name = settings.sni.as_ref().unwrap_or(host);
                let name =
                    ServerName::try_from(name.clone()).map_err(|_| TlsError::Name(name.clone()))?;
                Some((tls::connector(settings)?, name))
            }
            _ => None,
        };
        Ok(Self {
            target,
            path: Path::Lookup,
            tls,
            alpn: &[tls::H2],
            timeout,
            last_address: Arc::default(),
        })
    }

    /// A dialer without TLS, for a forward proxy.
    pub(in crate::net) fn forwarding(to: &Destination, path: Path, timeout: Duration) -> Self {
        let target = Target::Tcp { host: to.host.clone(), port: to.port, tls: false };
        Self { target, path, tls: None, alpn: &[], timeout, last_address: Arc::default() }
    }

    /// `None` if `name` is not valid in TLS.
    pub(in crate::net) fn with_tls(
        mut self,
        connector: tls::Connector,
        name: &str,
    ) -> Option<Self> {
        self.tls = Some((connector, name.to_owned().try_into().ok()?));
        if let Target::Tcp { tls, .. } = &mut self.target {
            *tls = true;
        }
        Some(self)
    }

    /// The proxy that is sent requests in place of the target, if there is one.
    pub(in crate::net) fn request_proxy(&self) -> Option<&ProxyServer> {
        match &self.path {
            Path::Parent { proxy, is_tunnel: false } => Some(proxy),
            _ => None,
        }
    }

    pub(in crate::net) fn with_alpn(self, alpn: &'static [&'static [u8]]) -> Self {
        Self { alpn, ..self }
    }

    pub(crate) fn target(&self) -> &Target {
        &self.target
    }

    /// Resolves the name anew, and tries each of its addresses.
    pub(crate) async fn dial(&self) -> Result<Transport, DialError> {
        let attempt = async { self.secure(self.connect().await?).await };
        tracing::debug!(upstream = %self.target, "dialling");
        let dialled =
            timeout(self.timeout, attempt).await.unwrap_or_else(|_| Err(self.timed_out()));
        dialled.inspect_err(|error| tracing::debug!(%error, "dialling failed"))
    }

    /// Adds any TLS to a connection that has already been made.
    pub(in crate::net) async fn finish_dialling(
        &self,
        socket: Socket,
    ) -> Result<Transport, DialError> {
        timeout(self.timeout, self.secure(socket)).await.unwrap_or_else(|_| Err(self.timed_out()))
    }

    async fn connect(&self) -> Result<Socket, DialError> {
        match &self.target {
            Target::Unix(path) => loop {
                match UnixStream::connect(path).await {
                    // Its backlog is full. TCP would wait here by itself.
                    Err(error) if error.kind() == ErrorKind::WouldBlock => {
                        sleep(Duration::from_millis(10)).await
                    }
                    outcome => {
                        break outcome.map(Socket::from).map_err(|error| self.unreachable(&error));
                    }
                }
            },
            Target::Tcp { host, port, .. } => match &self.path {
                Path::Lookup => self.connect_by_name(host, *port).await,
                Path::Addresses(addresses) => self.connect_any(addresses).await,
                Path::Parent { proxy, is_tunnel } => {
                    let to = is_tunnel.then(|| Destination { host: host.clone(), port: *port });
                    self.connect_through(proxy, to).await.map_err(|mut error| {
                        error.detail += &format!(" (through the proxy {})", proxy.address);
                        error
                    })
                }
            },
        }
    }

    async fn connect_by_name(&self, host: &str, port: u16) -> Result<Socket, DialError> {
        let addresses =
            resolve(host, port).await.map_err(|error| self.error(Outage::Dns, error))?;
        self.connect_any(&addresses).await
    }

    async fn connect_through(
        &self,
        proxy: &ProxyServer,
        tunnel_to: Option<Destination>,
    ) -> Result<Socket, DialError> {
        let mut socket = self.connect_by_name(&proxy.address.host, proxy.address.port).await?;
        if let Some(to) = tunnel_to {
            let opened = proxy.open_tunnel(&mut socket, &to).await;
            opened.map_err(|cause| self.error(Outage::Unreachable, cause))?;
        }
        Ok(socket)
    }

    async fn connect_any(&self, addresses: &[SocketAddr]) -> Result<Socket, DialError> {
        let last_address = || self.last_address.lock().unwrap_or_else(PoisonError::into_inner);
        let preferred = *last_address();
        let (stream, address) =
            race::connect(addresses, preferred).await.map_err(|error| self.unreachable(&error))?;
        tracing::debug!(%address, "connected");
        *last_address() = Some(address);
        Ok(stream.into())
    }

    async fn secure(&self, socket: Socket) -> Result<Transport, DialError> {
        let Some((connector, name)) = &self.tls else { return Ok(Transport::Plain(socket)) };
        let stream = connector.connect(name.clone(), self.alpn, socket).await.map_err(|error| {
            match tls::cause(&error) {
                Some(rustls::Error::InvalidCertificate(_)) => self.error(
                    Outage::Certificate,
                    format_args!(
                        "{}. Check the name and give its CA with --upstream-ca, or skip the check with \
                         --upstream-insecure",
                        tls::explain(&error)
                    ),
                ),
                Some(rustls::Error::AlertReceived(
                    rustls::AlertDescription::NoApplicationProtocol,
                )) => self.error(Outage::NoHttp2, error),
                Some(rustls::Error::InvalidMessage(_)) => {
                    self.error(Outage::Tls, format_args!("{error}; if it has no TLS, use http://"))
                }
                _ => self.tls_error(&error),
            }
        })?;
        if self.alpn == [tls::H2] && stream.get_ref().1.alpn_protocol() != Some(tls::H2) {
            return Err(self.error(Outage::NoHttp2, "it did not choose h2 in ALPN"));
        }
        Ok(Transport::Tls(Box::new(stream.into())))
    }

    pub(in crate::net) fn tls_error(&self, error: &io::Error) -> DialError {
        self.error(tls::outage(error), tls::explain(error))
    }

    fn unreachable(&self, error: &io::Error) -> DialError {
        self.error(
            if error.kind() == ErrorKind::ConnectionRefused {
                Outage::Refused
            } else {
                Outage::Unreachable
            },
            error,
        )
    }

    fn timed_out(&self) -> DialError {
        self.error(Outage::TimedOut, crate::relay::Limit::DialTimeout)
    }

    fn error(&self, outage: Outage, cause: impl std::fmt::Display) -> DialError {
        DialError { outage, detail: format!("{}: {cause}", self.target) }
    }
}

/// A lookup cannot be cancelled. Waiting for a turn can, so those that time out leave no queue.
pub(in crate::net) async fn resolve(host: &str, port: u16) -> io::Result<Vec<SocketAddr>> {
    static TURNS: Semaphore = Semaphore::const_new(64);
    if let Ok(ip) = host.parse() {
        return Ok(vec![SocketAddr::new(ip, port)]);
    }
    let (turn, host) = (TURNS.acquire().await, host.to_owned());
    tokio::task::spawn_blocking(move || {
        let _turn = turn;
        Ok((host, port).to_socket_addrs()?.collect())
    })
    .await?
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test(start_paused = true)]
    async fn a_full_unix_backlog_is_waited_out_until_the_time_is_up() {
        const LIMIT: Duration = Duration::from_secs(10);
        let folder = tempfile::tempdir().unwrap();
        let (path, socket) =
            (folder.path().join("s"), tokio::net::UnixSocket::new_stream().unwrap());
        socket.bind(&path).unwrap();
        let listener = socket.listen(0).unwrap().into_std().unwrap();
        let _waiting = std::os::unix::net::UnixStream::connect(&path).unwrap();
        let dialer = Dialer::new(Target::Unix(path), &UpstreamTls::default(), LIMIT).unwrap();

        assert_eq!(dialer.dial().await.err().unwrap().outage, Outage::TimedOut);
        let accept_just_in_time = async {
            sleep(LIMIT - Duration::from_secs(1)).await;
            listener.accept().unwrap()
        };
        assert!(tokio::join!(dialer.dial(), accept_just_in_time).0.is_ok());
    }
}
