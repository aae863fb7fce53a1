//! Full tables, and each way in which entries are evicted (RFC 7541 §4).
//!
//! Most set-ups have two probes. One uses the oldest entry that is left, which is the marker. The
//! other uses the newest entry that is gone, which is an error.

use crate::hpack::Representation::{Incremental, Indexed};
use crate::lab::probe::builder::{Marker, ProbeBuilder, SMALLEST_ENTRY, even_sizes};
use crate::lab::probe::definition::Probe;
use crate::lab::scenario::FieldSpec;

const INSERTION: &str = "RFC 7541 §4.4";
const RESIZE: &str = "RFC 7541 §4.3";

pub(in crate::lab::probe) const PROBES: &[Probe] = &[
    Probe::built(
        "table-exactly-full",
        INSERTION,
        "Entries fill the table to its last byte, and the oldest is used.",
        |builder| survivor(builder, |builder| overflow(builder, &[], &[], 0)),
    ),
    Probe::built(
        "smallest-entries",
        INSERTION,
        "The table is full of the smallest entries, and the oldest is used.",
        |builder| {
            builder.block(&[], Marker::Insert);
            let sizes = even_sizes(builder.room(), builder.room() / SMALLEST_ENTRY);
            for part in sizes.chunks(64) {
                builder.insert(part);
                builder.block(&[], Marker::Index);
            }
        },
    ),
    Probe::built(
        "largest-entries",
        INSERTION,
        "Entries as large as the table replace each other, and each is used.",
        |builder| {
            for _ in 0..2 {
                builder.block(&[], Marker::Insert);
                builder.insert(&[4096]);
                builder.block(&[], Marker::Plain);
                builder.refer(62);
            }
        },
    ),
    Probe::built(
        "survivor-of-many-evictions",
        INSERTION,
        "After 300 insertions the table is exactly full, and the oldest entry is used.",
        |builder| survivor(builder, many_evictions),
    ),
    Probe::built(
        "survivor-of-ring-wrap",
        INSERTION,
        "An entry from before the 128th insertion is used after it, and likewise for the 256th.",
        |builder| {
            for (marker, count) in [
                (Marker::Plain, 80),
                (Marker::Insert, 80),
                (Marker::Index, 60),
                (Marker::Insert, 60),
                (Marker::Index, 0),
            ] {
                builder.block(&[], marker);
                builder.insert(&vec![SMALLEST_ENTRY; count]);
            }
        },
    ),
    Probe::built(
        "survivor-of-one-eviction",
        INSERTION,
        "An insertion evicts exactly one entry, and the oldest that is left is used.",
        |builder| survivor(builder, |builder| overflow(builder, &[], &[50], 50)),
    ),
    Probe::built(
        "survivor-of-three-evictions",
        INSERTION,
        "An insertion evicts exactly three entries, and the oldest that is left is used.",
        |builder| survivor(builder, |builder| overflow(builder, &[], &[40, 50, 60], 150)),
    ),
    Probe::built(
        "survivor-in-small-table",
        INSERTION,
        "An insertion overflows a reduced table by one byte, and the oldest entry left is used.",
        |builder| survivor(builder, |builder| overflow(builder, &[400], &[50], 1)),
    ),
    Probe::built(
        "survivor-of-resize",
        RESIZE,
        "A size update keeps exactly the newer entries, and the oldest of them is used.",
        |builder| survivor(builder, |builder| reduce(builder, 0, &[])),
    ),
    Probe::built(
        "survivor-of-regrowth",
        RESIZE,
        "The table is reduced, enlarged again and filled, and the oldest entry is used.",
        |builder| {
            reduce(builder, 0, &[]);
            builder.block(&[4096], Marker::Index);
            builder.fill_leaving(0);
            builder.block(&[], Marker::Index);
        },
    ),
    Probe::built(
        "survivor-of-two-updates",
        "RFC 7541 §4.2",
        "One block reduces and enlarges the table. It is filled, and the oldest entry is used.",
        |builder| {
            reduce(builder, 0, &[4096]);
            builder.fill_leaving(0);
            builder.block(&[], Marker::Index);
        },
    ),
    Probe::built(
        "refill-after-oversized-entry",
        INSERTION,
        "An oversized entry empties the table, which is then filled exactly.",
        |builder| {
            oversized(builder);
            survivor(builder, |builder| overflow(builder, &[], &[], 0));
        },
    ),
    Probe::built(
        "refill-after-size-zero",
        RESIZE,
        "A size update to 0 empties the table, which is then enlarged and filled exactly.",
        |builder| {
            size_zero(builder);
            survivor(builder, |builder| overflow(builder, &[300], &[], 0));
        },
    ),
    Probe::built(
        "name-survives-eviction",
        INSERTION,
        "A pseudo-header field takes its name from the entry that it evicts, and is used.",
        |builder| {
            overflow(builder, &[300], &[], 0);
            builder.block(&[], Marker::Name(Incremental));
            builder.block(&[], Marker::Index);
        },
    ),
    Probe::built(
        "evicted-by-one-byte",
        INSERTION,
        "An index names an entry that was evicted because the table overflowed by one byte.",
        |builder| evicted(builder, |builder| overflow(builder, &[], &[50], 1)),
    ),
    Probe::built(
        "evicted-third-entry",
        INSERTION,
        "An index names the last of three entries that one insertion evicted.",
        |builder| evicted(builder, |builder| overflow(builder, &[500], &[40, 50, 60], 91)),
    ),
    Probe::built(
        "evicted-eightieth-entry",
        INSERTION,
        "An index names the last of 80 entries that one insertion evicted.",
        |builder| {
            builder.block(&[], Marker::Plain);
            builder.insert(&[SMALLEST_ENTRY; 80]);
            builder.block(&[], Marker::Plain);
            builder.insert(&[4096 - SMALLEST_ENTRY + 1]);
            builder.refer_past_end(Indexed);
        },
    ),
    Probe::built(
        "evicted-many-by-resize",
        RESIZE,
        "An index names the last of 79 entries that one size update evicted.",
        |builder| {
            builder.block(&[], Marker::Plain);
            builder.insert(&[SMALLEST_ENTRY; 80]);
            builder.block(&[SMALLEST_ENTRY], Marker::Plain);
            builder.refer_past_end(Indexed);
        },
    ),
    Probe::built(
        "evicted-by-resize",
        RESIZE,
        "An index names an entry for which a size update left one byte too few.",
        |builder| evicted(builder, |builder| reduce(builder, 49, &[])),
    ),
    Probe::built(
        "evicted-by-first-update",
        "RFC 7541 §4.2",
        "An index names an entry that the first of two size updates evicted.",
        |builder| evicted(builder, |builder| reduce(builder, 0, &[4096])),
    ),
    Probe::built(
        "oversized-by-one-byte",
        INSERTION,
        "An index is used after an entry one byte larger than the table has emptied it.",
        |builder| evicted(builder, oversized),
    ),
    Probe::built(
        "entry-in-zero-size-table",
        INSERTION,
        "An index names a field that was sent for indexing while the table's size was 0.",
        |builder| evicted(builder, size_zero),
    ),
];

