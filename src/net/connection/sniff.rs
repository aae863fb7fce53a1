//! Finding out what is spoken inside a forward proxy's tunnel.

use std::time::Duration;

use tokio::io::AsyncReadExt;
use tokio::time::timeout;

use crate::event::Protocol;
use crate::frame::{FrameType, PREFACE};
use crate::net::io::Transport;

/// How long the rest of a client's first line may take, once it has begun.
const LINE_WAIT: Duration = Duration::from_secs(2);
const MAX_LINE_LEN: usize = 16 << 10;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum FirstSpeaker {
    Client,
    /// As in SSH and SMTP.
    Server,
    /// One of them left, or the time is up.
    Nobody,
}

/// Consumes nothing from either side.
pub(super) async fn first_speaker(
    client: &mut Transport,
    server: Option<&mut Transport>,
    time_limit: Duration,
) -> FirstSpeaker {
    let server_speaks = async {
        if let Some(server) = server {
            match server.peek().await {
                [] => return FirstSpeaker::Nobody,
                // An HTTP/2 server may send its SETTINGS without waiting for the preface.
                [0, _, _, kind, ..] if FrameType(*kind) == FrameType::SETTINGS => {}
                _ => return FirstSpeaker::Server,
            }
        }
        std::future::pending().await
    };
    let either = async {
        tokio::select! {
            biased;
            bytes = client.peek() => if bytes.is_empty() { FirstSpeaker::Nobody } else { FirstSpeaker::Client },
            speaker = server_speaks => speaker,
        }
    };
    timeout(time_limit, either).await.unwrap_or(FirstSpeaker::Nobody)
}

/// Reads into `opening` until it shows which HTTP the client speaks, if any.
pub(super) async fn client_protocol(
    client: &mut Transport,
    opening: &mut Vec<u8>,
) -> Option<Protocol> {
    let read = async {
        loop {
            opening.reserve(2048);
            client.as_io().read_buf(opening).await.ok().filter(|&len| len > 0)?;
            if let Some(found) = recognise(opening) {
                return found;
            }
        }
    };
    timeout(LINE_WAIT, read).await.ok().flatten()
}

/// `None` if more bytes are needed. Other protocols have methods too, so the version decides.
fn recognise(opening: &[u8]) -> Option<Option<Protocol>> {
    if opening.iter().zip(PREFACE).all(|(byte, expected)| byte == expected) {
        return (opening.len() >= PREFACE.len()).then_some(Some(Protocol::Http2));
    }
    let mut request = httparse::Request::new(&mut []);
    let is_malformed = request.parse(opening).is_err();
    match request.version {
        Some(_) => Some(Some(Protocol::Http11)),
        None if is_malformed || !opening[0].is_ascii_uppercase() => Some(None),
        None if opening.len() >= MAX_LINE_LEN => Some(request.method.map(|_| Protocol::Http11)),
        None => None,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_version_makes_a_line_http() {
        for (opening, expected) in [
            (&PREFACE[..], Some(Some(Protocol::Http2))),
            (&PREFACE[..9], None),
            (b"PUT /a HTTP/1.0\r\nhost: a\r\n", Some(Some(Protocol::Http11))),
            (b"GET /a", None),
            (b"GET key\r\n", Some(None)),
            (b"OPTIONS * RTSP/1.0\r\n", Some(None)),
            (b"SSH-2.0-client\r\n", Some(None)),
            (b"\0\0\0\x08", Some(None)),
        ] {
            assert_eq!(recognise(opening), expected, "{}", opening.escape_ascii());
        }
    }
}
