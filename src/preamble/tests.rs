//! Examples for each parser, and what has to hold for any bytes.

use std::fmt::Debug;

use super::{Parsed, connect, proxy_header, socks5};

/// A result, once reached, does not depend on how the bytes arrived or on what follows them.
pub(crate) fn fuzz(bytes: &[u8]) {
    check(bytes, proxy_header::parse);
    check(bytes, connect::parse_request);
    check(bytes, connect::parse_proxy_request);
    check(bytes, connect::parse_response);
    check(bytes, |bytes| Ok::<_, ()>(socks5::parse_client(bytes)));
    check(bytes, |bytes| Ok::<_, ()>(socks5::parse_server(bytes)));
}

fn check<T: Debug + PartialEq, E: Debug + PartialEq>(
    bytes: &[u8],
    parse: impl Fn(&[u8]) -> Result<Parsed<T>, E>,
) {
    let whole = parse(bytes);
    if let Ok(Parsed::Complete(_, len)) = whole {
        assert_eq!(parse(&bytes[..len]), whole);
        for cut in (0..len).step_by(1 + len / 200) {
            assert_eq!(parse(&bytes[..cut]), Ok(Parsed::Incomplete), "{cut} bytes");
        }
    }
}

#[cfg(test)]
mod examples {
    use proptest::prelude::*;
    use proptest::sample::{Index, select};

    use super::super::connect::{ConnectError, MAX_HEAD_LEN};
    use super::super::proxy_header::ProxyHeaderError;
    use super::*;
    use crate::frame::PREFACE;
    use crate::testing::seeded;

    const V1: &[u8] = b"PROXY TCP4 192.0.2.1 192.0.2.2 5000 443\r\n";
    const V2: &[u8] =
        b"\r\n\r\n\0\r\nQUIT\n\x21\x11\0\x10\xc0\0\x02\x01\xc0\0\x02\x02\x13\x88\x01\xbb\x04\0\x01\0";
    const CONNECT: &[u8] = b"CONNECT Shop.Example:443 HTTP/1.1\r\nHost: shop.example\r\n\r\n";
    const ESTABLISHED: &[u8] = b"HTTP/1.0 200 Connection established\r\n\r\n";
    const SOCKS_CLIENT: &[u8] = b"\x05\x02\0\x02\x01\x01u\x02pw\x05\x01\0\x03\x01h\x01\xbb";
    const SOCKS_SERVER: &[u8] = b"\x05\x02\x01\0\x05\0\0\x01\0\0\0\0\0\0";

    fn v2(rest: &[u8]) -> Vec<u8> {
        [&V2[..12], rest].concat()
    }

    #[test]
    fn an_absolute_form_request_gives_its_destination() {
        for (line, expected) in [
            ("GET HTTP://Shop.Example/a:1 HTTP/1.1", Ok(Some("shop.example:80"))),
            ("POST https://[::1]?a HTTP/1.0", Ok(Some("[::1]:443"))),
            ("GET http://a:8080 HTTP/1.1", Ok(Some("a:8080"))),
            ("GET /http://a/ HTTP/1.1", Ok(None)),
            ("GET ftp://a/ HTTP/1.1", Ok(None)),
            ("GET http://a@b/ HTTP/1.1", Err(ConnectError::Url)),
            ("GET http://a:0/ HTTP/1.1", Err(ConnectError::Url)),
        ] {
            let request = format!("{line}\r\nhost: other\r\n\r\n");
            fuzz(request.as_bytes());
            let found =
                connect::parse_proxy_request(request.as_bytes()).map(|parsed| match parsed {
                    Parsed::Complete(connect::ProxyRequest::Url { destination, .. }, _) => {
                        Some(destination.to_string())
                    }
                    _ => None,
                });
            assert_eq!(found, expected.map(|it| it.map(String::from)), "{line}");
        }
    }

