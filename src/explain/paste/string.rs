//! Bytes written as a string with escapes, or in base64.

use base64::Engine;
use base64::prelude::BASE64_STANDARD_NO_PAD;

use super::error::PasteProblem;
use super::number::is_hex;
use super::sniff::{is_plausible, starts_stream};

/// A string can hold both bytes and characters.
#[derive(Clone, Copy)]
enum Unit {
    Byte(u8),
    Character(char),
}

/// The bytes of what stands between a literal's quotes.
pub(super) fn unescape(text: &str) -> Result<Vec<u8>, PasteProblem> {
    let mut bytes = encode(&units(text, radix_of(text))?);
    // `\130` is `X` in octal, which a printer that leaves other letters alone would not escape.
    let escapes =
        || text.split('\\').skip(1).filter_map(|it| digits(it, 10, 3).parse::<u16>().ok());
    let has_letters = text.split('\\').any(|it| it.chars().skip(3).any(char::is_alphabetic));
    let is_likely_decimal = has_letters
        && escapes().all(|code| code < 200)
        && escapes().any(|code| matches!(code, 128..=133 | 135..=176));
    if is_likely_decimal || escapes().any(|code| matches!(code, 128..=176)) && !is_plausible(&bytes)
    {
        let decimal = units(text, 10).map(|units| encode(&units));
        bytes = decimal.ok().filter(|it| is_plausible(it)).unwrap_or(bytes);
    }
    // A logger that writes JSON escapes a printed literal again.
    let Some(inner) = str::from_utf8(&bytes).ok().filter(|it| is_escaped_text(it)) else {
        return Ok(bytes);
    };
    let quoted = inner.find(['"', '\'']).filter(|&at| !inner[..at].contains('\\')).and_then(|at| {
        let (quote, rest) = inner[at..].split_at(1);
        Some(&rest[..rest.rfind(quote)?])
    });
    let inner = quoted.unwrap_or(inner);
    Ok(encode(&units(inner, radix_of(inner))?))
}

/// How many escapes give a byte by its number.
pub(super) fn numeric_escapes(text: &str) -> usize {
    let is_numeric = |three: &&[u8]| match **three {
        [b'\\', b'x' | b'X' | b'u', digit] => digit.is_ascii_hexdigit(),
        [b'\\', digit, _] => digit.is_ascii_digit(),
        _ => false,
    };
    text.as_bytes().windows(3).filter(is_numeric).count()
}

/// Where the quotation that `text` is inside of ends.
pub(super) fn closing_quote(text: &str, quote: char) -> Option<usize> {
    let mut is_escaped = false;
    text.find(|character| {
        let is_end = character == quote && !is_escaped;
        is_escaped = character == '\\' && !is_escaped;
        is_end
    })
}

fn is_escaped_text(text: &str) -> bool {
    !text.contains(char::is_control) && numeric_escapes(text) > 1
}

/// Lua, OCaml and DNS tools count in decimal, which a digit above 7 shows.
fn radix_of(text: &str) -> u32 {
    let is_decimal = text.as_bytes().windows(4).any(|four| match *four {
        [b'\\', b'0'..=b'2', b'8' | b'9', b'0'..=b'9'] => four[1] != b'0',
        _ => false,
    }) && !text.contains("\\3")
        && text.split('\\').skip(1).all(|it| matches!(digits(it, 10, 3).len(), 0 | 3));
    if is_decimal { 10 } else { 8 }
}

/// `radix` is that of an escape such as `\130`.
fn units(text: &str, radix: u32) -> Result<Vec<Unit>, PasteProblem> {
    let (mut units, mut characters) = (Vec::new(), text.chars());
    while let Some(character) = characters.next() {
        units.push(match character {
            char::REPLACEMENT_CHARACTER => return Err(PasteProblem::Replaced),
            '\\' => {
                let rest = characters.as_str();
                let unknown = || {
                    PasteProblem::Escape(['\\'].into_iter().chain(rest.chars().take(1)).collect())
                };
                let (unit, len) = escape(rest, radix).ok_or_else(unknown)?;
                characters = rest[len..].chars();
                unit
            }
            _ => Unit::Character(character),
        });
    }
    match units.iter().any(|unit| matches!(unit, Unit::Character(char::REPLACEMENT_CHARACTER))) {
        true => Err(PasteProblem::Replaced),
        false => Ok(units),
    }
}

/// What follows a backslash, and its length.
fn escape(text: &str, radix: u32) -> Option<(Unit, usize)> {
    let first = text.chars().next()?;
    let number = |skip: usize, radix, most| {
        let digits = digits(&text[skip..], radix, most);
        Some((u32::from_str_radix(digits, radix).ok()?, skip + digits.len()))
    };
    let braced = || number(2, 16, 6).filter(|&(_, len)| text[len..].starts_with('}'));
    let has_brace = text.as_bytes().get(1) == Some(&b'{');
    let (code, len) = match first {
        'x' | 'u' if has_brace => braced().map(|(code, len)| (code, len + 1))?,
        'x' | 'X' => number(1, 16, 2)?,
        'u' => number(1, 16, 4)?,
        'U' => number(1, 16, 8)?,
        '0'..='9' => number(0, radix, 3)?,
        _ if first.is_ascii_punctuation() || first == ' ' => (first.into(), 1),
        _ => (b"\x07\x08\x1b\x0c\n\r\t\x0b"["abefnrtv".find(first)?].into(), 1),
    };
    Some(match first {
        'u' | 'U' => (Unit::Character(char::from_u32(code)?), len),
        _ => (Unit::Byte(code.try_into().ok()?), len),
    })
}

fn digits(text: &str, radix: u32, most: usize) -> &str {
    &text[..text.chars().take(most).take_while(|digit| digit.is_digit(radix)).count()]
}

/// Go shows bytes that happen to be UTF-8 as a character. Python and JavaScript show each byte of
/// a Latin-1 string as one, and never escape those that they can print.
fn encode(units: &[Unit]) -> Vec<u8> {
    let mut utf8 = Vec::new();
    for unit in units {
        match *unit {
            Unit::Byte(byte) => utf8.push(byte),
            Unit::Character(it) => utf8.extend(it.encode_utf8(&mut [0; 4]).bytes()),
        }
    }
    let latin1 = units.iter().map(|unit| match *unit {
        Unit::Byte(byte) => (byte <= 0xa0 || byte == 0xad).then_some(byte),
        Unit::Character(character) => character.try_into().ok(),
    });
    match latin1.collect::<Option<Vec<u8>>>() {
        Some(latin1) if latin1 == utf8 || is_plausible(&latin1) || !is_plausible(&utf8) => latin1,
        _ => utf8,
    }
}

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
        let (unit, len) = escape(part, 8)?;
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
