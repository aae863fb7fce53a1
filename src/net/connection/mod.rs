//! A client's connection from `accept` until it is relayed, tunnelled or refused.

use std::io::{self, ErrorKind};
use std::net::SocketAddr;
use std::rc::Rc;
use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::io::AsyncReadExt;
use tokio::net::TcpStream;
use tokio::time::timeout;

use super::generation::Generation;
use super::leg::Leg;
use super::pump::Pump;
use super::worker::{Accepted, Stage, Worker};
use super::{Socket, Wire, http1, tls};
use crate::capture::Route;
use crate::event::{Event, Open, Party, Violation};
use crate::frame::PREFACE;
use crate::policy::Client;
use crate::relay::{Limit, Relay};

/// The first byte of a TLS handshake record.
const TLS_HANDSHAKE: u8 = 0x16;

pub(super) async fn serve(
    worker: Rc<Worker>,
    Accepted { conn, stream, address, permit }: Accepted,
) {
    let Some(_permit) = permit else {
        // These come without bound, so they cannot wait for the log.
        if !worker.shared().reporter.must_wait() {
            Refusal::from(Limit::Connections).report(&worker, conn, address);
        }
        return;
    };
    // The steps before and after the relay are boxed, so that an idle connection's task is small.
    let Some((mut pump, outage)) = Box::pin(set_up(&worker, conn, stream, address)).await else {
        return;
    };
    pump.run(&worker, outage).await;
    let patience = worker.shared().options.limits.write_timeout;
    let _ = Box::pin(timeout(patience, pump.linger())).await;
}

type Ready = (Box<Pump>, Option<(crate::relay::Outage, String)>);

async fn set_up(
    worker: &Worker,
    conn: u64,
    stream: std::net::TcpStream,
    address: SocketAddr,
) -> Option<Ready> {
    let mut stage = worker.stage();
    let generation = worker.shared().generation.clone();
    worker.log_has_room().await;
    let stream = TcpStream::from_std(stream).ok()?;
    let recording = worker.recorder.as_ref().and_then(|it| Some((it, stream.local_addr().ok()?)));

    // A client that is silent when the shutdown begins has no request to lose.
    let greeted = tokio::select! {
        biased;
        greeted = greet(stream, address, &generation) => greeted,
        () = async {
            let _ = stage.wait_for(|stage| *stage != Stage::Running).await;
            tokio::time::sleep(Duration::from_secs(1)).await;
        } => return None,
    };
    let Greeted { mut wire, client, tls, opening } = match greeted {
        Ok(greeted) => greeted?,
        Err(refusal) => {
            refusal.report(worker, conn, address);
            return None;
        }
    };
    let upstream = generation.dialer.target().to_string();
    let open = Open { client: &client, tls, upstream: &upstream };
    if http1::is_request(&opening) {
        match &generation.tunnel {
            Some(dialer) => http1::tunnel(worker, conn, &open, wire, opening, dialer).await,
            None => {
                Refusal::http1(tls.is_some()).report(worker, conn, address);
                http1::refuse(wire.as_io(), http1::VERSION_NOT_SUPPORTED).await;
            }
        }
        return None;
    }

    worker.emit(conn, &Event::Open(&open));
    let (upstream, outage) = match generation.dialer.dial().await {
        Ok(wire) => (Some(Leg::new(wire)), None),
        Err(error) => (None, Some((error.outage, error.detail))),
    };
    let tap = recording.map(|(recorder, listener)| {
        let upstream_name = generation.dialer.target().to_string();
        let route = Route { conn, client: address, listener, upstream: upstream_name };
        Box::new(recorder.tap(route, upstream.is_some()))
    });
    let shared = worker.shared();
    let relay = Relay::new(shared.options.clone(), client, Instant::now());
    Some((
        Box::new(Pump::new(
            conn,
            relay,
            Leg::new(wire),
            upstream,
            opening,
            shared.generation.number,
            tap,
        )),
        outage,
    ))
}

struct Greeted {
    wire: Wire,
    client: Client,
    tls: Option<&'static str>,
    /// Enough of its first bytes to tell what it speaks.
    opening: Vec<u8>,
}

