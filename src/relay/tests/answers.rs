//! Answers that the proxy gives in the upstream's place.

use super::prelude::*;
use crate::relay::Outage;

const MALFORMED: [(&str, &str); 1] = [("X-Upper", "1")];
const GRPC: (&str, &str) = ("content-type", "application/grpc+proto");

#[test]
fn a_malformed_request_gets_400_and_names_its_field() {
    let mut pair = Pair::new();
    pair.request(1, &MALFORMED, END);
    let got = pair.take(Client);
    let [Got::Block { list, .. }, Got::Reset(_, ErrorCode::PROTOCOL_ERROR)] = &got[..] else {
        panic!("{got:?}")
    };
    assert_eq!(list.value(":status").unwrap(), b"400");
    assert_eq!(
        str::from_utf8(list.value("proxy-status").unwrap()).unwrap(),
        "h2tap; error=http_request_error; details=\"field `X-Upper`: the name has an upper-case letter\""
    );
    let violation = &pair.events("violation")[0];
    assert_eq!(
        (&violation["field"], &violation["section"]),
        (&"X-Upper".into(), &"RFC 9113 §8.2.1".into())
    );

    pair.request(3, &[], END);
    assert_eq!(pair.trace(Upstream), ["HEADERS 3 END"]);
}

#[test]
fn an_answer_waits_for_the_upstreams_settings() {
    let mut pair = Pair::fresh(Options::default());
    pair.greet();
    pair.request(1, &MALFORMED, MORE);
    assert_eq!(pair.trace(Client), NOTHING);
    pair.settings(Upstream, &[]);
    assert_eq!(pair.trace(Client)[1..], ["HEADERS 1 400 END", "RST_STREAM 1 NO_ERROR"]);
}

#[test]
fn an_answer_waits_for_the_end_of_a_frame_that_is_passing() {
    let mut pair = Pair::new();
    pair.request(1, &[], END);
    pair.respond(1, "200", &[], MORE);
    let mut frame = Vec::new();
    Frame::data(StreamId::new(1), &[7; 100], END).write(&mut frame);
    pair.bytes(Upstream, &frame[..50]);
    pair.request(3, &MALFORMED, MORE);
    pair.bytes(Upstream, &frame[50..]);
    assert_eq!(
        pair.trace(Client),
        ["HEADERS 1 200", "DATA 1 100 END", "HEADERS 3 400 END", "RST_STREAM 3 NO_ERROR"]
    );
}

#[test]
fn the_upstream_hears_nothing_of_an_answered_stream() {
    let mut pair = Pair::new();
    pair.request(1, &MALFORMED, MORE);
    pair.take(Client);
    pair.data(Client, 1, 10, MORE);
    pair.window_update(Client, 1, 10);
    pair.raw(Client, 2, 0, 1, &[0, 0, 0, 0, 1]);
    pair.raw(Client, 0x10, 0, 0, b"\0\0\0\x01u=1");
    pair.request(1, &[], END);
    pair.reset(Client, 1, ErrorCode::CANCEL);
    assert_eq!(pair.trace(Upstream), NOTHING);
    assert_eq!(pair.trace(Client), ["WINDOW_UPDATE 0 10"]);
}

#[test]
fn a_stream_answered_long_ago_still_cannot_reach_the_upstream() {
    let mut pair = Pair::new();
    (0..200).for_each(|count| pair.request(2 * count + 1, &MALFORMED, MORE));
    pair.request(1, &[], END);
    assert_eq!(pair.trace(Upstream), NOTHING);
    assert!(!pair.relay.is_finished());
}

#[test]
fn a_malformed_response_is_reset_upstream_and_becomes_502() {
    let mut pair = Pair::new();
    pair.request(1, &[], END);
    pair.respond(1, "200", &[("x-a", "line\r\nbreak")], MORE);
    pair.data(Upstream, 1, 5, END);
    assert_eq!(pair.trace(Client), ["HEADERS 1 502 END"]);
    assert_eq!(
        pair.trace(Upstream),
        ["HEADERS 1 END", "RST_STREAM 1 PROTOCOL_ERROR", "WINDOW_UPDATE 0 5"]
    );
}

