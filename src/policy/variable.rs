//! The `${variables}` of a template, and where their values come from.

use std::io::Write;
use std::net::IpAddr;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use uuid::Uuid;

use super::client::Client;
use super::field_index::IndexedList;
use super::names::FieldName;
use super::phase::{ListKind, Part};
use super::request_target::{RequestTarget, authority_field};
use super::stream_state::{Copies, HeldValue, StreamState};
use super::{cookies, path_prefix, query};
use crate::hpack::Field;
use crate::message::{Name, write_ip};

/// Goes between the copies of a field.
const SEPARATOR: &[u8] = b", ";

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Variable {
    ClientIp,
    /// The connection's other end, even if that is a trusted proxy.
    PeerIp,
    ClientPort,
    Sni,
    ClientSubject,
    ClientSans,
    RequestId,
    Time,
    /// In this unit.
    UnixTime(Duration),
    Authority,
    NormalPath,
    /// The path after the first of these prefixes that it has. Each ends with a slash.
    PathAfter(Vec<Vec<u8>>),
    Query,
    Parameter(String),
    Cookie(String),
    Field(Part, FieldName),
}

/// All that variables and conditions can see.
pub(super) struct Sources<'a> {
    pub(super) kind: ListKind,
    pub(super) fields: IndexedList<'a>,
    pub(super) client: &'a Client,
    pub(super) state: &'a mut StreamState,
    pub(super) target: &'a mut RequestTarget,
}

impl Variable {
    pub(crate) fn part(&self) -> Part {
        use Variable::*;
        match self {
            Field(part, _) => *part,
            Authority | NormalPath | PathAfter(_) | Query | Parameter(_) | Cookie(_) => {
                Part::Request
            }
            _ => Part::Connection,
        }
    }

    /// The fields that it reads.
    pub(super) fn field_names(&self) -> Vec<FieldName> {
        use Variable::*;
        match self {
            Authority => vec![FieldName::new(":authority"), FieldName::new("host")],
            NormalPath | PathAfter(_) | Query | Parameter(_) => vec![FieldName::new(":path")],
            Cookie(_) => vec![FieldName::new("cookie")],
            Field(_, name) => vec![name.clone()],
            _ => Vec::new(),
        }
    }

    /// Appends its value to `out`. `slot` is where the value is held once the request has passed.
    pub(super) fn append(
        &self,
        slot: Option<usize>,
        from: &mut Sources<'_>,
        out: &mut Vec<u8>,
    ) -> Copies {
        if self.part() != Part::Request || from.kind.is_request() {
            return self.read(from, out);
        }
        let Some(held) = slot.and_then(|slot| from.state.held(slot)) else {
            return Copies::default();
        };
        let times = if held.copies.differ { 1 } else { held.copies.count };
        cookies::join(std::iter::repeat_n(&*held.bytes, times), SEPARATOR, out);
        held.copies
    }

    /// Keeps its value in the stream's state, for a rule on a later phase.
    pub(super) fn hold(&self, slot: usize, from: &mut Sources<'_>, buffer: &mut Vec<u8>) {
        buffer.clear();
        let copies = self.read(from, buffer);
        if copies.count > 0 {
            let len = if copies.differ { buffer.len() } else { copies.first_len };
            from.state.hold(HeldValue { slot, bytes: buffer[..len].into(), copies });
        }
    }

