//! A forward proxy's connection, from its request until both sides are ready to be relayed.

use std::net::{IpAddr, SocketAddr};
use std::sync::atomic::Ordering::Relaxed;

use tokio::io::AsyncWriteExt;
use tokio::time::timeout;

use super::handshake::{Handshake, read_proxy_header};
use super::refusal::Refusal;
use super::sniff::{self, FirstSpeaker};
use super::{http1, tunnel};
use crate::bridge;
use crate::config::{Target, UpstreamProtocol};
use crate::event::Protocol;
use crate::net::active_config::ActiveListener;
use crate::net::bridge::Negotiator;
use crate::net::forward_proxy::{ForwardProxy, NoWay};
use crate::net::io::{Socket, Transport};
use crate::net::tls::{self, H2, HTTP1, Hello};
use crate::net::upstream::{DialError, Dialer};
use crate::preamble::Parsed;
use crate::preamble::connect::{ConnectError, Destination, ProxyRequest, parse_proxy_request};
use crate::relay::{Limit, Limits, Outage};

const ESTABLISHED: &[u8] = b"HTTP/1.1 200 Connection established\r\n\r\n";
const BAD_REQUEST: &str = "400 Bad Request";
const LISTED: &str = "the host is in --tunnel-host";

/// The upstream that a client has asked for.
pub(super) struct Requested {
    /// The SNI, or else the request's host. It chooses the route.
    pub(super) host: String,
    /// For more connections to the same place.
    pub(super) dialer: Dialer,
    pub(super) dialled: Result<Transport, DialError>,
    pub(super) content: Carried,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Carried {
    /// HTTP in a tunnel.
    Http(Protocol),
    /// One request with an absolute-form target.
    Request,
    /// With the reason.
    Unread(&'static str),
}

type ForwardResult = Result<Option<(Handshake, Requested)>, Refusal>;

/// One connection to a forward proxy.
struct ForwardConnection<'a> {
    listener: &'a ActiveListener,
    proxy: &'a ForwardProxy,
    address: Option<SocketAddr>,
    to: Destination,
}

impl Requested {
    /// The server is spoken to in the client's own protocol.
    pub(super) fn negotiator(&self, limits: &Limits) -> Negotiator {
        let protocol = match self.content {
            Carried::Http(Protocol::Http2) => UpstreamProtocol::H2,
            _ => UpstreamProtocol::Http1,
        };
        let mut negotiator = Negotiator::new(self.dialer.clone(), protocol, limits);
        negotiator.parent_proxy = (self.dialer.request_proxy())
            .map(|proxy| bridge::ParentProxy { authorization: proxy.authorization.clone() });
        negotiator
    }
}

impl Carried {
    pub(super) fn protocol(self) -> Option<Protocol> {
        match self {
            Self::Http(protocol) => Some(protocol),
            Self::Request => Some(Protocol::Http11),
            Self::Unread(_) => None,
        }
    }

    /// What the log calls the upstream.
    pub(super) fn name_of(self, target: &Target) -> String {
        match self {
            Self::Unread(_) => target.to_string().replacen("http://", "tcp://", 1),
            _ => target.to_string(),
        }
    }
}

/// `None` for a client that leaves before it has sent anything to relay.
pub(super) async fn handshake(
    mut socket: Socket,
    address: &mut Option<SocketAddr>,
    listener: &ActiveListener,
    proxy: &ForwardProxy,
) -> ForwardResult {
    let request = timeout(listener.limits.handshake_timeout, async {
        read_proxy_header(&mut socket, address, listener.proxy_protocol).await?;
        Ok::<_, Refusal>(socket.read_preamble(parse_unconsumed).await)
    });
    let (status, refusal) = match request.await {
        Ok(Ok(Ok(Parsed::Complete(request, _)))) => {
            proxy.sightings.has_connections.store(true, Relaxed);
            let (to, is_https) = match request {
                ProxyRequest::Connect(to) => (to, None),
                ProxyRequest::Url { destination, is_https } => (destination, Some(is_https)),
            };
            return ForwardConnection { listener, proxy, address: *address, to }
                .serve(socket, is_https)
                .await;
        }
        Ok(Ok(Ok(Parsed::Incomplete))) => return Ok(None),
        Ok(Ok(Ok(Parsed::Absent))) => (BAD_REQUEST, Refusal::not_for_a_proxy()),
        Ok(Ok(Err(error @ ConnectError::TooLong))) => {
            ("431 Request Header Fields Too Large", Refusal::bad_proxy_request(error))
        }
        Ok(Ok(Err(error))) => (BAD_REQUEST, Refusal::bad_proxy_request(error)),
        Ok(Err(refusal)) => return Err(refusal),
        Err(_) => ("408 Request Timeout", Limit::HandshakeTimeout.into()),
    };
    refuse(socket, status, refusal).await
}

/// Leaves an absolute-form request in the socket, for the bridge.
fn parse_unconsumed(bytes: &[u8]) -> Result<Parsed<ProxyRequest>, ConnectError> {
    Ok(match parse_proxy_request(bytes)? {
        Parsed::Complete(request @ ProxyRequest::Url { .. }, _) => Parsed::Complete(request, 0),
        other => other,
    })
}

async fn refuse(mut socket: Socket, status: &str, refusal: Refusal) -> ForwardResult {
    tunnel::refuse(&mut socket, (status, refusal.for_client())).await;
    Err(refusal)
}

impl ForwardConnection<'_> {
    /// `is_https` is `None` for CONNECT.
    async fn serve(self, mut socket: Socket, is_https: Option<bool>) -> ForwardResult {
        let limits = &self.listener.route_for(&self.to.host).options.limits;
        let connect = async {
            let is_tunnel = is_https != Some(false);
            let dialer = self.proxy.dialer(&self.to, is_tunnel, limits.dial_timeout).await?;
            let server = dialer.dial().await;
            Ok((dialer, server))
        };
        let (dialer, server) = match (connect.await, is_https) {
            (Ok((dialer, Ok(server))), None) => (dialer, server),
            // A request can be answered by the relay, as in any outage.
            (Ok((dialer, dialled)), Some(is_https)) => {
                return Ok(Some(self.request(socket, dialer, dialled, is_https).await));
            }
            (Err(NoWay::Unreachable(error)), _) | (Ok((_, Err(error))), None) => {
                return refuse(socket, "502 Bad Gateway", Refusal::unreachable(&error)).await;
            }
            (Err(NoWay::Forbidden(why)), _) => {
                return refuse(socket, "403 Forbidden", Refusal::forbidden(&self.to, &why)).await;
            }
        };
        match socket.write_all(ESTABLISHED).await {
            Ok(()) => self.tunnel(Transport::Plain(socket), dialer, server).await,
            Err(_) => Ok(None),
        }
    }