/// `None` for a client that leaves without a word, as TCP health checks do.
async fn greet(
    stream: TcpStream,
    address: SocketAddr,
    generation: &Arc<Generation>,
) -> Result<Option<Greeted>, Refusal> {
    let limits = &generation.options.limits;
    let mut client =
        Client { ip: Some(address.ip().to_canonical()), port: address.port(), ..Client::default() };
    let mut lacks_alpn = false;
    let (mut wire, tls) = match &generation.acceptor {
        None => (Wire::Plain(stream.into()), None),
        Some(acceptor) => {
            let handshake = async {
                let mut first = [0];
                match stream.peek(&mut first).await {
                    Ok(0) | Err(_) => Ok(None),
                    Ok(_) if first != [TLS_HANDSHAKE] => Err(Refusal::plaintext()),
                    Ok(_) => acceptor
                        .accept(Socket::from(stream))
                        .await
                        .map(Some)
                        .map_err(Refusal::handshake),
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
            (Wire::Tls(Box::new(stream.into())), Some(version))
        }
    };

    let mut opening = Vec::with_capacity(PREFACE.len());
    let read_opening = async {
        while opening.len() < PREFACE.len()
            && (PREFACE.starts_with(&opening) || http1::may_become_request(&opening))
        {
            if !matches!(wire.as_io().read_buf(&mut opening).await, Ok(1..)) {
                break;
            }
        }
    };
    timeout(limits.preface_timeout, read_opening).await.map_err(|_| Limit::PrefaceTimeout)?;
    match opening[..] {
        [] => Ok(None),
        [TLS_HANDSHAKE, ..] if tls.is_none() => Err(Refusal::tls()),
        _ if lacks_alpn && opening.starts_with(PREFACE) => Err(Refusal::alpn()),
        _ => Ok(Some(Greeted { wire, client, tls, opening })),
    }
}

/// Why a client gets no further, and what to do instead.
struct Refusal {
    code: &'static str,
    message: String,
}

impl Refusal {
    fn http1(tls: bool) -> Self {
        let flag = if tls { "--http2" } else { "--http2-prior-knowledge" };
        let message = format!(
            "an HTTP/1.1 client was refused: h2tap speaks HTTP/2 only. Have the client use HTTP/2 \
             (curl {flag}), or let such clients through unread with --tunnel-http1"
        );
        Self { code: "http1-client", message }
    }

    fn tls() -> Self {
        let message = "TLS was sent to a plaintext port. Use an http:// URL, or start h2tap without --plaintext";
        Self { code: "tls-on-plaintext-port", message: message.into() }
    }

    /// RFC 9113 §3.3.
    fn alpn() -> Self {
        let message =
            "HTTP/2 was sent over TLS without being agreed. Have the client offer h2 in ALPN";
        Self { code: "no-alpn", message: message.into() }
    }

    fn plaintext() -> Self {
        let message = "plaintext was sent to a TLS port. Use an https:// URL, or start h2tap with --plaintext";
        Self { code: "plaintext-on-tls-port", message: message.into() }
    }

    fn handshake(error: io::Error) -> Self {
        use rustls::AlertDescription::{BadCertificate, CertificateUnknown, UnknownCA};
        let advice = match tls::cause(&error) {
            Some(rustls::Error::NoApplicationProtocol) => return Self::http1(true),
            Some(rustls::Error::AlertReceived(UnknownCA | BadCertificate | CertificateUnknown)) => {
                ". The client does not trust h2tap's certificate: give it the CA, or use --cert and --key"
            }
            None if error.kind() == ErrorKind::UnexpectedEof => {
                ". Perhaps the client does not trust h2tap's certificate"
            }
            _ => "",
        };
        Self {
            code: "tls-handshake",
            message: format!("the TLS handshake failed: {error}{advice}"),
        }
    }

    fn report(&self, worker: &Worker, conn: u64, address: SocketAddr) {
        let message = format!("{address}: {}", self.message);
        worker.emit(conn, &Event::Violation(&Violation::fatal(self.code, Party::Client, &message)));
    }
}

impl From<Limit> for Refusal {
    fn from(limit: Limit) -> Self {
        Self { code: limit.code(), message: limit.to_string() }
    }
}
