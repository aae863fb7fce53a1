//! Telling an HTTP/1.1 client by its first bytes, and making its bridge.

use std::net::SocketAddr;
use std::time::Duration;

use memchr::memmem;
use tokio::io::AsyncReadExt;
use tokio::time::timeout;

use crate::bridge::ClientOptions;
use crate::event::Protocol;
use crate::message::is_token_byte;
use crate::net::io::Transport;
use crate::policy::Client;
use crate::relay::Limits;

/// How long, and for how many bytes, the upstream's dial waits for the first request's head.
const HEAD_WAIT: Duration = Duration::from_secs(1);
const HEAD_LEN: usize = 16 << 10;

/// Whether a connection's first bytes are a method other than the preface's, a space and a target.
pub(super) fn is_request(opening: &[u8]) -> bool {
    let line = first_line(opening);
    let (method, rest) = line.split_at(line.iter().take_while(|byte| is_token_byte(byte)).count());
    let has_target = matches!(rest, [b' ', b'/' | b'*' | b'h' | b'H', ..]) || method == b"CONNECT";
    let has_version = memmem::find(line, b" HTTP/1.").is_some();
    method != b"PRI" && (!method.is_empty() && has_target || has_version)
}

/// Whether more bytes are needed to tell.
pub(super) fn may_become_request(opening: &[u8]) -> bool {
    let start = opening.trim_ascii_start();
    start
        .strip_suffix(b" ")
        .unwrap_or(start)
        .iter()
        .all(|&byte| byte.is_ascii_uppercase() || byte == b'-')
}

/// Reads on to the end of the first head, if that comes soon, and returns its version. The upstream
/// is chosen better once it is known what the client wants.
pub(super) async fn read_head(
    transport: &mut Transport,
    opening: &mut Vec<u8>,
    limits: &Limits,
) -> Protocol {
    let has_end = |bytes: &[u8]| {
        ["\n\r\n", "\n\n"].iter().any(|end| memmem::find(bytes, end.as_bytes()).is_some())
    };
    let read = async {
        while opening.len() < HEAD_LEN && !has_end(opening) {
            opening.reserve(2048);
            if !matches!(transport.as_io().read_buf(opening).await, Ok(1..)) {
                break;
            }
        }
    };
    let _ = timeout(HEAD_WAIT.min(limits.block_timeout), read).await;
    if first_line(opening).ends_with(b" HTTP/1.0") { Protocol::Http10 } else { Protocol::Http11 }
}

/// Whether the first request asks for an upgrade that a bridge would drop, as `kubectl exec` does.
/// Upgrades to h2c and TLS are optional, so they do not count.
pub(super) async fn asks_for_other_protocol(
    transport: &mut Transport,
    opening: &mut Vec<u8>,
    limits: &Limits,
) -> bool {
    read_head(transport, opening, limits).await;
    let lines = opening.trim_ascii_start().split(|&byte| byte == b'\n');
    let lines = lines.map(|line| line.trim_ascii().to_ascii_lowercase());
    let head: Vec<_> = lines.take_while(|line| !line.is_empty()).collect();
    let values = |name: &'static [u8]| head.iter().filter_map(move |line| line.strip_prefix(name));
    let is_other = |offered: &[u8]| {
        !["websocket", "h2c", "tls/"].iter().any(|known| offered.starts_with(known.as_bytes()))
    };
    values(b"connection:").any(|options| memmem::find(options, b"upgrade").is_some())
        && values(b"upgrade:").next().map(<[u8]>::trim_ascii).is_some_and(is_other)
}

/// `local` is the address that the client connected to.
pub(super) fn options(
    client: &Client,
    has_tls: bool,
    local: Option<SocketAddr>,
    has_upstream: bool,
) -> ClientOptions {
    let address = || local.map_or("localhost".into(), |address| address.to_string());
    ClientOptions {
        scheme: if has_tls { "https" } else { "http" },
        authority: client.sni.clone().unwrap_or_else(address),
        expects_settings: has_upstream,
        is_forward_proxy: false,
    }
}

fn first_line(opening: &[u8]) -> &[u8] {
    let mut lines = opening.trim_ascii_start().split(|byte| b"\r\n".contains(byte));
    lines.next().unwrap_or_default()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn requests_are_told_from_prefaces_and_noise() {
        for request in [
            "GET /",
            "\r\nOPTIONS * ",
            "CONNECT example.com:443 ",
            "M-SEARCH *",
            "get a HTTP/1.1\r\n",
        ] {
            assert!(is_request(request.as_bytes()), "{request}");
        }
        assert!(!is_request(crate::frame::PREFACE));
        assert!(!is_request(b"INVALID CONNECTION PREFACE"));
        assert!(may_become_request(b"GET "));
        assert!(!may_become_request(b"\x16\x03"));
    }
}