    async fn request(
        self,
        socket: Socket,
        dialer: Dialer,
        dialled: Result<Transport, DialError>,
        is_https: bool,
    ) -> (Handshake, Requested) {
        let host = self.to.host.clone();
        let (dialer, dialled) = match dialled {
            Ok(server) if is_https => self.secure(dialer, server, &host, &[HTTP1]).await,
            dialled => (dialer, dialled),
        };
        self.proxy.sightings.has_requests.store(true, Relaxed);
        let handshake = Handshake::new(Transport::Plain(socket), self.address);
        (handshake, Requested { host, dialer, dialled, content: Carried::Request })
    }

    async fn tunnel(
        self,
        mut client: Transport,
        dialer: Dialer,
        mut server: Transport,
    ) -> ForwardResult {
        let limits = &self.listener.limits;
        let mut host = self.to.host.clone();
        let unread = |client, host, dialer, server, reason| {
            let content = Carried::Unread(reason);
            let requested = Requested { host, dialer, dialled: Ok(server), content };
            Ok(Some((Handshake::new(client, self.address), requested)))
        };
        if self.proxy.is_tunnelled(&host, self.to.port) {
            return unread(client, host, dialer, server, LISTED);
        }
        let speaker =
            sniff::first_speaker(&mut client, Some(&mut server), limits.idle_timeout).await;
        match speaker {
            // It may still be reading.
            FirstSpeaker::ClientLeft => {
                return unread(client, host, dialer, server, "the client sent nothing");
            }
            FirstSpeaker::Nobody => return Ok(None),
            _ => {}
        }
        let mut hello = None;
        if let (FirstSpeaker::Client, Transport::Plain(socket)) = (speaker, &mut client) {
            let read = timeout(limits.handshake_timeout, socket.read_preamble(Hello::parse)).await;
            match read.map_err(|_| Limit::HandshakeTimeout)? {
                Ok(Parsed::Complete(found, _)) => {
                    host = found.sni.clone().unwrap_or(host);
                    hello = Some(found);
                }
                // A more lenient server would take it, and then serve requests that no rule sees.
                Err(error) if self.has_rules() => return Err(Refusal::client_hello(&host, &error)),
                _ => {}
            }
        }

        // The SNI stands in for a name only if the client has looked that up itself.
        if self.to.host.parse::<IpAddr>().is_ok() && self.proxy.is_tunnelled(&host, self.to.port) {
            return unread(client, host, dialer, server, LISTED);
        }
        match (hello.as_ref().map(http_protocols), client) {
            (Some(None), client) => {
                unread(client, host, dialer, server, "the client offered no HTTP in ALPN")
            }
            (Some(Some(alpn)), Transport::Plain(socket)) => {
                let (dialer, dialled) = self.secure(dialer, server, &host, alpn).await;
                let Some(client) = self.intercept(socket, &host, alpn, &dialled).await? else {
                    return Ok(None);
                };
                Ok(self.look_inside(client, host, dialer, dialled).await)
            }
            (_, client) => Ok(self.look_inside(client, host, dialer, Ok(server)).await),
        }
    }

