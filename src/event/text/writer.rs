//! Text written straight into the log's batch.
//!
//! What is logged for every request avoids `core::fmt`, which would cost several times as much as
//! relaying the request. Rare events may use `write!`.

use std::fmt;
use std::io::Write;
use std::net::SocketAddr;
use std::time::Duration;

use anstyle::Style;

use crate::event::redact::Digest;
use crate::event::{Redactor, Shown};
use crate::hpack::Field;
use crate::message::{Name, write_socket_address};
use crate::scan::all_bytes;

const SPACES: [u8; 40] = [b' '; _];

pub(crate) struct TextWriter<'a> {
    out: &'a mut Vec<u8>,
    colour: bool,
}

impl<'a> TextWriter<'a> {
    pub(crate) fn new(out: &'a mut Vec<u8>, colour: bool) -> Self {
        Self { out, colour }
    }

    /// Text of ours, which needs no escaping.
    #[inline]
    pub(crate) fn put(&mut self, text: impl AsRef<[u8]>) -> &mut Self {
        self.out.extend_from_slice(text.as_ref());
        self
    }

    #[inline]
    pub(crate) fn end_line(&mut self) {
        self.out.push(b'\n');
    }

    /// Makes `write!` work. Writing to memory cannot fail.
    pub(crate) fn write_fmt(&mut self, text: fmt::Arguments<'_>) {
        let _ = self.out.write_fmt(text);
    }

    #[inline]
    pub(crate) fn number(&mut self, number: impl itoa::Integer) -> &mut Self {
        match *itoa::Buffer::new().format(number).as_bytes() {
            [ones] => self.put([ones]),
            [tens, ones] => self.put([tens, ones]),
            ref digits => self.put(digits),
        }
    }

    /// A number at the right of a column of this width.
    pub(crate) fn number_in(&mut self, width: usize, number: usize) -> &mut Self {
        let digits = number.checked_ilog10().unwrap_or(0) as usize + 1;
        self.spaces(width.saturating_sub(digits)).number(number)
    }

    /// Such as `1 byte` or `2 bytes`.
    #[inline]
    pub(crate) fn count(&mut self, number: usize, noun: &str) -> &mut Self {
        self.number(number).put(" ").put(noun);
        if number == 1 { self } else { self.put("s") }
    }

    /// Such as `1.5ms`, with a half rounded to the even digit.
    pub(crate) fn duration(&mut self, duration: Duration) -> &mut Self {
        let nanos = u64::try_from(duration.as_nanos()).unwrap_or(u64::MAX);
        let (tenth, unit) = match nanos {
            1_000_000_000.. => (100_000_000, "s"),
            1_000_000.. => (100_000, "ms"),
            1_000.. => (100, "µs"),
            _ => return self.number(nanos).put("ns"),
        };
        let (tenths, rest) = (nanos / tenth, nanos % tenth);
        let tenths = tenths + u64::from(2 * rest + tenths % 2 > tenth);
        self.number(tenths / 10).put([b'.', b'0' + (tenths % 10) as u8]).put(unit)
    }

    pub(crate) fn address(&mut self, address: SocketAddr) -> &mut Self {
        write_socket_address(address, self.out);
        self
    }

    #[inline]
    pub(crate) fn spaces(&mut self, count: usize) -> &mut Self {
        let end = self.out.len() + count;
        // A copy of a fixed size needs no call.
        self.out.extend_from_slice(&SPACES);
        self.out.resize(end, b' ');
        self
    }

    /// Adds spaces after what `write` writes, up to `width` characters.
    #[inline]
    pub(crate) fn padded(&mut self, width: usize, write: impl FnOnce(&mut Self)) -> &mut Self {
        let start = self.out.len();
        write(self);
        let written = &self.out[start..];
        let len = match all_bytes(written, |byte| byte.is_ascii()) {
            true => written.len(),
            false => written.iter().filter(|&&byte| !matches!(byte, 0x80..0xc0)).count(),
        };
        self.spaces(width.saturating_sub(len))
    }

