//! An HTTP/1.1 client in front of an HTTP/2 upstream.

use super::prelude::*;
use crate::event::Detail;
use crate::relay::Relay;

const CHUNKED: &str = "POST / HTTP/1.1\r\nHost: a\r\nTransfer-Encoding: chunked\r\n\r\n";

/// The fields that the upstream gets for a request.
fn translated(request: &str) -> Vec<String> {
    let mut rig = Rig::new(Http1::Client);
    rig.send(request);
    pairs(&rig.pair.last_block(Upstream).0)
}

/// A client whose request has reached the upstream.
fn asking(request: &str) -> Rig {
    let mut rig = Rig::new(Http1::Client);
    rig.send(request);
    rig.pair.take(Upstream);
    rig
}

#[test]
fn hop_by_hop_fields_and_those_that_connection_names_do_not_cross() {
    let request = "GET /a?b HTTP/1.1\r\nX-One: 1\r\nHost: a:1\r\nConnection: X-Hop, TE, Upgrade, host\r\n\
                   x-hop: 2\r\nKeep-Alive: 3\r\nProxy-Connection: 4\r\nTE: gzip, Trailers\r\n\
                   Upgrade: h2c\r\nHTTP2-Settings: AAMAAABk\r\nX-One:  5 \r\n\r\n";
    let expected =
        ":method: GET|:scheme: http|:authority: a:1|:path: /a?b|x-one: 1|te: trailers|x-one: 5";
    assert_eq!(translated(request).join("|"), expected);

    let request =
        "GET / HTTP/1.1\r\nHost: a\r\nConnection: X-Forwarded-For\r\nX-Forwarded-For: b\r\n\r\n";
    assert_eq!(translated(request)[4..], ["x-forwarded-for: b"]);
}

#[test]
fn each_form_of_target_is_translated() {
    for (line, expected) in [
        ("GET HTTPS://b:8/c?d", ":method: GET|:scheme: https|:authority: b:8|:path: /c?d"),
        ("GET http://b", ":method: GET|:scheme: http|:authority: b|:path: /"),
        ("GET http://b?c", ":method: GET|:scheme: http|:authority: b|:path: /?c"),
        ("OPTIONS http://b", ":method: OPTIONS|:scheme: http|:authority: b|:path: *"),
        ("OPTIONS *", ":method: OPTIONS|:scheme: http|:authority: a|:path: *"),
        ("CONNECT b:443", ":method: CONNECT|:authority: b:443"),
    ] {
        assert_eq!(translated(&format!("{line} HTTP/1.1\r\nHost: a\r\n\r\n")).join("|"), expected);
    }
    assert_eq!(translated("\r\nGET / HTTP/1.0\n\n")[2], ":authority: listener");
}

#[test]
fn pipelined_requests_are_served_in_order_however_they_are_cut() {
    let requests =
        format!("{REQUEST}{CHUNKED}2;x=y\r\nab\r\n0\r\nX-Sum: 1\r\nHost: b\r\n\r\n{REQUEST}");
    for size in [1, 7, requests.len()] {
        let mut rig = Rig::new(Http1::Client);
        requests.as_bytes().chunks(size).for_each(|bytes| rig.send(bytes));
        assert_eq!(rig.trace(Upstream), ["HEADERS 1 END"]);
        rig.pair.respond(1, "200", &[], END);
        rig.run();
        let got = rig.pair.take(Upstream);
        let [_, Got::Data { data, .. }, Got::Block { list, .. }] = &got[..] else {
            panic!("{got:?}")
        };
        assert_eq!((&data[..], pairs(list)), (&b"ab"[..], vec!["x-sum: 1".to_owned()]));
        rig.pair.respond(3, "404", &[], END);
        assert_eq!(rig.trace(Upstream), ["HEADERS 5 END"]);
        assert_eq!(
            rig.received(),
            format!("{OK}HTTP/1.1 404 Not Found\r\ncontent-length: 0\r\n\r\n")
        );
    }
}

#[test]
fn a_body_of_unknown_length_is_chunked_as_it_arrives_and_keeps_its_trailers() {
    let mut rig = asking(REQUEST);
    rig.pair.respond(1, "103", &[("link", "</a>")], MORE);
    rig.pair.respond(1, "200", &[("set-cookie", "a=1"), ("set-cookie", "b=2")], MORE);
    assert_eq!(
        rig.received(),
        "HTTP/1.1 103 Early Hints\r\nlink: </a>\r\n\r\nHTTP/1.1 200 OK\r\nset-cookie: a=1\r\n\
         set-cookie: b=2\r\ntransfer-encoding: chunked\r\n\r\n"
    );
    let padded = Frame::Data {
        stream: StreamId::new(1),
        data: b"event",
        end_stream: false,
        padding: Some(9),
    };
    rig.pair.send(Upstream, padded);
    assert_eq!(rig.received(), "5\r\nevent\r\n");
    rig.pair.headers(Upstream, 1, &[("grpc-status", "0")], END);
    assert_eq!(rig.received(), "0\r\ngrpc-status: 0\r\n\r\n");
    assert!(!rig.is_client_closed());
}

