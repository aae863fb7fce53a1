//! The static table of RFC 7541 Appendix A.

use super::arena::Span;
use super::facts::Facts;
use super::name::Name;
use super::scan::same;
use super::table::Slot;

/// How many entries the static table has. The dynamic table's indexes follow them.
pub const STATIC_TABLE_LEN: usize = 61;

static FIELDS: [(Name, &str); STATIC_TABLE_LEN] = [
    (Name::Authority, ""),
    (Name::Method, "GET"),
    (Name::Method, "POST"),
    (Name::Path, "/"),
    (Name::Path, "/index.html"),
    (Name::Scheme, "http"),
    (Name::Scheme, "https"),
    (Name::Status, "200"),
    (Name::Status, "204"),
    (Name::Status, "206"),
    (Name::Status, "304"),
    (Name::Status, "400"),
    (Name::Status, "404"),
    (Name::Status, "500"),
    (Name::AcceptCharset, ""),
    (Name::AcceptEncoding, "gzip, deflate"),
    (Name::AcceptLanguage, ""),
    (Name::AcceptRanges, ""),
    (Name::Accept, ""),
    (Name::AccessControlAllowOrigin, ""),
    (Name::Age, ""),
    (Name::Allow, ""),
    (Name::Authorization, ""),
    (Name::CacheControl, ""),
    (Name::ContentDisposition, ""),
    (Name::ContentEncoding, ""),
    (Name::ContentLanguage, ""),
    (Name::ContentLength, ""),
    (Name::ContentLocation, ""),
    (Name::ContentRange, ""),
    (Name::ContentType, ""),
    (Name::Cookie, ""),
    (Name::Date, ""),
    (Name::Etag, ""),
    (Name::Expect, ""),
    (Name::Expires, ""),
    (Name::From, ""),
    (Name::Host, ""),
    (Name::IfMatch, ""),
    (Name::IfModifiedSince, ""),
    (Name::IfNoneMatch, ""),
    (Name::IfRange, ""),
    (Name::IfUnmodifiedSince, ""),
    (Name::LastModified, ""),
    (Name::Link, ""),
    (Name::Location, ""),
    (Name::MaxForwards, ""),
    (Name::ProxyAuthenticate, ""),
    (Name::ProxyAuthorization, ""),
    (Name::Range, ""),
    (Name::Referer, ""),
    (Name::Refresh, ""),
    (Name::RetryAfter, ""),
    (Name::Server, ""),
    (Name::SetCookie, ""),
    (Name::StrictTransportSecurity, ""),
    (Name::TransferEncoding, ""),
    (Name::UserAgent, ""),
    (Name::Vary, ""),
    (Name::Via, ""),
    (Name::WwwAuthenticate, ""),
];

/// The entries laid out as a dynamic table's are, so that the decoder treats both alike.
pub(super) struct Packed {
    pub(super) bytes: [u8; 1024],
    pub(super) slots: [Slot; STATIC_TABLE_LEN],
    first_index: [u8; Name::COUNT],
}

pub(super) static PACKED: Packed = {
    let mut packed = Packed {
        bytes: [0; 1024],
        slots: [Slot::UNKNOWN; STATIC_TABLE_LEN],
        first_index: [0; Name::COUNT],
    };
    let mut end = 0;
    let mut index = STATIC_TABLE_LEN;
    while index > 0 {
        let (name, value) = FIELDS[index - 1];
        packed.slots[index - 1] = Slot {
            name: append(&mut packed.bytes, &mut end, name.as_str()),
            value: append(&mut packed.bytes, &mut end, value),
            facts: Facts::of_static(name, index as u8),
        };
        packed.first_index[name as usize] = index as u8;
        index -= 1;
    }
    packed
};

/// The lowest index with this name, or 0.
#[inline]
pub(super) fn index_of_name(name: Name) -> u8 {
    PACKED.first_index[name as usize]
}

#[inline]
pub(super) fn name_span(name: Name) -> Option<Span> {
    PACKED.slots.get(usize::from(index_of_name(name)).wrapping_sub(1)).map(|slot| slot.name)
}

/// The index with this name and value, or 0.
#[inline(always)]
pub(super) fn index_of(name: Name, value: &[u8]) -> u8 {
    /// Entries after this one have no value.
    const LAST_WITH_VALUE: u8 = 16;

    let first = index_of_name(name);
    if value.is_empty() {
        return if first > 0 && FIELDS[usize::from(first) - 1].1.is_empty() { first } else { 0 };
    }
    if !(2..=LAST_WITH_VALUE).contains(&first) {
        return 0;
    }
    let mut index = first;
    while FIELDS[usize::from(index) - 1].0 == name {
        if same(FIELDS[usize::from(index) - 1].1.as_bytes(), value) {
            return index;
        }
        index += 1;
    }
    0
}

const fn append(bytes: &mut [u8], end: &mut usize, text: &str) -> Span {
    let span = Span::of_static(*end, text.len());
    bytes.split_at_mut(*end).1.split_at_mut(text.len()).0.copy_from_slice(text.as_bytes());
    *end += text.len();
    span
}
