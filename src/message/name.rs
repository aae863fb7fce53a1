//! Field names that are recognised once, so that later code compares a byte and not a string.

macro_rules! names {
    ($($variant:ident = $text:literal,)*) => {
        /// A name from HPACK's static table, or one that has a meaning in HTTP/2 or gRPC.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        pub(crate) enum Name {
            Other,
            $($variant,)*
        }

        impl Name {
            pub(super) const ALL: &[Self] = &[Self::Other, $(Self::$variant,)*];

            #[inline(never)]
            pub(crate) fn of(name: &[u8]) -> Self {
                $(if name == $text.as_bytes() {
                    return Self::$variant;
                })*
                Self::Other
            }

            pub(crate) const fn as_str(self) -> &'static str {
                match self {
                    Self::Other => "",
                    $(Self::$variant => $text,)*
                }
            }
        }
    };
}

names! {
    Authority = ":authority",
    Method = ":method",
    Path = ":path",
    Scheme = ":scheme",
    Status = ":status",
    AcceptCharset = "accept-charset",
    AcceptEncoding = "accept-encoding",
    AcceptLanguage = "accept-language",
    AcceptRanges = "accept-ranges",
    Accept = "accept",
    AccessControlAllowOrigin = "access-control-allow-origin",
    Age = "age",
    Allow = "allow",
    Authorization = "authorization",
    CacheControl = "cache-control",
    ContentDisposition = "content-disposition",
    ContentEncoding = "content-encoding",
    ContentLanguage = "content-language",
    ContentLength = "content-length",
    ContentLocation = "content-location",
    ContentRange = "content-range",
    ContentType = "content-type",
    Cookie = "cookie",
    Date = "date",
    Etag = "etag",
    Expect = "expect",
    Expires = "expires",
    From = "from",
    Host = "host",
    IfMatch = "if-match",
    IfModifiedSince = "if-modified-since",
    IfNoneMatch = "if-none-match",
    IfRange = "if-range",
    IfUnmodifiedSince = "if-unmodified-since",
    LastModified = "last-modified",
    Link = "link",
    Location = "location",
    MaxForwards = "max-forwards",
    ProxyAuthenticate = "proxy-authenticate",
    ProxyAuthorization = "proxy-authorization",
    Range = "range",
    Referer = "referer",
    Refresh = "refresh",
    RetryAfter = "retry-after",
    Server = "server",
    SetCookie = "set-cookie",
    StrictTransportSecurity = "strict-transport-security",
    TransferEncoding = "transfer-encoding",
    UserAgent = "user-agent",
    Vary = "vary",
    Via = "via",
    WwwAuthenticate = "www-authenticate",
    Protocol = ":protocol",
    Connection = "connection",
    KeepAlive = "keep-alive",
    ProxyConnection = "proxy-connection",
    Te = "te",
    Upgrade = "upgrade",
    GrpcStatus = "grpc-status",
}

impl Name {
    pub(crate) const COUNT: usize = Self::ALL.len();

    /// Every name but `Other`.
    pub(crate) fn all() -> impl Iterator<Item = Self> {
        Self::ALL[1..].iter().copied()
    }

    /// Finds a known name at compile time.
    pub(super) const fn of_const(name: &str) -> Self {
        let mut position = 1;
        while !Self::ALL[position].as_str().eq_ignore_ascii_case(name) {
            position += 1;
        }
        Self::ALL[position]
    }

    #[inline]
    pub(crate) fn is_pseudo(self) -> bool {
        use Name::*;
        matches!(self, Authority | Method | Path | Scheme | Status | Protocol)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_name_is_found_and_near_misses_are_not() {
        for name in Name::all() {
            let text = name.as_str();
            assert_eq!(Name::of(text.as_bytes()), name);
            for miss in [&text.to_uppercase(), &format!("{text}_"), &text[1..]] {
                assert_eq!(Name::of(miss.as_bytes()), Name::Other);
            }
        }
    }
}
