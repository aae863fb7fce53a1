//! Telling the user how a paste was read, and what was left out. No line quotes the paste, which
//! may hold secrets.

use std::collections::BTreeSet;
use std::fmt;

use super::number::Radix;
use crate::event::text::count;

const MAX_WARNINGS: usize = 16;
/// How many ranges of lines are named.
const MAX_RANGES: usize = 6;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Notation {
    Numbers(Radix),
    List(Radix),
    Dump(Radix),
    String,
    Base64,
}

#[derive(Default)]
pub(super) struct PasteReport {
    pub(super) notations: BTreeSet<Notation>,
    pub(super) has_comments: bool,
    /// Escapes were read as octal only because that is more common.
    pub(super) may_have_decimal_escapes: bool,
    /// The lines that have text and no bytes.
    text: BTreeSet<usize>,
    /// The lines that have text beside their bytes.
    labels: BTreeSet<usize>,
    warnings: Vec<String>,
    more_warnings: u64,
}

impl PasteReport {
    pub(super) fn text(&mut self, line: usize) {
        self.labels.remove(&line);
        self.text.insert(line);
    }

    pub(super) fn label(&mut self, line: usize) {
        self.labels.insert(line);
    }

    pub(super) fn warn(&mut self, line: usize, warning: impl fmt::Display) {
        match self.warnings.len() < MAX_WARNINGS {
            true => self.warnings.push(format!("line {line}: {warning}")),
            false => self.more_warnings += 1,
        }
    }

    pub(super) fn is_all_hex(&self) -> bool {
        self.text.is_empty() && !self.notations.contains(&Notation::Base64)
    }

    /// The line that says how the paste was read. `contents` is `None` for ordinary blocks.
    pub(super) fn reading(&self, contents: Option<String>) -> Option<String> {
        let is_plain = self.notations.iter().all(|it| *it == Notation::Numbers(Radix::Hex));
        let left_out: Vec<_> = [
            (!self.text.is_empty()).then(|| format!("the text on {}", lines(&self.text))),
            (!self.labels.is_empty())
                .then(|| format!("the text beside the bytes on {}", lines(&self.labels))),
            self.has_comments.then(|| "comments".into()),
        ]
        .into_iter()
        .flatten()
        .collect();
        if self.notations.is_empty() || is_plain && left_out.is_empty() && contents.is_none() {
            return None;
        }
        let notations: Vec<_> = self.notations.iter().map(Notation::to_string).collect();
        let mut reading = format!("read as {}", notations.join(" and "));
        reading.extend(contents.map(|contents| format!(", holding {contents}")));
        reading.extend(
            (!left_out.is_empty()).then(|| format!("; left out: {}", left_out.join(", and "))),
        );
        if self.may_have_decimal_escapes {
            reading += "; its escapes are taken as octal, unless you give --input decimal";
        }
        Some(reading)
    }

    pub(super) fn into_warnings(mut self) -> Vec<String> {
        if self.more_warnings > 0 {
            self.warnings
                .push(format!("and {} of these kinds", count(self.more_warnings, "more warning")));
        }
        self.warnings
    }
}

impl fmt::Display for Notation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Numbers(radix) => f.write_str(radix.name()),
            Self::List(radix) => write!(f, "a list in {}", radix.name()),
            Self::Dump(radix) => write!(f, "a dump in {} with offsets", radix.name()),
            Self::String => f.write_str("a string"),
            Self::Base64 => f.write_str("base64"),
        }
    }
}

/// `line 3`, or `lines 1-4, 9`.
fn lines(numbers: &BTreeSet<usize>) -> String {
    let numbers = Vec::from_iter(numbers.iter().copied());
    let ranges: Vec<_> = numbers.chunk_by(|line, next| line + 1 == *next).collect();
    let (named, others) = ranges.split_at(ranges.len().min(MAX_RANGES));
    let named = named.iter().map(|range| match range {
        [first, .., last] => format!("{first}-{last}"),
        _ => range[0].to_string(),
    });
    let noun = if numbers.len() == 1 { "line" } else { "lines" };
    match others.concat().len() {
        0 => format!("{noun} {}", Vec::from_iter(named).join(", ")),
        others => format!("{noun} {} and {others} more", Vec::from_iter(named).join(", ")),
    }
}
