//! Messages that two parsers could read differently (RFC 9112 §11.2, RFC 9113 §8.2.1).

use proptest::prelude::*;

use super::model;
use super::prelude::*;
use crate::testing::seeded;

#[test]
fn an_ambiguous_request_gets_400_and_a_close() {
    let post = |fields: &str| format!("POST / HTTP/1.1\r\nHost: a\r\n{fields}\r\n\r\n");
    for (request, code) in [
        (post("Content-Length: 1\r\nContent-Length: 2"), "content-length"),
        (post("Content-Length: 1\r\nContent-Length: 1"), "content-length"),
        (post("Content-Length: 1, 1"), "content-length"),
        (post("Content-Length: +1"), "content-length"),
        (post("Content-Length: 0x1"), "content-length"),
        (post("Content-Length:"), "content-length"),
        (post("Content-Length: 18446744073709551615"), "content-length"),
        (post("Content-Length: 1\r\nTransfer-Encoding: chunked"), "content-length"),
        (post("Transfer-Encoding: gzip, chunked"), "transfer-encoding"),
        (post("Transfer-Encoding: identity"), "transfer-encoding"),
        (post("Transfer-Encoding: xchunked"), "transfer-encoding"),
        (post("Transfer-Encoding: chunked\r\nTransfer-Encoding: chunked"), "transfer-encoding"),
        ("POST / HTTP/1.0\r\nTransfer-Encoding: chunked\r\n\r\n".into(), "transfer-encoding"),
        (post("Transfer-Encoding:\r\n chunked"), "folded-line"),
        ("GET / HTTP/1.1\r\n Host: a\r\n\r\n".into(), "folded-line"),
        (post("Transfer-Encoding : chunked"), "blank-before-colon"),
        (post("Content-Length\t: 1"), "blank-before-colon"),
        (post("Transfer-Encoding: \x0bchunked"), "field-value"),
        (post("X: a\rContent-Length: 1"), "field-value"),
        (post("X: a\nContent-Length: 1"), "line-end"),
        (post("X(: a"), "field-name"),
        (post("Host: a"), "host"),
        ("GET / HTTP/1.1\r\n\r\n".into(), "host"),
        ("GET / HTTP/1.1\r\nHost: a/b\r\n\r\n".into(), "host"),
        ("GET http://u@b/ HTTP/1.1\r\nHost: a\r\n\r\n".into(), "host"),
        ("GET admin HTTP/1.1\r\nHost: a\r\n\r\n".into(), "target"),
        ("CONNECT a:0 HTTP/1.1\r\nHost: a\r\n\r\n".into(), "target"),
        ("CONNECT a:65536 HTTP/1.1\r\nHost: a\r\n\r\n".into(), "target"),
        ("GET /a b HTTP/1.1\r\nHost: a\r\n\r\n".into(), "start-line"),
        (post(&format!("Connection: {}", "x,".repeat(33))), "connection"),
    ] {
        let mut rig = Rig::new(Http1::Client);
        rig.send(format!("{request}{REQUEST}"));
        let response = rig.received();
        assert!(response.starts_with("HTTP/1.1 400 ") && rig.is_client_closed(), "{request:?}");
        assert_eq!(response.matches("HTTP/1.1 4").count(), 1);
        assert_eq!(rig.trace(Upstream), NOTHING, "{request:?}");
        let [violation] = &rig.pair.events("violation")[..] else { panic!("{request:?}") };
        assert!(violation["code"].as_str().unwrap().ends_with(code), "{request:?}: {violation}");
        assert!(violation["section"].as_str().unwrap().starts_with("RFC 911"));
    }
}

#[test]
fn a_bad_chunk_resets_the_request() {
    for body in [
        "\r\n",
        "1\na\r\n",
        "1;a\nb\r\n",
        "1\r\nab\r\n",
        "1\r\na\n0\r\n",
        "-1\r\n",
        "0x1\r\n",
        "ffffffffffffffff\r\n",
        "0\r\n\n",
    ] {
        let mut rig = Rig::new(Http1::Client);
        rig.send(format!(
            "POST / HTTP/1.1\r\nHost: a\r\nTransfer-Encoding: chunked\r\n\r\n{body}{REQUEST}"
        ));
        assert!(rig.received().starts_with("HTTP/1.1 400 ") && rig.is_client_closed(), "{body:?}");
        let trace = rig.trace(Upstream);
        assert!(trace.last().unwrap() == "RST_STREAM 1 CANCEL" && !trace.concat().contains("END"));
    }
}

