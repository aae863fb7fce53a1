use proptest::collection::vec;
use proptest::prelude::*;
use serde_json::Value;

use super::DecodeErrorKind::*;
use super::*;
use crate::testing::{outside_cases, own_cases, seeded};

fn cases(story: &Value) -> impl Iterator<Item = (&Value, HeaderList)> {
    story["cases"].as_array().unwrap().iter().map(|case| {
        let headers = case["headers"]
            .as_array()
            .unwrap()
            .iter()
            .flat_map(|header| header.as_object().unwrap());
        (case, headers.map(|(name, value)| Field::new(name, value.as_str().unwrap())).collect())
    })
}

fn wire(case: &Value) -> Vec<u8> {
    hex::decode(case["wire"].as_str().unwrap()).unwrap()
}

fn table_size(case: &Value) -> Option<usize> {
    case["header_table_size"].as_u64().map(|size| size as usize)
}

/// Stories do not say which fields were never-indexed.
fn pairs(list: &HeaderList) -> Vec<(&[u8], &[u8])> {
    list.iter().map(|field| (field.name(), field.value())).collect()
}

fn decode(decoder: &mut Decoder, block: &[u8]) -> Result<HeaderList, DecodeError> {
    let mut list = HeaderList::new();
    decoder.decode(block, &mut list).map(|()| list)
}

fn encode<'a>(encoder: &mut Encoder, fields: impl IntoIterator<Item = Field<'a>>) -> Vec<u8> {
    let mut block = Vec::new();
    encoder.encode(fields, &mut block);
    block
}

#[test]
fn rfc_examples_decode_and_encode_to_the_same_bytes() {
    for (path, story) in own_cases("rfc7541") {
        let name = path.file_stem().unwrap().to_str().unwrap();
        let size = table_size(&story["cases"][0]).unwrap_or(DEFAULT_TABLE_SIZE);
        let options = EncoderOptions {
            table_size: size,
            huffman: if matches!(name, "C.4" | "C.6") { Huffman::Always } else { Huffman::Never },
            indexing: if name == "C.2.2" { Indexing::None } else { Indexing::All },
            ..EncoderOptions::default()
        };
        let (mut decoder, mut encoder) =
            (Decoder::with_table_size(size), Encoder::with_table_size(size, options));
        for (case, expected) in cases(&story) {
            let list = decode(&mut decoder, &wire(case)).unwrap();
            assert_eq!(pairs(&list), pairs(&expected), "{name}");
            assert_eq!(encode(&mut encoder, &list), wire(case), "{name}");
        }
    }
}

#[test]
fn rfc_integers() {
    for (value, prefix, bytes) in
        [(10, 5, &[10][..]), (1337, 5, &[31, 154, 10]), (42, 8, &[42]), (31, 5, &[31, 0])]
    {
        let (mut out, mut at) = (Vec::new(), 0);
        integer::encode(value, 0, prefix, &mut out);
        assert_eq!(out, bytes);
        assert_eq!((integer::decode(bytes, &mut at, prefix), at), (Ok(value), bytes.len()));
    }
}

#[test]
#[ignore = "needs H2TAP_TEST_SETS"]
fn other_encoders_stories_decode() {
    for (path, story) in ["nghttp2-change-table-size", "python-hpack"]
        .iter()
        .flat_map(|name| outside_cases(&format!("hpack-stories/{name}")))
    {
        let mut decoder = Decoder::new();
        for (case, expected) in cases(&story) {
            table_size(case).into_iter().for_each(|size| decoder.set_table_size_limit(size));
            assert_eq!(
                pairs(&decode(&mut decoder, &wire(case)).unwrap()),
                pairs(&expected),
                "{path:?}"
            );
        }
    }
}

#[test]
#[ignore = "needs H2TAP_TEST_SETS"]
fn recorded_stories_round_trip_within_the_size_target() {
    let mut total = 0;
    for (path, story) in outside_cases("hpack-stories/raw-data") {
        let (mut encoder, mut decoder) = (Encoder::new(), Decoder::new());
        for (_, list) in cases(&story) {
            let block = encode(&mut encoder, &list);
            assert_eq!(pairs(&decode(&mut decoder, &block).unwrap()), pairs(&list), "{path:?}");
            total += block.len();
        }
    }
    assert!(total <= 137_800, "{total} bytes");
}

