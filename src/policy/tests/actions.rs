use serde_json::json;

use super::*;

#[track_caller]
fn assert_edit(rule: &str, sent: &[&str], forwarded: &[&str]) {
    assert_eq!(Gate::of(&[rule]).request(sent), forwarded, "{rule}");
}

#[test]
fn removing() {
    let sent = ["a: 1", "x-a: 2", "a: 3", "x-a-id: 4", "b7: 5"];
    assert_edit("remove = 'A'", &sent, &["x-a: 2", "x-a-id: 4", "b7: 5"]);
    assert_edit("remove = ['X-*', 'a']", &sent, &["b7: 5"]);
    assert_edit("remove = ['*-a', { regex = '^B[0-9]' }]", &sent, &["a: 1", "a: 3", "x-a-id: 4"]);
    assert_edit("remove = '*'", &sent, &[]);
    assert_edit("keep = ['a', '*-id']", &sent, &["a: 1", "a: 3", "x-a-id: 4"]);
    assert_edit("keep = []", &[":authority: ", "host: h", "a: 1"], &["host: h"]);
}

#[test]
fn writing() {
    let sent = ["a: 1", "b: 2", "a: 3"];
    assert_edit("set = { A = 'x', c = 'y' }", &sent, &["a: x", "b: 2", "c: y"]);
    assert_edit("set.a = 1", &sent, &["a: 1", "b: 2"]);
    assert_edit("set.b = [8, 9]", &sent, &["a: 1", "b: 8", "a: 3", "b: 9"]);
    assert_edit("add.b = ''", &sent, &["a: 1", "b: 2", "a: 3", "b: "]);
    assert_edit("add_if_absent = { b = 7, c = 8 }", &sent, &["a: 1", "b: 2", "a: 3", "c: 8"]);
    assert_edit("rename.a = 'B'", &sent, &["b: 1", "b: 3"]);
    assert_edit("rename.c = 'b'", &sent, &sent);
    assert_edit("never_index = 'a'", &sent, &["!a: 1", "b: 2", "!a: 3"]);
}

#[test]
fn replacing() {
    let rule = r"replace.a = { regex = '(\d)(?<unit>[a-z])', with = '${unit}$1x$$${header.b}' }";
    assert_edit(rule, &["a: 1k-2m", "b: $1", "a: no"], &["a: k1x$$1-m2x$$1", "b: $1", "a: no"]);
    let rule = "replace.cookie = { regex = '1; b', with = '1; c' }";
    assert_edit(rule, &["cookie: a=1", "!cookie: b=2"], &["!cookie: a=1; c=2"]);
}

#[test]
fn the_work_of_a_replacement_is_bounded_for_the_whole_list() {
    let mut gate = Gate::of(&["replace.a = { regex = 'x', with = 'y' }"]);
    let (many, few) = (format!("a: {}", "x".repeat(5000)), format!("a: {}x", "z".repeat(60_000)));
    assert_eq!(gate.request(&[&many]), [many.replace('x', "y")]);
    assert_eq!(gate.request(&[&few]), [few.replace('x', "y")]);
    assert_eq!(gate.send(&[&many, &many]), None);
    assert_eq!(gate.heard(Client).unwrap().value(":status").unwrap(), b"500");
}

#[test]
fn removing_cookies() {
    let sent = ["cookie: a=1;_ga_x=2; ab=3", "cookie: _ga=4", "cookie: b=a"];
    assert_edit("remove_cookie = ['a', '_ga*']", &sent, &["!cookie: ab=3", "!cookie: b=a"]);

    let mut gate = Gate::of(&["on = 'response'\nremove_cookie = 'a'"]);
    gate.request(&[]);
    let set = ["set-cookie: a=1; Path=/", "set-cookie: b=2; a=3"];
    assert_eq!(gate.response("200", &set, END), set[1..]);
}

#[test]
fn values_come_from_the_list_as_the_rule_found_it() {
    let rule =
        "remove = 'a'\nset = { b = '<${header.A}>', c = '${header.b} $5 $${x} $usd $$path' }";
    assert_edit(rule, &["a: 1", "b: 2", "a: 3"], &["b: <1, 3>", "c: 2 $5 ${x} $usd $path"]);
    let rule = "set.x = '${client.ip}:${client.port} ${method} ${scheme}://${authority}${path}'";
    assert_edit(rule, &[":path: /a?b"], &["x: 192.0.2.7:50000 GET https://example.com/a?b"]);
}

#[test]
fn a_missing_value_leaves_no_field_of_the_clients_in_its_place() {
    let rule = "set = { who = 'CN ${client.subject}', both = '${client.ip} ${sni}' }\nadd.x = '${header.y}'";
    assert_edit(rule, &["who: admin"], &["both: 192.0.2.7"]);
}

