//! The key and the accept value of a WebSocket handshake, which HTTP/2 does without (RFC 8441 §5).

use aws_lc_rs::digest::{Context, SHA1_FOR_LEGACY_USE_ONLY};
use base64::prelude::{BASE64_STANDARD, Engine};

/// RFC 6455 §1.3.
const GUID: &[u8] = b"258EAFA5-E914-47DA-95CA-C5AB0DC85B11";

/// A random `sec-websocket-key`, so that a client cannot trick the upstream into accepting it.
pub(super) fn new_key() -> String {
    let mut nonce = [0; 16];
    getrandom::fill(&mut nonce).expect("the system has random numbers");
    BASE64_STANDARD.encode(nonce)
}

/// The `sec-websocket-accept` that answers a key.
pub(super) fn accept(key: &[u8]) -> String {
    let mut digest = Context::new(&SHA1_FOR_LEGACY_USE_ONLY);
    digest.update(key);
    digest.update(GUID);
    BASE64_STANDARD.encode(digest.finish())
}
