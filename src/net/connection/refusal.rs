//! Clients that are refused before they reach a relay.

use std::io;
use std::io::ErrorKind::{BrokenPipe, ConnectionReset, UnexpectedEof};
use std::net::SocketAddr;
use std::sync::Once;

use crate::event::{Event, Party, Violation};
use crate::net::tls;
use crate::net::upstream::{DialError, Forbidden};
use crate::net::worker::Worker;
use crate::preamble::connect::{ConnectError, Destination};
use crate::preamble::proxy_header::ProxyHeaderError;
use crate::relay::Limit;

/// Why a client gets no further, and what to do instead.
pub(super) struct Refusal {
    code: &'static str,
    message: String,
    /// Set if the upstream is at fault, to what the client may be told.
    outage: Option<String>,
}

impl Refusal {
    fn new(code: &'static str, message: impl Into<String>) -> Self {
        Self { code, message: message.into(), outage: None }
    }

    pub(super) fn http1(tls: bool) -> Self {
        let flag = if tls { "--http2" } else { "--http2-prior-knowledge" };
        let message = format!(
            "an HTTP/1.1 client was refused, by --http1 refuse or by passthrough. Have the client use \
             HTTP/2 (curl {flag}), use --http1 bridge, or let such clients through unread with --tunnel-http1"
        );
        Self::new("http1-client", message)
    }

    pub(super) fn tls() -> Self {
        let message = "TLS was sent to a plaintext port. Use an http:// URL, or start h2tap without --plaintext";
        Self::new("tls-on-plaintext-port", message)
    }

    /// RFC 9113 §3.3.
    pub(super) fn alpn() -> Self {
        let message =
            "HTTP/2 was sent over TLS without being agreed. Have the client offer h2 in ALPN";
        Self::new("no-alpn", message)
    }

    pub(super) fn plaintext() -> Self {
        let message = "plaintext was sent to a TLS port. Use an https:// URL, or start h2tap with --plaintext";
        Self::new("plaintext-on-tls-port", message)
    }

    pub(super) fn missing_proxy_header() -> Self {
        let message = "the connection did not start with a PROXY header. Connect through the load \
                       balancer and have it send one, or start h2tap without --proxy-protocol";
        Self::new("no-proxy-header", message)
    }

    pub(super) fn bad_proxy_header(error: ProxyHeaderError) -> Self {
        Self::new("bad-proxy-header", error.to_string())
    }

    pub(super) fn unexpected_proxy_header() -> Self {
        let message = "the connection started with a PROXY header. Start h2tap with \
                       --proxy-protocol, or have the load balancer send none";
        Self::new("unexpected-proxy-header", message)
    }

    pub(super) fn no_route(sni: Option<&str>) -> Self {
        let name = sni.map_or("a client without SNI".into(), |name| format!("the SNI {name}"));
        let message =
            format!("no route matches {name}. Add one, or give the listener an `upstream`");
        Self::new("no-route", message)
    }

    pub(super) fn not_for_a_proxy() -> Self {
        let message = "this port is a forward proxy, which takes HTTP/1.1 CONNECT or an http:// URL \
                       as a request's target. Name it as the client's proxy, as in curl --proxy http://...";
        Self::new("bad-proxy-request", message)
    }

    pub(super) fn bad_proxy_request(error: ConnectError) -> Self {
        Self::new("bad-proxy-request", error.to_string())
    }

    pub(super) fn forbidden(to: &Destination, why: &Forbidden) -> Self {
        Self::new("destination-forbidden", format!("h2tap may not connect to {to}: {why}"))
    }

    pub(super) fn unreachable(error: &DialError) -> Self {
        let outage = Some(error.outage.to_string());
        Self { outage, ..Self::new(error.outage.code(), error.to_string()) }
    }

    pub(super) fn interception(host: &str, error: &io::Error) -> Self {
        let message = format!(
            "the TLS handshake for {host} failed: {}. If the client does not trust h2tap's \
             certificate, give it the CA, or use --tunnel-host {host}",
            tls::explain(error)
        );
        Self::new("tls-handshake", message)
    }

    pub(super) fn client_hello(host: &str, error: &io::Error) -> Self {
        let message = format!(
            "the ClientHello for {host} cannot be read ({error}), so the rules could not be \
             applied. To let it through without them, use --tunnel-host {host}"
        );
        Self::new("tls-handshake", message)
    }

    /// `None` if the client just left, as a load balancer's health check does.
    pub(super) fn handshake(error: &io::Error) -> Option<Self> {
        use rustls::AlertDescription::{BadCertificate, CertificateUnknown, UnknownCA};
        static HINT: Once = Once::new();
        let advice = match tls::cause(error) {
            Some(rustls::Error::NoApplicationProtocol) => {
                ". Have the client offer h2 or http/1.1 in ALPN"
            }
            Some(rustls::Error::AlertReceived(UnknownCA | BadCertificate | CertificateUnknown)) => {
                ". The client does not trust h2tap's certificate: give it the CA, or use --cert and --key"
            }
            None if matches!(error.kind(), UnexpectedEof | ConnectionReset | BrokenPipe) => {
                HINT.call_once(|| {
                    tracing::info!(
                        "a client left during the TLS handshake. Health checks do that, and so may \
                         a client that does not trust h2tap's certificate. This is said only once"
                    );
                });
                return None;
            }
            _ => "",
        };
        let message = format!("the TLS handshake failed: {}{advice}", tls::explain(error));
        Some(Self::new("tls-handshake", message))
    }

    /// The text of a response.
    pub(super) fn for_client(&self) -> &str {
        self.outage.as_deref().unwrap_or(&self.message)
    }

    pub(super) fn report(&self, worker: &Worker, conn: u64, address: Option<SocketAddr>) {
        let message = match address {
            Some(address) => format!("{address}: {}", self.message),
            None => self.message.clone(),
        };
        let from = if self.outage.is_some() { Party::Upstream } else { Party::Client };
        worker.emit(conn, &Event::Violation(&Violation::fatal(self.code, from, &message)));
    }
}

impl From<Limit> for Refusal {
    fn from(limit: Limit) -> Self {
        Self::new(limit.code(), limit.to_string())
    }
}
