//! An upstream that is down or lost, and what clients may safely retry.

use super::prelude::*;
use crate::relay::{Outage, WhenDown};

const GRPC: (&str, &str) = ("content-type", "application/grpc");

fn without_upstream(options: Options) -> Pair {
    let mut pair = Pair::fresh(options);
    pair.call(|relay, cx| relay.handle_outage(Outage::Refused, "", cx));
    pair.greet();
    pair
}

#[test]
fn a_client_that_waits_for_settings_is_sent_nothing() {
    for mode in [Mode::Reencode, Mode::Passthrough] {
        let mut pair = without_upstream(Options { mode, ..Options::default() });
        pair.ping(Client);
        pair.wait(Duration::from_millis(199));
        assert!(!pair.relay.is_finished());
        pair.wait(Duration::from_millis(1));
        assert!(pair.relay.is_finished() && pair.space.out[Client].is_empty());
        assert_eq!(pair.violations(), ["upstream-unreachable"]);
    }
}

#[test]
fn an_upstream_that_accepts_and_closes_counts_as_down() {
    let mut pair = Pair::fresh(Options::default());
    pair.greet();
    pair.call(|relay, cx| relay.handle_broken(Upstream, "reset", cx));
    pair.wait(Duration::from_millis(200));
    assert!(pair.relay.is_finished() && pair.space.out[Client].is_empty());
}

#[test]
fn a_request_gets_502_and_goaway_comes_later_and_alone() {
    for mode in [Mode::Reencode, Mode::Passthrough] {
        let mut pair = without_upstream(Options { mode, ..Options::default() });
        pair.request(1, &[], END);
        assert_eq!(pair.trace(Client)[1..], ["ACK", "HEADERS 1 502 END"]);
        pair.wait(Duration::from_millis(200));
        pair.request(3, &[], END);
        pair.wait(Duration::from_millis(200));
        assert_eq!(pair.trace(Client), ["HEADERS 3 502 END"]);
        pair.wait(Duration::from_millis(50));
        assert_eq!(pair.trace(Client), ["GOAWAY 3 NO_ERROR"]);
        assert!(pair.relay.is_finished());
    }
}

#[test]
fn an_upload_may_go_on_after_its_502_for_a_bounded_time() {
    let mut pair = without_upstream(Options::default());
    pair.request(1, &[], MORE);
    pair.take(Client);
    for _ in 0..49 {
        pair.data(Client, 1, 16384, MORE);
        pair.wait(Duration::from_millis(100));
        assert_eq!(pair.trace(Client), ["WINDOW_UPDATE 1 16384", "WINDOW_UPDATE 0 16384"]);
    }
    pair.data(Client, 1, 1, MORE);
    pair.wait(Duration::from_millis(250));
    assert!(pair.relay.is_finished());
}

#[test]
fn no_goaway_interrupts_an_upload_that_pauses() {
    let mut pair = Pair::new();
    pair.request(1, &[], MORE);
    pair.data(Client, 1, 10, MORE);
    pair.call(crate::relay::Relay::handle_shutdown);
    pair.wait(Duration::from_secs(10));
    assert_eq!(pair.trace(Client), NOTHING);
}

#[test]
fn a_busy_client_does_not_stay_on_a_connection_without_an_upstream() {
    let mut pair = without_upstream(Options::default());
    for count in 0..25 {
        pair.request(2 * count + 1, &[], END);
        pair.wait(Duration::from_millis(100));
    }
    assert!(pair.relay.is_finished());
}

#[test]
fn a_busy_client_gets_no_goaway_while_it_uploads() {
    let mut pair = without_upstream(Options::default());
    let has_goaway = |trace: Vec<String>| trace.iter().any(|line| line.starts_with("GOAWAY"));
    for stream in (1..=21).step_by(2) {
        pair.request(stream, &[], MORE);
        pair.wait(Duration::from_millis(100));
        assert!(!has_goaway(pair.trace(Client)));
        pair.data(Client, stream, 3, END);
    }
    assert!(has_goaway(pair.trace(Client)));
}

#[test]
fn a_client_that_abandons_its_uploads_leaves_the_connection_too() {
    let mut pair = without_upstream(Options::default());
    for stream in (1..=25).step_by(2) {
        pair.request(stream, &[], MORE);
        pair.data(Client, stream, 3, MORE);
        pair.wait(Duration::from_millis(100));
    }
    assert!(pair.trace(Client).iter().any(|line| line.starts_with("GOAWAY")));
}