    /// Puts what `write` writes in a style, if colour is on.
    #[inline]
    pub(crate) fn styled(&mut self, style: Style, write: impl FnOnce(&mut Self)) -> &mut Self {
        if self.colour {
            let _ = style.write_to(self.out);
        }
        write(self);
        if self.colour {
            let _ = style.write_reset_to(self.out);
        }
        self
    }

    /// A peer's bytes as one line of inert text: printable ASCII and letters, and escapes for the rest.
    #[inline]
    pub(crate) fn escaped(&mut self, bytes: &[u8]) -> &mut Self {
        if all_bytes(bytes, |byte| (b' '..=b'~').contains(&byte) & (byte != b'\\')) {
            return self.put(bytes);
        }
        for chunk in bytes.utf8_chunks() {
            self.escape(chunk.valid(), |character| character == '\\');
            self.out.extend(chunk.invalid().escape_ascii());
        }
        self
    }

    /// A sentence of ours, which may quote a peer or a library. Escapes already in it are left alone.
    pub(crate) fn prose(&mut self, text: &str) -> &mut Self {
        match all_bytes(text.as_bytes(), |byte| (b' '..=b'~').contains(&byte)) {
            true => self.put(text),
            false => self.escape(text, |_| false),
        }
    }

    /// A field's name, which a capture may not know.
    #[inline]
    pub(crate) fn name(&mut self, field: &Field<'_>) -> &mut Self {
        match field.known_name() {
            Name::Other if field.name_is_unknown() => self.put("‹unknown›"),
            Name::Other => self.escaped(field.name()),
            _ => self.put(field.name()),
        }
    }

    /// As much of a field's value as may be shown. Text in `‹›` is ours: a peer's are escaped.
    #[inline]
    pub(crate) fn value(&mut self, redactor: &Redactor, field: &Field<'_>) -> &mut Self {
        match redactor.show(field) {
            Shown::Whole(value) if !field.tag().needs_escaping() => self.put(value),
            Shown::Whole(value) => self.escaped(value),
            Shown::Partly(value) => self.escaped(&value),
            Shown::Unknown => self.put("‹unknown›"),
            Shown::Hidden => match field.known_name() {
                Name::Cookie => self.cookies(field.value()),
                Name::SetCookie => self.cookie(field.value()),
                _ => self.hidden(field.value()),
            },
        }
    }

    /// `NAME: VALUE`.
    pub(crate) fn field(&mut self, redactor: &Redactor, field: &Field<'_>) -> &mut Self {
        self.name(field).put(": ").value(redactor, field)
    }

    fn cookies(&mut self, mut pairs: &[u8]) -> &mut Self {
        while let Some(end) = memchr::memchr(b';', pairs) {
            self.cookie(pairs[..end].trim_ascii()).put("; ");
            pairs = &pairs[end + 1..];
        }
        self.cookie(pairs.trim_ascii())
    }

    /// Keeps the name visible. Without a name, `=` can be the padding of a base64 secret.
    fn cookie(&mut self, pair: &[u8]) -> &mut Self {
        let name_len = pair.iter().position(|byte| matches!(byte, b'=' | b';'));
        let (name, rest) = pair.split_at(name_len.unwrap_or(pair.len()));
        match rest.iter().find(|&&byte| byte != b'=') {
            None | Some(b';') => self.hidden(pair),
            Some(_) => self.escaped(name).put("=").hidden(&rest[1..]),
        }
    }

    fn hidden(&mut self, secret: &[u8]) -> &mut Self {
        self.put("‹redacted ").put(Digest::of(secret).as_bytes()).put(", ");
        self.count(secret.len(), "byte").put("›")
    }

    fn escape(&mut self, text: &str, also: impl Fn(char) -> bool) -> &mut Self {
        for character in text.chars() {
            let is_inert = matches!(character, ' '..='~' | '§') || character.is_alphanumeric();
            match u8::try_from(character) {
                _ if is_inert && !also(character) => {
                    self.put(character.encode_utf8(&mut [0; 4]));
                }
                Ok(byte @ ..0x80) => self.out.extend(byte.escape_ascii()),
                _ => self.out.extend(character.escape_unicode().map(|ascii| ascii as u8)),
            }
        }
        self
    }
}
