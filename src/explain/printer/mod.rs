//! Items as the text or the JSON of `h2tap decode`.

mod text;

use std::io::{self, Write};

use self::text::{BlockText, Summary};
use super::{EventSource, Item};
use crate::event::json::{self, EventScope};
use crate::event::text::{BAD, BOLD, DIM, Prose, count, paint};
use crate::event::{
    Decoded, Detail, Event, Format, Headers, Object, Offset, Renderer, Stamp, Violation,
};
use crate::hpack::HeaderList;

pub(crate) struct Printer {
    renderer: Renderer,
    summary: Summary,
    line: Vec<u8>,
}

impl Printer {
    pub(crate) fn new(renderer: Renderer) -> Self {
        Self { renderer, summary: Summary::default(), line: Vec::new() }
    }

    /// Warnings are left to the caller.
    pub(crate) fn print(&mut self, item: Item<'_>, out: &mut dyn Write) -> io::Result<()> {
        match (item, self.renderer.format) {
            (Item::Event(event, stamp, origin), Format::Text) => {
                self.text(event, stamp, origin, out)
            }
            (Item::Event(event, stamp, origin), Format::Json) => {
                self.json(event, stamp, origin, out)
            }
            (Item::Note(note), Format::Text) => {
                writeln!(out, "{}\n", paint(self.renderer.colour, DIM, note))
            }
            _ => Ok(()),
        }
    }

    pub(crate) fn finish(self, out: &mut dyn Write) -> io::Result<()> {
        self.summary.write(self.renderer.colour, out)
    }

    fn json(
        &mut self,
        event: &Event<'_>,
        stamp: &Stamp,
        origin: EventSource<'_>,
        out: &mut dyn Write,
    ) -> io::Result<()> {
        if event.detail() > self.renderer.detail {
            return Ok(());
        }
        let scope = match origin {
            EventSource::Bare { draft, .. } => EventScope::Bare(draft),
            _ => EventScope::Connection,
        };
        Object::write(&mut self.line, |object| {
            json::members_in(scope, &self.renderer, event, stamp, object)
        });
        self.line.push(b'\n');
        out.write_all(self.line.drain(..).as_slice())
    }

    fn text(
        &mut self,
        event: &Event<'_>,
        stamp: &Stamp,
        origin: EventSource<'_>,
        out: &mut dyn Write,
    ) -> io::Result<()> {
        let detail = self.renderer.detail;
        if let Event::Headers(headers) = event {
            self.summary.add(headers);
        }
        match (event, origin) {
            _ if event.detail() > detail => Ok(()),
            (Event::Headers(headers), _) if detail == Detail::Hpack => {
                self.title(headers, stamp, origin, out)?;
                BlockText::new(&self.renderer, &headers.block, origin).write(None, out)
            }
            (Event::Violation(violation), EventSource::Bare { title, .. }) => {
                if let Some(block) = &violation.block {
                    self.bare_title(title, block, origin, out)?;
                    self.undecodable(violation, origin, out)?;
                }
                self.bare_fault(violation, out)
            }
            (Event::Violation(violation), _) if detail == Detail::Hpack => {
                self.log(
                    &Event::Violation(&Violation { block: None, ..**violation }),
                    stamp,
                    detail,
                    out,
                )?;
                self.undecodable(violation, origin, out)
            }
            _ => self.log(event, stamp, detail, out),
        }
    }

    /// For a block of a connection, the heading is the line that the log would write.
    fn title(
        &mut self,
        headers: &Headers<'_>,
        stamp: &Stamp,
        origin: EventSource<'_>,
        out: &mut dyn Write,
    ) -> io::Result<()> {
        if let EventSource::Bare { title, .. } = origin {
            return self.bare_title(title, &headers.block, origin, out);
        }
        let block = Decoded { list: &HeaderList::new(), ..headers.block };
        self.log(&Event::Headers(&Headers { block, ..*headers }), stamp, Detail::Headers, out)
    }

    fn bare_title(
        &self,
        title: &str,
        block: &Decoded<'_>,
        origin: EventSource<'_>,
        out: &mut dyn Write,
    ) -> io::Result<()> {
        let bytes = count(block.bytes.len() as u64, "byte");
        write!(out, "{}, {bytes}", paint(self.renderer.colour, BOLD, title))?;
        match origin {
            EventSource::Bare { draft: Some(draft), .. } => writeln!(out, ", {}", draft.dialect),
            _ => writeln!(out),
        }
    }

    fn undecodable(
        &self,
        violation: &Violation<'_>,
        origin: EventSource<'_>,
        out: &mut dyn Write,
    ) -> io::Result<()> {
        let (Some(block), Some(Offset::Block(offset))) = (&violation.block, violation.offset)
        else {
            return Ok(());
        };
        let failed = self.renderer.redactor.failed_block(block);
        BlockText::new(&self.renderer, &failed.decoded(), origin)
            .write(Some((offset, violation.message)), out)
    }

    fn bare_fault(&self, violation: &Violation<'_>, out: &mut dyn Write) -> io::Result<()> {
        write!(
            out,
            "{}: {}",
            paint(self.renderer.colour, BAD, violation.code),
            Prose(violation.message)
        )?;
        if let (Some(Offset::Block(offset)), Some(section)) = (violation.offset, violation.section)
        {
            write!(out, ", at byte {offset} ({section})")?;
        }
        writeln!(out, "\n")
    }

    fn log(
        &mut self,
        event: &Event<'_>,
        stamp: &Stamp,
        detail: Detail,
        out: &mut dyn Write,
    ) -> io::Result<()> {
        let usual = std::mem::replace(&mut self.renderer.detail, detail);
        self.renderer.render(event, stamp, &mut self.line);
        self.renderer.detail = usual;
        out.write_all(self.line.drain(..).as_slice())
    }
}