    #[test]
    fn a_proxy_header_gives_its_addresses() {
        let ipv6 = v2(&[&b"\x21\x21\0\x24"[..], &[0; 31], &[1, 0, 5, 0, 6]].concat());
        for (bytes, expected) in [
            (V1, Some("192.0.2.1:5000 192.0.2.2:443")),
            (V2, Some("192.0.2.1:5000 192.0.2.2:443")),
            (b"PROXY TCP6 :: ::1 5 6\r\n", Some("[::]:5 [::1]:6")),
            (&ipv6, Some("[::]:5 [::1]:6")),
            (b"PROXY UNKNOWN\r\n", None),
            (&v2(b"\x20\0\0\0"), None),
        ] {
            let followed = [bytes, PREFACE].concat();
            let Ok(Parsed::Complete(header, len)) = proxy_header::parse(&followed) else {
                panic!("{bytes:?}")
            };
            let shown = header.addresses.map(|it| format!("{} {}", it.source, it.destination));
            assert_eq!((shown.as_deref(), len), (expected, bytes.len()));
            fuzz(&followed);
        }
    }

    #[test]
    fn a_malformed_proxy_header_is_named() {
        for (bytes, error) in [
            (&b"PROXY TCP4 ::1 ::1 5 6\r\n"[..], ProxyHeaderError::Syntax),
            (b"PROXY TCP4 1.1.1.1 1.1.1.1 5 65536\r\n", ProxyHeaderError::Syntax),
            (b"PROXY UNKNOWN\n", ProxyHeaderError::Syntax),
            (&[&b"PROXY "[..], &[b'a'; 101]].concat(), ProxyHeaderError::TooLong),
            (&v2(b"\x11\x11\0\0"), ProxyHeaderError::Version(1)),
            (&v2(b"\x22\x11\0\0"), ProxyHeaderError::Command(2)),
            (&v2(b"\x21\x41\0\0"), ProxyHeaderError::Family(0x41)),
            (&v2(b"\x21\x11\0\x01\0"), ProxyHeaderError::TooShort),
        ] {
            assert_eq!(proxy_header::parse(bytes), Err(error));
        }
    }

    #[test]
    fn connect_needs_a_host_and_a_port() {
        let parse = |target: &str| {
            let request = format!("CONNECT {target} HTTP/1.1\r\n\r\n");
            match connect::parse_request(request.as_bytes())? {
                Parsed::Complete(destination, _) => Ok(destination.to_string()),
                other => panic!("{other:?}"),
            }
        };
        assert_eq!(parse("Shop.Example:443").unwrap(), "shop.example:443");
        assert_eq!(parse("[0::1]:80").unwrap(), "[::1]:80");
        for target in ["h", ":80", "h:0", "h:+80", "h:65536", "u@h:80", "::1:80", "/"] {
            assert_eq!(parse(target), Err(ConnectError::Destination), "{target}");
        }
        assert_eq!(parse(&"h".repeat(MAX_HEAD_LEN)), Err(ConnectError::TooLong));
        assert!(matches!(parse("h :80"), Err(ConnectError::Syntax(_))));
    }

    #[test]
    fn a_handshake_ends_where_the_tunnel_starts() {
        let followed = |bytes: &[u8]| [bytes, PREFACE].concat();
        let response = connect::parse_response(&followed(ESTABLISHED));
        assert_eq!(response, Ok(Parsed::Complete(200, ESTABLISHED.len())));
        let client = socks5::parse_client(&followed(SOCKS_CLIENT));
        assert_eq!(client, Parsed::Complete((), SOCKS_CLIENT.len()));
        let server = socks5::parse_server(&followed(SOCKS_SERVER));
        assert_eq!(server, Parsed::Complete((), SOCKS_SERVER.len()));
    }

    #[test]
    fn other_protocols_are_absent() {
        for bytes in [&PREFACE[..], b"\x16\x03\x01", b"POST / HTTP/1.1\r\n"] {
            assert_eq!(proxy_header::parse(bytes), Ok(Parsed::Absent));
            assert_eq!(connect::parse_request(bytes), Ok(Parsed::Absent));
            assert_eq!(socks5::parse_client(bytes), Parsed::Absent);
        }
    }

    proptest! {
        #![proptest_config(seeded(500))]

        #[test]
        fn any_bytes_give_a_stable_result(
            sample in select(vec![V1, V2, CONNECT, ESTABLISHED, SOCKS_CLIENT, SOCKS_SERVER]),
            changes in prop::collection::vec(any::<(Index, u8)>(), 0..3),
        ) {
            let mut bytes = [sample, PREFACE].concat();
            for (place, byte) in changes {
                *place.get_mut(&mut bytes) = byte;
            }
            fuzz(&bytes);
        }
    }
}