#[test]
fn appending_to_an_absent_field_leaves_no_separator() {
    let forwarded = "set.x-forwarded-for = '${header.x-forwarded-for}, ${client.ip}'";
    assert_edit(forwarded, &[], &["x-forwarded-for: 192.0.2.7"]);
    assert_edit(forwarded, &["x-forwarded-for: "], &["x-forwarded-for: 192.0.2.7"]);
    assert_edit(forwarded, &["x-forwarded-for: ::1"], &["x-forwarded-for: ::1, 192.0.2.7"]);
    assert_edit("set.via = '${header.via}, 2 edge'", &[], &["via: 2 edge"]);
    assert_edit("set.a = 'first,${header.a}'", &[], &["a: first"]);
    assert_edit("set.a = '${header.a}, ${sni}'", &[], &[]);
    assert_edit("set.a = '${header.a}, ${sni}'", &["a: 1"], &["a: 1"]);
    assert_edit("set.cookie = '${header.cookie}; a=1'", &[], &["!cookie: a=1"]);
    assert_edit(
        "set.all = '${header.a}, ${header.b}, ${method}'",
        &["a: 1"],
        &["a: 1", "all: 1, GET"],
    );
    // It is not an item of a list, or not the field's own value.
    assert_edit("set.a = 'x${header.b}, ${method}'", &[], &["a: x, GET"]);
    assert_edit("set.role = '${header.user}, admin'", &[], &[]);
}

#[test]
fn a_request_has_one_id() {
    let mut gate = Gate::of(&["on = ['request', 'response']\nset.id = '${request.id}'"]);
    let first = gate.request(&[]);
    assert_eq!(gate.response("200", &[], END), first);
    assert_ne!(gate.request(&[]), first);
    let uuid = "^id: [0-9a-f]{8}-[0-9a-f]{4}-4[0-9a-f]{3}-[89ab][0-9a-f]{3}-[0-9a-f]{12}$";
    assert!(regex::Regex::new(uuid).unwrap().is_match(&first[0]), "{first:?}");
}

#[test]
fn the_time_is_now() {
    let now = || std::time::UNIX_EPOCH.elapsed().unwrap().as_millis();
    let mut gate = Gate::of(&["set = { a = '${time}', b = '${time.unix_ms}' }"]);
    let (before, fields, after) = (now(), gate.request(&[]), now());
    let date = humantime::parse_rfc3339(&fields[0][3..]).unwrap();
    let date = date.duration_since(std::time::UNIX_EPOCH).unwrap().as_millis();
    for time in [date, fields[1][3..].parse().unwrap()] {
        assert!((before..=after).contains(&time), "{fields:?}");
    }
}

#[test]
fn later_rules_see_a_rewritten_target() {
    let mut gate = Gate::of(&[
        "when = { path.prefix = '/v1/', host = 'example.com' }
         replace.':path' = { regex = '^/v1', with = '' }
         set.host = 'inner'",
        "when = { path = '/a', authority = 'inner' }\nset.seen = 1",
    ]);
    let list = gate.send(&[":path: /v1/a?q", "host: example.com"]).unwrap();
    assert_eq!(list.value(":path").unwrap(), b"/a?q");
    assert_eq!(list.value(":authority").unwrap(), b"inner");
    assert_eq!(regular(&list), ["host: inner", "seen: 1"]);
}

#[test]
fn a_rule_that_makes_a_message_malformed_fails_that_stream_alone() {
    let long = format!("a: {}", "x".repeat(4000));
    for (rule, breaking) in [
        ("replace.a = { regex = 'x', with = '' }", "a: x y"),
        ("replace.':path' = { regex = '^/x/', with = '' }", ":path: /x/y"),
        ("rename.a = 'te'", "a: gzip"),
        ("when.header.a = 1\nset.host = '${header.b}'", "a: 1"),
        ("replace.a = { regex = 'x', with = '${header.a}' }", &long),
    ] {
        let mut gate = Gate::of(&[rule]);
        assert_eq!(gate.send(&[breaking]), None, "{rule}");
        assert_eq!(gate.pair.trace(Client)[0], "HEADERS 1 500 END", "{rule}");
        assert_eq!(gate.request(&["b: 1"]), ["b: 1"]);
    }
}

#[test]
fn changes_are_logged_and_a_shadow_rule_makes_none() {
    let mut gate = Gate::of(&[
        "name = 'real'\nset.a = 2",
        "name = 'trial'\nshadow = true\nremove = 'a'\nadd.b = 3",
        "name = 'wall'\nshadow = true\nwhen.header.a = 2\ndeny = 429",
        "when.header.b.present = true\ndeny = 403",
    ]);
    assert_eq!(gate.request(&["a: 1"]), ["a: 2"]);
    let field = |name: &str, value: &str| json!({ "name": name, "value": value });
    assert_eq!(
        gate.pair.events("headers")[0]["changes"],
        json!([
            { "rule": "real", "action": "set", "before": field("a", "1"), "after": field("a", "2") },
            { "rule": "trial", "action": "remove", "shadow": true, "before": field("a", "2") },
            { "rule": "trial", "action": "add", "shadow": true, "after": field("b", "3") },
        ])
    );
    let denied = &gate.pair.events("denied")[0];
    assert_eq!(
        json!([denied["rule"], denied["status"], denied["shadow"]]),
        json!(["wall", 429, true])
    );
}
