//! Faults that the proxy catches by itself, whatever the other side would have done.

use super::prelude::*;
use crate::frame::PREFACE;

/// A pair with stream 1 open both ways and the traces empty.
fn streaming() -> Pair {
    let mut pair = Pair::new();
    pair.request(1, &[], MORE);
    pair.respond(1, "200", &[], MORE);
    Side::BOTH.into_iter().for_each(|side| drop(pair.take(side)));
    pair
}

#[test]
fn broken_frames_cost_the_connection() {
    let too_long = vec![0; 16385];
    let cases = [
        (0, 0, 0, &b""[..], "frame-wrong-stream", "PROTOCOL_ERROR"),
        (0, 0, 1, &too_long, "frame-too-large", "FRAME_SIZE_ERROR"),
        (1, 4, 1, &too_long, "frame-too-large", "FRAME_SIZE_ERROR"),
        (0, 8, 1, b"\x05ab", "frame-bad-padding", "PROTOCOL_ERROR"),
        (0, 0, 9, b"", "idle-stream", "PROTOCOL_ERROR"),
        (3, 0, 9, b"\0\0\0\0", "idle-stream", "PROTOCOL_ERROR"),
        (8, 0, 9, b"\0\0\0\x01", "idle-stream", "PROTOCOL_ERROR"),
        (8, 0, 0, b"\0\0\0\0", "zero-window-increment", "PROTOCOL_ERROR"),
        (8, 0, 0, b"\x7f\xff\xff\xff", "window-overflow", "FLOW_CONTROL_ERROR"),
        (9, 4, 1, b"", "stray-continuation", "PROTOCOL_ERROR"),
        (6, 0, 0, b"short", "frame-wrong-length", "FRAME_SIZE_ERROR"),
        (4, 1, 0, b"", "unexpected-settings-ack", "PROTOCOL_ERROR"),
        (4, 0, 0, b"\0\x04\x80\0\0\0", "bad-setting", "FLOW_CONTROL_ERROR"),
        (4, 0, 0, b"\0\x08\0\0\0\x01\0\x08\0\0\0\0", "bad-setting", "PROTOCOL_ERROR"),
    ];
    for (kind, flags, stream, payload, code, error) in cases {
        for (from, last) in [(Client, 1), (Upstream, 0)] {
            let mut pair = streaming();
            pair.raw(from, kind, flags, stream, payload);
            assert_eq!(pair.violations(), [code]);
            assert_eq!(pair.trace(from), [format!("GOAWAY {last} {error}")], "{code}");
            assert_eq!(pair.events("violation")[0]["from"], from.as_str());
            assert!(pair.relay.is_finished(), "{code}");
        }
    }
}

#[test]
fn a_bad_preface_is_answered_with_settings_and_goaway() {
    for opening in
        [&b"PRI * HTTP/2.0\r\n\r\nXX"[..], &[&PREFACE[..], &[0, 0, 8, 6, 0, 0, 0, 0, 0]].concat()]
    {
        let mut pair = Pair::fresh(Options::default());
        pair.bytes(Client, opening);
        assert_eq!(pair.trace(Client)[1..], ["GOAWAY 0 PROTOCOL_ERROR"]);
        assert!(pair.relay.is_finished());
    }
}

#[test]
fn nothing_may_interrupt_a_block() {
    for (kind, stream) in [(0, 1), (9, 1), (0xee, 3)] {
        let mut pair = streaming();
        pair.raw(Client, 1, 0, 3, &[0x82]);
        pair.raw(Client, kind, 0, stream, b"");
        assert_eq!(pair.violations(), ["block-interrupted"]);
    }
}

#[test]
fn new_streams_are_odd_rising_and_the_clients() {
    for (from, stream, code) in [
        (Client, 2, "bad-stream-id"),
        (Client, 3, "bad-stream-id"),
        (Upstream, 2, "idle-stream"),
        (Upstream, 7, "idle-stream"),
    ] {
        let mut pair = Pair::new();
        pair.request(5, &[], END);
        pair.headers(from, stream, &GET, END);
        assert_eq!(pair.violations(), [code]);
        assert!(pair.relay.is_finished());
    }
}

