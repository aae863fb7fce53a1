//! A client's TLS handshake, and the first bytes that show its protocol.

use std::net::SocketAddr;
use std::sync::Arc;

use tokio::io::AsyncReadExt;
use tokio::net::TcpStream;
use tokio::time::timeout;

use super::refusal::Refusal;
use super::tunnel;
use crate::frame::PREFACE;
use crate::net::active_config::ActiveConfig;
use crate::net::io::{Socket, Transport};
use crate::net::tls;
use crate::policy::Client;
use crate::relay::Limit;

/// The first byte of a TLS handshake record.
const TLS_HANDSHAKE: u8 = 0x16;

pub(super) struct Handshake {
    pub(super) transport: Transport,
    pub(super) client: Client,
    pub(super) tls: Option<&'static str>,
    /// Enough of its first bytes to tell what it speaks.
    pub(super) opening: Vec<u8>,
}

/// `None` for a client that leaves before its preface is complete, as health checks do.
pub(super) async fn handshake(
    stream: TcpStream,
    address: SocketAddr,
    config: &Arc<ActiveConfig>,
) -> Result<Option<Handshake>, Refusal> {
    let limits = &config.options.limits;
    let mut client =
        Client { ip: Some(address.ip().to_canonical()), port: address.port(), ..Client::default() };
    let mut lacks_alpn = false;
    let (mut transport, tls) = match &config.acceptor {
        None => (Transport::Plain(stream.into()), None),
        Some(acceptor) => {
            let handshake = async {
                let mut first = [0];
                match stream.peek(&mut first).await {
                    Ok(0) | Err(_) => Ok(None),
                    Ok(_) if first != [TLS_HANDSHAKE] => Err(Refusal::plaintext()),
                    Ok(_) => match acceptor.accept(Socket::from(stream)).await {
                        Ok(stream) => Ok(Some(stream)),
                        Err(error) => Refusal::handshake(&error).map_or(Ok(None), Err),
                    },
                }
            };
            let Some(stream) = timeout(limits.handshake_timeout, handshake)
                .await
                .map_err(|_| Limit::HandshakeTimeout)??
            else {
                return Ok(None);
            };
            lacks_alpn = stream.get_ref().1.alpn_protocol() != Some(tls::H2);
            let version = tls::describe(stream.get_ref().1, &mut client);
            (Transport::Tls(Box::new(stream.into())), Some(version))
        }
    };

    let mut opening = Vec::with_capacity(PREFACE.len());
    let read_opening = async {
        while opening.len() < PREFACE.len()
            && (PREFACE.starts_with(&opening) || tunnel::may_become_request(&opening))
        {
            if !matches!(transport.as_io().read_buf(&mut opening).await, Ok(1..)) {
                break;
            }
        }
    };
    timeout(limits.preface_timeout, read_opening).await.map_err(|_| Limit::PrefaceTimeout)?;
    match opening[..] {
        _ if opening.len() < PREFACE.len() && PREFACE.starts_with(&opening) => Ok(None),
        [TLS_HANDSHAKE, ..] if tls.is_none() => Err(Refusal::tls()),
        _ if lacks_alpn && opening.starts_with(PREFACE) => Err(Refusal::alpn()),
        _ => Ok(Some(Handshake { transport, client, tls, opening })),
    }
}
