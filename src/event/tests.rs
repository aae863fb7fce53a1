use std::time::UNIX_EPOCH;

use proptest::collection::vec;
use proptest::prelude::*;

use super::*;
use crate::frame::ErrorCode;
use crate::hpack::Field;
use crate::relay::tests::prelude::{BlockHead, Client, END, GET, Pair, list};
use crate::testing::seeded;

fn logging(format: Format, detail: Detail) -> Pair {
    let mut pair = Pair::new();
    pair.log.renderer.format = format;
    pair.log.renderer.detail = detail;
    pair
}

fn log_of(pair: &Pair) -> &str {
    str::from_utf8(&pair.log.bytes).unwrap()
}

#[test]
fn text_is_aligned_and_says_how_each_field_was_encoded() {
    let mut pair = logging(Format::Text, Detail::Headers);
    pair.request(1, &[("cookie", "theme=dark; c2VjcmV0=="), ("!x-pin", "4711")], END);
    pair.respond(1, "204", &[], END);
    let [dark, bare, pin] =
        ["dark", "c2VjcmV0==", "4711"].map(|secret| redact::Digest::of(secret.as_bytes()));
    assert_eq!(
        log_of(&pair),
        format!(
            "\
/1      → request       42 bytes in, 42 out, end of stream
    indexed 2         :method     GET
    indexed 7         :scheme     https
    incremental       :authority  example.com
    indexed 4         :path       /
    incremental       cookie      theme=‹redacted {dark}, 4 bytes›; ‹redacted {bare}, 10 bytes›
    never-indexed     x-pin       ‹redacted {pin}, 4 bytes›
/1      ← response      1 byte in, 1 out, end of stream
    indexed 9         :status  204
/1      exchange        GET example.com / 204, body 0 up and 0 down, 0ns; from 192.0.2.7:50000
"
        )
    );
}

#[test]
fn each_level_adds_to_the_one_before() {
    let kinds = |detail| {
        let mut pair = logging(Format::Json, detail);
        pair.request(1, &[], END);
        pair.respond(1, "204", &[], END);
        (
            ["exchange", "headers", "frame"].map(|kind| pair.events(kind).len()),
            log_of(&pair).contains("\"wire\""),
        )
    };
    assert_eq!(kinds(Detail::Off), ([0, 0, 0], false));
    assert_eq!(kinds(Detail::Requests), ([1, 0, 0], false));
    assert_eq!(kinds(Detail::Headers), ([1, 2, 0], false));
    assert_eq!(kinds(Detail::Frames), ([1, 2, 2], false));
    assert_eq!(kinds(Detail::Hpack), ([1, 2, 2], true));
}

#[test]
fn secrets_are_in_no_view_not_even_as_bytes() {
    // Huffman would lengthen this, so it is on the wire as it is.
    const SECRET: &str = "~~|~~|~~";
    let leaks = |format, redactor: Option<Redactor>| {
        let mut pair = logging(format, Detail::Hpack);
        pair.log.renderer.redactor = redactor.unwrap_or(pair.log.renderer.redactor);
        let path = format!("/?access_token={}", SECRET.repeat(4));
        let cookie = format!("id={}", SECRET.repeat(4));
        pair.headers(
            Client,
            1,
            &[
                GET[0],
                GET[1],
                (":path", &path),
                ("cookie", &cookie),
                ("!x-a", SECRET),
                ("x-api-key", SECRET),
            ],
            END,
        );
        pair.respond(1, "200", &[("set-cookie", &cookie)], END);
        pair.request(3, &[("Authorization", SECRET), ("x-filler", &"f".repeat(3900))], END);
        pair.request(5, &[("x-auth-token", SECRET)], END);
        pair.block(Client, 7, &format!("8280 1f0808{}", hex::encode(SECRET)), END);
        assert!(log_of(&pair).contains("evict") && log_of(&pair).contains("hpack-index-zero"));
        [SECRET.to_owned(), hex::encode(SECRET)].map(|form| log_of(&pair).contains(&form))
    };
    for format in [Format::Text, Format::Json] {
        assert_eq!(leaks(format, None), [false, false]);
        assert_eq!(leaks(format, Some(Redactor::showing_all())), [true, true]);
    }
}

/// The whole log, in text and in JSON, of a block that fails to decode.
fn logs_of_failed(block: &[u8]) -> [Pair; 2] {
    [Format::Text, Format::Json].map(|format| {
        let mut pair = logging(format, Detail::Hpack);
        pair.block(Client, 1, &hex::encode(block), END);
        assert!(log_of(&pair).contains("hpack-"));
        pair
    })
}

#[test]
fn a_failed_block_does_not_show_the_tail_of_a_secret_as_a_field() {
    // `d` is a literal that enters the table, and `!` is a length of 33.
    let tail = format!("d!{}", "Z".repeat(33));
    for secret in [&b"\x1f\x08\x04Bear"[..], b"\x04\x09/?token=a"] {
        let block = [b"\x82\x41\x04host", secret, tail.as_bytes(), b"Z\x7f"].concat();
        let [text, json] = logs_of_failed(&block);
        for log in [log_of(&text), log_of(&json)] {
            assert!(log.contains("host") && log.contains("withheld"), "{log}");
            assert!(
                !log.contains("ZZ") && !log.contains("5a5a") && !log.contains("expires"),
                "{log}"
            );
        }
        let event = &json.events("violation")[0];
        assert_eq!((event["fields"].as_array().unwrap().len(), &event["withheld"]), (3, &1.into()));
        assert!(event["wire"].as_str().unwrap().ends_with(&"xx".repeat(tail.len() + 2)));
        assert_eq!(
            (&event["table"][1]["index"], &event["table"][1]["value"]),
            (&63.into(), &"host".into())
        );
    }
}