#[test]
fn responses_without_a_body_keep_the_connection_in_step() {
    let mut rig = asking("HEAD / HTTP/1.1\r\nHost: a\r\n\r\n");
    rig.pair.respond(1, "200", &[("content-length", "7")], END);
    assert_eq!(rig.received(), "HTTP/1.1 200 OK\r\ncontent-length: 7\r\n\r\n");
    rig.send(REQUEST);
    rig.pair.respond(3, "204", &[("content-length", "0")], MORE);
    rig.pair.data(Upstream, 3, 0, END);
    assert_eq!(rig.received(), "HTTP/1.1 204 No Content\r\n\r\n");
    assert!(!rig.is_client_closed());
}

#[test]
fn http10_gets_no_chunks_and_no_informational_responses() {
    let mut rig = asking("GET / HTTP/1.0\r\nConnection: Keep-Alive\r\n\r\n");
    rig.pair.respond(1, "103", &[], MORE);
    rig.pair.respond(1, "200", &[], END);
    assert_eq!(
        rig.received(),
        "HTTP/1.1 200 OK\r\ncontent-length: 0\r\nconnection: keep-alive\r\n\r\n"
    );
    rig.send("GET / HTTP/1.0\r\nConnection: Keep-Alive\r\n\r\n");
    rig.pair.respond(3, "200", &[], MORE);
    rig.pair.data(Upstream, 3, 2, END);
    assert_eq!(rig.received(), "HTTP/1.1 200 OK\r\nconnection: close\r\n\r\nxx");
    assert!(!rig.client.unwrap().ending().unwrap().must_reset);
}

#[test]
fn a_cut_response_never_looks_whole() {
    for (request, fields, tail, must_reset) in [
        (REQUEST, &[("content-length", "3")][..], "\r\n\r\nxx", false),
        (REQUEST, &[], "3\r\nxxx\r\n", false),
        ("GET / HTTP/1.0\r\n\r\n", &[], "\r\n\r\nxxx", true),
    ] {
        let mut rig = asking(request);
        rig.pair.respond(1, "200", fields, MORE);
        rig.pair.data(Upstream, 1, 3, MORE);
        rig.pair.reset(Upstream, 1, ErrorCode::NO_ERROR);
        assert!(rig.received().ends_with(tail));
        assert_eq!(rig.client.unwrap().ending().unwrap().must_reset, must_reset);
    }
}

#[test]
fn a_cut_request_is_reset() {
    let mut rig = asking("POST / HTTP/1.1\r\nHost: a\r\nContent-Length: 5\r\n\r\nabc");
    rig.send_fin();
    assert_eq!(rig.trace(Upstream), ["RST_STREAM 1 CANCEL"]);
}

#[test]
fn an_upload_waits_for_the_upstreams_window() {
    let mut rig =
        Rig::with(Http1::Client, Options::default(), &[(SettingId::INITIAL_WINDOW_SIZE, 10)]);
    rig.send("PUT / HTTP/1.1\r\nHost: a\r\nContent-Length: 70010\r\n\r\n");
    rig.send([0; 70_010]);
    assert_eq!(rig.trace(Upstream), ["HEADERS 1", "DATA 1 10"]);
    assert!(!rig.client.as_ref().unwrap().wants_input());
    rig.send_fin();
    rig.pair.window_update(Upstream, 1, 70_000);
    assert_eq!(rig.trace(Upstream).last().unwrap(), "DATA 1 16373");
    rig.pair.window_update(Upstream, 0, 70_000);
    assert_eq!(rig.trace(Upstream), ["DATA 1 4475 END"]);
}

#[test]
fn continue_comes_from_the_upstream_or_else_from_us_and_only_once() {
    const EXPECTING: &str =
        "PUT / HTTP/1.1\r\nHost: a\r\nExpect: 100-continue\r\nContent-Length: 1\r\n\r\n";
    for wait in [Duration::ZERO, Duration::from_secs(1)] {
        let mut rig = asking(EXPECTING);
        rig.wait(wait);
        rig.pair.respond(1, "100", &[], MORE);
        rig.run();
        rig.wait(Duration::from_secs(1));
        assert_eq!(rig.received(), "HTTP/1.1 100 Continue\r\n\r\n");
    }
    let mut rig = asking(EXPECTING);
    rig.pair.respond(1, "417", &[], END);
    assert!(rig.received().ends_with("connection: close\r\n\r\n") && rig.is_client_closed());
}

#[test]
fn a_client_that_closed_only_its_half_gets_a_slow_response_intact() {
    let mut rig = asking(REQUEST);
    rig.send_fin();
    rig.wait(Duration::from_millis(250));
    assert_eq!(rig.received(), "HT");
    rig.wait(Duration::from_secs(600));
    rig.pair.respond(1, "200", &[], END);
    assert_eq!(format!("HT{}", rig.received()), OK);
    assert!(rig.is_client_closed());
}