#[test]
fn the_decoder_reports_how_each_field_was_written() {
    let block = hex::decode("82418cf1e3c2e5f23a6ba0ab90f4ff0f2f01781001610162be").unwrap();
    let list = decode(&mut Decoder::new(), &block).unwrap();
    let sources = list.iter().map(|field| field.source().unwrap());
    assert_eq!(
        sources
            .map(|source| (
                source.representation,
                source.index,
                source.span,
                source.value_span,
                source.huffman_value
            ))
            .collect::<Vec<_>>(),
        [
            (Representation::Indexed, Some(2), 0..1, 1..1, false),
            (Representation::Incremental, Some(1), 1..15, 3..15, true),
            (Representation::WithoutIndexing, Some(62), 15..19, 18..19, false),
            (Representation::NeverIndexed, None, 19..24, 23..24, false),
            (Representation::Indexed, Some(62), 24..25, 25..25, false),
        ]
    );
}

#[test]
fn faults_are_named_with_their_offset_and_kill_the_context() {
    for (block, kind, offset) in [
        ("8280", IndexZero, 1),
        ("82be", IndexOutOfRange { index: 62, last: 61 }, 1),
        ("827e00", IndexOutOfRange { index: 62, last: 61 }, 1),
        ("82ff", Truncated, 1),
        ("82410561", Truncated, 2),
        ("82ffffffffff7f", IntegerTooLarge, 1),
        ("82ff808080808000", IntegerTooLarge, 1),
        ("8241056161616161", StringTooLong { len: 5 }, 2),
        ("8220", SizeUpdateAfterField, 1),
        ("3fe21f", SizeUpdateTooLarge { size: 4097, limit: 4096 }, 0),
    ] {
        let (mut decoder, mut list) = (Decoder::new(), HeaderList::new());
        decoder.set_max_string_len(4);
        assert_eq!(
            decoder.decode(&hex::decode(block).unwrap(), &mut list),
            Err(kind.at(offset)),
            "{block}"
        );
        assert_eq!(list.len(), offset.min(1));
        assert_eq!(decode(&mut decoder, &[0x82]), Err(ContextLost.at(0)));
    }
}

#[test]
fn the_smallest_limit_since_the_last_block_must_be_signalled() {
    for (block, result) in
        [("3fe11f82", Err(SizeUpdateMissing { limit: 100 }.at(0))), ("3f453fe11f82", Ok(1))]
    {
        let mut decoder = Decoder::new();
        [100, 4096].into_iter().for_each(|limit| decoder.set_table_size_limit(limit));
        assert_eq!(
            decode(&mut decoder, &hex::decode(block).unwrap()).map(|list| list.len()),
            result
        );
    }
}

#[test]
fn a_late_decoder_marks_what_it_cannot_know() {
    let list =
        decode(&mut Decoder::joined_late(4096), &hex::decode("c57f05017882be").unwrap()).unwrap();
    let unknown = list.iter().map(|field| (field.name_is_unknown(), field.value_is_unknown()));
    assert_eq!(
        unknown.collect::<Vec<_>>(),
        [(true, true), (true, false), (false, false), (true, false)]
    );
}

#[test]
fn an_evicted_entry_still_says_that_its_name_is_unknown() {
    let (mut decoder, mut trace) = (Decoder::joined_late(4096), Trace::default());
    decode(&mut decoder, b"\x7e\x06s3cret").unwrap();
    decoder.inspect(&[0x20], &mut HeaderList::new(), &mut trace).unwrap();
    assert!(trace.evictions[0].field().name_is_unknown());
}

/// After how many wrong guesses a repeated credential of this length stops matching.
fn guesses_allowed(len: usize) -> usize {
    let secret = "s".repeat(len);
    let mut encoder = Encoder::new();
    let matches_after = |guess: &usize| {
        encode(&mut encoder, [Field::new("x-api-key", &format!("{guess:0len$}"))]);
        encode(&mut encoder, [Field::new("x-api-key", &secret)]);
        encode(&mut encoder, [Field::new("x-api-key", &secret)]).len() <= 2
    };
    (0..10_000).take_while(matches_after).count()
}

#[test]
fn guessing_at_a_credential_stops_its_matching_and_sooner_for_short_ones() {
    let (short, long) = (guesses_allowed(6), guesses_allowed(100));
    assert!((8..32).contains(&short) && (100..=512).contains(&long), "{short} {long}");
}

