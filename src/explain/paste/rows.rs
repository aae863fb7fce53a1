//! Blocks that a logger has printed in rows, each with a label of its own and no offset.

use super::report::PasteReport;
use super::sniff::{is_plausible, starts_stream};
use super::value::PastedBytes;

pub(super) fn is_row_len(len: usize) -> bool {
    matches!(len, 16 | 32)
}

/// Joins full rows on adjacent lines, and the shorter one after them, unless each is a block.
pub(super) fn join(pieces: &mut [PastedBytes], report: &mut PasteReport) {
    let is_next_row = |row: &PastedBytes, next: &PastedBytes| {
        is_row_len(row.bytes.len())
            && next.bytes.len() <= row.bytes.len()
            && (next.line, next.direction) == (row.line + 1, row.direction)
            && !(row.is_dump || row.is_cut || next.is_dump || next.continues)
    };
    for rows in pieces.chunk_by_mut(is_next_row).filter(|rows| rows.len() > 1) {
        let joined: Vec<u8> = rows.iter().flat_map(|row| &row.bytes).copied().collect();
        // Frames are joined by their lengths.
        if starts_stream(&joined) || rows.iter().all(|row| is_plausible(&row.bytes)) {
            continue;
        }
        if rows.len() > 2 || is_plausible(&joined) {
            rows[1..].iter_mut().for_each(|row| row.continues = true);
            report.warn(rows[0].line, "this line and the next are read as rows of one block; if each is a block, put blank lines between them");
        }
    }
}
