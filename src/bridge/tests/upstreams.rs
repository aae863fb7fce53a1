//! An HTTP/2 client in front of an HTTP/1.1 upstream.

use super::prelude::*;
use crate::bridge::upstream::MAX_STREAMS;
use crate::bridge::upstream_exchange::STREAM_WINDOW;

const POST: [(&str, &str); 4] =
    [(":method", "POST"), (":scheme", "https"), (":authority", "a"), (":path", "/")];

/// A client whose GET is on connection 0.
fn asking() -> Rig {
    let mut rig = Rig::new(Http1::Upstream);
    rig.pair.request(1, &[], END);
    rig.written(0);
    rig
}

#[test]
fn crumbs_are_joined_and_host_comes_from_the_authority() {
    let mut rig = Rig::new(Http1::Upstream);
    let fields = [("cookie", "a=1"), ("x", "y"), ("!cookie", "b=2"), ("host", "EXAMPLE.com")];
    rig.pair.request(1, &fields, END);
    assert_eq!(
        rig.written(0),
        "GET / HTTP/1.1\r\nhost: example.com\r\ncookie: a=1; b=2\r\nx: y\r\n\r\n"
    );
    rig.answer(
        0,
        "HTTP/1.1 200 OK\r\nSet-Cookie: a=1\r\nConnection: keep-alive, X-Hop\r\nX-Hop: 1\r\n\
         Keep-Alive: timeout=5\r\nSet-Cookie: b=2\r\nContent-Length: 0\r\nContent-Length: 0\r\n\r\n",
    );
    let fields = pairs(&rig.pair.last_block(Client).0);
    assert_eq!(fields, [":status: 200", "set-cookie: a=1", "set-cookie: b=2", "content-length: 0"]);
    assert!(rig.connections[0].is_reusable && rig.pair.violations().is_empty());
}

#[test]
fn connection_cannot_strip_a_field_that_a_rule_set() {
    const CONFIG: &str =
        "validation.allow_connection_fields = true\n[[rule]]\nset.x-user = \"guest\"";
    let mut rig = Rig::with_rules(Http1::Upstream, CONFIG);
    rig.pair.request(1, &[("connection", "x-user"), ("transfer-encoding", "chunked")], END);
    assert_eq!(rig.written(0), "GET / HTTP/1.1\r\nhost: example.com\r\nx-user: guest\r\n\r\n");

    let mut rig = Rig::with_rules(Http1::Both, CONFIG);
    rig.send("GET / HTTP/1.1\r\nHost: a\r\nConnection: x-user\r\nX-User: root\r\n\r\n");
    assert_eq!(rig.written(0), "GET / HTTP/1.1\r\nhost: a\r\nx-user: guest\r\n\r\n");
}

#[test]
fn a_request_of_unknown_length_is_chunked_and_keeps_its_trailers() {
    let mut rig = Rig::new(Http1::Upstream);
    rig.pair.headers(Client, 1, &POST, MORE);
    rig.pair.data(Client, 1, 3, MORE);
    assert_eq!(
        rig.written(0),
        "POST / HTTP/1.1\r\nhost: a\r\ntransfer-encoding: chunked\r\n\r\n3\r\nxxx\r\n"
    );
    let trailers = [("x-sum", "1"), ("content-length", "9"), ("proxy-authorization", "a")];
    rig.pair.headers(Client, 1, &trailers, END);
    assert_eq!(rig.written(0), "0\r\nx-sum: 1\r\n\r\n");
}

#[test]
fn a_request_is_not_complete_before_its_stream_is() {
    for (length, held) in [(3, "x"), (0, "\n")] {
        let mut rig = Rig::new(Http1::Upstream);
        let text = length.to_string();
        rig.pair.headers(
            Client,
            1,
            &[&POST[..], &[("content-length", text.as_str())]].concat(),
            MORE,
        );
        rig.pair.data(Client, 1, length, MORE);
        let start = rig.written(0);
        rig.pair.data(Client, 1, 0, END);
        assert_eq!(rig.written(0), held);
        assert!(
            (start + held)
                .ends_with(&format!("content-length: {length}\r\n\r\n{}", "x".repeat(length)))
        );
    }
}