#[test]
fn a_grpc_call_is_told_why_there_is_no_upstream() {
    let mut pair = Pair::fresh(Options::default());
    pair.call(|relay, cx| relay.handle_outage(Outage::Certificate, "expired", cx));
    pair.greet();
    pair.request(1, &[GRPC], MORE);
    let list = pair.last_block(Client).0;
    assert!(list.value("proxy-status").unwrap().starts_with(b"h2tap; error=tls_certificate_error"));
    assert_eq!(
        [":status", "grpc-status", "grpc-message"].map(|name| list.value(name).unwrap()),
        [&b"200"[..], b"14", b"the upstream's certificate failed verification"]
    );
    pair.ping(Client);
    assert_eq!(pair.trace(Client), ["PONG"]);
}

#[test]
fn an_answer_stays_off_the_table_while_a_smaller_one_awaits_its_ack() {
    let mut pair = Pair::new();
    pair.request(1, &MALFORMED, END);
    let (first, indexing) = pair.last_block(Client);
    pair.settings(Client, &[(SettingId::HEADER_TABLE_SIZE, 0)]);
    pair.request(3, &MALFORMED, END);
    let (second, block) = pair.last_block(Client);
    assert_eq!(first, second);

    let table_after = |block: &[u8]| {
        let mut decoder = crate::hpack::Decoder::new();
        decoder.decode(block, &mut list(&[])).unwrap();
        decoder.table().len()
    };
    assert_eq!([table_after(&indexing), table_after(&block)], [1, 0]);
}

#[test]
fn an_http1_upstream_gives_502_and_the_uploads_credit_back() {
    for reply in [&b"HTTP/1.1 400 Bad Request\r\n\r\n"[..], b""] {
        let mut pair = Pair::fresh(Options::default());
        pair.greet();
        pair.request(1, &[], MORE);
        pair.data(Client, 1, 100, MORE);
        pair.bytes(Upstream, reply);
        pair.call(|relay, cx| relay.handle_eof(Upstream, cx));
        assert_eq!(
            pair.trace(Client)[1..5],
            ["ACK", "WINDOW_UPDATE 1 100", "HEADERS 1 502 END", "WINDOW_UPDATE 0 100"]
        );
        assert_eq!(pair.violations(), ["upstream-no-h2"]);
    }
}

#[test]
fn when_the_upstream_vanishes_each_stream_ends_as_best_it_can() {
    let mut pair = Pair::new();
    pair.request(1, &[], END);
    pair.request(3, &[], END);
    pair.request(5, &[GRPC], END);
    pair.respond(3, "200", &[], MORE);
    pair.respond(5, "200", &[GRPC], MORE);
    pair.take(Client);
    pair.call(|relay, cx| relay.handle_broken(Upstream, "reset", cx));
    assert_eq!(
        pair.trace(Client),
        ["HEADERS 1 502 END", "RST_STREAM 3 INTERNAL_ERROR", "HEADERS 5 END", "GOAWAY 5 NO_ERROR"]
    );
    assert_eq!(pair.events("exchange")[2]["grpc_status"], 14);
    assert!(pair.relay.is_finished());
}

#[test]
fn a_body_that_is_cut_inside_a_frame_is_not_completed() {
    let mut pair = Pair::new();
    pair.request(1, &[], END);
    pair.respond(1, "200", &[], MORE);
    pair.take(Client);
    let part = [0, 0, 9, 0, 1, 0, 0, 0, 1, b'x'];
    pair.bytes(Upstream, &part);
    pair.call(|relay, cx| relay.handle_eof(Upstream, cx));
    assert_eq!(pair.space.out[Client], part);
    assert!(pair.relay.is_finished());
}
