//! What a client sends before its first request: a PROXY header, a TLS handshake, and the first
//! bytes that show its protocol. Each stage reads its own part, and hands the socket on.

use std::net::SocketAddr;

use tokio::io::AsyncReadExt;
use tokio::time::timeout;

use super::refusal::Refusal;
use super::{http1, tunnel};
use crate::config::Http1;
use crate::frame::PREFACE;
use crate::net::active_config::ActiveListener;
use crate::net::io::{Socket, Transport};
use crate::net::tls;
use crate::policy::Client;
use crate::preamble::Parsed;
use crate::preamble::proxy_header::{self, ProxyHeaderError};
use crate::relay::{Limit, Limits};

/// The first byte of a TLS handshake record.
const TLS_HANDSHAKE: u8 = 0x16;

pub(super) struct Handshake {
    pub(super) transport: Transport,
    pub(super) client: Client,
    pub(super) tls: Option<&'static str>,
    /// Enough of its first bytes to tell what it speaks.
    pub(super) opening: Vec<u8>,
}

impl Handshake {
    pub(super) fn new(transport: Transport, address: Option<SocketAddr>) -> Self {
        let mut client = Client {
            ip: address.map(|address| address.ip().to_canonical()),
            port: address.map_or(0, |address| address.port()),
            ..Client::default()
        };
        let mut tls = None;
        if let Transport::Tls(stream) = &transport
            && let tokio_rustls::TlsStream::Server(stream) = &**stream
        {
            tls = Some(tls::describe(stream.get_ref().1, &mut client));
        }
        Self { transport, client, tls, opening: Vec::new() }
    }
}

/// `None` for a client that leaves before its preface is complete, as health checks do. A PROXY
/// header replaces `address`.
pub(super) async fn handshake(
    mut socket: Socket,
    address: &mut Option<SocketAddr>,
    listener: &ActiveListener,
) -> Result<Option<Handshake>, Refusal> {
    let limits = &listener.limits;
    let (limit, time) = match listener.acceptor.is_some() || listener.proxy_protocol {
        true => (Limit::HandshakeTimeout, limits.handshake_timeout),
        false => (Limit::PrefaceTimeout, limits.preface_timeout),
    };
    let stages = async {
        read_proxy_header(&mut socket, address, listener.proxy_protocol).await?;
        match (&listener.acceptor, socket.peek().await) {
            (_, None) => Ok(None),
            (None, Some(TLS_HANDSHAKE)) => Err(Refusal::tls()),
            (None, Some(_)) => Ok(Some(Transport::Plain(socket))),
            (Some(acceptor), Some(TLS_HANDSHAKE)) => match acceptor.accept(socket).await {
                Ok(stream) => Ok(Some(Transport::Tls(Box::new(stream.into())))),
                Err(error)
                    if listener.http1 == Http1::Refuse
                        && tls::cause(&error) == Some(&rustls::Error::NoApplicationProtocol) =>
                {
                    Err(Refusal::http1(true))
                }
                Err(error) => Refusal::handshake(&error).map_or(Ok(None), Err),
            },
            (Some(_), Some(_)) => {
                let mut client = Transport::Plain(socket);
                if client.peek().await.is_ok_and(http1::is_request) {
                    tunnel::refuse(client.as_io(), tunnel::TLS_REQUIRED).await;
                }
                Err(Refusal::plaintext())
            }
        }
    };
    match timeout(time, stages).await.map_err(|_| limit)?? {
        Some(transport) => read_opening(Handshake::new(transport, *address), limits).await,
        None => Ok(None),
    }
}

pub(super) async fn read_proxy_header(
    socket: &mut Socket,
    address: &mut Option<SocketAddr>,
    is_required: bool,
) -> Result<(), Refusal> {
    match (socket.read_preamble(proxy_header::parse).await, is_required) {
        (Ok(Parsed::Complete(header, _)), true) => {
            *address = header.addresses.map(|addresses| addresses.source).or(*address);
            Ok(())
        }
        (Ok(Parsed::Incomplete), true) if socket.peek().await.is_some() => {
            Err(Refusal::bad_proxy_header(ProxyHeaderError::CutOff))
        }
        (Ok(Parsed::Incomplete), _) | (Ok(Parsed::Absent), false) => Ok(()),
        (Ok(Parsed::Absent), true) => Err(Refusal::missing_proxy_header()),
        (Err(error), true) => Err(Refusal::bad_proxy_header(error)),
        (Ok(Parsed::Complete(..)) | Err(_), false) => Err(Refusal::unexpected_proxy_header()),
    }
}

async fn read_opening(
    mut handshake: Handshake,
    limits: &Limits,
) -> Result<Option<Handshake>, Refusal> {
    let Handshake { transport, opening, .. } = &mut handshake;
    let lacks_alpn = matches!(transport, Transport::Tls(tls) if tls.get_ref().1.alpn_protocol() != Some(tls::H2));
    opening.reserve(2048);
    let read = async {
        while opening.len() < PREFACE.len()
            && (PREFACE.starts_with(opening) || http1::may_become_request(opening))
        {
            if !matches!(transport.as_io().read_buf(opening).await, Ok(1..)) {
                break;
            }
        }
    };
    timeout(limits.preface_timeout, read).await.map_err(|_| Limit::PrefaceTimeout)?;
    match opening.starts_with(PREFACE) {
        false if PREFACE.starts_with(opening) => Ok(None),
        true if lacks_alpn => Err(Refusal::alpn()),
        _ => Ok(Some(handshake)),
    }
}
