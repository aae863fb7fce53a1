//! Escaped bytes, counts and colours as [`Display`], for messages that are written with `format!`.

use std::fmt::{self, Display, Formatter};

use anstyle::Style;

use super::writer::TextWriter;
use crate::event::Redactor;
use crate::hpack::Field;

/// See [`TextWriter::escaped`].
pub(crate) struct Escaped<'a>(pub(crate) &'a [u8]);

impl Display for Escaped<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        written(f, |out| _ = out.escaped(self.0))
    }
}

/// See [`TextWriter::prose`].
pub(crate) struct Prose<'a>(pub(crate) &'a str);

impl Display for Prose<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        written(f, |out| _ = out.prose(self.0))
    }
}

/// See [`TextWriter::name`].
pub(crate) fn name<'a>(field: &Field<'a>) -> impl Display + use<'a> {
    let field = *field;
    fmt::from_fn(move |f| written(f, |out| _ = out.name(&field)))
}

/// See [`TextWriter::value`].
pub(crate) fn value<'a>(redactor: &'a Redactor, field: &Field<'a>) -> impl Display + use<'a> {
    let field = *field;
    fmt::from_fn(move |f| written(f, |out| _ = out.value(redactor, &field)))
}

/// Such as `1 byte` or `2 bytes`.
pub(crate) fn count(number: u64, noun: &str) -> impl Display {
    fmt::from_fn(move |f| write!(f, "{number} {noun}{}", if number == 1 { "" } else { "s" }))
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

fn written(f: &mut Formatter<'_>, write: impl FnOnce(&mut TextWriter<'_>)) -> fmt::Result {
    let mut text = Vec::new();
    write(&mut TextWriter::new(&mut text, false));
    f.pad(&String::from_utf8_lossy(&text))
}
