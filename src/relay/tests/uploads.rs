//! Uploads whose response comes before their end.

use super::prelude::*;
use crate::event::Protocol;

const LENGTH: (&str, &str) = ("content-length", "144001");

fn denying() -> Pair {
    Pair::with(crate::config::from_toml("[[rule]]\ndeny = 401").unwrap().relay)
}

#[test]
fn a_denied_upload_gets_the_window_to_finish_and_no_reset() {
    let mut pair = denying();
    pair.request(1, &[LENGTH], MORE);
    assert_eq!(pair.trace(Client), ["HEADERS 1 401 END"]);
    for _ in 0..9 {
        pair.wait(Duration::from_millis(400));
        pair.data(Client, 1, 16000, MORE);
        assert_eq!(pair.trace(Client), ["WINDOW_UPDATE 1 16000", "WINDOW_UPDATE 0 16000"]);
    }
    pair.data(Client, 1, 1, END);
    pair.wait(Duration::from_secs(10));
    assert_eq!(pair.trace(Client), ["WINDOW_UPDATE 0 1"]);
    assert_eq!(pair.trace(Upstream), NOTHING);
}

#[test]
fn one_that_pauses_or_goes_on_for_too_long_is_reset() {
    let mut pair = denying();
    pair.request(1, &[LENGTH], MORE);
    pair.request(3, &[LENGTH], MORE);
    let mut resets = Vec::new();
    for tenths in 1..=60 {
        pair.data(Client, 3, 1, MORE);
        pair.wait(Duration::from_millis(100));
        let lines = pair.trace(Client).into_iter().filter(|line| line.starts_with("RST"));
        resets.extend(lines.map(|line| format!("{tenths}: {line}")));
    }
    assert_eq!(resets, ["5: RST_STREAM 1 NO_ERROR", "50: RST_STREAM 3 NO_ERROR"]);
}

#[test]
fn one_that_its_client_ends_is_reset_only_if_its_body_is_cut_short() {
    let mut pair = denying();
    pair.request(1, &[LENGTH], MORE);
    pair.request(3, &[LENGTH], MORE);
    pair.request(5, &[LENGTH], MORE);
    pair.take(Client);
    pair.data(Client, 5, 0, END);
    assert_eq!(pair.trace(Client), ["RST_STREAM 5 NO_ERROR"]);
    pair.reset(Client, 1, ErrorCode::CANCEL);
    pair.headers(Client, 3, &[("x-sum", "1")], END);
    pair.wait(Duration::from_secs(10));
    assert_eq!(pair.trace(Client), NOTHING);
}

#[test]
fn streams_without_a_length_and_uploads_beyond_the_bound_are_reset_at_once() {
    let mut pair = denying();
    pair.request(1, &[], MORE);
    (1..=65).for_each(|number| pair.request(2 * number + 1, &[LENGTH], MORE));
    let resets = pair.trace(Client).into_iter().filter(|line| line.starts_with("RST"));
    assert_eq!(Vec::from_iter(resets), ["RST_STREAM 1 NO_ERROR", "RST_STREAM 131 NO_ERROR"]);
}

#[test]
fn a_bridges_reset_is_delayed_and_an_http2_servers_is_not() {
    for (protocol, next) in
        [(Protocol::Http11, "WINDOW_UPDATE 1 700"), (Protocol::Http2, "RST_STREAM 1 NO_ERROR")]
    {
        let mut pair = Pair::new();
        pair.relay.set_protocol(Upstream, protocol);
        pair.request(1, &[], MORE);
        pair.data(Client, 1, 700, MORE);
        pair.respond(1, "413", &[], END);
        pair.reset(Upstream, 1, ErrorCode::NO_ERROR);
        assert_eq!(pair.trace(Client), ["HEADERS 1 413 END", next]);
    }
}
