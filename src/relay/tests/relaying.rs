//! Valid traffic: what passes unchanged, and what the proxy adjusts on the way.

use std::num::NonZeroUsize;

use super::prelude::*;
use crate::event::{Detail, PerSide};
use crate::frame::{PREFACE, Priority};
use crate::hpack::{Field, Representation};
use crate::relay::Encoding;

#[test]
fn settings_are_lowered_to_our_limits_and_unknown_ones_are_dropped() {
    let mut pair = Pair::fresh(Options::default());
    pair.bytes(Client, PREFACE);
    let huge = [1, 3, 5, 6].map(|id| (SettingId(id), (1 << 24) - 1));
    pair.settings(
        Client,
        &[&huge[..], &[(SettingId(0xfe03), 1), (SettingId::INITIAL_WINDOW_SIZE, 7)]].concat(),
    );
    pair.settings(Upstream, &[]);
    assert_eq!(
        pair.trace(Upstream),
        ["SETTINGS HEADER_TABLE_SIZE=65536 MAX_CONCURRENT_STREAMS=10000 MAX_FRAME_SIZE=1048576 \
          MAX_HEADER_LIST_SIZE=65536 INITIAL_WINDOW_SIZE=7"]
    );
    assert_eq!(
        pair.trace(Client),
        ["SETTINGS MAX_CONCURRENT_STREAMS=10000 MAX_HEADER_LIST_SIZE=65536"]
    );
    assert_eq!(pair.events("dropped")[0]["name"], "0xfe03");
}

#[test]
fn an_ack_sent_before_the_first_settings_arrive_counts_for_them() {
    let mut pair = Pair::fresh(Options::default());
    pair.greet();
    pair.ack(Client);
    pair.settings(Upstream, &[]);
    assert_eq!(pair.trace(Upstream).last().unwrap(), "ACK");
    assert_eq!(pair.violations(), NOTHING);
}

#[test]
fn only_understood_extension_frames_pass() {
    let mut pair = Pair::new();
    pair.raw(Client, 0x10, 0, 0, b"\0\0\0\x01u=1");
    pair.raw(Client, 0x4d, 0, 0, b"metadata");
    pair.raw(Upstream, 0x0a, 0, 0, b"\0\0h3=\":443\"");
    pair.raw(Upstream, 0x0c, 0, 0, b"");
    assert_eq!(pair.trace(Upstream), ["PRIORITY_UPDATE 0"]);
    assert_eq!(pair.trace(Client), NOTHING);
    assert_eq!(pair.events("dropped").len(), 3);
    assert_eq!(pair.events("dropped")[0]["type"], "0x4d");
}

#[test]
fn priority_and_padding_are_kept() {
    let mut pair = Pair::new();
    let priority = Priority { dependency: StreamId::new(3), exclusive: true, weight: 200 };
    let head = BlockHead {
        priority: Some(priority),
        padding: Some(5),
        ..BlockHead::new(StreamId::new(5), MORE)
    };
    pair.send(Client, Frame::Priority { stream: StreamId::new(3), priority });
    pair.list(Client, head, &list(&GET));
    pair.send(
        Client,
        Frame::Data { stream: head.stream, data: b"abc", end_stream: true, padding: Some(4) },
    );
    let got = pair.take(Upstream);
    assert!(matches!(got[1], Got::Block { head: got, .. } if got == head));
    assert_eq!([got[0].to_string(), got[2].to_string()], ["PRIORITY 3", "DATA 5 8 END"]);
}

#[test]
fn a_push_is_relayed_with_its_response() {
    let mut pair = Pair::new();
    pair.request(1, &[], END);
    pair.promise(1, 2, &[&GET[..], &[("!x-pin", "1")]].concat());
    assert!(pair.last_block(Client).0.get(4).unwrap().is_never_indexed());
    pair.respond(2, "200", &[], MORE);
    pair.data(Upstream, 2, 4, END);
    pair.respond(1, "204", &[], END);
    assert_eq!(pair.trace(Client), ["HEADERS 2 200", "DATA 2 4 END", "HEADERS 1 204 END"]);
    assert_eq!((pair.violations().len(), pair.relay.open_streams()), (0, 0));
}

#[test]
fn a_promise_that_crosses_a_reset_is_refused_and_still_decoded() {
    let mut pair = Pair::new();
    pair.request(1, &[], END);
    pair.request(3, &[], END);
    pair.reset(Client, 1, ErrorCode::CANCEL);
    pair.take(Upstream);
    pair.promise(1, 2, &[&GET[..], &[("x-a", "1")]].concat());
    pair.respond(2, "200", &[], END);
    assert_eq!(pair.trace(Upstream), ["RST_STREAM 2 REFUSED_STREAM"]);
    pair.respond(3, "200", &[("x-a", "1")], END);
    assert_eq!(pair.trace(Client), ["HEADERS 3 200 END"]);
}

