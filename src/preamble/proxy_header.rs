//! The header of HAProxy's PROXY protocol, versions 1 (text) and 2 (binary).

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::str::FromStr;

use memchr::memchr;

use super::Parsed;

const V1_SIGNATURE: &[u8] = b"PROXY ";
const V2_SIGNATURE: &[u8] = b"\r\n\r\n\0\r\nQUIT\n";

/// Line ending included. A version 2 header states its own length, which is at most 65,551 bytes.
const MAX_V1_LEN: usize = 107;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct ProxyHeader {
    pub(crate) version: u8,
    /// `None` for a health check or a client that is not on TCP. The socket's own addresses apply.
    pub(crate) addresses: Option<Addresses>,
}

/// The ends of the connection that the proxy in front accepted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Addresses {
    pub(crate) source: SocketAddr,
    pub(crate) destination: SocketAddr,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum ProxyHeaderError {
    #[error("the PROXY header is longer than the {MAX_V1_LEN} bytes that version 1 allows")]
    TooLong,
    #[error("the PROXY header is not `PROXY TCP4|TCP6 SOURCE DESTINATION PORT PORT` and CRLF")]
    Syntax,
    #[error("the binary PROXY header has version {0}, not 2")]
    Version(u8),
    #[error("the PROXY header has the unknown command {0}")]
    Command(u8),
    #[error("the PROXY header has the unknown address family or transport {0:#04x}")]
    Family(u8),
    #[error("the PROXY header is too short for its addresses")]
    TooShort,
    #[error("the connection was closed inside its PROXY header")]
    CutOff,
}

pub(crate) fn parse(bytes: &[u8]) -> Result<Parsed<ProxyHeader>, ProxyHeaderError> {
    match bytes {
        _ if bytes.starts_with(V1_SIGNATURE) => parse_v1(bytes),
        _ if bytes.starts_with(V2_SIGNATURE) => parse_v2(&bytes[V2_SIGNATURE.len()..]),
        [b'P', ..] => Ok(Parsed::without(V1_SIGNATURE, bytes)),
        _ => Ok(Parsed::without(V2_SIGNATURE, bytes)),
    }
}

fn parse_v1(bytes: &[u8]) -> Result<Parsed<ProxyHeader>, ProxyHeaderError> {
    let Some(end) = memchr(b'\n', &bytes[..bytes.len().min(MAX_V1_LEN)]) else {
        return match bytes.len() < MAX_V1_LEN {
            true => Ok(Parsed::Incomplete),
            false => Err(ProxyHeaderError::TooLong),
        };
    };
    let line = bytes[V1_SIGNATURE.len()..end].strip_suffix(b"\r");
    let line = line.and_then(|line| str::from_utf8(line).ok()).ok_or(ProxyHeaderError::Syntax)?;
    let addresses = match line.split(' ').collect::<Vec<_>>()[..] {
        ["UNKNOWN", ..] => None,
        ["TCP4", ref words @ ..] => Some(text_addresses::<Ipv4Addr>(words)?),
        ["TCP6", ref words @ ..] => Some(text_addresses::<Ipv6Addr>(words)?),
        _ => return Err(ProxyHeaderError::Syntax),
    };
    Ok(Parsed::Complete(ProxyHeader { version: 1, addresses }, end + 1))
}

fn text_addresses<Ip: FromStr + Into<IpAddr>>(
    words: &[&str],
) -> Result<Addresses, ProxyHeaderError> {
    let &[source, destination, source_port, destination_port] = words else {
        return Err(ProxyHeaderError::Syntax);
    };
    let address = |ip: &str, port: &str| match (ip.parse::<Ip>(), port.parse()) {
        (Ok(ip), Ok(number)) if !port.starts_with('+') => Ok(SocketAddr::new(ip.into(), number)),
        _ => Err(ProxyHeaderError::Syntax),
    };
    Ok(Addresses {
        source: address(source, source_port)?,
        destination: address(destination, destination_port)?,
    })
}

/// Takes the bytes after the signature. The extensions that follow the addresses are not read.
fn parse_v2(bytes: &[u8]) -> Result<Parsed<ProxyHeader>, ProxyHeaderError> {
    const LOCAL: u8 = 0;
    const PROXY: u8 = 1;
    let Some((&[first, family, high, low], rest)) = bytes.split_first_chunk() else {
        return Ok(Parsed::Incomplete);
    };
    let command = match (first >> 4, first & 0xf) {
        (2, command @ (LOCAL | PROXY)) => command,
        (2, command) => return Err(ProxyHeaderError::Command(command)),
        (version, _) => return Err(ProxyHeaderError::Version(version)),
    };
    if command == PROXY && (family >> 4 > 3 || family & 0xf > 2) {
        return Err(ProxyHeaderError::Family(family));
    }
    let Some(body) = rest.get(..u16::from_be_bytes([high, low]).into()) else {
        return Ok(Parsed::Incomplete);
    };
    let addresses = match (command, family) {
        (PROXY, 0x11) => Some(binary_addresses::<4>(body).ok_or(ProxyHeaderError::TooShort)?),
        (PROXY, 0x21) => Some(binary_addresses::<16>(body).ok_or(ProxyHeaderError::TooShort)?),
        _ => None,
    };
    let len = V2_SIGNATURE.len() + 4 + body.len();
    Ok(Parsed::Complete(ProxyHeader { version: 2, addresses }, len))
}

fn binary_addresses<const LEN: usize>(body: &[u8]) -> Option<Addresses>
where
    IpAddr: From<[u8; LEN]>,
{
    let (&source, body) = body.split_first_chunk::<LEN>()?;
    let (&destination, body) = body.split_first_chunk::<LEN>()?;
    let &[a, b, c, d] = body.first_chunk()?;
    Some(Addresses {
        source: SocketAddr::new(source.into(), u16::from_be_bytes([a, b])),
        destination: SocketAddr::new(destination.into(), u16::from_be_bytes([c, d])),
    })
}