fn survivor(builder: &mut ProbeBuilder<'_>, set_up: fn(&mut ProbeBuilder<'_>)) {
    set_up(builder);
    builder.block(&[], Marker::Index);
}

fn evicted(builder: &mut ProbeBuilder<'_>, set_up: fn(&mut ProbeBuilder<'_>)) {
    set_up(builder);
    builder.refer_past_end(Indexed);
}

/// Inserts `old` entries, then the marker, and then more until the table overflows by `excess`.
fn overflow(builder: &mut ProbeBuilder<'_>, updates: &[usize], old: &[usize], excess: usize) {
    if old.is_empty() {
        builder.block(updates, Marker::Insert);
    } else {
        builder.block(updates, Marker::Plain);
        builder.insert(old);
        builder.block(&[], Marker::Insert);
    }
    let last = excess.max(50);
    builder.fill_leaving(last - excess);
    builder.insert(&[last]);
}

/// Inserts an entry of 50 bytes, the marker and two more. Then it reduces the table to the last
/// three and `spare` bytes, and applies `further` updates in the same block.
fn reduce(builder: &mut ProbeBuilder<'_>, spare: usize, further: &[usize]) {
    builder.block(&[], Marker::Plain);
    builder.insert(&[50]);
    builder.block(&[], Marker::Insert);
    builder.insert(&[60, 70]);
    let updates = [&[builder.size_through_marker() + spare][..], further].concat();
    builder.block(&updates, Marker::Index);
}

/// Enough for a ring buffer to wrap around, and for a small error in each size to add up.
fn many_evictions(builder: &mut ProbeBuilder<'_>) {
    for _ in 0..3 {
        builder.block(&[], Marker::Plain);
        builder.insert(&[SMALLEST_ENTRY; 80]);
    }
    builder.block(&[], Marker::Insert);
    builder.insert(&even_sizes(4096 - builder.marker().size(), 59));
}

/// The oversized entry takes its name from an entry that it evicts.
fn oversized(builder: &mut ProbeBuilder<'_>) {
    builder.block(&[300], Marker::Plain);
    builder.insert(&[50, 60]);
    let newest = builder.entry(62);
    let value = "a".repeat(301 - newest.size() + newest.value.len());
    builder.push(FieldSpec::new(&newest.name, value, Incremental).with_index(62));
}

fn size_zero(builder: &mut ProbeBuilder<'_>) {
    builder.block(&[], Marker::Plain);
    builder.insert(&[50]);
    builder.block(&[0], Marker::Plain);
    builder.insert(&[60]);
}
