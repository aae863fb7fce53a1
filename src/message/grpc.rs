//! The parts of gRPC's protocol over HTTP/2 that a proxy has to know.

use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};

use crate::frame::SettingId;

pub(crate) const CONTENT_TYPE: &str = "application/grpc";

/// With this, a peer of gRPC's C core offers to take `-bin` values raw, after a NUL, and not as base64.
pub(crate) const BINARY_METADATA: SettingId = SettingId(0xfe03);

pub(crate) const RESOURCE_EXHAUSTED: u32 = 8;
pub(crate) const INTERNAL: u32 = 13;
pub(crate) const UNAVAILABLE: u32 = 14;

/// The names of the status codes, by number.
pub(crate) const STATUS_NAMES: [&str; 17] = [
    "OK",
    "CANCELLED",
    "UNKNOWN",
    "INVALID_ARGUMENT",
    "DEADLINE_EXCEEDED",
    "NOT_FOUND",
    "ALREADY_EXISTS",
    "PERMISSION_DENIED",
    "RESOURCE_EXHAUSTED",
    "FAILED_PRECONDITION",
    "ABORTED",
    "OUT_OF_RANGE",
    "UNIMPLEMENTED",
    "INTERNAL",
    "UNAVAILABLE",
    "DATA_LOSS",
    "UNAUTHENTICATED",
];

/// gRPC-Web's types are not included: it is another protocol.
#[inline]
pub(crate) fn is_content_type(value: &[u8]) -> bool {
    value.split_at_checked(CONTENT_TYPE.len()).is_some_and(|(start, rest)| {
        matches!(rest, [] | [b'+' | b';' | b' ', ..])
            && start.eq_ignore_ascii_case(CONTENT_TYPE.as_bytes())
    })
}

/// The code that stands for an HTTP status: gRPC's own mapping, but for 413, 431 and 500, of
/// which that says only UNKNOWN.
pub(crate) fn status_for(http_status: u16) -> u32 {
    match http_status {
        400 | 500 => INTERNAL,
        401 => 16,
        403 => 7,
        404 => 12,
        413 | 431 => RESOURCE_EXHAUSTED,
        429 | 502..=504 => UNAVAILABLE,
        _ => 2,
    }
}

/// A text as the value of `grpc-message`.
pub(crate) fn encode_message(text: &str) -> String {
    const ESCAPED: &AsciiSet = &CONTROLS.add(b'%');
    utf8_percent_encode(text.trim(), ESCAPED).to_string()
}
