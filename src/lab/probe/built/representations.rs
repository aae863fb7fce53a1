//! What each representation does to the table, and what it must not do (RFC 7541 §6).

use crate::hpack::Representation::{self, Incremental, Indexed, NeverIndexed, WithoutIndexing};
use crate::lab::probe::builder::{Marker, ProbeBuilder};
use crate::lab::probe::definition::Probe;
use crate::lab::scenario::FieldSpec;

pub(in crate::lab::probe) const PROBES: &[Probe] = &[
    Probe::built(
        "never-indexed-keeps-table",
        "RFC 7541 §6.2.3",
        "Never-indexed literals of every form leave a full table as it is.",
        |builder| table_is_kept(builder, NeverIndexed),
    ),
    Probe::built(
        "without-indexing-keeps-table",
        "RFC 7541 §6.2.2",
        "Literals without indexing of every form leave a full table as it is.",
        |builder| table_is_kept(builder, WithoutIndexing),
    ),
    Probe::built(
        "indexed-keeps-table",
        "RFC 7541 §6.1",
        "Indexed fields neither add entries nor change their order.",
        |builder| {
            builder.block(&[], Marker::Insert);
            builder.fill_leaving(0);
            builder.block(&[], Marker::Index);
            builder.refer(63);
            builder.push(FieldSpec::new("accept-encoding", "gzip, deflate", Indexed));
            builder.block(&[], Marker::Index);
        },
    ),
    Probe::built(
        "incremental-always-inserts",
        "RFC 7541 §6.2.1",
        "Literals with indexing of every form each add one entry, even if a table has that field.",
        |builder| {
            builder.block(&[], Marker::Insert);
            builder.insert(&[50]);
            literals(builder, Incremental);
            builder.block(&[builder.size_through_marker()], Marker::Index);
        },
    ),
    Probe::built(
        "newest-entry-first",
        "RFC 7541 §2.3.3",
        "Indexes count from the newest entry, and move as entries are added.",
        |builder| {
            builder.block(&[], Marker::Plain);
            builder.insert(&[40, 41, 42]);
            builder.block(&[], Marker::Insert);
            for size in [43, 44] {
                builder.block(&[], Marker::Index);
                builder.insert(&[size]);
            }
            builder.block(&[], Marker::Index);
        },
    ),
    Probe::built(
        "entries-across-frames",
        "RFC 9113 §4.3",
        "A block is cut inside its literals, and each is still inserted once.",
        |builder| {
            builder.block(&[], Marker::Insert);
            builder.insert(&[1100; 3]);
            // Some servers take small fragments for an attack.
            builder.current().framing.fragment_size = Some(1200);
            builder.block(&[builder.size_through_marker()], Marker::Index);
        },
    ),
];

fn table_is_kept(builder: &mut ProbeBuilder<'_>, representation: Representation) {
    builder.block(&[300], Marker::Insert);
    builder.fill_leaving(0);
    builder.block(&[], Marker::Name(representation));
    literals(builder, representation);
    let larger_than_table = builder.filler(301, representation);
    builder.push(larger_than_table);
    builder.block(&[], Marker::Index);
}

/// The forms of literal that a decoder might treat specially. Index 62 has to be a regular field.
fn literals(builder: &mut ProbeBuilder<'_>, representation: Representation) {
    let newest = builder.entry(62);
    let literal = |name: &str, value: &str| FieldSpec::new(name, value, representation);
    let fields = [
        FieldSpec { representation, ..newest.clone() },
        FieldSpec::new(&newest.name, "other", representation).with_index(62),
        FieldSpec::new(&newest.name, &newest.value, representation),
        literal("x-new", "one"),
        literal("x-empty", ""),
        FieldSpec { huffman_name: true, huffman_value: true, ..literal("x-coded", "one") },
        literal("accept-encoding", "gzip, deflate"),
        literal("accept-language", "en"),
        literal("cookie", "a=b"),
    ];
    fields.into_iter().for_each(|field| builder.push(field));
}