#[test]
fn a_flood_of_names_does_not_reset_the_count_of_guesses() {
    let mut encoder = Encoder::new();
    let is_matched = |encoder: &mut Encoder, name: &str| {
        encode(encoder, [Field::new(name, "secret")]);
        encode(encoder, [Field::new(name, "secret")]).len() == 1
    };
    assert!(is_matched(&mut encoder, "x-csrf-token"));
    for number in 0..600 {
        encode(&mut encoder, [Field::new(&format!("x-{number}"), "")]);
    }
    assert!(!is_matched(&mut encoder, "x-csrf-token") && is_matched(&mut encoder, "x-plain"));
}

#[test]
fn a_name_whose_values_never_repeat_does_not_evict_those_that_do() {
    let mut encoder = Encoder::new();
    let agent = "a".repeat(100);
    let agent_costs = (0..1000).map(|count| {
        encode(&mut encoder, [Field::new("x-request-id", &format!("{count:036}"))]);
        encode(&mut encoder, [Field::new("user-agent", &agent)]).len()
    });
    assert!(agent_costs.skip(1).filter(|&cost| cost > 1).count() <= 2);
}

#[test]
fn scheduled_size_updates_restate_the_size() {
    let options =
        EncoderOptions { size_update_every: 2.try_into().ok(), ..EncoderOptions::default() };
    let mut encoder = Encoder::with_options(options);
    assert_eq!(
        [(); 4].map(|()| hex::encode(encode(&mut encoder, []))),
        ["", "3fe11f", "", "3fe11f"]
    );
}

fn any_list() -> impl Strategy<Value = HeaderList> {
    let known =
        prop::sample::select(&[":path", ":status", "accept", "cookie", "x-a", "te", ""][..])
            .prop_map(Vec::from);
    let name = prop_oneof![4 => known, 1 => vec(any::<u8>(), 0..40)];
    let value = prop_oneof![3 => "[ab/]{0,2}|200".prop_map(String::into_bytes), 1 => vec(any::<u8>(), 0..40), 1 => vec(0x61..0x7au8, 100..300)];
    vec((name, value, 0..6), 0..12).prop_map(|fields| {
        let marked = fields.iter().map(|(name, value, mark)| match mark {
            0 => Field::new(name, value).never_indexed(),
            _ => Field::new(name, value),
        });
        marked.collect()
    })
}

fn any_options() -> impl Strategy<Value = EncoderOptions> {
    let huffman = prop::sample::select(&[Huffman::Shorter, Huffman::Always, Huffman::Never][..]);
    let indexing = prop::sample::select(&[Indexing::Adaptive, Indexing::All, Indexing::None][..]);
    (any_size(), huffman, indexing).prop_map(|(table_size, huffman, indexing)| EncoderOptions {
        table_size,
        huffman,
        indexing,
        protect_secrets: false,
        size_update_every: None,
    })
}

fn any_size() -> impl Strategy<Value = usize> {
    prop_oneof![Just(0), 0..400usize, Just(4096), Just(65536)]
}

proptest! {
    #![proptest_config(seeded(96))]

    #[test]
    fn lists_survive_two_hops_and_any_table_size_changes(
        options in [any_options(), any_options()],
        steps in vec((vec(any_size(), 0..3), any_list()), 1..16),
    ) {
        let mut hops = options.map(|options| (Encoder::with_options(options), Decoder::new()));
        for (limits, list) in steps {
            let (mut decoded, mut block) = (list.clone(), Vec::new());
            for (encoder, decoder) in &mut hops {
                for &limit in &limits {
                    encoder.set_table_size_limit(limit);
                    decoder.set_table_size_limit(limit);
                }
                let previous = std::mem::take(&mut block);
                encoder.reencode(&decoded, &previous, &mut block);
                decoded = decode(decoder, &block).unwrap();
                prop_assert_eq!(&decoded, &list);
                prop_assert!(encoder.table().iter().eq(decoder.table().iter()));
                prop_assert!(decoder.table().size() <= decoder.table().max_size());
            }
        }
    }

    #[test]
    fn a_list_limit_leaves_the_table_right(lists in vec(any_list(), 1..8), limit in 0..400usize) {
        let (mut encoder, mut decoder) = (Encoder::new(), Decoder::new());
        decoder.set_max_list_size(limit);
        for list in lists {
            let decoded = decode(&mut decoder, &encode(&mut encoder, &list)).unwrap();
            prop_assert_eq!((decoded.size(), decoded.is_truncated()), (list.size(), list.size() > limit));
            prop_assert!(pairs(&list).starts_with(&pairs(&decoded)));
            prop_assert!(encoder.table().iter().eq(decoder.table().iter()));
        }
    }
}
