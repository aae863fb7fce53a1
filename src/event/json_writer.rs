//! JSON written straight into the log's batch.
//!
//! This is not `serde_json` because values are bytes that need not be UTF-8, because characters
//! that control a terminal have to be escaped although JSON allows them, and because rendering is
//! most of what logging costs.

use std::io::Write;
use std::net::SocketAddr;

use base64::prelude::{BASE64_STANDARD, Engine};

use crate::message::write_socket_address;
use crate::scan::all_bytes;

const MAX_KEY_LEN: usize = 28;

/// An object being written. Keys are ours: short, and not escaped.
pub(crate) struct Object<'a> {
    out: &'a mut Vec<u8>,
}

impl Object<'_> {
    #[inline(always)]
    pub(crate) fn write(out: &mut Vec<u8>, members: impl FnOnce(&mut Object<'_>)) {
        out.push(b'{');
        members(&mut Object { out });
        close(out, b'}');
    }

    /// A string of ours that needs no escaping.
    #[inline(always)]
    pub(crate) fn word(&mut self, key: &str, word: impl AsRef<[u8]>) -> &mut Self {
        self.key(key, b"\":\"");
        self.out.extend_from_slice(word.as_ref());
        self.out.extend_from_slice(b"\",");
        self
    }

    #[inline(always)]
    pub(crate) fn text(&mut self, key: &str, text: &str) -> &mut Self {
        self.member(key, |out| quote(text, out))
    }

    /// Bytes that are not UTF-8 go under `KEY_base64` instead.
    #[inline(always)]
    pub(crate) fn bytes(&mut self, key: &str, bytes: &[u8]) -> &mut Self {
        match needs_no_escape(bytes) {
            true => self.word(key, bytes),
            false => self.odd_bytes(key, bytes),
        }
    }

    #[inline(always)]
    pub(crate) fn number(&mut self, key: &str, number: impl itoa::Integer) -> &mut Self {
        self.member(key, |out| match *itoa::Buffer::new().format(number).as_bytes() {
            [ones] => out.push(ones),
            [tens, ones] => out.extend_from_slice(&[tens, ones]),
            ref digits => out.extend_from_slice(digits),
        })
    }

    pub(crate) fn address(&mut self, key: &str, address: SocketAddr) -> &mut Self {
        self.member(key, |out| {
            out.push(b'"');
            write_socket_address(address, out);
            out.push(b'"');
        })
    }

    /// A number with three decimals.
    pub(crate) fn thousandths(&mut self, key: &str, thousandths: u64) -> &mut Self {
        self.member(key, |out| {
            out.extend_from_slice(itoa::Buffer::new().format(thousandths / 1000).as_bytes());
            let digit = |place: u64| b'0' + (thousandths / place % 10) as u8;
            out.extend_from_slice(&[b'.', digit(100), digit(10), digit(1)]);
        })
    }

    #[inline(always)]
    pub(crate) fn flag(&mut self, key: &str, flag: bool) -> &mut Self {
        self.member(key, |out| match flag {
            true => out.extend_from_slice(b"true"),
            false => out.extend_from_slice(b"false"),
        })
    }

    /// Writes a member only if there is a value for it.
    #[inline(always)]
    pub(crate) fn optional<T>(
        &mut self,
        key: &str,
        value: Option<T>,
        write: impl for<'o> FnOnce(&'o mut Self, &str, T) -> &'o mut Self,
    ) -> &mut Self {
        match value {
            Some(value) => write(self, key, value),
            None => self,
        }
    }

    #[inline(always)]
    pub(crate) fn object(&mut self, key: &str, members: impl FnOnce(&mut Object<'_>)) -> &mut Self {
        self.member(key, |out| Object::write(out, members))
    }

    #[inline(always)]
    pub(crate) fn objects<T>(
        &mut self,
        key: &str,
        items: impl IntoIterator<Item = T>,
        mut members: impl FnMut(&mut Object<'_>, T),
    ) -> &mut Self {
        self.array(key, items, |out, item| Object::write(out, |object| members(object, item)))
    }

    pub(crate) fn texts<'t>(
        &mut self,
        key: &str,
        texts: impl IntoIterator<Item = &'t str>,
    ) -> &mut Self {
        self.array(key, texts, |out, text| quote(text, out))
    }

    #[inline(always)]
    fn array<T>(
        &mut self,
        key: &str,
        items: impl IntoIterator<Item = T>,
        mut write: impl FnMut(&mut Vec<u8>, T),
    ) -> &mut Self {
        self.member(key, |out| {
            out.push(b'[');
            for item in items {
                write(out, item);
                out.push(b',');
            }
            close(out, b']');
        })
    }

    #[inline(always)]
    fn member(&mut self, key: &str, value: impl FnOnce(&mut Vec<u8>)) -> &mut Self {
        self.key(key, b"\":");
        value(self.out);
        self.out.push(b',');
        self
    }

    /// Keys are nearly always constants, so this folds into one check for room and a store or two.
    #[inline(always)]
    fn key(&mut self, key: &str, after: &[u8]) {
        let mut joined = [b'"'; 1 + MAX_KEY_LEN + 3];
        let (middle, end) = (1 + key.len(), 1 + key.len() + after.len());
        joined[1..middle].copy_from_slice(key.as_bytes());
        joined[middle..end].copy_from_slice(after);
        self.out.extend_from_slice(&joined[..end]);
    }

    fn odd_bytes(&mut self, key: &str, bytes: &[u8]) -> &mut Self {
        match str::from_utf8(bytes) {
            Ok(text) => self.text(key, text),
            Err(_) => self.word(&format!("{key}_base64"), BASE64_STANDARD.encode(bytes)),
        }
    }
}

/// Every item is written with a comma after it; the last one's becomes the bracket.
#[inline(always)]
fn close(out: &mut Vec<u8>, bracket: u8) {
    match out.last_mut() {
        Some(last @ b',') => *last = bracket,
        _ => out.push(bracket),
    }
}

#[inline(always)]
fn needs_no_escape(bytes: &[u8]) -> bool {
    all_bytes(bytes, |byte| (b' '..=b'~').contains(&byte) & (byte != b'"') & (byte != b'\\'))
}

fn quote(text: &str, out: &mut Vec<u8>) {
    out.push(b'"');
    for character in text.chars() {
        match character {
            '"' | '\\' => out.extend_from_slice(&[b'\\', character as u8]),
            ' '..='~' => out.push(character as u8),
            _ if character == '§' || character.is_alphanumeric() => {
                out.extend_from_slice(character.encode_utf8(&mut [0; 4]).as_bytes());
            }
            _ => {
                for unit in character.encode_utf16(&mut [0; 2]) {
                    let _ = write!(out, "\\u{unit:04x}");
                }
            }
        }
    }
    out.push(b'"');
}
