//! Values with `${variables}` in them.

use std::io::Write;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use super::cookies::{self, join};
use super::target::authority_field;
use super::{Client, Key, Memo, Part};
use crate::hpack::{Field, HeaderList, Name};

#[derive(Clone, Debug, Default)]
pub(crate) struct Template {
    pub(crate) pieces: Vec<Piece>,
    pub(crate) is_secret: bool,
    /// The result is a regex's replacement, in which a variable's `$` must not name a group.
    pub(crate) is_replacement: bool,
}

#[derive(Clone, Debug)]
pub(crate) enum Piece {
    Text(String),
    Variable(Variable),
}

#[derive(Clone, Debug)]
pub(crate) enum Variable {
    ClientIp,
    ClientPort,
    Sni,
    ClientSubject,
    ClientSans,
    RequestId,
    Time,
    /// In this unit.
    UnixTime(Duration),
    Authority,
    Cookie(String),
    Field(Part, Key),
}

impl Variable {
    pub(super) fn part(&self) -> Part {
        match self {
            Self::Authority | Self::Cookie(_) => Part::Request,
            Self::Field(part, _) => *part,
            _ => Part::Connection,
        }
    }

    pub(super) fn is_of_client(&self) -> bool {
        use Variable::*;
        matches!(self, ClientIp | ClientPort | Sni | ClientSubject | ClientSans)
    }

    /// The fields that it reads.
    pub(super) fn keys(&self) -> Vec<Key> {
        match self {
            Self::Authority => vec![Key::new(":authority"), Key::new("host")],
            Self::Cookie(_) => vec![Key::new("cookie")],
            Self::Field(_, key) => vec![key.clone()],
            _ => Vec::new(),
        }
    }
}

/// All that variables can see.
pub(super) struct Sources<'a> {
    pub(super) list: &'a HeaderList,
    /// Whether `list` is the request. If not, the memo has what is needed of that.
    pub(super) is_request: bool,
    pub(super) client: &'a Client,
    pub(super) memo: &'a mut Memo,
}

/// A template's value for one list.
#[derive(Default)]
pub(super) struct Rendered {
    bytes: Vec<u8>,
    /// It has variables, and none of them has a value.
    is_missing: bool,
    pub(super) is_secret: bool,
    /// A field that it was made from came more than once.
    pub(super) had_copies: bool,
}

impl Rendered {
    pub(super) fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    #[inline]
    pub(super) fn field<'a>(&'a self, key: &'a Key) -> Option<Field<'a>> {
        let field = key.field(self.bytes.trim_ascii());
        (!self.is_missing).then(|| guarded(field, self.is_secret))
    }

    /// Appends the variable's values, and counts them.
    fn append(&mut self, variable: &Variable, from: &mut Sources<'_>) -> usize {
        let (out, client) = (&mut self.bytes, from.client);
        let mut texts = |texts: &[String]| join(texts.iter().map(String::as_bytes), b", ", out);
        match variable {
            Variable::Sni => return texts(client.sni.as_slice()),
            Variable::ClientSubject => return texts(client.subject.as_slice()),
            Variable::ClientSans => return texts(&client.sans),
            Variable::ClientIp => return client.ip.map(|ip| write!(out, "{ip}")).iter().len(),
            Variable::ClientPort => write_number(client.port.into(), out),
            Variable::RequestId => write_uuid(from.memo.request_id(), out),
            Variable::Time => {
                let now = humantime::format_rfc3339_millis(SystemTime::now().max(UNIX_EPOCH));
                let _ = write!(out, "{now}");
            }
            Variable::UnixTime(unit) => {
                let elapsed = UNIX_EPOCH.elapsed().unwrap_or_default();
                write_number((elapsed.as_nanos() / unit.as_nanos()) as u64, out);
            }
            Variable::Authority | Variable::Cookie(_) | Variable::Field(..) => {
                let is_carried = variable.part() == Part::Request && !from.is_request;
                let list = if is_carried { from.memo.carried() } else { Some(from.list) };
                return list.map_or(0, |list| self.append_fields(variable, list));
            }
        }
        1
    }