#[test]
fn a_client_that_leaves_during_a_silent_response_cancels_it() {
    let mut rig = asking(REQUEST);
    rig.pair.respond(1, "200", &[], MORE);
    rig.run();
    rig.send_fin();
    rig.wait(Duration::from_millis(900));
    rig.client.as_mut().unwrap().note_output(rig.pair.now);
    rig.wait(Duration::from_millis(900));
    assert!(rig.trace(Upstream).is_empty());
    rig.wait(Duration::from_millis(100));
    assert_eq!(rig.trace(Upstream), ["RST_STREAM 1 CANCEL"]);
}

#[test]
fn an_unfinished_head_is_limited_in_time_and_size() {
    let mut rig = asking("GET / HTTP/1.1\r\nHo");
    rig.wait(Limits::default().block_timeout);
    assert!(rig.received().starts_with("HTTP/1.1 408 "));
    assert_eq!(rig.pair.violations(), ["limit-block-timeout"]);

    let mut rig = asking(&format!("GET / HTTP/1.1\r\nX: {}", "x".repeat(70_000)));
    assert!(rig.received().starts_with("HTTP/1.1 431 "));
    assert_eq!(rig.pair.violations(), ["limit-header-list-size"]);
}

#[test]
fn a_shutdown_closes_after_the_next_response_or_when_none_is_asked_for() {
    let mut rig = Rig::new(Http1::Client);
    rig.pair.call(Relay::handle_shutdown);
    rig.run();
    rig.send(REQUEST);
    rig.pair.respond(1, "200", &[], END);
    assert_eq!(rig.received(), "HTTP/1.1 200 OK\r\ncontent-length: 0\r\nconnection: close\r\n\r\n");

    let mut rig = Rig::new(Http1::Client);
    rig.pair.call(Relay::handle_shutdown);
    rig.wait(Duration::from_secs(2));
    assert!(rig.received().is_empty() && rig.is_client_closed());
}

#[test]
fn a_refused_request_is_left_for_the_client_to_retry_and_a_reset_one_gets_502() {
    let mut rig = asking(REQUEST);
    rig.pair.respond(1, "200", &[], END);
    assert_eq!(rig.received(), OK);
    rig.send(REQUEST);
    rig.pair.goaway(Upstream, 1, ErrorCode::NO_ERROR);
    assert!(rig.received().is_empty() && rig.is_client_closed());

    for (code, status) in [(ErrorCode::REFUSED_STREAM, 503), (ErrorCode::INTERNAL_ERROR, 502)] {
        let mut rig = asking(REQUEST);
        rig.pair.reset(Upstream, 1, code);
        assert!(
            rig.received().starts_with(&format!("HTTP/1.1 {status} ")) && rig.is_client_closed()
        );
        assert_eq!(rig.pair.events("exchange")[0]["status"] == 502, status == 502);
    }
}

#[test]
fn the_rules_on_answers_run_on_the_bridges_own() {
    let rules = "[limits]\nheader_list_size = 8192\n\
                 [[rule]]\non = 'answer'\nset = { x-peer = 'a' }\n\
                 [[rule]]\non = 'answer'\nwhen = { status = 400 }\nremove = ['proxy-status']";
    let too_large = format!("GET / HTTP/1.1\r\nHost: a\r\nx: {}", "y".repeat(9000));
    for (request, status) in [
        ("GET / HTTP/1.1\r\n\r\n", 400),
        ("GET / HTTP/1.1\r\nHo", 408),
        (&too_large, 431),
        (REQUEST, 502),
    ] {
        let mut rig = Rig::with_rules(Http1::Client, rules);
        rig.send(request);
        match status {
            408 => rig.wait(Duration::from_secs(60)),
            502 => rig.pair.reset(Upstream, 1, ErrorCode::INTERNAL_ERROR),
            _ => {}
        }
        let answer = rig.received();
        assert!(answer.starts_with(&format!("HTTP/1.1 {status} ")), "{answer}");
        assert!(answer.contains("\r\nx-peer: a\r\n"), "{answer}");
        assert_eq!(answer.contains("proxy-status"), status != 400, "{answer}");
    }
}

#[test]
fn the_log_shows_the_fields_and_the_protocol_but_no_compression() {
    let mut rig = Rig::new(Http1::Client);
    rig.pair.log.renderer.detail = Detail::Hpack;
    rig.send("GET / HTTP/1.1\r\nHost: a\r\nAuthorization: hunter2\r\n\r\n");
    rig.pair.respond(1, "200", &[], END);
    rig.run();
    let [request, response] = &rig.pair.events("headers")[..] else { panic!() };
    assert_eq!(request["protocol"], "http/1.1");
    assert_eq!(request["fields"][0], serde_json::json!({"name": ":method", "value": "GET"}));
    assert!(
        ["bytes_in", "wire", "table_used"].iter().all(|key| request[key].is_null()),
        "{request}"
    );
    assert!(request["bytes_out"].is_u64() && request["sent"].is_object());
    assert!(
        response["bytes_in"].is_u64()
            && response["bytes_out"].is_null()
            && response["sent"].is_null()
    );
    assert!(rig.pair.events("frame").iter().all(|frame| frame["from"] == "upstream"));
    assert!(!String::from_utf8_lossy(&rig.pair.log.bytes).contains("hunter2"));
}
