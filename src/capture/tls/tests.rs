//! Decrypting what rustls encrypted.

use proptest::collection::vec;
use proptest::prelude::*;

use super::sample::{TlsSetup, Turns, Variant, converse, fuzz, plaintext};
use super::{DecryptError, Decryptor, KeyLog};
use crate::capture::Content;
use crate::event::{PerSide, Side};
use crate::testing::seeded;

#[derive(Debug, Default, PartialEq)]
struct Decrypted {
    bytes: Vec<u8>,
    has_gap: bool,
    error: Option<DecryptError>,
}

fn keys_of(text: &str) -> KeyLog {
    let mut keys = KeyLog::default();
    keys.add_text(text.as_bytes());
    keys
}

fn without(text: &str, label: &str) -> KeyLog {
    keys_of(&text.lines().filter(|line| !line.contains(label)).collect::<Vec<_>>().join("\n"))
}

/// `lost` is the position of a turn that the capture lacks.
fn decrypt(
    turns: &Turns,
    keys: &mut KeyLog,
    step: usize,
    lost: Option<usize>,
) -> PerSide<Decrypted> {
    let (mut decryptor, mut out) = (Decryptor::default(), Vec::new());
    for (position, (side, bytes)) in turns.iter().enumerate() {
        match lost == Some(position) {
            true => decryptor.gap(*side, bytes.len() as u64, keys, &mut out),
            false => bytes.chunks(step).for_each(|it| decryptor.push(*side, it, keys, &mut out)),
        }
    }
    let mut found = PerSide::<Decrypted>::default();
    Side::BOTH.into_iter().for_each(|side| found[side].error = decryptor.close(side, &mut out));
    for content in out {
        match content {
            Content::Bytes(side, bytes) => found[side].bytes.extend(bytes),
            Content::Gap(side, 1..) => found[side].has_gap = true,
            _ => {}
        }
    }
    found
}

fn whole() -> Decrypted {
    Decrypted { bytes: (0..240).collect(), ..Decrypted::default() }
}

fn setups(variant: Variant) -> impl Iterator<Item = TlsSetup> {
    TlsSetup::all().into_iter().filter(move |setup| setup.variant == variant)
}

#[test]
fn each_cipher_and_kind_of_handshake_is_decrypted_however_it_is_split() {
    assert_eq!(setups(Variant::Plain).count(), 6);
    for setup in TlsSetup::all() {
        let sample = converse(setup, &plaintext());
        for (turns, step) in sample.connections.iter().flat_map(|it| [(it, 1), (it, 7), (it, 9000)])
        {
            let found = decrypt(turns, &mut keys_of(&sample.key_log), step, None);
            Side::BOTH.into_iter().for_each(|side| assert_eq!(found[side], whole(), "{setup:?}"));
        }
    }
}

#[test]
fn tls_1_3_needs_no_handshake_secrets() {
    for setup in setups(Variant::HelloRetry) {
        let sample = converse(setup, &plaintext());
        let found =
            decrypt(&sample.connections[0], &mut without(&sample.key_log, "HANDSHAKE"), 99, None);
        Side::BOTH.into_iter().for_each(|side| assert_eq!(found[side], whole()));
    }
}

#[test]
fn a_resumed_tls_1_2_session_needs_no_line_of_its_own() {
    for setup in setups(Variant::Resumed).filter(|setup| setup.suite.tls13().is_none()) {
        let sample = converse(setup, &plaintext());
        let mut keys = keys_of(sample.key_log.lines().next().unwrap());
        for turns in &sample.connections {
            assert_eq!(decrypt(turns, &mut keys, 99, None)[Side::Client], whole());
        }
    }
}

#[test]
fn early_data_without_its_secret_is_a_gap() {
    let sample = converse(setups(Variant::EarlyData).next().unwrap(), &plaintext());
    let found = decrypt(&sample.connections[1], &mut without(&sample.key_log, "EARLY"), 99, None);
    assert_eq!(
        found[Side::Client],
        Decrypted { bytes: (40..240).collect(), has_gap: true, error: None }
    );
}

#[test]
fn decryption_goes_on_after_a_lost_or_damaged_record() {
    let rest = Decrypted { bytes: (0..160).chain(200..240).collect(), has_gap: true, error: None };
    for setup in setups(Variant::Plain).chain(setups(Variant::KeyUpdates)) {
        let mut sample = converse(setup, &plaintext());
        let (turns, keys) = (&mut sample.connections[0], &mut keys_of(&sample.key_log));
        let lost = turns.len() - 3;
        let found = decrypt(turns, keys, 99, Some(lost));
        assert_eq!((&found[Side::Client], &found[Side::Upstream]), (&whole(), &rest), "{setup:?}");
        *turns[lost].1.last_mut().unwrap() ^= 1;
        assert_eq!(decrypt(turns, keys, 99, None)[Side::Upstream], rest, "{setup:?}");
    }
}