    fn read(&self, from: &mut Sources<'_>, out: &mut Vec<u8>) -> Copies {
        let (fields, client, start) = (from.fields, from.client, out.len());
        let mut texts = |texts: &[String]| {
            cookies::join(texts.iter().map(String::as_bytes), SEPARATOR, out) > 0
        };
        let has_value = match self {
            Self::Sni => texts(client.sni.as_slice()),
            Self::ClientSubject => texts(client.subject.as_slice()),
            Self::ClientSans => texts(&client.sans),
            Self::ClientIp => write_address(from.state.client_ip, out),
            Self::PeerIp => write_address(client.ip, out),
            Self::ClientPort => write_text(itoa::Buffer::new().format(client.port), out),
            Self::RequestId => {
                let id = from.state.request_id().hyphenated();
                write_text(id.encode_lower(&mut Uuid::encode_buffer()), out)
            }
            Self::Time => {
                let now = humantime::format_rfc3339_millis(SystemTime::now().max(UNIX_EPOCH));
                write!(out, "{now}").is_ok()
            }
            Self::UnixTime(unit) => {
                let elapsed = UNIX_EPOCH.elapsed().unwrap_or_default();
                write_text(itoa::Buffer::new().format(elapsed.as_nanos() / unit.as_nanos()), out)
            }
            Self::Authority => return join_fields(authority_field(fields.list).into_iter(), out),
            Self::Cookie(name) => return join_copies(cookies::values(fields.list, name), out),
            Self::Field(_, name) if name.known() == Name::Cookie => {
                cookies::join(fields.values(name), b"; ", out) > 0
            }
            Self::Field(_, name) => return join_fields(fields.named(name), out),
            Self::NormalPath | Self::PathAfter(_) | Self::Query | Self::Parameter(_) => {
                let Some(path) = fields.list.known_field(Name::Path) else {
                    return Copies::default();
                };
                let copies = self.read_path(path.value(), from, out);
                return Copies { is_secret: is_secret(&path), ..copies };
            }
        };
        Copies { count: has_value.into(), first_len: out.len() - start, ..Copies::default() }
    }

    fn read_path(&self, path: &[u8], from: &mut Sources<'_>, out: &mut Vec<u8>) -> Copies {
        match self {
            Self::Query => join_copies(std::iter::once(query::of(path)), out),
            Self::Parameter(name) => {
                let mut copies = join_copies(query::values(path, name, 0), out);
                copies.differ |= query::readings(path).skip(1).any(|quirks| {
                    query::values(path, name, quirks).ne(query::values(path, name, 0))
                });
                // Only some servers see this value, so the result is uncertain.
                copies.count = copies.count.max(copies.differ.into());
                copies
            }
            Self::PathAfter(prefixes) => {
                let readings = from.target.path(from.fields.list);
                let rest = prefixes
                    .iter()
                    .find_map(|prefix| path_prefix::after_prefix(path, readings, prefix).ok()?);
                join_copies(rest.iter().map(|rest| &rest[1..]), out)
            }
            _ => {
                let usual = from.target.path(from.fields.list).iter().take(1);
                join_copies(usual.map(|path| Vec::from_iter(path_prefix::encode(path))), out)
            }
        }
    }
}

#[inline]
pub(super) fn is_secret(field: &Field<'_>) -> bool {
    field.is_never_indexed() || field.is_secret()
}

fn join_fields<'a>(fields: impl Iterator<Item = Field<'a>>, out: &mut Vec<u8>) -> Copies {
    let mut has_secret = false;
    let fields = fields.inspect(|field| has_secret |= is_secret(field));
    let copies = join_copies(fields.map(|field| field.value()), out);
    Copies { is_secret: has_secret, ..copies }
}

fn join_copies(values: impl Iterator<Item = impl AsRef<[u8]>>, out: &mut Vec<u8>) -> Copies {
    let (start, mut copies) = (out.len(), Copies::default());
    for value in values {
        let value = value.as_ref();
        if copies.count == 0 {
            copies.first_len = value.len();
        } else {
            copies.differ |= out[start..start + copies.first_len] != *value;
            out.extend_from_slice(SEPARATOR);
        }
        out.extend_from_slice(value);
        copies.count += 1;
    }
    copies
}

fn write_text(text: &str, out: &mut Vec<u8>) -> bool {
    out.extend_from_slice(text.as_bytes());
    true
}

fn write_address(ip: Option<IpAddr>, out: &mut Vec<u8>) -> bool {
    ip.map(|ip| write_ip(ip, out)).is_some()
}
