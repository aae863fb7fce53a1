//! The opening handshake in each pairing, and what it must not let through.

use super::prelude::*;
use crate::bridge::websocket::accept;

/// The example of RFC 6455 §1.3.
const UPGRADE: &str = "GET /chat HTTP/1.1\r\nHost: a\r\nUpgrade: WebSocket\r\nConnection: keep-alive, Upgrade\r\n\
                       Sec-WebSocket-Key: dGhlIHNhbXBsZSBub25jZQ==\r\nSec-WebSocket-Version: 13\r\n\r\n";
const SWITCHED: &str = "HTTP/1.1 101 Switching Protocols\r\nupgrade: websocket\r\nconnection: Upgrade\r\n\
                        sec-websocket-accept: s3pPLMBiTxaQ9kYGzzhZRbK+xOo=\r\n\r\n";
const CONNECT: [(&str, &str); 6] = [
    (":method", "CONNECT"),
    (":protocol", "websocket"),
    (":scheme", "http"),
    (":authority", "a"),
    (":path", "/chat"),
    ("sec-websocket-version", "13"),
];

fn offering() -> Rig {
    Rig::with(Http1::Client, Options::default(), &[(SettingId::ENABLE_CONNECT_PROTOCOL, 1)])
}

/// What a server would answer to the handshake on connection 0.
fn switch(rig: &mut Rig) -> String {
    let request = rig.written(0);
    assert!(
        request.starts_with("GET /chat HTTP/1.1\r\n")
            && request.ends_with("connection: Upgrade\r\n\r\n")
    );
    let key = request.lines().find_map(|line| line.strip_prefix("sec-websocket-key: ")).unwrap();
    let accept = accept(key.as_bytes());
    format!(
        "HTTP/1.1 101 OK\r\nUpgrade: websocket\r\nConnection: Upgrade\r\nSec-WebSocket-Accept: {accept}\r\n\r\n"
    )
}

#[test]
fn an_upgrade_becomes_an_extended_connect() {
    let mut rig = offering();
    rig.send(format!("{UPGRADE}early"));
    let got = rig.pair.take(Upstream);
    assert!(
        matches!(&got[..], [Got::Block { list: sent, .. }] if *sent == list(&CONNECT)),
        "{got:?}"
    );
    rig.pair.respond(1, "200", &[], MORE);
    rig.pair.data(Upstream, 1, 2, MORE);
    assert_eq!(rig.received(), format!("{SWITCHED}xx"));
    rig.send_fin();
    assert_eq!(rig.trace(Upstream), ["DATA 1 5", "DATA 1 0 END"]);
    rig.pair.data(Upstream, 1, 0, END);
    assert!(rig.received().is_empty() && rig.is_client_closed());
    assert_eq!(rig.pair.events("exchange")[0]["outcome"], "complete");
}

#[test]
fn what_follows_a_declined_upgrade_goes_nowhere() {
    let mut rig = offering();
    rig.send(format!("{UPGRADE}{REQUEST}"));
    rig.pair.respond(1, "403", &[], END);
    assert_eq!(
        rig.received(),
        "HTTP/1.1 403 Forbidden\r\ncontent-length: 0\r\nconnection: close\r\n\r\n"
    );
    assert_eq!(rig.trace(Upstream), ["HEADERS 1", "DATA 1 0 END"]);
}

#[test]
fn a_success_that_ends_the_stream_is_no_handshake() {
    let mut rig = offering();
    rig.send(UPGRADE);
    rig.pair.respond(1, "204", &[], END);
    assert_eq!(rig.received(), "HTTP/1.1 204 No Content\r\nconnection: close\r\n\r\n");
}

#[test]
fn an_upstream_without_extended_connect_gets_a_plain_request() {
    let mut rig = Rig::new(Http1::Client);
    rig.send(UPGRADE);
    assert_eq!(rig.pair.last_block(Upstream).0.value(":method").unwrap(), b"GET");
    assert_eq!(rig.pair.violations(), ["websocket-not-offered"]);
}

#[test]
fn an_extended_connect_becomes_an_upgrade() {
    let mut rig = Rig::new(Http1::Upstream);
    rig.pair.headers(Client, 1, &CONNECT, MORE);
    rig.pair.data(Client, 1, 3, MORE);
    let response = switch(&mut rig);
    rig.answer(0, response + "ab");
    assert_eq!(rig.trace(Client), ["HEADERS 1 200", "DATA 1 2"]);
    rig.pair.data(Client, 1, 0, END);
    assert!(rig.written(0) == "xxx" && rig.connections[0].is_half_closed);
    rig.close(0, false);
    assert_eq!(rig.trace(Client), ["DATA 1 0 END"]);
    assert!(!rig.connections[0].is_reusable && rig.pair.violations().is_empty());
}

#[test]
fn both_sides_may_speak_http1() {
    let mut rig = Rig::new(Http1::Both);
    rig.send(UPGRADE);
    let response = switch(&mut rig);
    rig.answer(0, response + "ab");
    assert_eq!(rig.received(), format!("{SWITCHED}ab"));
    rig.send("cd");
    assert_eq!(rig.written(0), "cd");
    rig.close(0, true);
    assert!(rig.is_client_closed());
}

#[test]
fn no_tunnel_opens_without_the_upstreams_handshake() {
    for (response, status) in
        [(OK, 502), (SWITCHED, 502), ("HTTP/1.1 404 No\r\nContent-Length: 0\r\n\r\n", 404)]
    {
        let mut rig = Rig::new(Http1::Upstream);
        rig.pair.headers(Client, 1, &CONNECT, MORE);
        rig.pair.send(Client, Frame::data(StreamId::new(1), REQUEST.as_bytes(), MORE));
        switch(&mut rig);
        rig.answer(0, response);
        assert_eq!(
            rig.trace(Client),
            [format!("HEADERS 1 {status} END"), "RST_STREAM 1 NO_ERROR".into()]
        );
        assert!(rig.written(0).is_empty() && !rig.connections[0].is_reusable);
    }

    let mut rig = Rig::new(Http1::Upstream);
    rig.pair.headers(Client, 1, &[(":method", "CONNECT"), (":authority", "a:80")], MORE);
    assert_eq!(rig.trace(Client)[0], "HEADERS 1 501 END");
    assert!(rig.connections.is_empty());
}