#[test]
fn each_framing_of_a_response_is_read_however_it_is_cut() {
    for (response, is_reusable) in [
        ("HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nab", true),
        (
            "HTTP/1.1 100 Continue\r\n\r\nHTTP/1.1 200\r\nTransfer-Encoding: Chunked\r\n\r\n1\r\na\r\n1\r\nb\r\n0\r\nX: y\r\n\r\n",
            true,
        ),
        ("HTTP/1.1 200 OK\r\nConnection: close\r\nContent-Length: 2\r\n\r\nab", false),
        ("HTTP/1.0 200 OK\nContent-Length: 2\n\nab", false),
        ("HTTP/1.0 200 OK\r\n\r\nab", false),
        (
            "HTTP/1.0 200 OK\r\nConnection: keep-alive\r\nTransfer-Encoding: chunked\r\n\r\n2\r\nab\r\n0\r\n\r\n",
            false,
        ),
    ] {
        for size in [1, response.len()] {
            let mut rig = asking();
            response.as_bytes().chunks(size).for_each(|bytes| rig.answer(0, bytes));
            assert_eq!(rig.connections[0].is_reusable, is_reusable, "{response}");
            rig.close(0, true);
            let exchange = &rig.pair.events("exchange")[0];
            assert_eq!(
                (&exchange["outcome"], &exchange["response_body_bytes"]),
                (&"complete".into(), &2.into())
            );
        }
    }
}

#[test]
fn a_cut_response_is_reset() {
    for (response, is_clean) in [
        ("HTTP/1.1 200 OK\r\nContent-Length: 3\r\n\r\nab", true),
        ("HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n2\r\nab\r\n", true),
        ("HTTP/1.1 200 OK\r\n\r\nab", false),
    ] {
        let mut rig = asking();
        rig.answer(0, response);
        rig.close(0, is_clean);
        assert_eq!(rig.trace(Client), ["HEADERS 1 200", "DATA 1 2", "RST_STREAM 1 INTERNAL_ERROR"]);
        assert_eq!(rig.pair.violations(), ["http1-cut-body"]);
    }
}

#[test]
fn only_an_idempotent_request_without_a_body_or_an_answer_may_be_retried() {
    let mut rig = asking();
    rig.pair.headers(Client, 3, &POST, END);
    rig.pair.request(5, &[], MORE);
    rig.pair.request(7, &[], END);
    rig.answer(3, "H");
    let retryable: Vec<_> =
        rig.connections.iter().map(|connection| connection.is_retryable).collect();
    assert_eq!(retryable, [true, false, false, false]);
    rig.close(1, true);
    assert_eq!(rig.trace(Client), ["HEADERS 3 502 END"]);
}

#[test]
fn a_reset_drops_the_connection() {
    let mut rig = asking();
    rig.pair.reset(Client, 1, ErrorCode::CANCEL);
    assert!(rig.open_connections().is_empty() && !rig.connections[0].is_reusable);
}

#[test]
fn responses_take_turns_at_the_clients_window() {
    let mut rig = Rig::with(
        Http1::Upstream,
        Options::default(),
        &[(SettingId::INITIAL_WINDOW_SIZE, 1 << 30)],
    );
    (0..2).for_each(|number| rig.pair.request(1 + 2 * number, &[], END));
    rig.answer(0, format!("HTTP/1.1 200 OK\r\n\r\n{}", "x".repeat(1 << 20)));
    rig.answer(1, "HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nab");
    assert!(rig.connections[0].unread.len() > 900 << 10, "it was read beyond the window");
    rig.pair.take(Client);
    rig.pair.window_update(Client, 0, 10);
    assert_eq!(rig.trace(Client), ["DATA 3 2 END", "DATA 1 8"]);
}

#[test]
fn an_upload_gets_credit_only_as_the_upstream_reads_it() {
    let mut rig = Rig::new(Http1::Upstream);
    rig.pair.headers(Client, 1, &POST, MORE);
    rig.run();
    rig.connections[0].is_blocked = true;
    (0..STREAM_WINDOW >> 14).for_each(|_| rig.pair.data(Client, 1, 1 << 14, MORE));
    assert_eq!(rig.trace(Client), NOTHING);
    assert!(rig.upstream.as_ref().unwrap().heap_size() >= STREAM_WINDOW as usize);
    rig.connections[0].is_blocked = false;
    assert_eq!(rig.trace(Client), [format!("WINDOW_UPDATE 1 {STREAM_WINDOW}")]);
}

