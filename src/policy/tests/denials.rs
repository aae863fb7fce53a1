use std::rc::Rc;

use super::*;

const GRPC: &str = "content-type: application/grpc";

#[test]
fn a_denial_has_its_status_message_and_fields() {
    let mut gate = Gate::of(&[
        "deny = { status = '308', message = 'moved', headers.Location = 'https://new${path}' }",
    ]);
    assert_eq!(gate.send(&[":path: /a?b"]), None);
    let answer = gate.heard(Client).unwrap();
    assert_eq!(answer.value(":status").unwrap(), b"308");
    let proxy_status = "proxy-status: h2tap; error=http_request_denied; details=\"moved\"";
    assert_eq!(regular(&answer), [proxy_status, "location: https://new/a?b"]);
    assert_eq!(gate.pair.events("denied")[0]["rule"], "rule-1");
}

#[test]
fn a_grpc_call_gets_a_grpc_status() {
    for (deny, code) in [("403", "7"), ("401", "16"), ("{ grpc_status = 'not_found' }", "5")] {
        let mut gate = Gate::of(&[&format!("deny = {deny}")]);
        assert_eq!(gate.send(&[GRPC]), None);
        let answer = gate.heard(Client).unwrap();
        assert_eq!(answer.value(":status").unwrap(), b"200");
        assert_eq!(answer.value("grpc-status").unwrap(), code.as_bytes());
    }
}

#[test]
fn a_denied_response_is_cancelled_and_its_body_credited() {
    let mut gate = Gate::of(&["on = 'response'\nwhen.header.debug = 1\ndeny = 502"]);
    gate.pair.request(1, &[], END);
    gate.pair.respond(1, "200", &pairs(&["debug: 1", "new: entry"]), MORE);
    gate.pair.data(Upstream, 1, 1000, END);
    assert_eq!(gate.pair.trace(Client), ["HEADERS 1 502 END"]);
    assert_eq!(gate.pair.trace(Upstream)[1..], ["RST_STREAM 1 CANCEL", "WINDOW_UPDATE 0 1000"]);

    gate.stream = 1;
    gate.request(&[]);
    assert_eq!(gate.response("200", &["new: entry"], END), ["new: entry"]);
}

#[test]
fn denied_trailers_end_the_stream_on_both_sides() {
    let mut gate = Gate::of(&[
        "when.header.bad = 1\ndeny = 400",
        "on = ['request-trailers', 'response-trailers']\nwhen.header.bad = 1\ndeny = 403",
    ]);
    gate.request(&[]);
    gate.pair.headers(Client, 1, &[("bad", "1")], END);
    assert_eq!(gate.pair.trace(Upstream), ["RST_STREAM 1 CANCEL"]);
    assert_eq!(gate.pair.trace(Client), ["HEADERS 1 403 END"]);

    gate.request(&[]);
    gate.response("200", &[], MORE);
    gate.pair.headers(Upstream, 3, &[("bad", "1")], END);
    assert_eq!(gate.pair.trace(Client), ["RST_STREAM 3 INTERNAL_ERROR"]);

    gate.request(&[GRPC]);
    gate.response("200", &[GRPC], MORE);
    assert_eq!(gate.trailers(Upstream, &["grpc-status: 0", "bad: 1"])[0], "grpc-status: 7");
}

#[test]
fn ten_thousand_denied_uploads_never_stall_the_connection() {
    const BODY: usize = 1000;
    const WINDOW: usize = 65_535;

    let mut gate =
        Gate::of(&["when.header.n.prefix = 'no'\ndeny = 403", "set.seen = '${header.n}'"]);
    gate.pair.log.renderer.detail = Detail::Off;
    let (mut window, mut denied) = (WINDOW, 0);
    for n in 0..12_500 {
        let is_allowed = n % 5 == 0;
        // The values repeat, so allowed requests refer to entries that denied ones inserted.
        let (verdict, shared) =
            (if is_allowed { "n: yes" } else { "n: no" }, format!("x: {}", n / 3));
        let forwarded = gate.send(&[verdict, &shared]);
        window = window.checked_sub(BODY).expect("room in the connection's window");
        gate.pair.data(Client, gate.stream, BODY, END);
        if is_allowed {
            assert_eq!(regular(&forwarded.unwrap()), [verdict, &shared, "seen: yes"]);
            assert_eq!(gate.pair.trace(Upstream), [format!("DATA {} {BODY} END", gate.stream)]);
            gate.pair.window_update(Upstream, 0, BODY as u32);
            gate.pair.respond(gate.stream, "204", &[], END);
        } else {
            assert_eq!((forwarded, gate.pair.space.out[Upstream].len()), (None, 0));
        }
        for got in gate.pair.take(Client) {
            match got {
                Got::WindowUpdate(StreamId::CONNECTION, credit) => window += credit as usize,
                Got::Block { list, .. } => {
                    denied += usize::from(list.value(":status") == Some(b"403"))
                }
                Got::Reset(_, ErrorCode::NO_ERROR) => {}
                other => panic!("{other}"),
            }
        }
    }
    assert_eq!((denied, window, gate.pair.relay.open_streams()), (10_000, WINDOW, 0));
}

#[test]
fn a_stream_keeps_the_rules_that_it_began_with() {
    let mut gate = Gate::of(&["on = 'response'\nwhen.path = '/'\nset.rules = 'old'"]);
    gate.request(&[]);
    let new = config::from_toml("[[rule]]\non = 'response'\nset.rules = 'new'").unwrap();
    gate.pair.relay.reload(&Rc::new(new.relay));
    assert_eq!(gate.response("200", &[], END), ["rules: old"]);
    gate.request(&[]);
    assert_eq!(gate.response("200", &[], END), ["rules: new"]);
}

#[test]
fn the_benchmarks_rules_let_a_browser_through() {
    let mut gate = Gate::new(include_str!("../../../tests/data/config/twenty-rules.toml"));
    let forwarded = gate.request(&[":path: /index.html", "user-agent: Mozilla/5.0"]);
    assert_eq!(forwarded[1..3], ["x-forwarded-for: 192.0.2.7", "x-forwarded-proto: https"]);
    let response = gate.response("200", &["server: nghttpd"], END);
    assert_eq!(response, ["strict-transport-security: max-age=31536000"]);
}

#[test]
fn only_a_request_that_was_never_forwarded_is_said_to_be_denied() {
    for (rule, error) in [
        ("on = 'response'\ndeny = 403", "proxy_internal_error"),
        ("set.':path' = '${header.x-absent}'", "proxy_configuration_error"),
    ] {
        let mut gate = Gate::of(&[rule]);
        if gate.send(&[]).is_some() {
            gate.pair.respond(1, "200", &[], END);
        }
        assert!(regular(&gate.heard(Client).unwrap())[0].contains(error), "{rule}");
    }
}