#[test]
fn frames_after_a_sides_own_end_cost_the_stream() {
    for from in Side::BOTH {
        let mut pair = streaming();
        pair.data(from, 1, 0, END);
        pair.data(from, 1, 3, MORE);
        pair.data(from, 1, 4, MORE);
        assert_eq!(
            pair.trace(from),
            ["RST_STREAM 1 STREAM_CLOSED", "WINDOW_UPDATE 0 3", "WINDOW_UPDATE 0 4"]
        );
        assert_eq!(pair.violations(), ["stream-closed"]);
        assert!(!pair.relay.is_finished());
    }
}

#[test]
fn a_body_is_held_to_its_content_length() {
    for (len, end_stream) in [(11, MORE), (9, END)] {
        let mut pair = Pair::new();
        pair.request(1, &[("content-length", "10")], MORE);
        pair.data(Client, 1, len, end_stream);
        assert_eq!(pair.trace(Upstream), ["HEADERS 1", "RST_STREAM 1 CANCEL"]);
        assert_eq!(
            pair.trace(Client),
            ["RST_STREAM 1 PROTOCOL_ERROR", &format!("WINDOW_UPDATE 0 {len}")]
        );

        pair.request(3, &[], END);
        pair.respond(3, "200", &[("content-length", "10")], MORE);
        pair.data(Upstream, 3, len, end_stream);
        assert_eq!(pair.trace(Client), ["HEADERS 3 200", "RST_STREAM 3 INTERNAL_ERROR"]);
        assert_eq!(pair.violations(), ["wrong-body-length"; 2]);
    }
}

#[test]
fn messages_must_come_in_order() {
    type Step = fn(&mut Pair);
    let cases: [(Step, &str); 5] = [
        (|pair| pair.data(Upstream, 1, 1, MORE), "data-before-headers"),
        (|pair| pair.respond(1, "100", &[], END), "informational-ends-stream"),
        (|pair| pair.headers(Client, 1, &[("x-a", "1")], MORE), "trailers-without-end"),
        (|pair| pair.headers(Client, 1, &GET, END), "misplaced-pseudo-header"),
        (|pair| pair.request(3, &[("content-length", "1")], END), "wrong-body-length"),
    ];
    for (step, code) in cases {
        let mut pair = Pair::new();
        pair.request(1, &[], MORE);
        step(&mut pair);
        assert_eq!(pair.violations(), [code]);
        assert_eq!(pair.events("violation")[0]["consequence"], "stream-ended");
    }
}

#[test]
fn windows_are_audited() {
    for from in Side::BOTH {
        let mut pair = streaming();
        pair.agree(from.other(), &[(SettingId::INITIAL_WINDOW_SIZE, 10)]);
        pair.window_update(from.other(), 1, 5);
        pair.data(from, 1, 15, MORE);
        assert_eq!(pair.violations(), NOTHING);
        pair.data(from, 1, 1, MORE);
        assert_eq!(pair.trace(from)[1], "RST_STREAM 1 FLOW_CONTROL_ERROR");

        let mut pair = streaming();
        pair.window_update(from.other(), 1, 1 << 20);
        [16384, 16384, 16384, 16383].into_iter().for_each(|len| pair.data(from, 1, len, MORE));
        assert_eq!(pair.violations(), NOTHING);
        pair.data(from, 1, 1, MORE);
        assert!(pair.trace(from)[1].ends_with("FLOW_CONTROL_ERROR") && pair.relay.is_finished());

        let mut pair = streaming();
        pair.window_update(from, 1, (1 << 31) - 1 - 65535);
        pair.settings(from, &[(SettingId::INITIAL_WINDOW_SIZE, 65536)]);
        assert_eq!(pair.violations(), ["window-overflow"]);
    }
}

#[test]
fn pushes_need_permission_and_a_safe_request() {
    let mut pair = streaming();
    pair.promise(1, 2, &[&[(":method", "POST")], &GET[1..]].concat());
    assert_eq!(pair.trace(Upstream), ["RST_STREAM 2 PROTOCOL_ERROR"]);
    assert_eq!(pair.trace(Client), NOTHING);

    pair.agree(Client, &[(SettingId::ENABLE_PUSH, 0)]);
    pair.promise(1, 4, &GET);
    assert_eq!(pair.violations(), ["unsafe-push", "unexpected-push"]);
}

