//! Field names that are recognised once, so that later code compares a byte and not a string.

use super::scan::same;

macro_rules! names {
    ($($variant:ident = $text:literal,)*) => {
        /// A name from the static table, or one that HTTP/2 or secrecy gives a meaning to.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        pub(crate) enum Name {
            Other,
            $($variant,)*
        }

        impl Name {
            pub(crate) const COUNT: usize = [Name::Other, $(Name::$variant,)*].len();
        }

        static NAMES: [(Name, &str); Name::COUNT] = [(Name::Other, ""), $((Name::$variant, $text),)*];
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
    ApiKey = "api-key",
    ApiKeyJoined = "apikey",
    XAccessToken = "x-access-token",
    XAmzSecurityToken = "x-amz-security-token",
    XApiKey = "x-api-key",
    XAuthToken = "x-auth-token",
    XCsrfToken = "x-csrf-token",
    XGoogApiKey = "x-goog-api-key",
    XVaultToken = "x-vault-token",
    XXsrfToken = "x-xsrf-token",
    PrivateToken = "private-token",
}

impl Name {
    #[inline(always)]
    pub(crate) fn of(name: &[u8]) -> Self {
        if name.is_empty() {
            return Self::Other;
        }
        let mut bucket = bucket_of(name);
        loop {
            let candidate = BUCKETS[bucket];
            if candidate == Self::Other || same(candidate.as_str().as_bytes(), name) {
                return candidate;
            }
            bucket = (bucket + 1) % BUCKETS.len();
        }
    }

    /// Every name but `Other`.
    pub(crate) fn all() -> impl Iterator<Item = Self> {
        NAMES[1..].iter().map(|(name, _)| *name)
    }

    pub(crate) const fn as_str(self) -> &'static str {
        NAMES[self as usize].1
    }

    #[inline]
    pub(crate) fn is_pseudo(self) -> bool {
        use Name::*;
        matches!(self, Authority | Method | Path | Scheme | Status | Protocol)
    }

    /// Whether values under this name let their holder act as someone.
    #[inline]
    pub(crate) fn is_credential(self) -> bool {
        matches!(
            self,
            Self::Authorization
                | Self::ProxyAuthorization
                | Self::Cookie
                | Self::SetCookie
                | Self::ApiKey
                | Self::ApiKeyJoined
                | Self::XAccessToken
                | Self::XAmzSecurityToken
                | Self::XApiKey
                | Self::XAuthToken
                | Self::XCsrfToken
                | Self::XGoogApiKey
                | Self::XVaultToken
                | Self::XXsrfToken
                | Self::PrivateToken
        )
    }
}

/// Open addressing over a fixed set of names, so no peer can lengthen a probe.
static BUCKETS: [Name; 512] = {
    let mut buckets = [Name::Other; 512];
    let mut next = 1;
    while next < NAMES.len() {
        let (name, text) = NAMES[next];
        let mut bucket = bucket_of(text.as_bytes());
        while !matches!(buckets[bucket], Name::Other) {
            bucket = (bucket + 1) % buckets.len();
        }
        buckets[bucket] = name;
        next += 1;
    }
    buckets
};

const fn bucket_of(name: &[u8]) -> usize {
    let len = name.len();
    let sample = u32::from_le_bytes([len as u8, name[0], name[len / 2], name[len - 1]]);
    (sample.wrapping_mul(0x9e37_79b1) >> 23) as usize
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_name_is_found_and_near_misses_are_not() {
        for &(name, text) in &NAMES {
            assert_eq!(Name::of(text.as_bytes()), name);
            assert_eq!(Name::of(text.to_uppercase().as_bytes()), Name::Other);
            assert_eq!(Name::of(format!("{text}_").as_bytes()), Name::Other);
        }
    }
}