#[test]
fn the_body_of_a_request_that_was_answered_early_is_never_a_request() {
    let head =
        format!("POST /admin HTTP/1.1\r\nHost: a\r\nContent-Length: {}\r\n\r\n", REQUEST.len());
    let mut rig = Rig::with_rules(Http1::Client, model::RULES);
    rig.send(&head);
    rig.send(REQUEST);
    assert!(rig.received().ends_with("connection: close\r\n\r\n"));
    assert_eq!(rig.trace(Upstream), NOTHING);

    // Here the connection is kept, so the body has to be skipped.
    let mut rig = Rig::new(Http1::Client);
    rig.send(&head);
    rig.pair.respond(1, "200", &[], MORE);
    rig.pair.data(Upstream, 1, 0, END);
    rig.pair.reset(Upstream, 1, ErrorCode::NO_ERROR);
    rig.trace(Upstream);
    rig.send(format!("{REQUEST}GET /next HTTP/1.1\r\nHost: a\r\n\r\n"));
    assert_eq!(rig.pair.last_block(Upstream).0.value(":path").unwrap(), b"/next");
}

#[test]
fn a_request_that_http1_cannot_carry_gets_400() {
    for (name, value, code) in [
        (":path", "/a HTTP/1.1", "http1-bad-target"),
        (":path", "/a\tb", "http1-bad-target"),
        (":path", "/a\u{85}b", "http1-bad-target"),
        (":method", "GET /admin", "bad-method"),
        (":authority", "a b", "http1-bad-host"),
        (":authority", "a/b", "http1-bad-host"),
        ("x(y", "1", "http1-bad-field-name"),
        ("x", "a\x0cb", "http1-bad-field-value"),
        ("cookie", "a\x0bb", "http1-bad-field-value"),
    ] {
        let mut fields = GET.to_vec();
        match fields.iter_mut().find(|field| field.0 == name) {
            Some(field) => field.1 = value,
            None => fields.push((name, value)),
        }
        let mut rig = Rig::new(Http1::Upstream);
        rig.pair.headers(Client, 1, &fields, END);
        assert_eq!(rig.trace(Client)[0], "HEADERS 1 400 END", "{name}: {value:?}");
        assert_eq!(rig.pair.violations(), [code]);
        assert!(rig.connections.is_empty());
    }
}

#[test]
fn a_connection_that_could_mislead_the_next_request_is_not_reused() {
    let mut rig = Rig::new(Http1::Upstream);
    rig.pair.request(1, &[("content-length", "1")], MORE);
    rig.pair.data(Client, 1, 1, END);
    assert!(rig.written(0).contains("connection: close\r\n"));
    rig.pair.request(3, &[("authorization", "NTLM TlRMTVNTUA==")], END);
    rig.pair.request(5, &[], END);
    for (connection, response) in [OK, OK, &OK.repeat(2)].into_iter().enumerate() {
        rig.answer(connection, response);
        assert!(!rig.connections[connection].is_reusable);
    }
    assert_eq!(rig.trace(Client), ["HEADERS 1 200 END", "HEADERS 3 200 END", "HEADERS 5 200 END"]);
}

#[test]
fn an_ambiguous_response_gets_502() {
    for rest in [
        "200 OK\r\nContent-Length: 1\r\nContent-Length: 2",
        "200 OK\r\nContent-Length: 1\r\nTransfer-Encoding: chunked",
        "200 OK\r\nTransfer-Encoding: gzip",
        "200 OK\r\nContent-Length : 1",
        "200 OK\r\nX: a\r\n Content-Length: 1",
        "101 Switching Protocols\r\nUpgrade: h2c",
        "099 Odd",
    ] {
        let mut rig = Rig::new(Http1::Upstream);
        rig.pair.request(1, &[], END);
        rig.answer(0, format!("HTTP/1.1 {rest}\r\n\r\n"));
        assert_eq!(rig.trace(Client), ["HEADERS 1 502 END"], "{rest:?}");
        assert!(rig.pair.violations()[0].starts_with("http1-") && !rig.connections[0].is_reusable);
    }

    let mut rig = Rig::new(Http1::Client);
    rig.send(REQUEST);
    rig.pair.respond(1, "200", &[("x", "a\x0bcontent-length: 9")], END);
    assert!(rig.received().starts_with("HTTP/1.1 502 "));
}

#[test]
fn an_independent_parser_reads_exactly_the_requests_that_the_rules_passed() {
    let (runner, read) =
        (&mut proptest::test_runner::TestRunner::new(seeded(300)), std::cell::Cell::new(0));
    let check = |script: Vec<u8>| {
        read.update(|read| read + model::requests(&script));
        Ok(())
    };
    runner.run(&prop::collection::vec(any::<u8>(), 0..400), check).unwrap();
    assert!(read.get() > 300, "only {} requests got through", read.get());
}

proptest! {
    #![proptest_config(seeded(300))]

    #[test]
    fn no_bytes_from_either_peer_make_a_bridge_break_http2(
        script in prop::collection::vec(any::<u8>(), 0..300),
    ) {
        model::noise(&script);
    }
}
