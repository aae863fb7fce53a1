//! `respond`, and rules on the proxy's own answers.

use serde_json::json;

use super::*;
use crate::relay::Outage;

const GRPC: &str = "content-type: application/grpc";
const CORS: &str = "on = ['response', 'answer']
    when.request.header.origin = 'a'
    set.allow = '${request.header.origin}'";

/// The status and the regular fields that the client gets.
fn answer(gate: &mut Gate) -> Vec<String> {
    let list = gate.heard(Client).expect("an answer");
    let status = String::from_utf8_lossy(list.value(":status").unwrap()).into_owned();
    [vec![status], regular(&list)].concat()
}

fn ask(gate: &mut Gate, lines: &[&str]) -> Vec<String> {
    assert_eq!(gate.send(lines), None);
    answer(gate)
}

#[test]
fn respond_is_neither_a_denial_nor_an_error() {
    let mut gate = Gate::of(&[
        "name = 'trial'\nshadow = true\nrespond = 302",
        "name = 'options'\nwhen.method = 'OPTIONS'\nrespond = { status = 204, headers.allow = 'GET' }",
    ]);
    assert_eq!(ask(&mut gate, &[":method: OPTIONS"]), ["204", "proxy-status: h2tap", "allow: GET"]);
    assert_eq!(gate.request(&[]), NOTHING);
    assert!(gate.pair.events("denied").is_empty());
    let events = gate.pair.events("responded");
    let seen = events.iter().map(|event| json!([event["rule"], event["status"], event["shadow"]]));
    assert_eq!(
        seen.take(2).collect::<Vec<_>>(),
        [json!(["trial", 302, true]), json!(["options", 204, false])]
    );
}

#[test]
fn respond_gives_a_grpc_status_only_if_it_names_one() {
    assert_eq!(ask(&mut Gate::of(&["respond = 503"]), &[GRPC]), ["503", "proxy-status: h2tap"]);
    let rule = "respond = { status = 503, grpc_status = 'UNAVAILABLE', message = 'later' }";
    let details = "proxy-status: h2tap; details=\"later\"";
    let expected = ["200", GRPC, "grpc-status: 14", "grpc-message: later", details];
    assert_eq!(ask(&mut Gate::of(&[rule]), &[GRPC]), expected);
}

#[test]
fn respond_can_replace_a_response() {
    let rule = "on = 'response'\nwhen.status = 401
        respond = { status = 302, headers.location = '/login?from=${path.normal}' }";
    let mut gate = Gate::of(&[rule]);
    gate.request(&[":path: /a"]);
    gate.pair.respond(1, "401", &[], MORE);
    assert_eq!(answer(&mut gate), ["302", "proxy-status: h2tap", "location: /login?from=/a"]);
}

#[test]
fn every_answer_goes_through_the_rules_on_answers() {
    let large = format!("x: {}", "y".repeat(70_000));
    for (rule, line, status) in [
        ("deny = 401", "a: 1", "401"),
        ("respond = 204", "a: 1", "204"),
        ("remove = 'a'", &large, "431"),
        ("remove = 'a'", "connection: close", "400"),
        ("rename.a = 'te'", "a: gzip", "500"),
        ("set.':path' = '${header.b}'", "a: 1", "500"),
    ] {
        let mut gate = Gate::of(&[rule, CORS]);
        let got = ask(&mut gate, &["origin: a", line]);
        assert_eq!([&got[0], &got[2]], [status, "allow: a"], "{rule}");
        assert_eq!(ask(&mut gate, &["origin: b", line]).len(), 2, "{rule}");
    }
}

#[test]
fn so_does_a_502() {
    let mut gate = Gate::of(&[CORS, "on = 'response'\nwhen.header.bad = 1\ndeny = 502"]);
    for fields in [[("bad", "1")], [("Upper", "1")]] {
        gate.request(&["origin: a"]);
        gate.pair.respond(gate.stream, "200", &fields, END);
        let got = answer(&mut gate);
        assert_eq!([&got[0], &got[2]], ["502", "allow: a"]);
    }
}

#[test]
fn request_rules_still_answer_while_the_upstream_is_down() {
    let rules = format!("[[rule]]\nwhen.method = 'OPTIONS'\nrespond = 204\n[[rule]]\n{CORS}");
    for (method, status) in [(":method: OPTIONS", "204"), (":method: GET", "502")] {
        let options = config::from_toml(&rules).unwrap().relay;
        let mut gate = Gate { pair: Pair::fresh(options), stream: 0 };
        gate.pair.greet();
        gate.pair.call(|relay, cx| relay.handle_outage(Outage::Refused, "", cx));
        let got = ask(&mut gate, &[method, "origin: a"]);
        assert_eq!([&got[0], &got[2]], [status, "allow: a"]);
    }
}

#[test]
fn rules_on_responses_leave_answers_alone_and_the_reverse() {
    let mut gate = Gate::of(&[
        "when.path = '/no'\ndeny = 403",
        "on = 'response'\nset.a = 1",
        "name = 'own'\non = 'answer'\nwhen.status = '4xx'\nremove = 'proxy-status'\nset.b = 2",
    ]);
    assert_eq!(ask(&mut gate, &[":path: /no"]), ["403", "b: 2"]);
    assert_eq!(gate.pair.events("headers")[1]["changes"][1]["rule"], "own");
    gate.request(&[]);
    assert_eq!(gate.response("404", &[], END), ["a: 1"]);
}

#[test]
fn an_answer_stays_well_formed() {
    let rules =
        ["on = 'answer'\nset = { a = '${request.header.a}', b = 1 }\nkeep = []", "deny = 403"];
    assert_eq!(ask(&mut Gate::of(&rules), &["a: x\r\ny: z"]), ["400", "b: 1"]);
    assert_eq!(ask(&mut Gate::of(&rules), &[GRPC])[1..3], [GRPC, "grpc-status: 7"]);
}
