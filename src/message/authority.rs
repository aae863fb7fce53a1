//! Comparing `:authority` and `host` values.

/// An authority without its default port or trailing dot (RFC 3986 §6.2.3).
#[derive(Clone, Copy, Debug, Eq)]
pub(crate) struct Authority<'a> {
    /// In the letter case that it came in; equality ignores that.
    pub(crate) host: &'a [u8],
    /// Digits without leading zeros. `None` is the scheme's default.
    pub(crate) port: Option<&'a [u8]>,
}

impl<'a> Authority<'a> {
    pub(crate) fn parse(authority: &'a [u8], scheme: &[u8]) -> Self {
        let authority = super::trim_blanks(authority);
        let (host, mut port) = match memchr::memrchr(b':', authority) {
            Some(colon) if authority[colon + 1..].iter().all(u8::is_ascii_digit) => {
                (&authority[..colon], &authority[colon + 1..])
            }
            _ => (authority, &[][..]),
        };
        while let [b'0', _, ..] = port {
            port = &port[1..];
        }
        let is_default = match port {
            b"80" => scheme.eq_ignore_ascii_case(b"http"),
            b"443" => scheme.eq_ignore_ascii_case(b"https"),
            _ => port.is_empty(),
        };
        Self { host: host.strip_suffix(b".").unwrap_or(host), port: (!is_default).then_some(port) }
    }
}

impl PartialEq for Authority<'_> {
    fn eq(&self, other: &Self) -> bool {
        self.host.eq_ignore_ascii_case(other.host) && self.port == other.port
    }
}