#[test]
fn a_failed_block_does_not_show_a_secret_that_an_earlier_value_took_in() {
    for pair in logs_of_failed(b"\x82\x41\x0bhost\x1f\x08\x06ZZZZZZ") {
        assert!(!log_of(&pair).contains("ZZ") && !log_of(&pair).contains("5a5a"));
    }
}

#[test]
fn a_failed_block_without_a_secret_shows_every_field() {
    let [_, json] = logs_of_failed(b"\x82\x41\x04host\x44\x02/a\x80");
    let event = &json.events("violation")[0];
    assert_eq!((event["fields"].as_array().unwrap().len(), event.get("withheld")), (3, None));
    assert_eq!(event["wire"], "824104686f737444022f6180");
}

#[test]
fn a_password_across_the_cut_of_an_exchange_is_not_shown() {
    let mut pair = logging(Format::Json, Detail::Requests);
    let start = format!("/{}?next=https://", "a".repeat(2020));
    let path = format!("{start}user:{}@example.com/", "Z".repeat(40));
    pair.headers(Client, 1, &[GET[0], GET[1], GET[2], (":path", &path)], END);
    pair.respond(1, "204", &[], END);
    assert_eq!(pair.events("exchange")[0]["path"], start);
}

#[test]
fn colour_changes_nothing_but_the_escape_sequences() {
    let [plain, coloured] = [false, true].map(|colour| {
        let mut pair = logging(Format::Text, Detail::Hpack);
        pair.log.renderer.colour = colour;
        pair.request(1, &[("x-é", "1"), ("cookie", "a=1")], END);
        pair.respond(1, "404", &[], END);
        log_of(&pair).to_owned()
    });
    assert!(coloured.contains("\x1b[32mindexed 2       \x1b[0m  \x1b[1m:method   \x1b[0m  GET\n"));
    assert!(plain.contains("  x-é         1\n"));
    assert_eq!(anstream::adapter::strip_str(&coloured).to_string(), plain);
}

#[test]
fn equal_secrets_have_equal_digests() {
    let mut pair = Pair::new();
    pair.request(1, &[("authorization", "a"), ("x-api-key", "a"), ("x-api-key", "b")], END);
    let event = &pair.events("headers")[0];
    let [first, same, other] =
        [4, 5, 6].map(|position| event["fields"][position]["redacted"].as_str().unwrap());
    assert!(first == same && first != other && first.len() == 8);
}

#[test]
fn times_are_rfc_3339_with_microseconds() {
    let mut stamp = Stamp::default();
    for (micros, expected) in [
        (1_767_607_200_123_456, "2026-01-05T10:00:00.123456Z"),
        (1_767_607_200_000_007, "2026-01-05T10:00:00.000007Z"),
        (1_767_607_201_000_000, "2026-01-05T10:00:01.000000Z"),
    ] {
        stamp.set_time(UNIX_EPOCH + Duration::from_micros(micros));
        assert_eq!(stamp.time(), Some(expected.as_bytes()));
    }
}

fn hostile_bytes() -> impl Strategy<Value = Vec<u8>> {
    let known = prop::sample::select(
        &[
            "\n",
            "\r",
            "\x1b[2J",
            "\u{9b}",
            "\u{202e}",
            "\u{2028}",
            "\"",
            "\\",
            "‹",
            "é",
            "plain text here",
        ][..],
    );
    vec(prop_oneof![4 => known.prop_map(Vec::from), 1 => vec(any::<u8>(), 1..3)], 0..6)
        .prop_map(|parts| parts.concat())
}

proptest! {
    #![proptest_config(seeded(128))]

    #[test]
    fn durations_read_as_the_standard_library_writes_them(
        digits in prop_oneof![0..20_000u64, (0..2000u64).prop_map(|tens| 10 * tens + 5), Just(99_995)],
        zeros in 0..9u32,
    ) {
        let (duration, mut text) = (Duration::from_nanos(digits * 10u64.pow(zeros)), Vec::new());
        text::TextWriter::new(&mut text, false).duration(duration);
        prop_assert_eq!(String::from_utf8(text).unwrap(), format!("{duration:.1?}"));
    }

    #[test]
    fn no_byte_from_a_peer_forges_a_line_or_drives_a_terminal(name in hostile_bytes(), value in hostile_bytes()) {
        let logged = |format| {
            let mut pair = logging(format, Detail::Hpack);
            let mut request = list(&GET);
            request.push(Field::new(&name, &value));
            pair.list(Client, BlockHead::new(StreamId::new(1), END), &request);
            pair.send(Client, Frame::GoAway { last_stream: StreamId::CONNECTION, code: ErrorCode::NO_ERROR, debug: &value });
            pair.call(crate::relay::Relay::finish);
            pair
        };
        let (text, json) = (logged(Format::Text), logged(Format::Json));
        let is_inert = |character: char| matches!(character, ' '..='~' | '\n' | '§' | '→' | '←') || character.is_alphanumeric();
        prop_assert!(log_of(&text).chars().chain(log_of(&json).chars()).all(is_inert));
        prop_assert_eq!(log_of(&text).lines().filter(|line| !line.starts_with("  ")).count(), log_of(&json).lines().count());

        let field = &json.events("headers")[0]["fields"][4];
        let recovered = match field["value"].as_str() {
            Some(text) => text.as_bytes().to_vec(),
            None => base64::Engine::decode(&base64::prelude::BASE64_STANDARD, field["value_base64"].as_str().unwrap()).unwrap(),
        };
        prop_assert_eq!(recovered, value);
    }
}
