//! What the web UI reads: the JSON log at full detail, and what is needed to know every table.
//!
//! The web UI keeps each table up to date from the blocks' insertions and evictions. Where that would
//! not do, as after a gap, a `tables` line comes before the block's and lists the entries.

use std::collections::HashMap;

use crate::event::{Decoded, Event, Object, Party, Redactor, Side, Stamp, json};
use crate::hpack::Representation;

pub(super) fn includes(event: &Event<'_>) -> bool {
    !matches!(event, Event::Frame(_))
}

/// Appends a line of a kind that the log does not have.
pub(super) fn write_line(event: &str, out: &mut Vec<u8>, members: impl FnOnce(&mut Object<'_>)) {
    Object::write(out, |json| members(json.word("event", event)));
    out.push(b'\n');
}

/// The tables that a reader of the journal knows, with the size of each.
#[derive(Default)]
pub(super) struct KnownTables(HashMap<TableKey, usize>);

/// One of a connection's four compression contexts.
#[derive(PartialEq, Eq, Hash)]
struct TableKey {
    conn: Option<u64>,
    toward: Side,
    belongs_to_proxy: bool,
}

impl KnownTables {
    /// Appends the `tables` line that has to come before this event's, if one has to.
    pub(super) fn write_missing(
        &mut self,
        event: &Event<'_>,
        stamp: &Stamp,
        redactor: &Redactor,
        out: &mut Vec<u8>,
    ) {
        let Event::Headers(headers) = event else { return };
        let from = headers.place.map_or(Party::Client, |place| place.from);
        let toward = if from == Party::Client { Side::Upstream } else { Side::Client };
        let mut missing = |belongs_to_proxy, block: &Decoded<'_>| {
            !self.follows(TableKey { conn: stamp.conn, toward, belongs_to_proxy }, block)
        };
        let received = Some(headers.block)
            .filter(|block| headers.http1().is_none() && missing(from == Party::Proxy, block));
        let sent = headers.sent.filter(|block| missing(true, block));
        if received.is_some() || sent.is_some() {
            write_line("tables", out, |json| {
                for (key, block) in [("received", received), ("sent", sent)] {
                    let Some(block) = block else { continue };
                    json::table(redactor, key, block.table, json);
                }
            });
        }
    }

    pub(super) fn forget(&mut self) {
        self.0.clear();
    }

    /// Whether the block's table follows from the known one by what the block says of itself.
    fn follows(&mut self, context: TableKey, block: &Decoded<'_>) -> bool {
        let before = self.0.insert(context, block.table.size());
        let (Some(before), Some(trace)) = (before, block.trace) else { return false };
        let inserted = block.list.iter().filter(|field| {
            field
                .source()
                .is_some_and(|source| source.representation == Representation::Incremental)
        });
        let inserted: usize = inserted.map(|field| field.size()).sum();
        let evicted: usize = trace.evictions.iter().map(|entry| entry.field().size()).sum();
        !block.list.is_truncated() && before + inserted == block.table.size() + evicted
    }
}
