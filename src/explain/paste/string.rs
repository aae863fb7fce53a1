//! Bytes written as a string with escapes.

use super::error::PasteProblem;
use super::number::Radix;
use super::sniff::is_plausible;

/// ASCII's control characters, as Haskell escapes them. It has `DEL` too.
const CONTROL_NAMES: [&str; 32] = [
    "NUL", "SOH", "STX", "ETX", "EOT", "ENQ", "ACK", "BEL", "BS", "HT", "LF", "VT", "FF", "CR",
    "SO", "SI", "DLE", "DC1", "DC2", "DC3", "DC4", "NAK", "SYN", "ETB", "CAN", "EM", "SUB", "ESC",
    "FS", "GS", "RS", "US",
];

/// A string literal. `\130` is octal in C and most languages, and decimal in Lua, OCaml and Haskell.
#[derive(Clone, Debug, Default)]
pub(super) struct PastedString {
    /// With octal escapes, unless only decimal ones are valid or [they are chosen](super::escapes).
    pub(super) bytes: Vec<u8>,
    /// With decimal escapes, if those are valid.
    pub(super) decimal: Option<Vec<u8>>,
    /// It has an escape that a printer of octal would hardly write.
    pub(super) is_odd_in_octal: bool,
    pub(super) is_odd_in_decimal: bool,
}

/// A string can hold both bytes and characters.
#[derive(Clone, Copy)]
pub(super) enum Unit {
    Byte(u8),
    Character(char),
}

impl PastedString {
    /// `text` is what stands between the quotes.
    pub(super) fn parse(text: &str) -> Result<Self, PasteProblem> {
        let string = Self::unescape(text)?;
        // A logger that writes JSON escapes a printed literal again.
        let Some(inner) = str::from_utf8(&string.bytes).ok().filter(|it| is_escaped_text(it))
        else {
            return Ok(string);
        };
        let opening = inner.find(['"', '\'']).filter(|&at| !inner[..at].contains('\\'));
        let quoted = opening.and_then(|at| {
            let (quote, rest) = inner[at..].split_at(1);
            Some(&rest[..rest.rfind(quote)?])
        });
        Self::unescape(quoted.unwrap_or(inner))
    }

    fn unescape(text: &str) -> Result<Self, PasteProblem> {
        let read = |radix| units(text, radix).map(|units| encode(&units));
        let (octal, decimal) = (read(Radix::Octal), read(Radix::Decimal).ok());
        let is_odd_in_octal = octal.is_err() || has_odd_escape(text, Radix::Octal);
        // A path such as `C:\USERS` has the names of control characters by chance.
        let bytes = octal
            .or_else(|error| decimal.clone().filter(|_| numeric_escapes(text) > 0).ok_or(error))?;
        let is_odd_in_decimal = has_odd_escape(text, Radix::Decimal);
        Ok(Self { bytes, decimal, is_odd_in_octal, is_odd_in_decimal })
    }
}

impl From<Vec<u8>> for PastedString {
    fn from(bytes: Vec<u8>) -> Self {
        Self { bytes, ..Self::default() }
    }
}

/// How many escapes give a byte by its number, or by a name of three letters.
pub(super) fn numeric_escapes(text: &str) -> usize {
    let is_numeric = |escape: &&str| match *escape.as_bytes() {
        [b'x' | b'X' | b'u', digit, ..] => digit.is_ascii_hexdigit(),
        [b'0'..=b'9', ..] => true,
        _ => matches!(control_character(escape), Some((_, 3))),
    };
    text.split('\\').skip(1).filter(is_numeric).count()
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

/// Whether an escape has a digit beyond the radix, or stands for a character that needs none.
fn has_odd_escape(text: &str, radix: Radix) -> bool {
    let escapes = text.split("\\\\").flat_map(|part| part.split('\\').skip(1));
    escapes.map(|escape| digits(escape, 10, 3)).filter(|digits| !digits.is_empty()).any(|digits| {
        let is_plain = |byte: u8| byte.is_ascii_graphic() && !b"\"'\\".contains(&byte);
        u8::from_str_radix(digits, radix as u32).map_or(true, is_plain)
    })
}

/// `radix` is that of an escape such as `\130`.
fn units(text: &str, radix: Radix) -> Result<Vec<Unit>, PasteProblem> {
    let (mut units, mut characters) = (Vec::new(), text.chars());
    while let Some(character) = characters.next() {
        // In Haskell, `\&` ends an escape that a digit or a letter would continue.
        if (character, radix) == ('\\', Radix::Decimal)
            && let Some(rest) = characters.as_str().strip_prefix('&')
        {
            characters = rest.chars();
            continue;
        }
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
pub(super) fn escape(text: &str, radix: Radix) -> Option<(Unit, usize)> {
    if let Some((byte, len)) = control_character(text).filter(|_| radix == Radix::Decimal) {
        return Some((Unit::Byte(byte), len));
    }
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
        '0'..='9' => number(0, radix as u32, 3)?,
        _ if first.is_ascii_punctuation() || first == ' ' => (first.into(), 1),
        _ => (b"\x07\x08\x1b\x0c\n\r\t\x0b"["abefnrtv".find(first)?].into(), 1),
    };
    Some(match first {
        'u' | 'U' => (Unit::Character(char::from_u32(code)?), len),
        _ => (Unit::Byte(code.try_into().ok()?), len),
    })
}

/// The byte whose name the text starts with, and the length of that name.
fn control_character(text: &str) -> Option<(u8, usize)> {
    let mut names = (0..).zip(CONTROL_NAMES).chain([(0x7f, "DEL")]);
    names.find(|(_, name)| text.starts_with(name)).map(|(byte, name)| (byte, name.len()))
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
