//! Shutdown and half closes.

use super::prelude::*;
use crate::relay::Relay;

const GRPC: (&str, &str) = ("content-type", "application/grpc");
const QUIET: Duration = Duration::from_millis(250);

/// Acknowledges the PING that ends what the client has been sent, and returns all that as lines.
fn answer_ping(pair: &mut Pair) -> Vec<String> {
    let got = pair.take(Client);
    let Some(&Got::Ping(payload, false)) = got.last() else { panic!("{got:?}") };
    pair.send(Client, Frame::Ping { payload, ack: true });
    got.iter().map(Got::to_string).collect()
}

#[test]
fn shutdown_takes_two_goaways_and_loses_no_request_in_flight() {
    let mut pair = Pair::new();
    pair.call(Relay::handle_shutdown);
    pair.wait(QUIET);
    assert_eq!(answer_ping(&mut pair), ["PING"]);
    pair.request(1, &[], END);
    assert_eq!(answer_ping(&mut pair), ["GOAWAY 2147483647 NO_ERROR", "PING"]);
    pair.request(3, &[], END);
    assert_eq!(pair.trace(Client), ["GOAWAY 1 NO_ERROR", "RST_STREAM 3 REFUSED_STREAM"]);
    assert!(!pair.relay.is_finished());

    pair.respond(1, "200", &[], END);
    assert_eq!(pair.trace(Client), ["HEADERS 1 200 END"]);
    assert_eq!(pair.trace(Upstream), ["HEADERS 1 END", "GOAWAY 0 NO_ERROR"]);
    assert!(pair.relay.is_finished());
}

#[test]
fn no_goaway_overtakes_a_response_that_is_awaited() {
    for mode in [Mode::Reencode, Mode::Passthrough] {
        let mut pair = Pair::with(Options { mode, ..Options::default() });
        pair.request(1, &[], END);
        pair.call(Relay::handle_shutdown);
        pair.wait(Duration::from_secs(20));
        pair.respond(1, "200", &[], END);
        assert_eq!(pair.trace(Client), ["HEADERS 1 200 END"]);
        // The client does not read, so it answers no PING.
        pair.wait(QUIET + Duration::from_secs(1));
        assert_eq!(pair.trace(Client).last().unwrap(), "GOAWAY 1 NO_ERROR");
        assert!(pair.relay.is_finished());
    }
}

#[test]
fn grpc_gets_goaway_at_once() {
    let mut pair = Pair::new();
    pair.request(1, &[GRPC], END);
    pair.call(Relay::handle_shutdown);
    assert_eq!(pair.trace(Client), ["GOAWAY 2147483647 NO_ERROR", "PING"]);
}

#[test]
fn a_client_that_is_never_quiet_gets_goaway_right_after_a_response() {
    let mut pair = Pair::new();
    pair.call(Relay::handle_shutdown);
    for stream in (1..=21).step_by(2) {
        assert!(pair.trace(Client).iter().all(|line| line.starts_with("HEADERS")));
        pair.request(stream, &[], END);
        pair.wait(Duration::from_millis(100));
        pair.respond(stream, "200", &[], END);
    }
    assert_eq!(pair.trace(Client), ["HEADERS 21 200 END", "GOAWAY 2147483647 NO_ERROR"]);
}

#[test]
fn requests_beside_an_open_one_draw_goaway_only_after_a_second() {
    let mut pair = Pair::new();
    pair.request(1, &[], END);
    pair.call(Relay::handle_shutdown);
    pair.wait(Duration::from_millis(900));
    pair.request(3, &[], END);
    pair.respond(3, "200", &[], END);
    assert_eq!(pair.trace(Client), ["HEADERS 3 200 END"]);
    pair.wait(Duration::from_millis(100));
    pair.request(5, &[], END);
    assert_eq!(pair.trace(Client), ["GOAWAY 2147483647 NO_ERROR", "PING"]);
}

#[test]
fn a_later_goaway_never_raises_the_last_stream() {
    let mut pair = Pair::new();
    pair.request(1, &[GRPC], END);
    pair.request(3, &[], END);
    pair.goaway(Upstream, 1, ErrorCode::NO_ERROR);
    pair.call(Relay::handle_shutdown);
    assert_eq!(pair.trace(Client), ["GOAWAY 1 NO_ERROR", "GOAWAY 1 NO_ERROR", "PING"]);
    assert_eq!(pair.events("exchange")[0]["outcome"], "unfinished");
}

