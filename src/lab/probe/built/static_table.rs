//! Every entry of the static table, as a field and as a name (RFC 7541 Appendix A).

use crate::hpack::Representation::{self, Incremental, Indexed, NeverIndexed, WithoutIndexing};
use crate::lab::probe::builder::{Comparison, Marker, ProbeBuilder};
use crate::lab::probe::definition::Probe;
use crate::lab::scenario::{Expectation, FieldSpec, ReactionPattern, STATIC_TABLE};

const SECTION: &str = "RFC 7541 §2.3.1";

pub(in crate::lab::probe) const PROBES: &[Probe] = &[
    Probe::built("static-fields", SECTION, "The regular static entries are used by index.", fields),
    Probe::built(
        "static-names",
        SECTION,
        "Each kind of literal takes its name from the regular static entries.",
        names,
    ),
    Probe::built(
        "static-name-sizes",
        SECTION,
        "Entries with static names fill a table exactly, which shows the names' lengths.",
        name_sizes,
    ),
    Probe::built(
        "static-pseudo-headers",
        SECTION,
        "Pseudo-header fields come from the static table, whole and by name.",
        pseudo_headers,
    ),
    Probe::built(
        "static-malformed-fields",
        SECTION,
        "The static entries that make a message malformed still have to be decoded.",
        malformed_fields,
    ),
    status("static-status-204", |builder| final_status(builder, 9)),
    status("static-status-206", |builder| final_status(builder, 10)),
    status("static-status-304", |builder| final_status(builder, 11)),
    status("static-status-400", |builder| final_status(builder, 12)),
    status("static-status-404", |builder| final_status(builder, 13)),
    status("static-status-500", |builder| final_status(builder, 14)),
];

const CONTENT_LENGTH: usize = 28;
const CONTENT_TYPE: usize = 31;
const HOST: usize = 38;
const TRANSFER_ENCODING: usize = 57;

/// With their empty values, these make a message malformed, or a gRPC call invalid.
const MALFORMING: [usize; 4] = [CONTENT_LENGTH, CONTENT_TYPE, HOST, TRANSFER_ENCODING];

/// These can change a server's answer: `authorization`, `content-encoding`, `content-range`,
/// `expect`, the five conditions, `max-forwards` and `range`.
const MEANINGFUL: [usize; 11] = [23, 26, 30, 35, 39, 40, 41, 42, 43, 47, 50];

fn harmless() -> impl Iterator<Item = usize> {
    (15..=61).filter(|index| !MALFORMING.contains(index) && !MEANINGFUL.contains(index))
}

fn field(index: usize) -> FieldSpec {
    let entry = STATIC_TABLE.get(index - 1).expect("the index is static");
    FieldSpec::new(entry.name(), entry.value(), Indexed).with_index(index)
}

fn literal(index: usize, value: impl AsRef<[u8]>, representation: Representation) -> FieldSpec {
    FieldSpec::new(field(index).name, value, representation).with_index(index)
}

fn fields(builder: &mut ProbeBuilder<'_>) {
    builder.comparison = Comparison::Always;
    builder.block(&[], Marker::Plain);
    harmless().for_each(|index| builder.push(field(index)));
    if !builder.tests_client() {
        builder.block(&[], Marker::Plain);
    }
    MEANINGFUL.into_iter().for_each(|index| builder.push(field(index)));
}

fn names(builder: &mut ProbeBuilder<'_>) {
    builder.comparison = Comparison::Always;
    for representation in [Incremental, NeverIndexed, WithoutIndexing] {
        builder.block(&[], Marker::Plain);
        harmless()
            .for_each(|index| builder.push(literal(index, index.to_string(), representation)));
    }
    builder.push(literal(CONTENT_LENGTH, "0", WithoutIndexing));
    if !builder.tests_client() {
        builder.push(literal(HOST, &builder.context.url.authority, WithoutIndexing));
        builder.block(&[], Marker::Plain);
    }
    for index in MEANINGFUL {
        builder.push(literal(index, index.to_string(), WithoutIndexing));
    }
}

/// Odd and even indexes are measured apart, so that two swapped neighbours do not cancel out.
fn name_sizes(builder: &mut ProbeBuilder<'_>) {
    for parity in [0, 1] {
        builder.block(if parity == 0 { &[] } else { &[4096] }, Marker::Insert);
        for index in harmless().filter(|index| index % 2 == parity) {
            builder.push(literal(index, index.to_string(), Incremental));
        }
        builder.block(&[builder.size_through_marker()], Marker::Index);
    }
}

fn pseudo_headers(builder: &mut ProbeBuilder<'_>) {
    builder.comparison = Comparison::Always;
    let name = |index, value: &str| literal(index, value, WithoutIndexing);
    let blocks = if builder.tests_client() {
        (9..=14).map(|index| vec![name(index, if index < 14 { "103" } else { "200" })]).collect()
    } else {
        let (url, method) = (&builder.context.url, builder.method());
        vec![
            vec![name(2, method), name(6, url.scheme), name(4, &url.path)],
            vec![name(3, method), name(7, url.scheme), name(5, &url.path)],
            vec![field(4)],
            vec![field(5)],
            // The only POST goes to `/index.html`, not to the user's URL.
            vec![field(3), field(5)],
            // The other scheme comes last, because a server may end the connection over it.
            vec![field(if url.scheme == "http" { 7 } else { 6 })],
        ]
    };
    for chosen in blocks {
        builder.resize(&[]);
        builder.pseudo_headers(chosen);
    }
}

fn malformed_fields(builder: &mut ProbeBuilder<'_>) {
    builder.block(&[], Marker::Plain);
    let others = if builder.tests_client() { 1..=7 } else { 8..=14 };
    others.chain(MALFORMING).for_each(|index| builder.push(field(index)));
    builder.allow_refusal();
}

const fn status(id: &'static str, build: fn(&mut ProbeBuilder<'_>)) -> Probe {
    Probe::built(id, SECTION, "A response's status is a static entry.", build).for_clients_only()
}

/// The command may fail on an error status, as long as it does so in any encoding.
fn final_status(builder: &mut ProbeBuilder<'_>, index: usize) {
    builder.comparison = Comparison::Always;
    builder.resize(&[]);
    builder.pseudo_headers(vec![field(index)]);
    builder.expect = Some(Expectation(vec![ReactionPattern::Accepted, ReactionPattern::Close]));
}