    #[inline(never)]
    fn append_fields(&mut self, variable: &Variable, list: &HeaderList) -> usize {
        let Self { bytes, is_secret, had_copies, .. } = self;
        let mut copy = |fields: &mut dyn Iterator<Item = Field<'_>>, separator: &[u8]| {
            let fields = fields.inspect(|field| *is_secret |= is_guarded(field));
            join(fields.map(|field| field.value()), separator, bytes)
        };
        let count = match variable {
            Variable::Field(_, key) if key.known() == Name::Cookie => {
                copy(&mut list.iter().filter(|field| key.names(field)), b"; ").min(1)
            }
            Variable::Field(_, key) => {
                copy(&mut list.iter().filter(|field| key.names(field)), b", ")
            }
            Variable::Cookie(name) => join(cookies::values(list, name), b", ", bytes),
            _ => copy(&mut authority_field(list).into_iter(), b""),
        };
        *had_copies |= count > 1;
        count
    }
}

impl Template {
    /// The value, if it is the same for every list.
    pub(crate) fn constant(&self) -> Option<&str> {
        match &self.pieces[..] {
            [] => Some(""),
            [Piece::Text(text)] => Some(text),
            _ => None,
        }
    }

    pub(super) fn variables(&self) -> impl Iterator<Item = &Variable> {
        self.pieces.iter().filter_map(|piece| match piece {
            Piece::Variable(variable) => Some(variable),
            Piece::Text(_) => None,
        })
    }

    pub(super) fn render(&self, from: &mut Sources<'_>, out: &mut Rendered) {
        out.bytes.clear();
        (out.is_secret, out.had_copies) = (self.is_secret, false);
        let (mut variables, mut values) = (0, 0);
        for piece in &self.pieces {
            match piece {
                Piece::Text(text) => out.bytes.extend_from_slice(text.as_bytes()),
                Piece::Variable(variable) => {
                    let start = out.bytes.len();
                    variables += 1;
                    values += out.append(variable, from);
                    if self.is_replacement && out.bytes[start..].contains(&b'$') {
                        let value = out.bytes.split_off(start);
                        join(value.split(|&byte| byte == b'$'), b"$$", &mut out.bytes);
                    }
                }
            }
        }
        out.is_missing = variables > 0 && values == 0;
    }
}

/// What comes from a secret stays out of every table and log.
#[inline]
pub(super) fn guarded(field: Field<'_>, is_secret: bool) -> Field<'_> {
    if is_secret { field.never_indexed().secret() } else { field }
}

#[inline]
pub(super) fn is_guarded(field: &Field<'_>) -> bool {
    field.is_never_indexed() || field.is_secret()
}

fn write_number(number: u64, out: &mut Vec<u8>) {
    out.extend_from_slice(itoa::Buffer::new().format(number).as_bytes());
}

fn write_uuid(id: [u8; 16], out: &mut Vec<u8>) {
    let mut digits = [[0; 8]; 4];
    for (digits, word) in digits.iter_mut().zip(id.as_chunks().0) {
        *digits = hex_digits(u32::from_be_bytes(*word));
    }
    let (digits, mut text) = (digits.as_flattened(), [b'-'; 36]);
    text[..8].copy_from_slice(&digits[..8]);
    text[9..13].copy_from_slice(&digits[8..12]);
    text[14..18].copy_from_slice(&digits[12..16]);
    text[19..23].copy_from_slice(&digits[16..20]);
    text[24..].copy_from_slice(&digits[20..]);
    out.extend_from_slice(&text);
}

/// Spreads the nibbles over the bytes of a word, and turns all into digits at once.
#[inline(always)]
fn hex_digits(word: u32) -> [u8; 8] {
    const EACH: u64 = u64::MAX / 0xff;
    let halves = (u64::from(word) << 16 | u64::from(word)) & 0x0000_ffff_0000_ffff;
    let bytes = (halves << 8 | halves) & 0x00ff_00ff_00ff_00ff;
    let nibbles = (bytes << 4 | bytes) & (0xf * EACH);
    let is_letter = (nibbles + 6 * EACH) >> 4 & EACH;
    (nibbles + u64::from(b'0') * EACH + is_letter * u64::from(b'a' - b'9' - 1)).to_be_bytes()
}