#[test]
fn a_connect_tunnel_carries_data_of_any_length_and_no_blocks() {
    let mut pair = Pair::new();
    pair.headers(Client, 1, &[(":method", "CONNECT"), (":authority", "example.com:443")], MORE);
    pair.respond(1, "200", &[("content-length", "0")], MORE);
    pair.data(Upstream, 1, 9, MORE);
    assert_eq!(pair.trace(Client), ["HEADERS 1 200", "DATA 1 9"]);
    pair.headers(Client, 1, &[("x-a", "1")], END);
    assert_eq!(pair.violations(), ["block-in-tunnel"]);
}

#[test]
fn responses_without_a_body_may_declare_a_length() {
    let mut pair = Pair::new();
    pair.headers(Client, 1, &[&[(":method", "HEAD")], &GET[1..]].concat(), END);
    pair.request(3, &[], END);
    pair.respond(1, "200", &[("content-length", "10")], END);
    pair.respond(3, "304", &[("content-length", "10")], END);
    assert_eq!(pair.trace(Client), ["HEADERS 1 200 END", "HEADERS 3 304 END"]);
}

#[test]
fn odd_but_valid_bytes_pass() {
    let mut pair = Pair::new();
    let mut request = list(&GET);
    request.push(Field::new("x-{odd}", b"\x01\x7f\xff\t\x1b[2J"));
    pair.list(Client, BlockHead::new(StreamId::new(1), END), &request);
    assert_eq!(pair.last_block(Upstream).0, request);
}

#[test]
fn credentials_are_protected_even_if_their_sender_did_not() {
    let mut pair = Pair::new();
    let session = "session=0123456789abcdef";
    pair.request(
        1,
        &[
            ("authorization", "Bearer a"),
            ("proxy-authorization", "b"),
            ("cookie", "id=1"),
            ("cookie", session),
        ],
        END,
    );
    let forms = |pair: &mut Pair, skip| -> Vec<_> {
        pair.last_block(Upstream)
            .0
            .iter()
            .skip(skip)
            .map(|field| field.source().unwrap().representation)
            .collect()
    };
    use Representation::{Incremental, NeverIndexed, WithoutIndexing};
    assert_eq!(forms(&mut pair, 4), [NeverIndexed, NeverIndexed, NeverIndexed, Incremental]);

    pair.block(Client, 3, &format!("828784 0f11 18{}", hex::encode(session)), END);
    assert_eq!(forms(&mut pair, 3), [WithoutIndexing]);
}

#[test]
fn data_is_forwarded_as_it_arrives() {
    let mut pair = Pair::new();
    pair.request(1, &[], MORE);
    pair.take(Upstream);
    let mut frame = Vec::new();
    Frame::data(StreamId::new(1), &[7; 1000], END).write(&mut frame);
    pair.bytes(Client, &frame[..400]);
    assert_eq!(pair.space.out[Upstream], frame[..400]);
    pair.bytes(Client, &frame[400..]);
    assert_eq!(pair.space.out[Upstream], frame);
}

#[test]
fn blocks_are_split_at_the_receivers_frame_size() {
    let mut pair = Pair::new();
    pair.agree(Upstream, &[(SettingId::MAX_FRAME_SIZE, 30_000)]);
    pair.request(1, &[("x-a", &"~".repeat(50_000))], END);
    assert!(matches!(pair.take(Upstream)[..], [Got::Block { frames: 2, .. }]));
}

#[test]
fn encoder_options_apply_to_their_direction_alone() {
    let odd = Encoding {
        fragment_size: NonZeroUsize::new(2),
        advertised_table_size: Some(0),
        ..Encoding::default()
    };
    let mut pair = Pair::fresh(Options {
        encoding: PerSide::new(Encoding::default(), odd),
        ..Options::default()
    });
    pair.greet();
    pair.settings(Upstream, &[]);
    pair.request(1, &[], END);
    pair.respond(1, "200", &[("x-a", "1")], END);
    let [Got::Settings(told), Got::Block { wire, frames, .. }] = &pair.take(Upstream)[..] else {
        panic!()
    };
    assert_eq!(
        (told[0].id, told[0].value, *frames),
        (SettingId::HEADER_TABLE_SIZE, 0, wire.len().div_ceil(2))
    );
    assert!(
        matches!(&pair.take(Client)[..], [Got::Settings(told), Got::Block { frames: 1, .. }] if told.len() == 2)
    );
}

#[test]
fn a_backlog_stops_only_the_direction_that_feeds_it() {
    let mut pair = Pair::new();
    let to_client = PerSide::new(1 << 20, 0);
    assert!(!pair.relay.wants_input(Upstream, to_client, pair.now));
    assert!(pair.relay.wants_input(Client, to_client, pair.now));
}

#[test]
fn a_client_that_does_not_read_its_own_answers_is_not_read() {
    let mut pair = Pair::new();
    pair.log.renderer.detail = Detail::Off;
    let mut stream = 1;
    while pair.relay.wants_input(Client, PerSide::new(pair.space.out[Client].len(), 0), pair.now) {
        pair.request(stream, &[("Upper", "")], END);
        stream += 2;
    }
    assert!((60_000..70_000).contains(&pair.space.out[Client].len()));
    assert!(pair.relay.wants_input(Client, PerSide::new(0, 0), pair.now));
}
