//! Events to the bytes of a log.

use super::{Event, Format, Renderer, Stamp, json, text};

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