#[test]
fn a_decoding_error_is_reported_with_its_offset_fields_and_table() {
    let mut pair = Pair::new();
    pair.block(Client, 1, "828784 4003782d610131", END);
    pair.block(Client, 3, "82be c0", END);
    let violation = &pair.events("violation")[0];
    assert_eq!((&violation["offset"], &violation["stream"]), (&2.into(), &3.into()));
    assert_eq!(violation["fields"][1]["name"], "x-a");
    assert_eq!(
        violation["table"],
        serde_json::json!([{"index": 62, "name": "x-a", "value": "1", "size": 36}])
    );
    assert_eq!(pair.trace(Client), ["GOAWAY 1 COMPRESSION_ERROR"]);
    assert_eq!(pair.trace(Upstream), ["HEADERS 1 END", "GOAWAY 0 NO_ERROR"]);
}

#[test]
fn a_goaway_waits_for_the_end_of_a_frame_that_is_passing() {
    let mut pair = streaming();
    pair.bytes(Upstream, &[0, 0, 2, 0, 0, 0, 0, 0, 1, b'a']);
    pair.block(Client, 3, "80", END);
    assert!(!pair.relay.is_finished());
    pair.bytes(Upstream, b"b and whatever follows");
    assert_eq!(pair.trace(Client), ["DATA 1 2", "GOAWAY 1 COMPRESSION_ERROR"]);
    assert!(pair.relay.is_finished());
}

#[test]
fn a_clients_promise_is_refused_at_its_first_frame() {
    let mut pair = streaming();
    pair.raw(Client, 5, 0, 1, &[0, 0, 0, 2, 0x82]);
    assert_eq!(pair.violations(), ["unexpected-push"]);
    assert_eq!(pair.trace(Client), ["GOAWAY 1 PROTOCOL_ERROR"]);
}

#[test]
fn a_reserved_stream_takes_only_the_frames_that_its_state_allows() {
    type Step = fn(&mut Pair);
    let cases: [(Step, bool); 7] = [
        (
            |pair| {
                pair.respond(2, "103", &[], MORE);
                pair.window_update(Upstream, 2, 1);
            },
            true,
        ),
        (|pair| pair.window_update(Client, 2, 1), true),
        (|pair| pair.reset(Upstream, 2, ErrorCode::CANCEL), true),
        (|pair| pair.window_update(Upstream, 2, 1), false),
        (|pair| pair.data(Upstream, 2, 1, MORE), false),
        (|pair| pair.data(Client, 2, 1, MORE), false),
        (|pair| pair.headers(Client, 2, &[], END), false),
    ];
    for (step, is_allowed) in cases {
        let mut pair = streaming();
        pair.promise(1, 2, &GET);
        step(&mut pair);
        assert_eq!(pair.violations(), Vec::from_iter((!is_allowed).then_some("reserved-stream")));
        assert_eq!(pair.relay.is_finished(), !is_allowed);
    }
}

#[test]
fn a_tunnel_carries_neither_promises_nor_alternative_services() {
    let mut pair = Pair::new();
    pair.headers(Client, 1, &[(":method", "CONNECT"), (":authority", "a:443")], MORE);
    pair.respond(1, "200", &[], MORE);
    pair.raw(Upstream, 0xa, 0, 1, b"\0\0clear");
    assert_eq!(pair.trace(Client), ["HEADERS 1 200"]);
    pair.promise(1, 2, &GET);
    assert_eq!(pair.violations(), ["unexpected-push"]);
}

#[test]
fn a_stream_that_the_proxy_has_reset_is_not_reset_again() {
    let mut pair = Pair::new();
    pair.request(1, &[("Upper", "")], MORE);
    pair.window_update(Client, 1, 0);
    pair.window_update(Upstream, 1, 0);
    assert_eq!(pair.trace(Client), ["HEADERS 1 400 END", "RST_STREAM 1 NO_ERROR"]);
    assert_eq!(pair.trace(Upstream), NOTHING);
}

#[test]
fn settings_that_fill_a_frame_still_fit_one_with_ours_added() {
    let mut pair = Pair::fresh(Options::default());
    pair.bytes(Client, PREFACE);
    let sizes: Vec<_> = (0..2730).map(|n| (SettingId::HEADER_TABLE_SIZE, 100 + n)).collect();
    pair.settings(Client, &sizes);
    assert_eq!(
        pair.trace(Upstream),
        [
            "SETTINGS HEADER_TABLE_SIZE=100 HEADER_TABLE_SIZE=2829 MAX_CONCURRENT_STREAMS=10000 MAX_HEADER_LIST_SIZE=65536"
        ]
    );
}
