//! The fields that mean something to a bridge, and writing fields as HTTP/1.1.

use httparse::Header;

use super::error::Error;
use crate::hpack::{Field, HeaderList};
use crate::message::{decimal, is_token_byte};
use crate::scan::all_bytes;

/// Each field is compared with each option, so their number needs a bound.
const MAX_OPTIONS: usize = 32;

/// What a field's name means to a bridge.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Known {
    Authorization,
    Connection,
    ContentLength,
    Cookie,
    Expect,
    Host,
    /// For one hop only, and of no use to us.
    OtherHopByHop,
    ProxyAuthorization,
    Te,
    Trailer,
    TransferEncoding,
    Upgrade,
    WebSocketAccept,
    WebSocketKey,
    Other,
}

impl Known {
    pub(super) fn of(name: &[u8]) -> Self {
        let is = |known: &str| name.eq_ignore_ascii_case(known.as_bytes());
        match name.len() {
            2 if is("te") => Self::Te,
            4 if is("host") => Self::Host,
            6 if is("cookie") => Self::Cookie,
            6 if is("expect") => Self::Expect,
            7 if is("trailer") => Self::Trailer,
            7 if is("upgrade") => Self::Upgrade,
            10 if is("connection") => Self::Connection,
            10 if is("keep-alive") => Self::OtherHopByHop,
            13 if is("authorization") => Self::Authorization,
            14 if is("content-length") => Self::ContentLength,
            14 if is("http2-settings") => Self::OtherHopByHop,
            16 if is("proxy-connection") => Self::OtherHopByHop,
            17 if is("transfer-encoding") => Self::TransferEncoding,
            17 if is("sec-websocket-key") => Self::WebSocketKey,
            19 if is("proxy-authorization") => Self::ProxyAuthorization,
            20 if is("sec-websocket-accept") => Self::WebSocketAccept,
            _ => Self::Other,
        }
    }

    /// RFC 9110 §7.6.1.
    pub(super) fn is_hop_by_hop(self) -> bool {
        use Known::*;
        matches!(self, Connection | OtherHopByHop | Te | TransferEncoding | Upgrade)
    }

    /// A recipient that merged these into the head would frame or route by them, and a proxy's
    /// credentials are not for the server (RFC 9110 §6.5.1).
    pub(super) fn is_barred_from_trailers(self) -> bool {
        self.is_hop_by_hop()
            || matches!(self, Self::ContentLength | Self::Host | Self::ProxyAuthorization)
    }
}

/// What the fields of an HTTP/1.1 head say of its connection and of its body's length.
#[derive(Default)]
pub(super) struct ControlFields {
    pub(super) length: Option<u64>,
    pub(super) is_length_repeated: bool,
    pub(super) is_chunked: bool,
    pub(super) keeps_alive: bool,
    pub(super) upgrades_to_websocket: bool,
    pub(super) options: ConnectionOptions,
}