#[test]
fn decryption_goes_on_after_a_damaged_first_record_or_several_in_a_row() {
    for setup in setups(Variant::Plain) {
        let sample = converse(setup, &plaintext());
        for (damaged, rest) in [(0..1, [0..0, 40..240]), (1..5, [0..40, 200..240])] {
            let mut turns = sample.connections[0].clone();
            let first = turns.len() - plaintext().len();
            damaged.for_each(|turn| *turns[first + 2 * turn].1.last_mut().unwrap() ^= 1);
            let found = decrypt(&turns, &mut keys_of(&sample.key_log), 99, None);
            let bytes = rest.into_iter().flatten().collect();
            assert_eq!(found[Side::Client], Decrypted { bytes, has_gap: true, error: None });
        }
    }
}

#[test]
fn any_amount_of_rejected_early_data_is_skipped_and_unanswered_early_data_is_named() {
    let sample = converse(setups(Variant::RejectedEarlyData).next().unwrap(), &plaintext());
    let (mut turns, keys) = (sample.connections[1].clone(), &mut keys_of(&sample.key_log));
    let record = [&[23, 3, 3, 0, 40][..], &[0; 40]].concat();
    turns[0].1.extend(record.repeat(100));
    assert_eq!(decrypt(&turns, keys, 99, None)[Side::Client], whole());
    turns.truncate(1);
    let error = decrypt(&turns, keys, 99, None)[Side::Client].error;
    assert_eq!(error, Some(DecryptError::UnansweredEarlyData));
}

#[test]
fn each_reason_not_to_decrypt_is_told_apart() {
    for setup in setups(Variant::Plain) {
        let (sample, other) = (converse(setup, &plaintext()), converse(setup, &plaintext()));
        let mut turns = sample.connections[0].clone();
        let error = |turns: &Turns, text: &str| {
            let found = decrypt(turns, &mut keys_of(text), 99, None);
            assert_eq!(found[Side::Client].bytes, b"");
            found[Side::Client].error.unwrap()
        };
        let wrong = sample.key_log.lines().map(|line| format!("{}0000\n", &line[..line.len() - 4]));
        assert_eq!(error(&turns, ""), DecryptError::NoKeyLog);
        assert_eq!(error(&turns, &other.key_log), DecryptError::NoKey);
        assert_eq!(error(&turns, &String::from_iter(wrong)), DecryptError::WrongKey);
        assert_eq!(error(&turns[4..].to_vec(), &sample.key_log), DecryptError::NoHandshake);
        // The suite follows the session id in the ServerHello.
        let suite = 44 + usize::from(turns[1].1[43]);
        turns[1].1[suite..suite + 2].copy_from_slice(&[0xc0, 0x13]);
        assert_eq!(error(&turns, &sample.key_log), DecryptError::Cipher(0xc013));
    }
}

#[test]
fn a_key_log_is_read_as_people_save_it_and_a_bad_line_is_named_without_its_text() {
    let sample = converse(TlsSetup::default(), &plaintext());
    let text = format!("\u{feff}# caf\u{e9}\n\n{}", sample.key_log);
    let utf16 = |order: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(order).collect();
    let file = tempfile::NamedTempFile::new().unwrap();
    for (saved, warning) in [
        (text.replace('\n', "\r\n").into_bytes(), None),
        (text.replace('\n', "\r").trim_end().to_lowercase().into_bytes(), None),
        (utf16(u16::to_le_bytes), None),
        (utf16(u16::to_be_bytes), None),
        (format!("\nCLIENT_RANDOM 5ec2e7 5ec2e7\n{text}").into_bytes(), Some("first line 2")),
    ] {
        let mut embedded = KeyLog::default();
        embedded.add_text(&saved);
        assert_eq!(decrypt(&sample.connections[0], &mut embedded, 99, None)[Side::Client], whole());
        std::fs::write(file.path(), saved).unwrap();
        let mut keys = KeyLog::open(Some(file.path())).unwrap();
        assert_eq!(decrypt(&sample.connections[0], &mut keys, 99, None)[Side::Upstream], whole());
        let found = keys.warning();
        assert_eq!(found.is_some(), warning.is_some(), "{found:?}");
        assert!(
            found.zip(warning).is_none_or(|(it, part)| it.contains(part) && !it.contains("5ec2"))
        );
    }
}

proptest! {
    #![proptest_config(seeded(300))]

    #[test]
    fn no_damage_makes_up_plaintext(script in vec(prop_oneof![3 => 0..3u8, 1 => any::<u8>(), 2 => Just(248u8)], 0..200), choice: u8) {
        fuzz(&[vec![choice], script].concat());
    }
}