#[test]
fn a_grpc_call_gets_unavailable_and_goaway_at_once() {
    let mut pair = without_upstream(Options::default());
    pair.request(1, &[GRPC], END);
    assert_eq!(
        pair.trace(Client)[2..],
        ["HEADERS 1 200 END", "GOAWAY 2147483647 NO_ERROR", "PING"]
    );
    assert_eq!(pair.events("exchange")[0]["grpc_status"], 14);
}

#[test]
fn answer_sends_settings_at_once_and_refuse_never_does() {
    let mut pair = without_upstream(Options { when_down: WhenDown::Answer, ..Options::default() });
    assert_eq!(pair.trace(Client)[1..], ["ACK"]);
    pair.wait(Duration::from_secs(2));
    assert_eq!(pair.trace(Client), ["GOAWAY 0 NO_ERROR"]);
    assert!(pair.relay.is_finished());

    let mut pair = without_upstream(Options { when_down: WhenDown::Refuse, ..Options::default() });
    pair.request(1, &[], END);
    assert!(pair.relay.is_finished() && pair.space.out[Client].is_empty());
    assert_eq!(pair.violations(), ["upstream-unreachable"]);
}

#[test]
fn a_silent_upstream_is_called_silent_but_not_while_it_is_unread() {
    let mut pair = Pair::fresh(Options::default());
    pair.greet();
    pair.request(1, &[], END);
    pair.relay.set_paused(Upstream, true, pair.now);
    pair.wait(Duration::from_secs(60));
    pair.relay.set_paused(Upstream, false, pair.now);
    pair.wait(Duration::from_secs(9));
    assert_eq!(pair.violations(), NOTHING);

    pair.wait(Duration::from_secs(1));
    let status =
        pair.last_block(Client).0.value("proxy-status").unwrap().escape_ascii().to_string();
    assert!(status.contains("sent nothing") && !status.contains("HTTP/2"), "{status}");
    assert_eq!(pair.violations(), ["limit-preface-timeout"]);
}

#[test]
fn a_request_after_the_upstream_has_left_is_above_the_last_stream() {
    let mut pair = Pair::new();
    pair.request(1, &[], END);
    pair.call(|relay, cx| relay.handle_eof(Upstream, cx));
    assert_eq!(pair.trace(Client), ["HEADERS 1 502 END"]);
    pair.request(3, &[], END);
    assert_eq!(pair.trace(Client), ["GOAWAY 1 NO_ERROR"]);
    assert!(pair.relay.is_finished());
}

#[test]
fn a_request_that_never_left_the_proxy_is_refused() {
    let mut pair = Pair::new();
    pair.request(1, &[GRPC], END);
    pair.request(3, &[GRPC], END);
    pair.call(|relay, cx| relay.handle_unsent(StreamId::new(1), cx));
    pair.call(|relay, cx| relay.handle_broken(Upstream, "broken pipe", cx));
    assert_eq!(pair.trace(Client)[..2], ["RST_STREAM 3 REFUSED_STREAM", "HEADERS 1 200 END"]);
}

#[test]
fn a_call_that_ran_is_never_reported_as_unavailable() {
    let status_after = |respond: &dyn Fn(&mut Pair)| {
        let rule = "[[rule]]\non = 'response'\nwhen.header.x-deny.present = true\ndeny = 503";
        let mut pair = Pair::with(crate::config::from_toml(rule).unwrap().relay);
        pair.request(1, &[GRPC], END);
        respond(&mut pair);
        pair.last_block(Client).0.value("grpc-status").unwrap().escape_ascii().to_string()
    };
    let large = "x".repeat(70_000);
    for (field, status) in [(("X-Upper", "1"), "13"), (("x-large", &*large), "8")] {
        assert_eq!(status_after(&|pair| pair.respond(1, "200", &[field], END)), status);
        let in_trailers = |pair: &mut Pair| {
            pair.respond(1, "200", &[GRPC], MORE);
            pair.headers(Upstream, 1, &[field], END);
        };
        assert_eq!(status_after(&in_trailers), status);
    }
    assert_eq!(status_after(&|pair| pair.respond(1, "200", &[("x-deny", "1")], END)), "13");
    assert_eq!(status_after(&|pair| pair.block(Upstream, 1, "80", END)), "13");
}

#[test]
fn the_ping_that_follows_a_local_answer_stays_away_from_the_upstream() {
    let mut pair = Pair::new();
    pair.request(1, &[GRPC, ("X-Upper", "1")], END);
    pair.take(Client);
    pair.ping(Client);
    assert_eq!(pair.trace(Client), ["PONG"]);
    assert_eq!(pair.trace(Upstream), NOTHING);
    pair.ping(Client);
    assert_eq!(pair.trace(Upstream), ["PING"]);
}
