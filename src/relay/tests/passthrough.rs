//! Passthrough: every byte goes on, and faults are only reported.

use super::prelude::*;
use crate::frame::PREFACE;

fn passthrough() -> Options {
    Options { mode: Mode::Passthrough, ..Options::default() }
}

#[test]
fn faults_are_reported_and_every_byte_is_forwarded_however_it_is_cut() {
    let frames = [
        "000006 04 00 00000000 fe03 00000001",
        "000008 01 05 00000001 828784 0001410131",
        "000002 ee 00 00000000 abcd",
        "000001 06 00 00000000 00",
        "000001 00 00 00000001 78",
        "000001 01 05 00000003 ff",
        "000001 01 05 00000005 80",
    ];
    let bytes = [&PREFACE[..], &hex::decode(frames.concat().replace(' ', "")).unwrap()].concat();
    for cut in [1, 7, bytes.len()] {
        let mut pair = Pair::fresh(passthrough());
        bytes.chunks(cut).for_each(|piece| pair.bytes(Client, piece));
        assert_eq!(pair.space.out[Upstream], bytes);
        assert_eq!(pair.space.out[Client], b"");
        assert_eq!(
            pair.violations(),
            ["uppercase-field-name", "frame-wrong-length", "stream-closed", "hpack-truncated"]
        );
        assert!(pair.events("violation").iter().all(|event| event["consequence"] == "forwarded"));
    }
}

#[test]
fn streams_are_still_followed_once_blocks_cannot_be_decoded() {
    let mut pair = Pair::with(passthrough());
    pair.block(Client, 1, "80", END);
    pair.block(Client, 3, "be", END);
    assert_eq!(pair.relay.open_streams(), 2);
    pair.respond(1, "200", &[], END);
    pair.respond(3, "200", &[], END);
    assert_eq!(pair.violations(), ["hpack-index-zero"]);
    assert_eq!(pair.relay.open_streams(), 0);
}

#[test]
fn what_is_not_http2_is_reported_once_and_forwarded() {
    let mut pair = Pair::fresh(passthrough());
    pair.greet();
    let reply = b"HTTP/1.1 400 Bad Request\r\ncontent-length: 0\r\n\r\n";
    reply.chunks(5).for_each(|piece| pair.bytes(Upstream, piece));
    assert_eq!(pair.space.out[Client], reply);
    assert_eq!(pair.violations(), ["no-settings"]);
}

#[test]
fn a_goaway_of_ours_never_lands_inside_a_block() {
    let mut pair = Pair::with(passthrough());
    pair.request(1, &[("content-type", "application/grpc")], END);
    pair.raw(Upstream, 1, 0, 1, &[0x88]);
    pair.call(crate::relay::Relay::handle_shutdown);
    pair.raw(Upstream, 9, 4, 1, b"");
    assert_eq!(pair.trace(Client), ["HEADERS 1 200", "GOAWAY 2147483647 NO_ERROR"]);
}

#[test]
fn an_upstream_that_leaves_without_a_word_gives_502() {
    let mut pair = Pair::fresh(passthrough());
    pair.greet();
    pair.request(1, &[], END);
    pair.call(|relay, cx| relay.handle_eof(Upstream, cx));
    assert_eq!(pair.trace(Client)[1..3], ["ACK", "HEADERS 1 502 END"]);
    assert_eq!(pair.violations(), ["upstream-no-h2"]);
}

#[test]
fn raw_binary_metadata_is_no_fault_once_its_receiver_has_offered_to_take_it() {
    for (options, offer, faults) in
        [(passthrough(), 1, 0), (passthrough(), 0, 1), (Options::default(), 1, 1)]
    {
        let mut pair = Pair::with(options);
        pair.agree(Upstream, &[(SettingId(0xfe03), offer)]);
        pair.request(1, &[("x-trace-bin", "\0\r\n")], END);
        assert_eq!(pair.violations().len(), faults);
        pair.request(3, &[("x-trace", "\0")], END);
        assert_eq!(pair.violations().len(), faults + 1);
    }
}
