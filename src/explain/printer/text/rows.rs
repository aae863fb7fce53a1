//! The columns of an explanation: offset, bytes or bits, and meaning. Each byte is in one row.

use std::fmt::{self, Display};
use std::io::{self, Write};

use anstyle::Style;

use crate::event::text::{BAD, BOLD, DIM, Prose, name, paint, value};
use crate::event::{Decoded, Renderer, Shown};
use crate::hpack::Field;

pub(super) const BYTES_PER_ROW: usize = 8;
const OFFSET_WIDTH: usize = 8;
const BYTES_WIDTH: usize = 3 * BYTES_PER_ROW - 1;

pub(super) struct Rows<'a> {
    renderer: &'a Renderer,
    bytes: &'a [u8],
    /// With secrets masked.
    hex: String,
    /// The first byte that has no row yet.
    at: usize,
    fault: Option<(usize, &'a str)>,
    out: &'a mut dyn Write,
}

impl<'a> Rows<'a> {
    pub(super) fn new(
        renderer: &'a Renderer,
        block: &Decoded<'a>,
        fault: Option<(usize, &'a str)>,
        out: &'a mut dyn Write,
    ) -> Self {
        Self { renderer, bytes: block.bytes, hex: renderer.redactor.hex(block), at: 0, fault, out }
    }

    pub(super) fn at(&self) -> usize {
        self.at
    }

    pub(super) fn unread(&self) -> &'a [u8] {
        &self.bytes[self.at..]
    }

    /// Whether the next byte may be part of a secret.
    pub(super) fn is_masked(&self) -> bool {
        self.hex.as_bytes().get(2 * self.at) == Some(&b'x')
    }

    /// Whether a row has reached the fault, after which bytes have no meaning.
    pub(super) fn is_past_fault(&self) -> bool {
        self.fault.is_some_and(|(offset, _)| offset < self.at)
    }

    pub(super) fn is_fault_within(&self, len: usize) -> bool {
        self.fault.is_some_and(|(offset, _)| offset < self.at + len)
    }

    pub(super) fn may_show(&self, field: &Field<'_>) -> bool {
        matches!(self.renderer.redactor.show(field), Shown::Whole(_))
    }

    /// One byte, with a space before its low `prefix` bits.
    pub(super) fn bits(
        &mut self,
        prefix: u32,
        style: Style,
        meaning: impl Display,
    ) -> io::Result<()> {
        let byte = self.bytes[self.at];
        let bits = format!("{byte:08b}");
        let (pattern, number) = bits.split_at(8 - prefix as usize);
        self.row(
            1,
            &format!("{byte:02x}  {}", format!("{pattern} {number}").trim_start()),
            style,
            meaning,
        )
    }

    /// Up to [`BYTES_PER_ROW`] bytes.
    pub(super) fn hex(
        &mut self,
        len: usize,
        style: Style,
        meaning: impl Display,
    ) -> io::Result<()> {
        let pairs: Vec<_> =
            (self.at..self.at + len).map(|at| &self.hex[2 * at..2 * at + 2]).collect();
        self.row(len, &pairs.join(" "), style, meaning)
    }

    /// The bytes that no instruction accounts for.
    pub(super) fn rest(&mut self) -> io::Result<()> {
        let mut meaning = "not decoded";
        while let len @ 1.. = self.unread().len().min(BYTES_PER_ROW) {
            self.hex(len, DIM, std::mem::take(&mut meaning))?;
        }
        match self.fault {
            Some((offset, message)) if offset == self.at => {
                self.line(format_args!("{offset:>OFFSET_WIDTH$}  (end of block)"))?;
                self.point(0, message)
            }
            _ => Ok(()),
        }
    }

    pub(super) fn field(&mut self, field: &Field<'_>) -> io::Result<()> {
        let (name, value) = (self.paint(BOLD, name(field)), value(&self.renderer.redactor, field));
        self.line(format_args!("  {name}: {value}"))
    }

    pub(super) fn heading(&mut self, style: Style, text: impl Display) -> io::Result<()> {
        self.line(format_args!("  {}", self.paint(style, text)))
    }

    /// A meaning that takes no bytes.
    pub(super) fn remark(&mut self, style: Style, text: impl Display) -> io::Result<()> {
        self.line(format_args!(
            "{:OFFSET_WIDTH$}  {:BYTES_WIDTH$}  {}",
            "",
            "",
            self.paint(style, text)
        ))
    }

    pub(super) fn line(&mut self, text: fmt::Arguments<'_>) -> io::Result<()> {
        writeln!(self.out, "{text}")
    }

    pub(super) fn paint<T: Display>(&self, style: Style, text: T) -> impl Display + use<T> {
        paint(self.renderer.colour, style, text)
    }

    fn row(
        &mut self,
        len: usize,
        bytes: &str,
        style: Style,
        meaning: impl Display,
    ) -> io::Result<()> {
        let (start, offset) = (self.at, self.paint(DIM, self.at));
        match meaning.to_string() {
            meaning if meaning.is_empty() => {
                self.line(format_args!("{offset:>OFFSET_WIDTH$}  {bytes}"))?
            }
            meaning => {
                let meaning = self.paint(style, meaning);
                self.line(format_args!(
                    "{offset:>OFFSET_WIDTH$}  {bytes:BYTES_WIDTH$}  {meaning}"
                ))?;
            }
        }
        self.at += len;
        match self.fault {
            Some((offset, message)) if (start..self.at).contains(&offset) => {
                self.point(offset - start, message)
            }
            _ => Ok(()),
        }
    }

    fn point(&mut self, column: usize, message: &str) -> io::Result<()> {
        let indent = OFFSET_WIDTH + 2 + 3 * column;
        self.line(format_args!(
            "{:indent$}{}",
            "",
            self.paint(BAD, format!("^^ {}", Prose(message)))
        ))
    }
}
