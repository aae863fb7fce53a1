//! The list of all probes, in the order in which they run.

use super::built::{eviction, huffman, integers, representations, static_table};
use super::definition::Probe;

pub(crate) fn probes() -> impl Iterator<Item = &'static Probe> {
    const GROUPS: [&[Probe]; 7] = [
        FILES,
        static_table::PROBES,
        huffman::PROBES,
        integers::PROBES,
        representations::PROBES,
        eviction::PROBES,
        &[Probe::GENERATED],
    ];
    GROUPS.into_iter().flatten()
}

macro_rules! files {
    ($($id:literal,)*) => {
        &[$(Probe::file($id, include_str!(concat!("scenarios/", $id, ".toml"))),)*]
    };
}

/// The scenario files in `scenarios/`.
const FILES: &[Probe] = files![
    "plain-request",
    "informational-response",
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
    "integer-with-zero-byte",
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
    "entry-in-response-trailers",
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
    "huffman-padding-8-bits",
    "huffman-padding-not-ones",
    "huffman-padding-last-bit",
    "huffman-padding-in-name",
    "integer-overflow",
    "integer-overflow-32-bits",
    "integer-overflow-8-bits",
    "truncated-integer",
    "truncated-by-one-byte",
    "truncated-before-value",
    "truncated-block",
    "interrupted-block",
    // The server's encoder.
    "size-update-after-reduction",
    "reduction-while-in-use",
    "reduction-then-increase",
    "larger-table-offered",
];