    /// Those of any route count, since a request in an unread tunnel can name any host.
    fn has_rules(&self) -> bool {
        self.listener.routes.iter().any(|route| !route.options.policy.is_empty())
    }

    /// Does the TLS handshake with the server, as the route for `host` says.
    async fn secure(
        &self,
        dialer: Dialer,
        server: Transport,
        host: &str,
        alpn: &'static [&'static [u8]],
    ) -> (Dialer, Result<Transport, DialError>) {
        let connector = self.listener.route_for(host).connector.clone();
        let secured = connector.and_then(|connector| dialer.clone().with_tls(connector, host));
        let (Some(dialer), Transport::Plain(socket)) =
            (secured.map(|it| it.with_alpn(alpn)), server)
        else {
            let detail = format!("`{host}` is not a valid name for TLS");
            return (dialer, Err(DialError { outage: Outage::Tls, detail }));
        };
        let dialled = dialer.finish_dialling(socket).await;
        (dialer, dialled)
    }

    /// Offers the client what the server chose. If the server failed, the client still gets a
    /// connection, on which it is told why.
    async fn intercept(
        &self,
        socket: Socket,
        host: &str,
        offered: &[&[u8]],
        server: &Result<Transport, DialError>,
    ) -> Result<Option<Transport>, Refusal> {
        let alpn: Vec<&[u8]> = match server {
            Ok(Transport::Tls(stream)) => stream.get_ref().1.alpn_protocol().into_iter().collect(),
            _ => offered.into(),
        };
        let accept = self.proxy.interceptor.accept(socket, host, &alpn);
        let accepted = timeout(self.listener.limits.handshake_timeout, accept).await;
        match accepted.map_err(|_| Limit::HandshakeTimeout)? {
            Ok(stream) => Ok(Some(Transport::Tls(Box::new(stream.into())))),
            Err(error) if tls::cause(&error).is_some() => {
                self.proxy.sightings.refused.get_or_init(|| host.into());
                Err(Refusal::interception(host, &error))
            }
            Err(error) => {
                self.proxy.sightings.abandoned.get_or_init(|| host.into());
                Refusal::handshake(&error).map_or(Ok(None), Err)
            }
        }
    }

    async fn look_inside(
        &self,
        client: Transport,
        host: String,
        dialer: Dialer,
        mut dialled: Result<Transport, DialError>,
    ) -> Option<(Handshake, Requested)> {
        let mut handshake = Handshake::new(client, self.address);
        let Handshake { transport: client, opening, tls, .. } = &mut handshake;
        let limits = &self.listener.limits;
        // Rules must not be escaped by a request that is odd or slow. Without rules, it is better
        // to pass that on than to refuse it.
        let has_rules = self.has_rules();
        let protocol = loop {
            match sniff::first_speaker(client, dialled.as_mut().ok(), limits.idle_timeout).await {
                FirstSpeaker::Client => {
                    let found = sniff::client_protocol(client, opening).await;
                    break found.or(sniff::lenient_protocol(opening).filter(|_| has_rules));
                }
                FirstSpeaker::Server => break None,
                FirstSpeaker::ServerAlert(error) => dialled = Err(dialer.tls_error(&error)),
                FirstSpeaker::ClientLeft if tls.is_some() => {
                    self.proxy.sightings.abandoned.get_or_init(|| host);
                    return None;
                }
                FirstSpeaker::ClientLeft | FirstSpeaker::Nobody => return None,
            }
        };
        self.proxy.sightings.has_requests.store(true, Relaxed);
        let content = match protocol.or(agreed_protocol(client).filter(|_| has_rules)) {
            None => Carried::Unread("it is not HTTP"),
            Some(Protocol::Http11)
                if !has_rules && http1::asks_for_other_protocol(client, opening, limits).await =>
            {
                Carried::Unread("it upgrades to another protocol")
            }
            Some(protocol) => Carried::Http(protocol),
        };
        Some((handshake, Requested { host, dialer, dialled, content }))
    }
}

/// Only HTTP is ever offered to a client.
fn agreed_protocol(client: &Transport) -> Option<Protocol> {
    let Transport::Tls(stream) = client else { return None };
    let alpn = stream.get_ref().1.alpn_protocol()?;
    Some(if alpn == H2 { Protocol::Http2 } else { Protocol::Http11 })
}

/// Those of a client's protocols that can be relayed. `None` if it offers only others.
fn http_protocols(hello: &Hello) -> Option<&'static [&'static [u8]]> {
    let offers = |protocol: &[u8]| hello.alpn.iter().any(|offered| offered == protocol);
    match (offers(H2), offers(HTTP1)) {
        (true, true) => Some(&[H2, HTTP1]),
        (true, false) => Some(&[H2]),
        (false, true) => Some(&[HTTP1]),
        (false, false) if offers(b"http/1.0") => Some(&[b"http/1.0"]),
        (false, false) => hello.alpn.is_empty().then_some(&[]),
    }
}
