//! The static table of RFC 7541 Appendix A.

use crate::scan::same;

/// How many entries the static table has. The dynamic table's indexes follow them.
pub const STATIC_TABLE_LEN: usize = 61;

pub(super) const AUTHORIZATION: u8 = 23;
pub(super) const COOKIE: u8 = 32;
pub(super) const PROXY_AUTHORIZATION: u8 = 49;
pub(super) const SET_COOKIE: u8 = 55;

macro_rules! entries {
    ($($index:literal $name:literal $value:literal)*) => {
        /// Names and values, from index 1 on.
        pub(crate) const STATIC_ENTRIES: [(&str, &str); STATIC_TABLE_LEN] = [$(($name, $value),)*];

        /// The lowest index with this name, or 0.
        #[inline(always)]
        pub(crate) fn index_of_name(name: &[u8]) -> u8 {
            // This compiles to a jump on the length, and a few comparisons of words.
            $(if name == $name.as_bytes() {
                return $index;
            })*
            0
        }
    };
}

entries! {
    1 ":authority" ""
    2 ":method" "GET"
    3 ":method" "POST"
    4 ":path" "/"
    5 ":path" "/index.html"
    6 ":scheme" "http"
    7 ":scheme" "https"
    8 ":status" "200"
    9 ":status" "204"
    10 ":status" "206"
    11 ":status" "304"
    12 ":status" "400"
    13 ":status" "404"
    14 ":status" "500"
    15 "accept-charset" ""
    16 "accept-encoding" "gzip, deflate"
    17 "accept-language" ""
    18 "accept-ranges" ""
    19 "accept" ""
    20 "access-control-allow-origin" ""
    21 "age" ""
    22 "allow" ""
    23 "authorization" ""
    24 "cache-control" ""
    25 "content-disposition" ""
    26 "content-encoding" ""
    27 "content-language" ""
    28 "content-length" ""
    29 "content-location" ""
    30 "content-range" ""
    31 "content-type" ""
    32 "cookie" ""
    33 "date" ""
    34 "etag" ""
    35 "expect" ""
    36 "expires" ""
    37 "from" ""
    38 "host" ""
    39 "if-match" ""
    40 "if-modified-since" ""
    41 "if-none-match" ""
    42 "if-range" ""
    43 "if-unmodified-since" ""
    44 "last-modified" ""
    45 "link" ""
    46 "location" ""
    47 "max-forwards" ""
    48 "proxy-authenticate" ""
    49 "proxy-authorization" ""
    50 "range" ""
    51 "referer" ""
    52 "refresh" ""
    53 "retry-after" ""
    54 "server" ""
    55 "set-cookie" ""
    56 "strict-transport-security" ""
    57 "transfer-encoding" ""
    58 "user-agent" ""
    59 "vary" ""
    60 "via" ""
    61 "www-authenticate" ""
}

/// Every name and value, one after another.
pub(super) static STATIC_BYTES: [u8; 1024] = {
    let mut bytes = [0; _];
    let (mut rest, mut string): (&mut [u8], _) = (&mut bytes, 0);
    while string < 2 * STATIC_TABLE_LEN {
        let (name, value) = STATIC_ENTRIES[string / 2];
        let text = if string % 2 == 0 { name } else { value };
        let (place, after) = rest.split_at_mut(text.len());
        place.copy_from_slice(text.as_bytes());
        (rest, string) = (after, string + 1);
    }
    bytes
};

/// The lowest index whose name is that of the entry at `index`.
pub(super) const fn first_with_name_of(index: u8) -> u8 {
    match index {
        2..=3 => 2,
        4..=5 => 4,
        6..=7 => 6,
        8..=14 => 8,
        _ => index,
    }
}

/// The index with this value and the name at `name_index`, or 0.
#[inline(always)]
pub(super) fn index_of(name_index: u8, value: &[u8]) -> u8 {
    static ENTRIES: [(&str, &str); STATIC_TABLE_LEN] = STATIC_ENTRIES;
    let last = match name_index {
        2 | 4 | 6 => name_index + 1,
        8 => 14,
        16 => 16,
        // The other entries have no value.
        _ => return if value.is_empty() { name_index } else { 0 },
    };
    let has_value = |&index: &u8| same(ENTRIES[usize::from(index) - 1].1.as_bytes(), value);
    (name_index..last + 1).find(has_value).unwrap_or(0)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_entry_is_found_and_near_misses_are_not() {
        for ((name, value), index) in STATIC_ENTRIES.into_iter().zip(1..) {
            let name_index = index_of_name(name.as_bytes());
            assert_eq!(name_index, first_with_name_of(index));
            assert_eq!(index_of(name_index, value.as_bytes()), index);
            assert_eq!(index_of(name_index, b"other"), 0);
            assert_eq!(index_of_name(name.to_uppercase().as_bytes()), 0);
        }
        let credentials = ["authorization", "cookie", "proxy-authorization", "set-cookie"];
        assert_eq!(
            credentials.map(|name| index_of_name(name.as_bytes())),
            [AUTHORIZATION, COOKIE, PROXY_AUTHORIZATION, SET_COOKIE]
        );
    }
}
