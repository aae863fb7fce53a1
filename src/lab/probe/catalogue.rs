//! The probes, each a scenario file in `scenarios/`.

use std::path::Path;

use crate::lab::scenario::Scenario;

#[derive(Debug)]
pub(crate) struct Probe {
    pub(crate) id: &'static str,
    pub(crate) text: &'static str,
}

impl Probe {
    pub(crate) fn scenario(&self) -> Scenario {
        Scenario::parse(Path::new(self.id), self.text).expect("a test reads every probe")
    }
}

macro_rules! probes {
    ($($id:literal,)*) => {
        &[$(Probe { id: $id, text: include_str!(concat!("scenarios/", $id, ".toml")) },)*]
    };
}

pub(crate) const PROBES: &[Probe] = probes![
    // The yardstick for the others, so it comes first.
    "plain-request",
    // Legal, and has to work.
    "dynamic-entry",
    "entry-in-same-block",
    "duplicate-entries",
    "dynamic-name",
    "never-indexed",
    "literal-static-name",
    "empty-value",
    "huffman-long-codes",
    "integer-boundaries",
    "size-update",
    "size-update-unchanged",
    "size-update-to-zero",
    "table-flush",
    "two-size-updates",
    "entry-fills-table",
    "entry-larger-than-table",
    "name-from-evicted-entry",
    "continuation",
    "empty-fragments",
    "padding-and-priority",
    "field-larger-than-frame",
    "entry-from-trailers",
    "empty-trailers",
    "entry-from-reset-stream",
    // Illegal, and has to end the connection.
    "index-zero",
    "index-out-of-range",
    "name-index-out-of-range",
    "stale-index",
    "evicted-index",
    "index-after-oversized-entry",
    "size-update-too-large",
    "size-update-after-field",
    "huffman-eos",
    "huffman-padding-too-long",
    "huffman-padding-not-ones",
    "integer-overflow",
    "truncated-block",
    "interrupted-block",
    // The server's encoder.
    "size-update-after-reduction",
    "reduction-while-in-use",
    "reduction-then-increase",
    "larger-table-offered",
];
