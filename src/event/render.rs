//! Events to the bytes of a log.

use std::time::{SystemTime, UNIX_EPOCH};

use super::{Detail, Event, Redactor, json, text};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum)]
pub(crate) enum Format {
    /// For a person
    #[default]
    Text,
    /// One JSON object a line
    Json,
}

#[derive(Clone, Debug)]
pub(crate) struct Renderer {
    pub(crate) format: Format,
    pub(crate) detail: Detail,
    /// Text only.
    pub(crate) colour: bool,
    pub(crate) redactor: Redactor,
}

impl Renderer {
    /// Appends the event's lines to `out`, if the level of detail includes it.
    #[inline]
    pub(crate) fn render(&self, event: &Event<'_>, stamp: &Stamp, out: &mut Vec<u8>) {
        match self.format {
            _ if event.detail() > self.detail => {}
            Format::Text => text::render(self, event, stamp, out),
            Format::Json => json::render(self, event, stamp, out),
        }
    }
}

/// When and on which connection an event happened, as far as that is known.
#[derive(Clone, Debug, Default)]
pub(crate) struct Stamp {
    pub(crate) conn: Option<u64>,
    /// RFC 3339 with microseconds, or empty.
    time: Vec<u8>,
    second: u64,
}

impl Stamp {
    /// Formats the date only when the second changes.
    pub(crate) fn set_time(&mut self, time: SystemTime) {
        /// The end of the year 9999, the last that RFC 3339 can express.
        const LAST_SECOND: u64 = 253_402_300_799;

        let Some(since) =
            time.duration_since(UNIX_EPOCH).ok().filter(|since| since.as_secs() <= LAST_SECOND)
        else {
            return self.time.clear();
        };
        if self.time.is_empty() || self.second != since.as_secs() {
            self.second = since.as_secs();
            self.time = humantime::format_rfc3339_micros(time).to_string().into_bytes();
        }
        let mut micros = since.subsec_micros();
        for digit in self.time.iter_mut().rev().skip(1).take(6) {
            *digit = b'0' + (micros % 10) as u8;
            micros /= 10;
        }
    }

    #[inline]
    pub(super) fn time(&self) -> Option<&[u8]> {
        Some(&self.time[..]).filter(|time| !time.is_empty())
    }

    /// `HH:MM:SS.mmm`.
    pub(super) fn time_of_day(&self) -> Option<&[u8]> {
        self.time.get(11..23)
    }
}
