//! `client.ip` behind other proxies. The connection comes from 192.0.2.7.

use super::*;

const TRUSTED: &str = "trusted_proxies = ['192.0.2.0/24', '10.0.0.0/8']";

#[test]
fn the_client_is_the_last_hop_that_is_not_trusted() {
    let rule = "[[rule]]\nremove = 'x-forwarded-for'\n[[rule]]\nset.ip = '${client.ip}|${peer.ip}'";
    let mut behind = Gate::new(&format!("{TRUSTED}\n{rule}"));
    let mut exposed = Gate::new(&format!("trusted_proxies = '10.0.0.0/8'\n{rule}"));
    for (hops, client) in [
        (&[][..], "192.0.2.7"),
        (&["1.1.1.1"], "1.1.1.1"),
        (&["junk, 6.6.6.6, 1.1.1.1, 10.0.0.1"], "1.1.1.1"),
        (&["6.6.6.6", "1.1.1.1:4711,", "::ffff:10.0.0.1"], "1.1.1.1"),
        (&["[2001:db8::1]:443"], "2001:db8::1"),
        (&["10.0.0.2, 10.0.0.1"], "10.0.0.2"),
        (&["1.1.1.1, unknown, 10.0.0.1"], ""),
    ] {
        let lines: Vec<String> = hops.iter().map(|hop| format!("x-forwarded-for: {hop}")).collect();
        let lines: Vec<&str> = lines.iter().map(String::as_str).collect();
        assert_eq!(behind.request(&lines), [format!("ip: {client}|192.0.2.7")], "{hops:?}");
        assert_eq!(exposed.request(&lines), ["ip: 192.0.2.7|192.0.2.7"], "{hops:?}");
    }
}

#[test]
fn an_unknown_client_is_denied_either_way_and_granted_nothing() {
    let (unknown, other) = (["x-forwarded-for: unknown"], ["x-forwarded-for: 1.1.1.1"]);
    for when in ["client.ip = '6.6.6.6'", "not.client.ip = ['1.1.1.1', '192.0.2.0/24']"] {
        let mut gate = Gate::new(&format!("{TRUSTED}\n[[rule]]\nwhen.{when}\ndeny = 403"));
        assert!(gate.denies(&unknown) && !gate.denies(&other), "{when}");
    }
    let mut gate =
        Gate::new(&format!("{TRUSTED}\n[[rule]]\nwhen.client.ip = '0.0.0.0/0'\nset.a = 1"));
    assert_eq!(gate.request(&unknown), unknown);
}

#[test]
fn each_stream_has_its_own_client_and_a_push_has_its_parents() {
    let rule = "[[rule]]\non = 'response'\nwhen.peer.ip = '192.0.2.7'\nset.ip = '${client.ip}'";
    let mut gate = Gate::new(&format!("{TRUSTED}\n{rule}"));
    gate.request(&["x-forwarded-for: 1.1.1.1"]);
    gate.request(&["x-forwarded-for: 2.2.2.2"]);
    gate.pair.promise(1, 2, &[&GET[..], &[("x-forwarded-for", "6.6.6.6")]].concat());
    for (stream, expected) in [(3, "ip: 2.2.2.2"), (2, "ip: 1.1.1.1"), (1, "ip: 1.1.1.1")] {
        gate.stream = stream;
        assert_eq!(gate.response("200", &[], END), [expected]);
    }
}

#[test]
fn forwarded_extends_a_trusted_proxys_fields_and_replaces_those_of_others() {
    let sent = [
        "x-forwarded-for: 6.6.6.6",
        "x-forwarded-proto: http",
        "x-forwarded-for: 1.1.1.1",
        "x-forwarded-host: shop.example",
    ];
    let own =
        ["x-forwarded-for: 192.0.2.7", "x-forwarded-proto: https", "x-forwarded-host: example.com"];
    let mut behind = Gate::new(&format!("{TRUSTED}\nforwarded = true"));
    let extended = ["x-forwarded-for: 6.6.6.6, 1.1.1.1, 192.0.2.7", sent[1], sent[3]];
    assert_eq!(behind.request(&sent), extended);
    assert_eq!(behind.trailers(Client, &sent), NOTHING);
    assert_eq!(behind.request(&[]), own);
    assert_eq!(behind.request(&["x-forwarded-for: "]), own);
    assert_eq!(behind.request(&["!x-forwarded-for: ::1"])[0], "!x-forwarded-for: ::1, 192.0.2.7");
    assert_eq!(Gate::new("trusted_proxies = '10.0.0.0/8'\nforwarded = true").request(&sent), own);
}
