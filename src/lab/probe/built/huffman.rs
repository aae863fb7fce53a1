//! Every Huffman symbol that a field may hold, and every length of padding (RFC 7541 §5.2).
//!
//! Most probes insert their strings, and then shrink the table to fit them exactly. A string that was
//! decoded too long then evicts the marker. Other wrong symbols show with `--echo`.

use crate::hpack::Representation::{Incremental, Indexed, WithoutIndexing};
use crate::lab::probe::builder::{Marker, ProbeBuilder};
use crate::lab::probe::definition::Probe;
use crate::lab::scenario::FieldSpec;

const SECTION: &str = "RFC 7541 §5.2";

pub(in crate::lab::probe) const PROBES: &[Probe] = &[
    Probe::built(
        "huffman-ascii",
        SECTION,
        "Huffman-coded values hold every printable ASCII character, and a tab.",
        |builder| fit_exactly(builder, values((b' '..=b'~').chain([b'\t']))),
    ),
    Probe::built(
        "huffman-high-bytes",
        SECTION,
        "Huffman-coded values hold every byte from 128 to 255.",
        |builder| fit_exactly(builder, values(0x80..=0xff)),
    ),
    Probe::built(
        "huffman-control-bytes",
        SECTION,
        "Huffman-coded values hold every control byte but NUL, CR and LF. A peer may refuse them.",
        |builder| {
            let bytes = (1..0x20).chain([0x7f]).filter(|byte| !b"\t\n\r".contains(byte));
            builder.block(&[], Marker::Plain);
            values(bytes).into_iter().for_each(|field| builder.push(field));
            builder.allow_refusal();
        },
    ),
    Probe::built(
        "huffman-names",
        SECTION,
        "Huffman-coded names hold every character that a name may have.",
        |builder| {
            let symbols = b"abcdefghijklmnopqrstuvwxyz0123456789!#$%&'*+-.^_`|~".chunks(9);
            let named =
                |part: &[u8]| FieldSpec::new([&b"x-"[..], part].concat(), "one", Incremental);
            let coded = symbols.map(named).map(|field| FieldSpec { huffman_name: true, ..field });
            fit_exactly(builder, coded.collect());
        },
    ),
    Probe::built(
        "huffman-host",
        SECTION,
        "A Huffman-coded `host` equals a plain `:authority`, which a server may compare.",
        host_equals_authority,
    )
    .for_servers_only(),
    Probe::built(
        "huffman-padding-lengths",
        SECTION,
        "Huffman-coded strings end in each length of padding from 0 to 7 bits.",
        |builder| fit_exactly(builder, padding_lengths()),
    ),
    Probe::built(
        "huffman-entry-evicted",
        "RFC 7541 §4.1",
        "An index names an entry that Huffman-coded entries evict at their decoded size.",
        |builder| {
            builder.block(&[], Marker::Plain);
            builder.insert(&[50]);
            let fields = padding_lengths().into_iter().chain(values(b' '..=b'~'));
            fields.for_each(|field| builder.push(field));
            builder.block(&[builder.size() - 1], Marker::Plain);
            builder.refer_past_end(Indexed);
        },
    ),
];

/// This shows a wrong symbol without `--echo`. Only the first name is a valid host.
fn host_equals_authority(builder: &mut ProbeBuilder<'_>) {
    let hosts: [Vec<u8>; 2] = [
        b"abcdefghijklmnopqrstuvwxyz-0123456789.ABCDEFGHIJKLMNOPQRSTUVWXYZ.invalid".into(),
        (b'!'..=b'~').filter(|byte| !byte.is_ascii_alphanumeric()).collect(),
    ];
    for host in hosts {
        builder.resize(&[]);
        builder.pseudo_headers(vec![FieldSpec::new(":authority", &host, WithoutIndexing)]);
        builder.push(coded("host".into(), &host));
    }
    builder.allow_refusal();
}

/// A few symbols to a value, between letters, because a value cannot start or end with a blank.
fn values(symbols: impl Iterator<Item = u8>) -> Vec<FieldSpec> {
    let symbols: Vec<u8> = symbols.collect();
    let value =
        |part: &[u8]| coded(format!("x-from-{}", part[0]), &[&b"a"[..], part, b"z"].concat());
    symbols.chunks(12).map(value).collect()
}

/// The code of `a` has 5 bits.
fn padding_lengths() -> Vec<FieldSpec> {
    (1..=8).map(|len| coded(format!("x-times-{len}"), &vec![b'a'; len])).collect()
}

fn coded(name: String, value: &[u8]) -> FieldSpec {
    FieldSpec { huffman_value: true, ..FieldSpec::new(name, value, Incremental) }
}

fn fit_exactly(builder: &mut ProbeBuilder<'_>, fields: Vec<FieldSpec>) {
    let marker = FieldSpec { representation: Incremental, ..builder.marker() };
    builder.resize(&[]);
    builder.pseudo_headers(vec![
        FieldSpec { huffman_name: true, huffman_value: true, ..marker }.with_index(0),
    ]);
    fields.into_iter().for_each(|field| builder.push(field));
    builder.block(&[builder.size_through_marker()], Marker::Index);
}
