//! What can come before TLS or HTTP/2 on a connection: a PROXY header, HTTP/1.1 CONNECT or SOCKS5.
//!
//! The listeners and the capture reader share these parsers. Each is given all the bytes so far,
//! does no I/O, and reaches a result within a fixed number of bytes.

pub(crate) mod connect;
pub(crate) mod proxy_header;
pub(crate) mod socks5;
#[cfg(any(test, fuzzing))]
pub(crate) mod tests;

/// What a parser found at the start of some bytes, unless they are malformed.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Parsed<T> {
    /// The preamble, and how many bytes it takes.
    Complete(T, usize),
    /// More bytes are needed.
    Incomplete,
    /// The bytes are of another protocol.
    Absent,
}

impl<T> Parsed<T> {
    /// The result for bytes that do not start with the whole of `signature`.
    fn without(signature: &[u8], bytes: &[u8]) -> Self {
        if signature.starts_with(bytes) { Self::Incomplete } else { Self::Absent }
    }
}
