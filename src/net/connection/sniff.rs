//! Finding out what is spoken inside a forward proxy's tunnel.

use std::io;
use std::time::Duration;

use tokio::io::AsyncReadExt;
use tokio::time::timeout;

use crate::event::Protocol;
use crate::frame::{FrameType, PREFACE};
use crate::message::{USUAL_METHODS, is_token_byte};
use crate::net::io::Transport;
use crate::net::tls;

/// How long the rest of a client's first line may take, once it has begun.
const LINE_WAIT: Duration = Duration::from_secs(2);
const MAX_LINE_LEN: usize = 16 << 10;

pub(super) enum FirstSpeaker {
    Client,
    /// As in SSH and SMTP.
    Server,
    /// With TLS 1.3, a server refuses a client only after the handshake seems to be over.
    ServerAlert(io::Error),
    /// The client has closed its half.
    ClientLeft,
    /// The server left, or the time is up.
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
                Err(error) if tls::cause(&error).is_some() => {
                    return FirstSpeaker::ServerAlert(error);
                }
                Ok([]) | Err(_) => return FirstSpeaker::Nobody,
                // An HTTP/2 server may send its SETTINGS without waiting for the preface.
                Ok([0, _, _, kind, ..]) if FrameType(*kind) == FrameType::SETTINGS => {}
                Ok(_) => return FirstSpeaker::Server,
            }
        }
        std::future::pending().await
    };
    let either = async {
        tokio::select! {
            biased;
            bytes = client.peek() => match bytes {
                Ok([_, ..]) => FirstSpeaker::Client,
                _ => FirstSpeaker::ClientLeft,
            },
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

/// The HTTP that a lenient server could still take these bytes for, although they are malformed
/// or unfinished.
pub(super) fn lenient_protocol(opening: &[u8]) -> Option<Protocol> {
    if PREFACE.starts_with(opening) {
        return Some(Protocol::Http2);
    }
    // Python splits a request line at all of these.
    let is_blank = |byte: &u8| matches!(byte, b'\t'..=b'\r' | 0x1c..=b' ' | 0x85 | 0xa0);
    let text = &opening[opening.iter().take_while(|byte| is_blank(byte)).count()..];
    let end = memchr::memchr(b'\n', text);
    let line = &text[..end.unwrap_or(text.len())];
    let words: Vec<_> = line.split(is_blank).filter(|word| !word.is_empty()).collect();
    let is_version =
        |word: &[u8]| word.get(..5).is_some_and(|it| it.eq_ignore_ascii_case(b"HTTP/"));
    let may_be_request = match words[..] {
        [method, ..] if USUAL_METHODS.iter().any(|usual| usual.as_bytes() == method) => true,
        [method, ..] if !method.iter().all(is_token_byte) => false,
        // git's own protocol starts with a word and a path too, and ends them with NUL.
        _ if end.is_none() => !line.contains(&0),
        [_, .., last] if is_version(last) => true,
        // HTTP/0.9 has no version.
        [_, target] => target.contains(&b'/'),
        _ => false,
    };
    may_be_request.then_some(Protocol::Http11)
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

    #[test]
    fn a_lenient_reading_takes_odd_and_unfinished_requests_but_no_other_protocol() {
        for request in [
            &b"GET  /a HTTP/1.1\r\n"[..],
            b"get\t/a http/1.1\n",
            b"GET /caf\xe9 HTTP/1.1\r\n",
            b"GET /a b HTTP/2.0\r\n",
            b"GET /a\r\n",
            b"GET /adm",
            b"GET /a RTSP/1.0\r\n",
            b"PURGE\x0b/a\xa0HTTP/1.1\r\n",
            b"\x1cGET admin\r\n",
            b"\r\n",
        ] {
            assert_eq!(
                lenient_protocol(request),
                Some(Protocol::Http11),
                "{}",
                request.escape_ascii()
            );
        }
        assert_eq!(lenient_protocol(&PREFACE[..20]), Some(Protocol::Http2));
        for other in
            [&b"PING\r\n"[..], b"0032git-upload-pack /a.git\0", b"SSH-2.0-a\r\n", b"\0\0\0\x08"]
        {
            assert_eq!(lenient_protocol(other), None, "{}", other.escape_ascii());
        }
    }
}
