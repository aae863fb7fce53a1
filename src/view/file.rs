//! The web UI as one file that holds its own events.

use std::io::{self, Write};

use base64::prelude::BASE64_STANDARD;
use base64::write::EncoderStringWriter;
use flate2::Compression;
use flate2::write::GzEncoder;

use super::document::Document;
use super::journal::{self, KnownTables};
use crate::event::{Detail, Event, Format, Object, Redactor, Renderer, Stamp, json};
use crate::explain::EventSource;
use crate::hpack::drafts::DraftTrace;

/// Up to this size the journal stays text, so that a user can read and search the file before sharing it.
const MAX_PLAIN_SIZE: usize = 1 << 20;

/// The longest string that a browser allows is about twice this.
const MAX_SIZE: usize = 256 << 20;

const MAX_WARNINGS: usize = 100;

pub(crate) struct HtmlFile {
    renderer: Renderer,
    tables: KnownTables,
    /// Blocks are left out, so no table follows from the one before it.
    pub(crate) is_filtered: bool,
    journal: Vec<u8>,
    warnings: usize,
    left_out: u64,
}

impl HtmlFile {
    pub(crate) fn new(title: &str, redactor: Redactor) -> Self {
        let mut journal = Vec::new();
        journal::write_line("title", &mut journal, |json| _ = json.text("text", title));
        let renderer =
            Renderer { format: Format::Json, detail: Detail::Hpack, colour: false, redactor };
        Self {
            renderer,
            tables: KnownTables::default(),
            is_filtered: false,
            journal,
            warnings: 0,
            left_out: 0,
        }
    }

    pub(crate) fn add(&mut self, event: &Event<'_>, stamp: &Stamp, origin: EventSource<'_>) {
        if !journal::includes(event) {
            return;
        }
        if self.journal.len() >= MAX_SIZE {
            self.left_out += 1;
            return;
        }
        // A draft's table also changes in ways that its list does not show.
        if self.is_filtered || matches!(origin, EventSource::Bare { draft: Some(_), .. }) {
            self.tables.forget();
        }
        self.tables.write_missing(event, stamp, &self.renderer.redactor, &mut self.journal);
        Object::write(&mut self.journal, |json| {
            json::members(&self.renderer, event, stamp, json);
            json.optional("partial", origin.is_partial().then_some(true), Object::flag);
            if let EventSource::Bare { title, draft, .. } = origin {
                json.text("title", title).optional("draft", draft, write_draft);
            }
        });
        self.journal.push(b'\n');
    }

    /// Adds a line to the top of the web UI.
    pub(crate) fn warn(&mut self, text: &str) {
        self.warnings += 1;
        if self.warnings <= MAX_WARNINGS {
            journal::write_line("warning", &mut self.journal, |json| _ = json.text("text", text));
        }
    }

    /// What to say if the input was more than a file can hold.
    pub(crate) fn overflow(&self) -> Option<String> {
        (self.left_out > 0).then(|| {
            format!(
                "the file is full, and lacks the last {} events; --conn, --path, --since and the like choose fewer",
                self.left_out
            )
        })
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

fn write_draft<'o, 'a>(
    json: &'o mut Object<'a>,
    key: &str,
    draft: &DraftTrace,
) -> &'o mut Object<'a> {
    let insertions = (draft.steps.iter().zip(&draft.subjects))
        .filter(|(step, field)| step.inserts_into.is_some_and(|room| field.size() <= room));
    json.object(key, |json| {
        json.number("first_index", draft.dialect.first_dynamic_index())
            .objects("insertions", insertions, |json, (step, _)| {
                _ = json.number("offset", step.start)
            })
            .objects("indexes", &draft.indexes, |json, &index| {
                json.optional("index", index, Object::number);
            });
    })
}
