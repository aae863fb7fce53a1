//! Upstreams that are sloppy, or that want a certain scheme or authority.

use super::prelude::*;
use crate::message::Validation;
use crate::relay::rewrite::{Rewrite, Scheme};

fn with_validation(validation: Validation) -> Pair {
    let mut pair = Pair::with(Options { validation, ..Options::default() });
    pair.request(1, &[], END);
    pair
}

#[test]
fn responses_and_trailers_are_repaired_and_logged_as_they_came() {
    let mut pair = with_validation(Validation::default());
    let sloppy = [
        ("!x-pin", "\t1 "),
        ("connection", "Keep-Alive, X-Hop"),
        ("keep-alive", "timeout=5"),
        ("x-hop", "1"),
        ("te", "gzip"),
        ("content-length", " 0"),
    ];
    pair.respond(1, "200 ", &sloppy, MORE);
    let mended = [(":status", "200"), ("!x-pin", "1"), ("content-length", "0")];
    assert_eq!(pair.last_block(Client).0, list(&mended));
    pair.headers(Upstream, 1, &[("grpc-status", "5"), ("grpc-message", "gone ")], END);
    assert_eq!(pair.last_block(Client).0.value("grpc-message").unwrap(), b"gone");

    let violations = pair.events("violation");
    assert!(violations.len() == 2 && violations.iter().all(|it| it["consequence"] == "repaired"));
    assert_eq!(pair.events("headers")[1]["fields"].as_array().unwrap().len(), 7);
    assert_eq!(pair.events("exchange")[0]["grpc_status"], 5);
}

#[test]
fn what_is_allowed_is_not_repaired_and_what_is_worse_is_refused() {
    let mut pair = with_validation(Validation { allow_blanks: true, ..Validation::default() });
    pair.respond(1, "200", &[("x-a", "1 "), ("upgrade", "h2")], END);
    assert_eq!(pair.last_block(Client).0, list(&[(":status", "200"), ("x-a", "1 ")]));

    let mut pair = with_validation(Validation::default());
    pair.respond(1, "200", &[("x-a", "1 "), ("x-b", "a\nb")], END);
    assert_eq!(pair.trace(Client), ["HEADERS 1 502 END"]);
    assert_eq!(pair.violations(), ["bad-field-value"]);
}

#[test]
fn a_refusal_names_the_switch_that_lifts_it() {
    let message = |pair: &Pair| pair.events("violation")[0]["message"].to_string();
    let mut pair = with_validation(Validation { repair_responses: false, ..Validation::default() });
    pair.respond(1, "200", &[("x-a", "1 ")], END);
    assert_eq!(pair.trace(Client), ["HEADERS 1 502 END"]);
    assert!(["--repair-responses", "--allow-blanks"].iter().all(|it| message(&pair).contains(it)));

    let mut pair = Pair::new();
    pair.request(1, &[("keep-alive", "1")], END);
    assert!(message(&pair).contains("--allow-connection-fields"));

    let mut pair = with_validation(Validation::default());
    pair.agree(Client, &[(SettingId::HEADER_TABLE_SIZE, 0)]);
    pair.block(Upstream, 1, "88", END);
    assert!(message(&pair).contains("--to-upstream-advertise-table-size"));

    let mut pair = Pair::new();
    for stream in [1, 3] {
        pair.request(stream, &[], END);
        pair.reset(Upstream, stream, ErrorCode::PROTOCOL_ERROR);
    }
    assert_eq!(pair.violations(), ["upstream-reset-https"]);
    assert!(message(&pair).contains("--upstream-scheme http"));
}

#[test]
fn a_body_where_none_is_allowed_is_called_that() {
    let mut pair = with_validation(Validation::default());
    pair.respond(1, "304", &[("content-length", "5")], MORE);
    pair.data(Upstream, 1, 5, END);
    assert!(pair.events("violation")[0]["message"].to_string().contains("has a body"));
}

#[test]
fn host_stands_in_for_a_missing_authority_in_the_log() {
    let mut pair = Pair::new();
    pair.headers(Client, 1, &[GET[0], GET[1], GET[3], ("host", "only.example")], END);
    pair.respond(1, "200", &[], END);
    assert_eq!(pair.events("exchange")[0]["authority"], "only.example");
}

fn rewriting(scheme: Option<Scheme>, authority: Option<&str>) -> Pair {
    let rewrite = Rewrite { scheme, authority: authority.map(String::from), forwarded: None };
    Pair::with(Options { rewrite, ..Options::default() })
}

#[test]
fn the_upstream_gets_its_scheme_and_authority_wherever_the_client_put_them() {
    let mut pair = rewriting(Some(Scheme::Http), Some("app"));
    let (scheme, authority) = ((":scheme", "http"), (":authority", "app"));
    pair.request(1, &[("!host", "example.com")], END);
    let sent = [GET[0], scheme, authority, GET[3], ("!host", "app")];
    assert_eq!(pair.last_block(Upstream).0, list(&sent));
    pair.headers(Client, 3, &[GET[0], GET[1], GET[3]], END);
    assert_eq!(pair.last_block(Upstream).0, list(&sent[..4]));

    let connect = [(":method", "CONNECT"), (":authority", "example.com:443")];
    pair.headers(Client, 5, &connect, MORE);
    assert_eq!(pair.last_block(Upstream).0, list(&connect));

    pair.promise(1, 2, &sent[..4]);
    assert_eq!(pair.last_block(Client).0, list(&GET));
}

#[test]
fn a_location_on_the_upstreams_origin_is_mapped_back() {
    let (http, app) = (Some(Scheme::Http), Some("app"));
    for (scheme, authority, location, mapped) in [
        (http, None, "http://example.com/a?b", "https://example.com/a?b"),
        (http, app, "HTTP://APP:80", "https://example.com"),
        (None, app, "https://app#a", "https://example.com#a"),
        (None, app, "//app/a", "//example.com/a"),
        (http, app, "http://app.other/a", "http://app.other/a"),
        (http, app, "http://app:81/", "http://app:81/"),
        (http, app, "/a?next=http://app/", "/a?next=http://app/"),
    ] {
        let mut pair = rewriting(scheme, authority);
        pair.request(1, &[], END);
        pair.respond(1, "302", &[("location", location)], END);
        assert_eq!(pair.last_block(Client).0, list(&[(":status", "302"), ("location", mapped)]));
    }
}

#[test]
fn forwarded_fields_replace_those_of_the_client() {
    let rewrite = Rewrite { forwarded: Some(Scheme::Http), ..Rewrite::default() };
    let mut pair = Pair::with(Options { rewrite, ..Options::default() });
    let forged = ("x-forwarded-for", "10.0.0.1");
    pair.request(1, &[forged, ("x-forwarded-proto", "https")], MORE);
    let ours = [
        ("x-forwarded-for", "192.0.2.7"),
        ("x-forwarded-proto", "http"),
        ("x-forwarded-host", "example.com"),
    ];
    assert_eq!(pair.last_block(Upstream).0, list(&[&GET[..], &ours].concat()));
    pair.headers(Client, 1, &[forged], END);
    assert_eq!(pair.last_block(Upstream).0, list(&[]));
}
