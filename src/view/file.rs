//! The page as one file that holds its own events.

use std::io::{self, Write};

use base64::prelude::BASE64_STANDARD;
use base64::write::EncoderStringWriter;
use flate2::Compression;
use flate2::write::GzEncoder;

use super::document::Document;
use super::journal::{self, KnownTables};
use crate::event::{Event, Redactor, Renderer, Stamp};

/// Up to this size the journal stays text, so that its sender can read and search what they send.
const MAX_PLAIN_SIZE: usize = 1 << 20;

/// A browser's strings end at about twice this.
const MAX_SIZE: usize = 256 << 20;

pub(crate) struct Standalone {
    renderer: Renderer,
    tables: KnownTables,
    journal: Vec<u8>,
    left_out: u64,
}

impl Standalone {
    pub(crate) fn new(title: &str, redactor: Redactor) -> Self {
        let mut journal = Vec::new();
        journal::write_line("title", &mut journal, |json| _ = json.text("text", title));
        let renderer = journal::renderer(redactor);
        Self { renderer, tables: KnownTables::default(), journal, left_out: 0 }
    }

    pub(crate) fn add(&mut self, event: &Event<'_>, stamp: &Stamp) {
        if !journal::includes(event) {
            return;
        }
        if self.journal.len() >= MAX_SIZE {
            return self.left_out += 1;
        }
        self.tables.write_missing(event, stamp, &self.renderer.redactor, &mut self.journal);
        self.renderer.render(event, stamp, &mut self.journal);
    }

    /// Says that `conn` is the upstream leg of `client_conn`, so that they are shown as one.
    pub(crate) fn join_legs(&mut self, conn: u64, client_conn: u64) {
        journal::write_line("leg", &mut self.journal, |json| {
            json.number("conn", conn).number("client_conn", client_conn);
        });
    }

    /// Adds a line to the top of the page.
    pub(crate) fn note(&mut self, text: &str) {
        journal::write_line("note", &mut self.journal, |json| _ = json.text("text", text));
    }

    /// How many events came after the page was full.
    pub(crate) fn left_out(&self) -> u64 {
        self.left_out
    }

    pub(crate) fn into_html(self) -> io::Result<String> {
        let (encoding, text) = if self.journal.len() <= MAX_PLAIN_SIZE {
            // Only `<` can end the element, and JSON has it in strings alone.
            ("none", String::from_utf8_lossy(&self.journal).replace('<', r"\u003c"))
        } else {
            let base64 = EncoderStringWriter::new(&BASE64_STANDARD);
            let mut gzip = GzEncoder::new(base64, Compression::default());
            gzip.write_all(&self.journal)?;
            ("gzip", gzip.finish()?.into_inner())
        };
        let element = format!(
            r#"<script id="events" type="application/x-ndjson" data-encoding="{encoding}">{text}</script>"#
        );
        Ok(Document::new(Some(&element)).html)
    }
}