impl ControlFields {
    /// RFC 9112 §6.1, §6.3 and §9.3.
    pub(super) fn of(fields: &[Header<'_>], is_http10: bool) -> Result<Self, Error> {
        let mut control = Self::default();
        let (mut close, mut keep_alive, mut upgrade, mut websocket) = (false, false, false, false);
        for &Header { name, value } in fields {
            match Known::of(name.as_bytes()) {
                Known::ContentLength => {
                    let length = decimal(value).filter(|&length| i64::try_from(length).is_ok());
                    let earlier = control.length.replace(length.ok_or(Error::BadLength)?);
                    control.is_length_repeated = earlier.is_some();
                    if earlier.is_some() && earlier != length {
                        return Err(Error::RepeatedLength);
                    }
                }
                Known::TransferEncoding => {
                    if control.is_chunked || !value.eq_ignore_ascii_case(b"chunked") {
                        return Err(Error::BadTransferEncoding);
                    }
                    control.is_chunked = true;
                }
                Known::Connection => {
                    for option in members(value) {
                        match option {
                            _ if option.eq_ignore_ascii_case(b"keep-alive") => keep_alive = true,
                            _ if option.eq_ignore_ascii_case(b"close") => close = true,
                            _ if option.eq_ignore_ascii_case(b"upgrade") => upgrade = true,
                            // A client behind a trusted proxy could otherwise appear to have that proxy's address.
                            _ if option.eq_ignore_ascii_case(b"x-forwarded-for") => {}
                            _ => control.options.add(option)?,
                        }
                    }
                }
                Known::Upgrade => websocket |= has_member(value, "websocket"),
                _ => {}
            }
        }
        if control.is_chunked && control.length.is_some() {
            return Err(Error::TwoFramings);
        }
        control.keeps_alive = !close && (!is_http10 || keep_alive && !control.is_chunked);
        control.upgrades_to_websocket = upgrade && websocket && !is_http10;
        Ok(control)
    }
}

/// The names in `connection`. Their fields end at this hop.
#[derive(Default)]
pub(super) struct ConnectionOptions(Vec<Box<[u8]>>);

impl ConnectionOptions {
    pub(super) fn contains(&self, name: &str) -> bool {
        self.0.iter().any(|option| option.eq_ignore_ascii_case(name.as_bytes()))
    }

    pub(super) fn heap_size(&self) -> usize {
        self.0.iter().map(|option| size_of_val(option) + option.len()).sum()
    }

    fn add(&mut self, name: &[u8]) -> Result<(), Error> {
        self.0.push(name.into());
        if self.0.len() > MAX_OPTIONS { Err(Error::TooManyOptions) } else { Ok(()) }
    }
}

/// Whether a comma-separated value holds `member`, in any letter case.
pub(super) fn has_member(value: &[u8], member: &str) -> bool {
    members(value).any(|found| found.eq_ignore_ascii_case(member.as_bytes()))
}

fn members(value: &[u8]) -> impl Iterator<Item = &[u8]> {
    value.split(|&byte| byte == b',').map(<[u8]>::trim_ascii).filter(|member| !member.is_empty())
}

/// The fields that are not pseudo-header fields.
pub(super) fn regular(list: &HeaderList) -> impl Iterator<Item = (Known, Field<'_>)> {
    let fields = list.iter().filter(|field| !field.name().starts_with(b":"));
    fields.map(|field| (Known::of(field.name()), field))
}

/// Appends a field that came from HTTP/2, which allows more bytes than HTTP/1.1 does.
pub(super) fn write_checked(field: Field<'_>, out: &mut Vec<u8>) -> Result<(), Error> {
    let is_usual = all_bytes(field.name(), |byte| byte.is_ascii_lowercase() | (byte == b'-'));
    if field.name().is_empty() || !is_usual && !field.name().iter().all(is_token_byte) {
        return Err(Error::BadName);
    }
    check_value(field.value())?;
    write(field.name(), field.value(), out);
    Ok(())
}

/// Some parsers take a vertical tab or a form feed for the end of a line.
pub(super) fn check_value(value: &[u8]) -> Result<(), Error> {
    let is_valid = all_bytes(value, |byte| !byte.is_ascii_control() | (byte == b'\t'));
    if is_valid { Ok(()) } else { Err(Error::BadValue) }
}

pub(super) fn write(name: &[u8], value: &[u8], out: &mut Vec<u8>) {
    for part in [name, b": ", value, b"\r\n"] {
        out.extend_from_slice(part);
    }
}

pub(super) fn write_length(length: u64, out: &mut Vec<u8>) {
    write(b"content-length", itoa::Buffer::new().format(length).as_bytes(), out);
}

/// The lines of a trailer section, without the empty one that ends it.
pub(super) fn trailer_lines(list: &HeaderList) -> Result<Vec<u8>, Error> {
    let mut lines = Vec::new();
    for (_, field) in regular(list).filter(|(known, _)| !known.is_barred_from_trailers()) {
        write_checked(field, &mut lines)?;
    }
    Ok(lines)
}
