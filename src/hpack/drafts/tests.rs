//! Both drafts against their examples, another encoder's output, and themselves.

use proptest::collection::vec;
use proptest::prelude::*;
use serde_json::Value;

use super::decoder::DraftError;
use super::tables::CODES_06;
use super::{Dialect, DraftDecoder, DraftEncoder, huffman};
use crate::hpack::{DecodeErrorKind as Kind, EncoderOptions, Field, HeaderList, Huffman, Indexing};
use crate::testing::{outside_cases, own_cases, seeded};

type Pairs = Vec<(Vec<u8>, Vec<u8>)>;

const DRAFTS: [Dialect; 2] = [Dialect::Draft06, Dialect::Draft20131016];

fn decode(decoder: &mut DraftDecoder, block: &[u8]) -> Result<Pairs, (usize, DraftError)> {
    let mut list = HeaderList::new();
    decoder.decode(block, &mut list, &mut Default::default()).1?;
    Ok(list.iter().map(|field| (field.name().into(), field.value().into())).collect())
}

fn encode(encoder: &mut DraftEncoder, pairs: &Pairs) -> Vec<u8> {
    let mut block = Vec::new();
    encoder.encode(pairs.iter().map(|(name, value)| Field::new(name, value)), &mut block);
    block
}

fn pairs(fields: &[(&str, &str)]) -> Pairs {
    fields.iter().map(|&(name, value)| (name.into(), value.into())).collect()
}

fn sorted(mut pairs: Pairs) -> Pairs {
    pairs.sort();
    pairs
}

/// Returns the number of cases.
fn check_stories(dialect: Dialect, stories: Vec<(std::path::PathBuf, Value)>) -> usize {
    let mut count = 0;
    for (path, story) in stories {
        let mut decoder = DraftDecoder::new(dialect, 4096);
        for case in story["cases"].as_array().unwrap() {
            if let Some(limit) = case["header_table_size"].as_u64() {
                decoder.set_table_size_limit(limit as usize);
            }
            let headers = case["headers"].as_array().unwrap().iter();
            let expected = headers.flat_map(|header| header.as_object().unwrap());
            let expected = expected
                .map(|(name, value)| (name.as_str().into(), value.as_str().unwrap().into()));
            let decoded =
                decode(&mut decoder, &hex::decode(case["wire"].as_str().unwrap()).unwrap());
            assert_eq!(decoded.map(sorted), Ok(sorted(expected.collect())), "{path:?}: {case}");
            count += 1;
        }
    }
    count
}

#[test]
fn the_examples_of_draft_06_decode() {
    assert_eq!(check_stories(Dialect::Draft06, own_cases("draft-06")), 16);
}

#[test]
#[ignore = "needs the outside test sets"]
fn what_nghttp2_encoded_in_draft_06_decodes() {
    assert!(check_stories(Dialect::Draft06, outside_cases("hpack-stories/draft-06-nghttp2")) > 100);
}

#[test]
fn the_vectors_from_the_text_of_2013_decode() {
    assert_eq!(check_stories(Dialect::Draft20131016, own_cases("draft-2013-10-16")), 14);
}

#[test]
fn the_appendix_of_2013_as_printed_names_another_field() {
    let mut decoder = DraftDecoder::new(Dialect::Draft20131016, 4096);
    let decoded = decode(&mut decoder, b"\x04\x01/\x0d\x0dmy-user-agent");
    assert_eq!(decoded, Ok(pairs(&[(":path", "/"), (":status", "my-user-agent")])));
}

#[test]
fn context_updates_empty_the_reference_set_and_resize_the_table() {
    let mut decoder = DraftDecoder::new(Dialect::Draft06, 4096);
    assert_eq!(decode(&mut decoder, &[0x82]), Ok(pairs(&[(":method", "GET")])));
    assert_eq!(decode(&mut decoder, &[0x80, 0x80]), Ok(vec![]));
    assert_eq!(decode(&mut decoder, &[0x81]), Ok(pairs(&[(":method", "GET")])));
    assert_eq!(decode(&mut decoder, &[0x80, 41]), Ok(vec![]));
    assert_eq!((decoder.table().len(), decoder.table().max_size()), (0, 41));
}

