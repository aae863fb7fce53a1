//! Each kind of integer around the values at which it needs another byte (RFC 7541 §5.1).

use crate::hpack::Representation::{self, Incremental, Indexed, NeverIndexed, WithoutIndexing};
use crate::lab::probe::builder::{Comparison, Marker, ProbeBuilder, SMALLEST_ENTRY, even_sizes};
use crate::lab::probe::definition::Probe;
use crate::lab::scenario::{FieldSpec, ReactionPattern};

const SECTION: &str = "RFC 7541 §5.1";

pub(in crate::lab::probe) const PROBES: &[Probe] = &[
    Probe::built(
        "index-boundaries",
        SECTION,
        "Indexes 126, 127 and 128 are used: 127 is the first that needs two bytes.",
        |builder| marker_at(builder, Marker::Index, [126, 127, 128]),
    ),
    Probe::built(
        "name-index-incremental",
        SECTION,
        "Literals with indexing take their names from 62, 63 and 64: 63 needs two bytes.",
        |builder| marker_at(builder, Marker::Name(Incremental), [63, 64, 62]),
    ),
    Probe::built(
        "name-index-without-indexing",
        SECTION,
        "Literals without indexing take their names from 142, 143 and 144: 143 needs three bytes.",
        |builder| marker_at(builder, Marker::Name(WithoutIndexing), [142, 143, 144]),
    ),
    Probe::built(
        "name-index-never-indexed",
        SECTION,
        "Never-indexed literals take their names from 142, 143 and 144.",
        |builder| marker_at(builder, Marker::Name(NeverIndexed), [142, 143, 144]),
    ),
    Probe::built(
        "large-index-past-end",
        "RFC 7541 §2.3.3",
        "Index 128 is the first beyond the table.",
        |builder| {
            builder.block(&[], Marker::Plain);
            builder.insert(&[40; 128 - 62]);
            builder.refer_past_end(Indexed);
        },
    ),
    Probe::built(
        "name-index-past-end",
        "RFC 7541 §2.3.3",
        "A literal with indexing takes its name from the first index beyond the table.",
        |builder| name_past_end(builder, Incremental),
    ),
    Probe::built(
        "never-indexed-name-past-end",
        "RFC 7541 §2.3.3",
        "A never-indexed literal takes its name from the first index beyond the table.",
        |builder| name_past_end(builder, NeverIndexed),
    ),
    Probe::built(
        "value-lengths",
        SECTION,
        "Entries have values of 126 to 128 and of 254 to 256 bytes.",
        |builder| lengths(builder, &[126, 254], |len| value(len, len)),
    ),
    Probe::built(
        "huffman-value-lengths",
        SECTION,
        "Entries have values whose Huffman form has 126 to 128 and 254 to 256 bytes.",
        // The code of `a` has 5 bits.
        |builder| {
            let coded = |len| FieldSpec { huffman_value: true, ..value(len, len * 8 / 5) };
            lengths(builder, &[126, 254], coded);
        },
    ),
    Probe::built("name-lengths", SECTION, "Entries have names of 126 to 128 bytes.", |builder| {
        let named = |len| FieldSpec::new(format!("x-{}", "a".repeat(len - 2)), "one", Incremental);
        lengths(builder, &[126], named);
    }),
    Probe::built(
        "four-byte-length",
        SECTION,
        "A value has 16,511 bytes, the first length that needs four. A peer may set a lower limit.",
        four_byte_length,
    ),
    Probe::built(
        "size-update-boundaries",
        SECTION,
        "Tables of 158 and 159 bytes are filled exactly: 159 needs three bytes.",
        |builder| {
            for size in [158, 159] {
                builder.block(&[size], Marker::Insert);
                builder.insert(&[size - builder.marker().size()]);
                builder.block(&[], Marker::Index);
            }
        },
    ),
    Probe::built(
        "smallest-size-updates",
        SECTION,
        "The table's size goes to 30, 31, 32 and then 33, which holds the smallest entry.",
        |builder| {
            for size in 30..=SMALLEST_ENTRY {
                builder.block(&[size], Marker::Plain);
                builder.insert(&[SMALLEST_ENTRY]);
            }
            builder.refer(62);
        },
    ),
    Probe::built(
        "size-update-one-too-large",
        "RFC 7541 §6.3",
        "A size update is one byte above SETTINGS_HEADER_TABLE_SIZE.",
        |builder| {
            // A peer may allow the initial size until it has seen our acknowledgement.
            let limit = builder.use_peer_limit().max(4096);
            builder.block(&[limit + 1], Marker::Plain);
            builder.expect = Some(ReactionPattern::ConnectionError.into());
        },
    ),
    Probe::built(
        "offered-table-size",
        "RFC 7541 §4.2",
        "The table takes the size that the peer offers, up to 16 KiB, and is filled up to index 255.",
        offered_table_size,
    ),
];

/// Servers commonly allow 100 fields in a request.
const FIELDS_PER_BLOCK: usize = 82;

/// Uses the marker at each index in turn. New entries push it there.
fn marker_at(builder: &mut ProbeBuilder<'_>, marker: Marker, indexes: [usize; 3]) {
    builder.block(&[], Marker::Insert);
    for index in indexes {
        let distance = index - builder.marker_index().expect("the marker has been inserted");
        builder.insert(&vec![40; distance]);
        builder.block(&[], marker);
    }
}

fn name_past_end(builder: &mut ProbeBuilder<'_>, representation: Representation) {
    builder.block(&[], Marker::Plain);
    builder.insert(&[40, 50]);
    builder.refer_past_end(representation);
}

fn value(label: usize, len: usize) -> FieldSpec {
    FieldSpec::new(format!("x-{label}"), "a".repeat(len), Incremental)
}

/// Inserts three lengths from each start, and then shrinks the table to fit them exactly.
fn lengths(builder: &mut ProbeBuilder<'_>, starts: &[usize], field: impl Fn(usize) -> FieldSpec) {
    for (at, &start) in starts.iter().enumerate() {
        builder.block(&[], if at == 0 { Marker::Insert } else { Marker::Index });
        (start..start + 3).for_each(|len| builder.push(field(len)));
        // A wrong length shows in what follows it.
        builder.insert(&[40]);
    }
    builder.block(&[builder.size_through_marker()], Marker::Index);
}

/// The control is one byte shorter in that value and longer in all, so any limit refuses it too.
fn four_byte_length(builder: &mut ProbeBuilder<'_>) {
    let write = |builder: &mut ProbeBuilder<'_>, len: usize, filler: usize| {
        builder.block(&[], Marker::Plain);
        builder.push(FieldSpec::new("x-probe", "a".repeat(len), WithoutIndexing));
        builder.insert(&[filler]);
    };
    let mut control = ProbeBuilder::new(builder.context);
    write(&mut control, 16_510, 100);
    write(builder, 16_511, 40);
    builder.comparison = Comparison::OnFailureWith(Box::new(control.finish().scenario));
}

fn offered_table_size(builder: &mut ProbeBuilder<'_>) {
    let size = builder.use_peer_limit().min(16 << 10);
    let Some(room) = size.checked_sub(builder.marker().size()) else {
        return builder.block(&[size], Marker::Plain);
    };
    builder.block(&[size], Marker::Insert);
    let sizes = even_sizes(room, (room / 40).min(255 - 62));
    for part in sizes.chunks(FIELDS_PER_BLOCK) {
        builder.insert(part);
        builder.block(&[], Marker::Index);
    }
}
