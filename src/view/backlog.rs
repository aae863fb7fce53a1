//! The recent journal, bounded in bytes. Workers append, and each browser reads at its own pace.
//!
//! It is kept in segments, each of which can be read without those before it. The oldest is dropped
//! even if a browser has not read it yet, so no browser ever delays a worker.

use std::collections::VecDeque;

use super::journal::{self, KnownTables};

const SEGMENT_SIZE: usize = 1 << 20;
const MAX_SIZE: usize = 16 << 20;

/// Bounds the time for which a reader holds the lock.
const READ_SIZE: usize = 64 << 10;

pub(super) struct Backlog {
    /// Identifies this run of the proxy, so that a browser that reconnects can tell if it has restarted.
    run: String,
    segments: VecDeque<BacklogPage>,
    dropped_segments: usize,
    size: usize,
    events: u64,
    tables: KnownTables,
}

struct BacklogPage {
    first_event: u64,
    lines: Vec<u8>,
}

/// How far a browser has read.
#[derive(Clone, Copy)]
pub(super) struct ReadPosition {
    segment: usize,
    offset: usize,
}

impl Backlog {
    pub(super) fn new(run: String) -> Self {
        Self {
            run,
            segments: [BacklogPage { first_event: 0, lines: Vec::new() }].into(),
            dropped_segments: 0,
            size: 0,
            events: 0,
            tables: KnownTables::default(),
        }
    }

    /// Adds one event, whose lines `write` appends.
    pub(super) fn push(&mut self, write: impl FnOnce(&mut KnownTables, &mut Vec<u8>)) {
        let Some(BacklogPage { lines, .. }) = self.segments.back_mut() else { return };
        let before = lines.len();
        write(&mut self.tables, lines);
        self.size += lines.len() - before;
        self.events += 1;
        if lines.len() >= SEGMENT_SIZE {
            lines.shrink_to_fit();
            self.segments.push_back(BacklogPage { first_event: self.events, lines: Vec::new() });
            self.tables.forget();
        }
        while self.size > MAX_SIZE
            && let Some(oldest) = self.segments.pop_front()
        {
            self.size -= oldest.lines.len();
            self.dropped_segments += 1;
        }
    }

    /// Some events were not recorded, so the tables must be listed again.
    pub(super) fn note_gap(&mut self) {
        self.tables.forget();
    }

    /// The next whole lines, if there are any. A reader that is new, or whose place has been
    /// dropped, first gets a `feed` line with the number of the next event.
    pub(super) fn read(&self, position: &mut Option<ReadPosition>) -> Vec<u8> {
        let mut out = Vec::new();
        let kept = position.filter(|kept| kept.segment >= self.dropped_segments);
        let place = position.insert(kept.unwrap_or_else(|| {
            journal::write_line("feed", &mut out, |json| {
                json.word("run", &self.run).number("next", self.segments[0].first_event);
            });
            ReadPosition { segment: self.dropped_segments, offset: 0 }
        }));
        let lines = &self.segments[place.segment - self.dropped_segments].lines;
        let unread = &lines[place.offset..];
        let line_end = unread.get(READ_SIZE..).and_then(|rest| memchr::memchr(b'\n', rest));
        let len = line_end.map_or(unread.len(), |end| READ_SIZE + end + 1);
        out.extend_from_slice(&unread[..len]);
        place.offset += len;
        if place.offset == lines.len() && lines.len() >= SEGMENT_SIZE {
            *place = ReadPosition { segment: place.segment + 1, offset: 0 };
        }
        out
    }
}