#[test]
fn faults_are_located() {
    let [draft_06, draft_2013] = DRAFTS;
    for (dialect, block, offset, fault) in [
        (draft_06, "bd", 0, Kind::IndexOutOfRange { index: 61, last: 60 }.into()),
        (draft_06, "8280", 2, Kind::Truncated.into()),
        (draft_06, "8081", 1, DraftError::BadUpdate),
        (draft_06, "807f821f", 1, Kind::SizeUpdateTooLarge { size: 4097, limit: 4096 }.into()),
        (draft_06, "4181ff", 2, Kind::HuffmanPaddingTooLong.into()),
        (draft_06, "4184fffff73f", 2, Kind::HuffmanEos.into()),
        (draft_06, "410561", 1, Kind::Truncated.into()),
        (draft_2013, "bb", 0, Kind::IndexOutOfRange { index: 59, last: 58 }.into()),
        (draft_2013, "3c00", 0, Kind::IndexOutOfRange { index: 59, last: 58 }.into()),
        (draft_2013, "ffffffffffff7f", 0, Kind::IntegerTooLarge.into()),
    ] {
        let decoded = decode(&mut DraftDecoder::new(dialect, 4096), &hex::decode(block).unwrap());
        assert_eq!(decoded, Err((offset, fault)), "{dialect} {block}");
    }
}

#[test]
fn the_huffman_code_is_complete() {
    assert_eq!(CODES_06.iter().map(|&(_, len)| 1u32 << (27 - len)).sum::<u32>(), 1 << 27);
    let all: Vec<u8> = (0..=255).collect();
    assert_eq!(huffman::decode(&huffman::encode(&all)), Ok(all));
}

#[test]
fn the_encoder_writes_the_requests_of_draft_06_as_its_examples_do() {
    let mut encoder = DraftEncoder::new(Dialect::Draft06, 4096, EncoderOptions::default());
    let mut request = pairs(&[
        (":method", "GET"),
        (":scheme", "http"),
        (":path", "/"),
        (":authority", "www.example.com"),
    ]);
    assert_eq!(hex::encode(encode(&mut encoder, &request)), "828786048bdb6d883e68d1cb1225ba7f");
    request.extend(pairs(&[("cache-control", "no-cache")]));
    assert_eq!(hex::encode(encode(&mut encoder, &request)), "1b8663654a1398ff");
}

#[test]
fn a_repeated_set_costs_nothing_and_a_secret_stays_out_of_the_table() {
    for dialect in DRAFTS {
        let mut encoder = DraftEncoder::new(dialect, 4096, EncoderOptions::default());
        let set = pairs(&[(":method", "GET"), ("a", "1"), ("a", "2")]);
        encode(&mut encoder, &set);
        assert_eq!(encode(&mut encoder, &set), [0u8; 0]);

        let secret = [set, pairs(&[("authorization", "Basic abc")])].concat();
        let first = encode(&mut encoder, &secret);
        assert_eq!((first[0] & 0xc0, &first), (0x40, &encode(&mut encoder, &secret)));
    }
}

fn any_set() -> impl Strategy<Value = Pairs> {
    let name = prop::sample::select(&[":method", ":host", "cookie", "a", "b", "authorization"][..]);
    let value = prop_oneof![
        4 => prop::sample::select(&["", "GET", "1", "a value of a fair length"][..]).prop_map(Vec::from),
        1 => vec(1..=u8::MAX, 0..300),
    ];
    vec((name.prop_map(Vec::from), value), 0..9)
}

proptest! {
    #![proptest_config(seeded(400))]

    #[test]
    fn sets_survive_evictions_duplicates_and_new_limits(
        dialect in prop::sample::select(&DRAFTS[..]),
        table_size in 0..400usize,
        huffman in prop::sample::select(&[Huffman::Shorter, Huffman::Always, Huffman::Never][..]),
        indexing in prop::sample::select(&[Indexing::Adaptive, Indexing::All, Indexing::None][..]),
        sets in vec((prop::option::weighted(0.15, 0..400usize), any_set()), 1..12),
    ) {
        let options = EncoderOptions { table_size, huffman, indexing, ..EncoderOptions::default() };
        let (mut encoder, mut decoder) = (DraftEncoder::new(dialect, 200, options), DraftDecoder::new(dialect, 200));
        for (limit, mut set) in sets {
            if let Some(limit) = limit {
                encoder.set_table_size_limit(limit);
                decoder.set_table_size_limit(limit);
            }
            let mut decoded = decode(&mut decoder, &encode(&mut encoder, &set)).unwrap();
            for pairs in [&mut decoded, &mut set] {
                // A list keeps the order of its values.
                match dialect {
                    Dialect::Draft06 => pairs.sort(),
                    _ => pairs.sort_by(|one, other| one.0.cmp(&other.0)),
                }
            }
            prop_assert_eq!(decoded, set);
        }
    }

    #[test]
    fn any_bytes_keep_the_table_within_its_size(
        bytes in vec(prop_oneof![0..8u8, 0x80..0x88u8, any::<u8>()], 0..200),
    ) {
        super::fuzz(&bytes);
    }
}
