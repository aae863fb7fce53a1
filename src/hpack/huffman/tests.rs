use proptest::collection::vec;
use proptest::prelude::*;

use super::*;
use crate::testing::seeded;

/// RFC 7541 §5.2 read one bit at a time: the fast decoder's reference.
fn plain(input: &[u8]) -> Result<Vec<u8>, (usize, DecodeErrorKind)> {
    let mut out = Vec::new();
    let (mut code, mut length, mut start) = (0u32, 0u8, 0);
    for at in 0..input.len() * 8 {
        code = code << 1 | u32::from(input[at / 8] >> (7 - at % 8) & 1);
        length += 1;
        match CODES.iter().position(|&entry| entry == (code, length)) {
            Some(EOS) => return Err((start / 8, DecodeErrorKind::HuffmanEos)),
            Some(symbol) => out.push(symbol as u8),
            None => continue,
        }
        (code, length, start) = (0, 0, at + 1);
    }
    match (code.count_ones() == u32::from(length), length) {
        (false, _) => Err((start / 8, DecodeErrorKind::HuffmanPaddingNotOnes)),
        (true, 8..) => Err((start / 8, DecodeErrorKind::HuffmanPaddingTooLong)),
        (true, _) => Ok(out),
    }
}

fn fast(input: &[u8], around: &[u8]) -> Result<Vec<u8>, (usize, DecodeErrorKind)> {
    let mut out = vec![0; decode_room(input.len())];
    let len = decode_span(
        &[around, input, around].concat(),
        around.len()..around.len() + input.len(),
        &mut out,
    )?;
    Ok(out[..len].to_vec())
}

#[test]
fn interop_10_bad_padding_and_eos_fail_in_both_decoders() {
    for (input, kind) in [
        (&[0x1f, 0xff][..], DecodeErrorKind::HuffmanPaddingTooLong),
        (&[0xff], DecodeErrorKind::HuffmanPaddingTooLong),
        (&[0x1e], DecodeErrorKind::HuffmanPaddingNotOnes),
        (&[0xff, 0xff, 0xff, 0xff], DecodeErrorKind::HuffmanEos),
    ] {
        assert_eq!(plain(input), Err((0, kind)));
        assert_eq!(fast(input, &[]), Err((0, kind)));
        let mut out = b"kept".to_vec();
        assert_eq!((decode(input, &mut out), &out[..]), (Err(kind.at(0)), &b"kept"[..]));
    }
}

#[test]
fn every_pair_of_symbols_round_trips() {
    for pair in (0..=u16::MAX).map(u16::to_be_bytes) {
        let mut coded = Vec::new();
        encode(&pair, &mut coded);
        assert_eq!(fast(&coded, &[]).unwrap(), pair);
    }
}

proptest! {
    #![proptest_config(seeded(512))]

    #[test]
    fn decoders_agree_on_any_bytes(
        input in vec(prop_oneof![any::<u8>(), Just(0xff), Just(0)], 0..24),
        around in vec(any::<u8>(), 0..10),
    ) {
        prop_assert_eq!(fast(&input, &around), plain(&input));
    }

    #[test]
    fn strings_round_trip(
        string in vec(prop_oneof![4 => 0x20..0x7fu8, 1 => any::<u8>()], 0..60),
        around in vec(any::<u8>(), 0..10),
    ) {
        let mut coded = Vec::new();
        encode(&string, &mut coded);
        prop_assert_eq!(encoded_len(&string), coded.len());
        prop_assert_eq!(plain(&coded), Ok(string.clone()));
        prop_assert_eq!(fast(&coded, &around), Ok(string));
    }
}
