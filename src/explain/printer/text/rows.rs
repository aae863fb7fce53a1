//! The columns of an explanation: offset, bytes or bits, and meaning. Each byte is in one row.

use std::io::{self, Write};

use anstyle::Style;

use crate::event::text::{BAD, BOLD, DIM, TextWriter};
use crate::event::{Decoded, Renderer, Shown};
use crate::hpack::Field;

pub(super) const BYTES_PER_ROW: usize = 8;
const OFFSET_WIDTH: usize = 8;
const BYTES_WIDTH: usize = 3 * BYTES_PER_ROW - 1;

/// The explanation of a huge block is written out in pieces of about this size.
const FLUSH_SIZE: usize = 64 << 10;

/// Writes one part of a line.
pub(super) trait LinePart: FnOnce(&mut TextWriter<'_>) {}

impl<F: FnOnce(&mut TextWriter<'_>)> LinePart for F {}

/// A part that is fixed text.
pub(super) fn words(text: &str) -> impl LinePart {
    move |out: &mut TextWriter<'_>| _ = out.put(text)
}

pub(super) struct Rows<'a> {
    renderer: &'a Renderer,
    bytes: &'a [u8],
    /// With secrets masked.
    hex: String,
    /// The first byte that has no row yet.
    at: usize,
    fault: Option<(usize, &'a str)>,
    text: Vec<u8>,
    out: &'a mut dyn Write,
}

impl<'a> Rows<'a> {
    pub(super) fn new(
        renderer: &'a Renderer,
        block: &Decoded<'a>,
        fault: Option<(usize, &'a str)>,
        out: &'a mut dyn Write,
    ) -> Self {
        let (hex, text) = (renderer.redactor.hex(block), Vec::with_capacity(8 << 10));
        Self { renderer, bytes: block.bytes, hex, at: 0, fault, text, out }
    }

    /// Ends the explanation with an empty line.
    pub(super) fn finish(mut self) -> io::Result<()> {
        self.text.push(b'\n');
        self.out.write_all(&self.text)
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
        self.is_fault_within(0)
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
        meaning: impl LinePart,
    ) -> io::Result<()> {
        let (byte, mut cell) = (self.bytes[self.at], [b' '; BYTES_WIDTH]);
        let _ = hex::encode_to_slice([byte], &mut cell[..2]);
        for bit in 0..8 {
            let gap = usize::from(prefix < 8 && bit >= 8 - prefix as usize);
            cell[4 + bit + gap] = b'0' + (byte >> (7 - bit) & 1);
        }
        self.row(1, &cell, Some((style, meaning)))
    }

    /// Up to [`BYTES_PER_ROW`] bytes.
    pub(super) fn hex(&mut self, len: usize, meaning: Option<impl LinePart>) -> io::Result<()> {
        let mut cell = [b' '; BYTES_WIDTH];
        let (pairs, _) = self.hex.as_bytes()[2 * self.at..][..2 * len].as_chunks::<2>();
        for (column, pair) in pairs.iter().enumerate() {
            cell[3 * column..][..2].copy_from_slice(pair);
        }
        self.row(len, &cell, meaning.map(|meaning| (DIM, meaning)))
    }

    /// The bytes that no instruction accounts for.
    pub(super) fn rest(&mut self) -> io::Result<()> {
        let mut meaning = Some(words("not decoded"));
        while let len @ 1.. = self.unread().len().min(BYTES_PER_ROW) {
            self.hex(len, meaning.take())?;
        }
        match self.fault {
            Some((offset, message)) if offset == self.at => {
                self.line(|out| _ = out.number_in(OFFSET_WIDTH, offset).put("  (end of block)"))?;
                self.point(0, message)
            }
            _ => Ok(()),
        }
    }

    pub(super) fn field(&mut self, field: &Field<'_>) -> io::Result<()> {
        self.field_after(words("  "), field)
    }

    pub(super) fn field_after(
        &mut self,
        start: impl LinePart,
        field: &Field<'_>,
    ) -> io::Result<()> {
        let redactor = &self.renderer.redactor;
        self.line(|out| {
            start(out);
            out.styled(BOLD, |out| _ = out.name(field)).put(": ").value(redactor, field);
        })
    }

    pub(super) fn heading(&mut self, style: Style, text: impl LinePart) -> io::Result<()> {
        self.line(|out| _ = out.put("  ").styled(style, text))
    }

    /// A row with a note and no bytes.
    pub(super) fn remark(&mut self, style: Style, text: impl LinePart) -> io::Result<()> {
        self.line(|out| _ = out.spaces(OFFSET_WIDTH + 2 + BYTES_WIDTH + 2).styled(style, text))
    }

    fn row(
        &mut self,
        len: usize,
        cell: &[u8; BYTES_WIDTH],
        meaning: Option<(Style, impl LinePart)>,
    ) -> io::Result<()> {
        let start = self.at;
        self.line(|out| {
            out.styled(DIM, |out| _ = out.number_in(OFFSET_WIDTH, start)).put("  ");
            match meaning {
                Some((style, meaning)) => out.put(cell).put("  ").styled(style, meaning),
                None => out.put(cell.trim_ascii_end()),
            };
        })?;
        self.at += len;
        match self.fault {
            Some((offset, message)) if (start..self.at).contains(&offset) => {
                self.point(offset - start, message)
            }
            _ => Ok(()),
        }
    }

    fn point(&mut self, column: usize, message: &str) -> io::Result<()> {
        self.line(|out| {
            out.spaces(OFFSET_WIDTH + 2 + 3 * column);
            out.styled(BAD, |out| _ = out.put("^^ ").prose(message));
        })
    }

    fn line(&mut self, text: impl LinePart) -> io::Result<()> {
        text(&mut TextWriter::new(&mut self.text, self.renderer.colour));
        self.text.push(b'\n');
        if self.text.len() >= FLUSH_SIZE {
            self.out.write_all(self.text.drain(..).as_slice())?;
        }
        Ok(())
    }
}