#[test]
fn an_early_refusal_stops_the_upload() {
    let mut rig = Rig::new(Http1::Upstream);
    rig.pair.headers(Client, 1, &POST, MORE);
    rig.answer(0, "HTTP/1.1 413 Too Large\r\nContent-Length: 0\r\n\r\n");
    assert_eq!(rig.trace(Client), ["HEADERS 1 413 END"]);
    assert!(!rig.connections[0].is_reusable);
    rig.wait(Duration::from_millis(500));
    assert_eq!(rig.trace(Client), ["RST_STREAM 1 NO_ERROR"]);
}

#[test]
fn streams_are_bounded() {
    let mut rig = Rig::new(Http1::Upstream);
    (0..=MAX_STREAMS as u32).for_each(|number| rig.pair.request(1 + 2 * number, &[], END));
    assert_eq!(rig.open_connections().len(), MAX_STREAMS);
    assert_eq!(rig.trace(Client), ["RST_STREAM 513 REFUSED_STREAM"]);
}

#[test]
fn a_sloppy_head_is_repaired_unless_that_is_turned_off() {
    const SLOPPY: &str =
        "HTTP/1.1 200 OK\r\nX-A : 1\r\nX-B: 2,\r\n\t3\r\nContent-Length: 0\r\n\r\n";
    let mut rig = asking();
    rig.answer(0, SLOPPY);
    assert_eq!(pairs(&rig.pair.last_block(Client).0)[1..3], ["x-a: 1", "x-b: 2, 3"]);
    assert_eq!(rig.pair.events("violation")[0]["consequence"], "repaired");

    let mut rig = Rig::with_rules(Http1::Upstream, "validation.repair_responses = false");
    rig.pair.request(1, &[], END);
    rig.answer(0, SLOPPY);
    assert_eq!(rig.trace(Client), ["HEADERS 1 502 END"]);
}

#[test]
fn a_response_without_a_body_ends_at_its_head_whatever_its_framing_fields_say() {
    for framing in [
        "Content-Length: 5\r\nTransfer-Encoding: chunked",
        "Content-Length: 5\r\nContent-Length: 6",
        "Content-Length: x",
        "Transfer-Encoding: gzip, chunked",
    ] {
        for (method, status) in [("GET", 304), ("GET", 204), ("GET", 103), ("HEAD", 200)] {
            let mut rig = Rig::new(Http1::Upstream);
            rig.pair.headers(Client, 1, &[&[(":method", method)], &POST[1..]].concat(), END);
            rig.answer(0, format!("HTTP/1.1 {status} X\r\n{framing}\r\nX: y\r\n\r\n"));
            let expected = [format!(":status: {status}"), "x: y".into()];
            assert_eq!(pairs(&rig.pair.last_block(Client).0), expected);
            if status == 103 {
                rig.answer(0, "HTTP/1.1 204 No Content\r\n\r\n");
            }
            assert!(rig.open_connections().is_empty() && !rig.connections[0].is_reusable);
            assert_eq!(rig.pair.events("violation")[0]["consequence"], "repaired");
        }
    }
}

#[test]
fn only_a_whole_request_is_written_after_its_stream_is_reset() {
    for (end, expected) in [(END, Some(&b"3\r\nxxx\r\n0\r\n\r\n"[..])), (MORE, None)] {
        let mut rig = Rig::new(Http1::Upstream);
        rig.pair.headers(Client, 1, &POST, MORE);
        rig.run();
        rig.connections[0].is_blocked = true;
        rig.pair.data(Client, 1, 3, end);
        rig.pair.reset(Client, 1, ErrorCode::CANCEL);
        rig.run();
        let tail = rig.upstream.as_mut().unwrap().take_tail();
        assert_eq!(tail.as_ref().map(|(tail, _)| &tail.bytes[..]), expected);
    }
}
