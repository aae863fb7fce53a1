//! Bytes written in base64, and telling that from other words.

use base64::Engine;
use base64::prelude::BASE64_STANDARD_NO_PAD;

use super::number::{Radix, is_hex};
use super::sniff::{is_plausible, starts_stream};
use super::string::{Unit, escape};

pub(super) fn is_base64_character(character: char) -> bool {
    character.is_ascii_alphanumeric() || "+/-_".contains(character)
}

/// In either alphabet, with or without padding.
pub(super) fn decode_base64(word: &str) -> Option<Vec<u8>> {
    let digits = word.trim_end_matches('=');
    let is_padded_well = digits == word || word.len().is_multiple_of(4);
    let standard = digits.replace('-', "+").replace('_', "/");
    BASE64_STANDARD_NO_PAD.decode(standard).ok().filter(|it| is_padded_well && !it.is_empty())
}

/// The text without the escapes that JSON writers put into base64, if it has those and no others.
pub(super) fn without_json_escapes(text: &str) -> Option<String> {
    let mut parts = text.strip_suffix("\\n").unwrap_or(text).split('\\');
    let mut plain = parts.next()?.to_owned();
    for part in parts {
        let (unit, len) = escape(part, Radix::Octal)?;
        plain.push(match unit {
            Unit::Byte(b'/') if len == 1 => '/',
            Unit::Character(character @ ('+' | '/' | '=')) => character,
            _ => return None,
        });
        plain.push_str(&part[len..]);
    }
    (plain != text).then_some(plain)
}

/// Many words are valid base64 by chance, such as names, paths and hex with a typing error.
pub(super) fn likely_base64(word: &str) -> Option<Vec<u8>> {
    let share = |test: fn(&u8) -> bool| 100 * word.bytes().filter(test).count() / word.len();
    if word.len() < 4 || is_hex(word) && !word.starts_with("AA") {
        return None;
    }
    let bytes = decode_base64(word)?;
    if starts_stream(&bytes) {
        return Some(bytes);
    }
    let (upper, lower) = (share(u8::is_ascii_uppercase), share(u8::is_ascii_lowercase));
    let is_like_hex = share(|it| it.is_ascii_hexdigit() || b"xX+-_".contains(it)) >= 75;
    let is_capitalised = word[1..].bytes().all(|it| it.is_ascii_lowercase() || it == b'=');
    let is_likely = match word.len() {
        _ if word.ends_with("==") => true,
        _ if is_like_hex || upper == 0 || lower == 0 => word.ends_with('=') && is_plausible(&bytes),
        ..20 => word.ends_with('=') || !is_capitalised && is_plausible(&bytes),
        _ => word.ends_with('=') || (25..80).contains(&upper) || is_plausible(&bytes),
    };
    is_likely.then_some(bytes)
}
