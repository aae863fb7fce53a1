//! The SOCKS5 handshake (RFC 1928), with or without a password (RFC 1929).
//!
//! Each function measures all that one side sends before the tunnel starts. The signature is a
//! single byte, so a handshake that is malformed or refused counts as `Absent`.

use super::Parsed;

const VERSION: u8 = 5;
const PASSWORD_VERSION: u8 = 1;
const CONNECT: u8 = 1;
const SUCCEEDED: u8 = 0;

/// The client's methods, its password if it sends one, and its request.
pub(crate) fn parse_client(bytes: &[u8]) -> Parsed<()> {
    let after_methods = match bytes {
        [] => None,
        [VERSION, rest @ ..] => after_counted(rest),
        _ => return Parsed::Absent,
    };
    let request = match after_methods {
        Some([PASSWORD_VERSION, user @ ..]) => after_counted(user).and_then(after_counted),
        request => request,
    };
    request.map_or(Parsed::Incomplete, |request| parse_last(request, CONNECT, bytes.len()))
}

/// The server's choice of method, its answer to a password, and its reply.
pub(crate) fn parse_server(bytes: &[u8]) -> Parsed<()> {
    match bytes {
        [] | [VERSION] | [VERSION, 2] | [VERSION, 2, PASSWORD_VERSION] => Parsed::Incomplete,
        [VERSION, 0, reply @ ..] | [VERSION, 2, PASSWORD_VERSION, SUCCEEDED, reply @ ..] => {
            parse_last(reply, SUCCEEDED, bytes.len())
        }
        _ => Parsed::Absent,
    }
}

/// A request and a reply have the same form. `message` is the end of `total` bytes.
fn parse_last(message: &[u8], code: u8, total: usize) -> Parsed<()> {
    let start = [VERSION, code, 0];
    let after_address = match message.strip_prefix(&start) {
        None => return Parsed::without(&start, message),
        Some([]) => None,
        Some([1, ipv4 @ ..]) => ipv4.get(4..),
        Some([3, name @ ..]) => after_counted(name),
        Some([4, ipv6 @ ..]) => ipv6.get(16..),
        Some(_) => return Parsed::Absent,
    };
    let after_port = after_address.and_then(|port| port.get(2..));
    after_port.map_or(Parsed::Incomplete, |rest| Parsed::Complete((), total - rest.len()))
}

/// Skips a length byte, and that many bytes.
fn after_counted(bytes: &[u8]) -> Option<&[u8]> {
    bytes.split_first().and_then(|(&len, rest)| rest.get(len.into()..))
}
