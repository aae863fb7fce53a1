//! The parts that text for a person is made of: escaped bytes, values and colours.

use std::fmt::{self, Display, Formatter, Write};

use anstyle::{AnsiColor, Style};

use crate::event::redact::Digest;
use crate::event::{Redactor, Shown};
use crate::hpack::{Field, Name, Representation};

pub(crate) const DIM: Style = Style::new().dimmed();
pub(crate) const BOLD: Style = Style::new().bold();
pub(crate) const BAD: Style = AnsiColor::Red.on_default().bold();
pub(crate) const NOTABLE: Style = AnsiColor::Yellow.on_default();

pub(crate) fn style_of(representation: Representation) -> Style {
    match representation {
        Representation::Indexed => AnsiColor::Green.on_default(),
        Representation::Incremental => AnsiColor::Blue.on_default(),
        Representation::WithoutIndexing => Style::new(),
        Representation::NeverIndexed => AnsiColor::Magenta.on_default().bold(),
    }
}

/// Text in a style, or plain if colour is off.
pub(crate) fn paint(colour: bool, style: Style, text: impl Display) -> impl Display {
    let style = if colour { style } else { Style::new() };
    fmt::from_fn(move |f| {
        write!(f, "{}", style.render())?;
        text.fmt(f)?;
        write!(f, "{}", style.render_reset())
    })
}

/// A peer's bytes as one line of inert text: printable ASCII and letters, and escapes for the rest.
pub(crate) struct Escaped<'a>(pub(crate) &'a [u8]);

impl Display for Escaped<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let escaped = fmt::from_fn(|f| {
            self.0.utf8_chunks().try_for_each(|chunk| {
                escape(chunk.valid(), |character| character == '\\', f)?;
                write!(f, "{}", chunk.invalid().escape_ascii())
            })
        });
        match f.width() {
            Some(_) => f.pad(&escaped.to_string()),
            None => escaped.fmt(f),
        }
    }
}

/// A sentence of ours, which may quote a peer or a library. Escapes already in it are left alone.
pub(crate) struct Prose<'a>(pub(crate) &'a str);

impl Display for Prose<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        escape(self.0, |_| false, f)
    }
}

fn escape(text: &str, also: impl Fn(char) -> bool, f: &mut Formatter<'_>) -> fmt::Result {
    let is_inert =
        |character: char| matches!(character, ' '..='~' | '§') || character.is_alphanumeric();
    let mut written = 0;
    for (at, character) in
        text.char_indices().filter(|&(_, character)| !is_inert(character) || also(character))
    {
        f.write_str(&text[written..at])?;
        match u8::try_from(character) {
            Ok(byte @ ..0x80) => write!(f, "{}", byte.escape_ascii())?,
            _ => write!(f, "{}", character.escape_unicode())?,
        }
        written = at + character.len_utf8();
    }
    f.write_str(&text[written..])
}

/// A field's name, which a capture may not know.
pub(crate) fn name<'a>(field: &Field<'a>) -> impl Display + use<'a> {
    let field = *field;
    fmt::from_fn(move |f| match field.facts().name_is_unknown() {
        true => f.pad("‹unknown›"),
        false => Escaped(field.name()).fmt(f),
    })
}

/// As much of a field's value as may be shown. What stands in `‹›` is ours: a peer's are escaped.
pub(crate) fn value<'a>(redactor: &'a Redactor, field: &Field<'a>) -> impl Display + use<'a> {
    let field = *field;
    fmt::from_fn(move |f| match (redactor.show(&field), field.known_name()) {
        (Shown::Whole(value), _) => Escaped(value).fmt(f),
        (Shown::Partly(value), _) => Escaped(&value).fmt(f),
        (Shown::Unknown, _) => f.write_str("‹unknown›"),
        (Shown::Hidden(_), Name::Cookie) => {
            for (count, crumb) in field.value().split(|&byte| byte == b';').enumerate() {
                f.write_str(if count > 0 { "; " } else { "" })?;
                cookie(crumb.trim_ascii(), f)?;
            }
            Ok(())
        }
        (Shown::Hidden(_), Name::SetCookie) => cookie(field.value(), f),
        (Shown::Hidden(_), _) => hidden(field.value(), f),
    })
}

fn cookie(pair: &[u8], f: &mut Formatter<'_>) -> fmt::Result {
    let first = pair.split(|&byte| byte == b';').next().unwrap_or(pair);
    // Without a name, `=` can be the padding of a base64 secret.
    let equals = memchr::memchr(b'=', first)
        .filter(|&equals| first[equals..].iter().any(|&byte| byte != b'='));
    let Some(equals) = equals else {
        return hidden(pair, f);
    };
    write!(f, "{}=", Escaped(&pair[..equals]))?;
    hidden(&pair[equals + 1..], f)
}

fn hidden(secret: &[u8], f: &mut Formatter<'_>) -> fmt::Result {
    write!(f, "‹redacted {}, {}", Digest::of(secret), count(secret.len() as u64, "byte"))?;
    f.write_char('›')
}

/// Such as `1 byte` or `2 bytes`.
pub(crate) fn count(number: u64, noun: &str) -> impl Display {
    fmt::from_fn(move |f| write!(f, "{number} {noun}{}", if number == 1 { "" } else { "s" }))
}