#[test]
fn a_clients_half_close_is_passed_on_and_the_response_still_comes() {
    let mut pair = Pair::new();
    pair.request(1, &[], END);
    pair.call(|relay, cx| relay.handle_eof(Client, cx));
    assert!(pair.relay.has_closed(Upstream) && !pair.relay.has_closed(Client));
    pair.respond(1, "200", &[], END);
    pair.call(|relay, cx| relay.handle_eof(Upstream, cx));
    assert_eq!(pair.trace(Client), ["HEADERS 1 200 END"]);
    assert!(pair.relay.is_finished());
}

#[test]
fn an_upstreams_half_close_lets_an_answered_upload_finish() {
    let mut pair = Pair::new();
    pair.request(1, &[], MORE);
    pair.respond(1, "200", &[], END);
    pair.call(|relay, cx| relay.handle_eof(Upstream, cx));
    assert!(pair.relay.has_closed(Client) && !pair.relay.has_closed(Upstream));
    pair.data(Client, 1, 4, END);
    assert_eq!(pair.trace(Upstream)[..2], ["HEADERS 1", "DATA 1 4 END"]);
    assert!(pair.relay.is_finished());
    assert_eq!(pair.violations(), NOTHING);
}

#[test]
fn close_reports_the_first_cause_and_the_totals() {
    let mut pair = Pair::new();
    pair.block(Client, 1, "828784", MORE);
    pair.data(Client, 1, 7, MORE);
    pair.call(|relay, cx| relay.handle_broken(Client, "connection reset", cx));
    pair.call(|relay, cx| relay.handle_eof(Upstream, cx));
    pair.call(Relay::finish);
    let close = &pair.events("close")[0];
    assert_eq!((&close["by"], &close["reason"]), (&"client".into(), &"connection reset".into()));
    assert_eq!(
        close["from_client"],
        serde_json::json!({"blocks": 1, "plain_bytes": 28, "bytes_in": 3, "bytes_out": 3, "body_bytes": 7, "ratio": 0.107})
    );
    assert_eq!(pair.events("exchange")[0]["outcome"], "unfinished");
}

#[test]
fn a_stream_is_open_until_the_last_byte_of_its_last_frame() {
    let mut pair = Pair::new();
    pair.request(1, &[GRPC], END);
    pair.respond(1, "200", &[], MORE);
    pair.call(Relay::handle_shutdown);
    pair.wait(Duration::from_secs(1));
    pair.bytes(Upstream, &[0, 0, 2, 0, 1, 0, 0, 0, 1, b'a']);
    assert!(!pair.relay.has_closed(Upstream) && pair.events("exchange").is_empty());
    pair.bytes(Upstream, b"b");
    assert!(pair.relay.is_finished());
}

#[test]
fn in_passthrough_the_last_stream_is_named_only_when_it_is_certain() {
    let mut pair = Pair::with(Options { mode: Mode::Passthrough, ..Options::default() });
    pair.request(1, &[GRPC], END);
    pair.call(Relay::handle_shutdown);
    pair.wait(Duration::from_secs(5));
    pair.request(3, &[], END);
    [1, 3].into_iter().for_each(|stream| pair.respond(stream, "200", &[], END));
    assert_eq!(
        pair.trace(Client),
        [
            "GOAWAY 2147483647 NO_ERROR",
            "HEADERS 1 200 END",
            "HEADERS 3 200 END",
            "GOAWAY 3 NO_ERROR"
        ]
    );
}

#[test]
fn an_upstreams_reason_for_leaving_is_the_last_word() {
    let mut pair = Pair::new();
    pair.goaway(Upstream, 0, ErrorCode::ENHANCE_YOUR_CALM);
    pair.call(|relay, cx| relay.handle_eof(Upstream, cx));
    assert_eq!(pair.trace(Client), ["GOAWAY 0 ENHANCE_YOUR_CALM"]);
    assert!(pair.relay.is_finished());
}

#[test]
fn a_half_closed_connection_is_not_idle_while_a_body_moves() {
    let mut pair = Pair::new();
    pair.request(1, &[], END);
    pair.call(|relay, cx| relay.handle_eof(Client, cx));
    pair.respond(1, "200", &[], MORE);
    for _ in 0..3 {
        pair.wait(Limits::default().idle_timeout / 2);
        pair.data(Upstream, 1, 1, MORE);
    }
    assert_eq!(pair.violations(), NOTHING);
    pair.wait(Limits::default().idle_timeout);
    assert!(pair.relay.is_finished());
}
