//! Bytes as programs print them, and as people paste them into bug reports.
//!
//! Nothing here knows one language or tool. The stages look for what they have in common:
//!
//! ```text
//! line ─┬─ dump: an offset, cells, a gutter ─────────┬─▶ reader ─▶ pieces ─▶ parts
//!       └─ lexer: values among text ─▶ run: the bytes ┘
//! ```
//!
//! A *piece* is the bytes of a line, or of a dump's rows. A [`PastePart`] is what some pieces turn out to
//! be: a block, frames or packets.

mod base64;
mod doubts;
mod dump;
mod error;
mod escapes;
mod label;
mod lexer;
mod number;
mod packets;
mod parts;
mod reader;
mod report;
mod rows;
mod senders;
mod sniff;
mod string;
#[cfg(test)]
mod tests;
mod unresolved;
mod value;
mod value_run;

pub(super) use error::PasteError;
pub(super) use label::Direction;
pub(super) use parts::{Expect, PastePart, PastedBlock};
pub(super) use value::{Hint, is_remark};

use self::error::PasteProblem;
use self::report::PasteReport;
use crate::frame::PREFACE;

#[derive(Debug)]
pub(super) struct Paste {
    pub(super) parts: Vec<PastePart>,
    /// How the text was read. `None` for plain hex blocks, where there is nothing to say.
    pub(super) reading: Option<String>,
    pub(super) warnings: Vec<String>,
}

impl Paste {
    pub(super) fn of_block(bytes: Vec<u8>) -> Self {
        let parts = vec![PastePart::Block(PastedBlock { bytes, ..PastedBlock::default() })];
        Self { parts, reading: None, warnings: Vec::new() }
    }

    /// For the drafts, whose blocks can look like frames but are never in any.
    pub(super) fn take_frames_for_blocks(&mut self) {
        for part in &mut self.parts {
            if let PastePart::Frames(bytes) = part
                && !bytes.starts_with(PREFACE)
            {
                *part = PastePart::Block(PastedBlock {
                    bytes: std::mem::take(bytes),
                    ..PastedBlock::default()
                });
                self.reading = None;
            }
        }
    }

    pub(super) fn has(&self, is_wanted: impl Fn(&PastePart) -> bool) -> bool {
        self.parts.iter().any(is_wanted)
    }
}

pub(super) fn read(text: &str, hint: Hint, expect: Expect) -> Result<Paste, PasteError> {
    let mut report = PasteReport::default();
    let first_line = text.trim_start().lines().next().filter(|line| line.contains("HTTP/"));
    let parts = match first_line.and_then(|line| sniff::other_protocol(line.as_bytes())) {
        Some(protocol) if expect == Expect::Anything && !text.contains('\\') => {
            vec![PastePart::Other(protocol)]
        }
        _ => parts::sort(reader::read(text, hint, &mut report)?, expect, &mut report)?,
    };
    Ok(Paste {
        reading: report.reading(parts::describe(&parts)),
        warnings: report.into_warnings(),
        parts,
    })
}

/// A text that is one block and nothing else, such as a story's `wire`.
pub(super) fn block(text: &str) -> Result<Vec<u8>, PasteError> {
    let mut report = PasteReport::default();
    let pieces = reader::read(text, Hint::Hex, &mut report)?;
    match report.is_all_hex() && pieces.iter().all(|piece| !piece.is_cut) {
        true => Ok(pieces.into_iter().flat_map(|piece| piece.bytes).collect()),
        false => Err(PasteProblem::NotHex(text.into()).at(1)),
    }
}

/// Reads any bytes as a paste. What is said about it must be safe to print, and its blocks must
/// read back from their hex.
#[cfg(any(test, fuzzing))]
pub(crate) fn fuzz(bytes: &[u8]) {
    let Ok(text) = crate::config::text::decode(bytes) else { return };
    for hint in [Hint::None, Hint::Hex, Hint::Dump, Hint::Decimal, Hint::Base64] {
        let paste = match read(&text, hint, Expect::Anything) {
            Ok(paste) => paste,
            Err(error) => {
                assert!(!error.to_string().contains(|it: char| it.is_ascii_control()));
                continue;
            }
        };
        assert!(
            paste
                .warnings
                .iter()
                .chain(&paste.reading)
                .all(|line| !line.contains(char::is_control))
        );
        for part in paste.parts.iter().take(8) {
            match part {
                PastePart::Block(PastedBlock { bytes, .. }) if bytes.len() < 1 << 12 => {
                    assert_eq!(block(&hex::encode(bytes)).as_ref(), Ok(bytes));
                }
                _ => {}
            }
        }
    }
}
