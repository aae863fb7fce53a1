//! The recent journal, bounded in bytes. Workers append, and each browser reads at its own pace.
//!
//! It is kept in chapters, each of which can be read without those before it. The oldest is dropped
//! whoever has yet to read it, so no browser ever holds up a worker.

use std::collections::VecDeque;

use super::journal::{self, KnownTables};

const CHAPTER_SIZE: usize = 1 << 20;
const MAX_SIZE: usize = 16 << 20;

/// Bounds the time for which a reader holds the lock.
const READ_SIZE: usize = 64 << 10;

pub(super) struct Backlog {
    /// Tells a page that reconnects whether the numbers are still those that it knows.
    run: String,
    chapters: VecDeque<Chapter>,
    dropped_chapters: usize,
    size: usize,
    events: u64,
    tables: KnownTables,
}

struct Chapter {
    first_event: u64,
    lines: Vec<u8>,
}

/// How far a browser has read.
#[derive(Clone, Copy)]
pub(super) struct Bookmark {
    chapter: usize,
    offset: usize,
}

impl Backlog {
    pub(super) fn new(run: String) -> Self {
        Self {
            run,
            chapters: [Chapter { first_event: 0, lines: Vec::new() }].into(),
            dropped_chapters: 0,
            size: 0,
            events: 0,
            tables: KnownTables::default(),
        }
    }

    /// Adds one event, whose lines `write` appends.
    pub(super) fn push(&mut self, write: impl FnOnce(&mut KnownTables, &mut Vec<u8>)) {
        let Some(Chapter { lines, .. }) = self.chapters.back_mut() else { return };
        let before = lines.len();
        write(&mut self.tables, lines);
        self.size += lines.len() - before;
        self.events += 1;
        if lines.len() >= CHAPTER_SIZE {
            lines.shrink_to_fit();
            self.chapters.push_back(Chapter { first_event: self.events, lines: Vec::new() });
            self.tables.forget();
        }
        while self.size > MAX_SIZE
            && let Some(oldest) = self.chapters.pop_front()
        {
            self.size -= oldest.lines.len();
            self.dropped_chapters += 1;
        }
    }

    /// Events have gone by unseen.
    pub(super) fn note_gap(&mut self) {
        self.tables.forget();
    }

    /// The next whole lines, if there are any. A reader that is new, or whose place has been
    /// dropped, first gets a `feed` line with the number of the next event.
    pub(super) fn read(&self, bookmark: &mut Option<Bookmark>) -> Vec<u8> {
        let mut out = Vec::new();
        let kept = bookmark.filter(|kept| kept.chapter >= self.dropped_chapters);
        let place = bookmark.insert(kept.unwrap_or_else(|| {
            journal::write_line("feed", &mut out, |json| {
                json.word("run", &self.run).number("next", self.chapters[0].first_event);
            });
            Bookmark { chapter: self.dropped_chapters, offset: 0 }
        }));
        let lines = &self.chapters[place.chapter - self.dropped_chapters].lines;
        let unread = &lines[place.offset..];
        let line_end = unread.get(READ_SIZE..).and_then(|rest| memchr::memchr(b'\n', rest));
        let len = line_end.map_or(unread.len(), |end| READ_SIZE + end + 1);
        out.extend_from_slice(&unread[..len]);
        place.offset += len;
        if place.offset == lines.len() && lines.len() >= CHAPTER_SIZE {
            *place = Bookmark { chapter: place.chapter + 1, offset: 0 };
        }
        out
    }
}
