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
        let ends = Ends::of(name);
        let candidate = BUCKETS[ends.bucket(MULTIPLIER)];
        let is_same = ENDS[candidate as usize] == ends
            && (name.len() <= Ends::WHOLE || same(candidate.as_str().as_bytes(), name));
        if is_same { candidate } else { Self::Other }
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

/// A name's length, and its first and last bytes.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Ends {
    first: u64,
    last: u64,
    len: usize,
}

impl Ends {
    /// Up to this length, the ends are all of a name.
    const WHOLE: usize = 16;

    #[inline(always)]
    const fn of(name: &[u8]) -> Self {
        let len = name.len();
        let (first, last) =
            if let (Some(first), Some(last)) = (name.first_chunk(), name.last_chunk()) {
                (u64::from_le_bytes(*first), u64::from_le_bytes(*last))
            } else if let (Some(first), Some(last)) = (name.first_chunk(), name.last_chunk()) {
                (u32::from_le_bytes(*first) as u64, u32::from_le_bytes(*last) as u64)
            } else if len > 0 {
                (u16::from_le_bytes([name[0], name[len / 2]]) as u64, name[len - 1] as u64)
            } else {
                (0, 0)
            };
        Self { first, last, len }
    }

    #[inline(always)]
    const fn bucket(self, multiplier: u64) -> usize {
        let sample = self.first.wrapping_add(self.last.wrapping_mul(2));
        (sample.wrapping_mul(multiplier) >> (64 - BUCKET_COUNT.ilog2())) as usize
    }
}

static ENDS: [Ends; Name::COUNT] = {
    let (mut ends, mut next) = ([Ends::of(b""); _], 1);
    while next < NAMES.len() {
        ends[next] = Ends::of(NAMES[next].1.as_bytes());
        next += 1;
    }
    ends
};

const BUCKET_COUNT: usize = 1024;

/// Each name has a bucket to itself, so a lookup is one comparison whatever a peer sends.
static BUCKETS: [Name; BUCKET_COUNT] = buckets(MULTIPLIER).unwrap();

/// The first power of an odd number under which no two names collide.
const MULTIPLIER: u64 = {
    const ODD: u64 = 0x9e37_79b9_7f4a_7c15;
    let mut multiplier = ODD;
    while buckets(multiplier).is_none() {
        multiplier = multiplier.wrapping_mul(ODD);
    }
    multiplier
};

const fn buckets(multiplier: u64) -> Option<[Name; BUCKET_COUNT]> {
    let (mut buckets, mut next) = ([Name::Other; _], 1);
    while next < NAMES.len() {
        let bucket = &mut buckets[ENDS[next].bucket(multiplier)];
        if !matches!(bucket, Name::Other) {
            return None;
        }
        *bucket = NAMES[next].0;
        next += 1;
    }
    Some(buckets)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_name_is_found_and_near_misses_are_not() {
        for &(name, text) in &NAMES {
            assert_eq!(Name::of(text.as_bytes()), name);
            assert_eq!(Name::of(text.to_uppercase().as_bytes()), Name::Other);
            for place in 0..text.len() {
                let mut miss = text.as_bytes().to_vec();
                miss[place] ^= 0x80;
                assert_eq!(Name::of(&miss), Name::Other);
            }
            assert_eq!(Name::of(format!("{text}_").as_bytes()), Name::Other);
        }
    }
}
